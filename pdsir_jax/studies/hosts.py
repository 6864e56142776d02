"""Share a study among the processes of ``jax.distributed``."""

import itertools
import json
from typing import Any

import jax

from pdsir_jax.runtime.checks import InputError, whole_number

_WAIT_MILLISECONDS = 7 * 24 * 3600 * 1000  # A host that dies is noticed by its missing heartbeat.
_exchanges = itertools.count()


def join_hosts(coordinator: str, num_processes: int, process_id: int) -> None:
    """Join a group of processes. Only the given address is bound, and no cluster is probed."""
    if whole_number("process_id", process_id) >= whole_number("num_processes", num_processes, 1):
        raise InputError(f"process_id must be below num_processes = {num_processes}.")
    if not coordinator.rpartition(":")[2].isdigit() or not coordinator.rpartition(":")[0]:
        raise InputError(f"The coordinator must be HOST:PORT, but is {coordinator!r}.")
    # Results travel through the coordinator, so the CPU back end needs no sockets of its own.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.distributed.initialize(
        coordinator,
        num_processes,
        process_id,
        coordinator_bind_address=coordinator,
        cluster_detection_method="deactivate",
    )


def from_every_host(value: Any) -> list[Any]:
    """Each process's ``value``, which must be fit for JSON. All processes must call this."""
    if jax.process_count() == 1:
        return [value]
    prefix = f"pdsir_jax/{next(_exchanges)}"
    return [json.loads(text) for text in _through_coordinator(prefix, json.dumps(value))]


def _through_coordinator(prefix: str, text: str) -> list[str]:
    """This is private to JAX, whose public exchanges need collectives and more open sockets."""
    try:
        from jax._src.distributed import global_state

        client: Any = global_state.client
        client.key_value_set(f"{prefix}/{jax.process_index()}", text)
        names = [f"{prefix}/{process}" for process in range(jax.process_count())]
        return [client.blocking_key_value_get(name, _WAIT_MILLISECONDS) for name in names]
    except (ImportError, AttributeError, TypeError) as error:
        raise InputError(
            f"JAX {jax.__version__} lacks the client through which hosts share a study ({error}). "
            "Run the study in one process, or install jax==0.10.2 on every host."
        ) from error
