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
    # JAX has no public way to exchange small values without setting up collectives.
    from jax._src.distributed import global_state

    client: Any = global_state.client
    prefix = f"pdsir_jax/{next(_exchanges)}"
    client.key_value_set(f"{prefix}/{jax.process_index()}", json.dumps(value))
    names = [f"{prefix}/{process}" for process in range(jax.process_count())]
    return [json.loads(client.blocking_key_value_get(name, _WAIT_MILLISECONDS)) for name in names]
