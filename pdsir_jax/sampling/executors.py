"""Run chains one by one, a thread per core, and choose between that and batches."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from pdsir_jax.kernels import State
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.compiling import call, compile_ahead, compiled, has_one_cpu
from pdsir_jax.sampling.legs import Leg, Plan, piece_arguments, run_leg, run_piece

Job = tuple[np.ndarray, State, Plan]
BATCHINGS = ("auto", "threads", "vmap")
_BYTES_PER_GROUP = 100  # For each slot: the tallies of a position and of its proposal.
_BYTES_PER_SLOT = 600  # A chain's state, proposals and random numbers, with room to spare.
_BYTES_PER_CHAIN = 500_000
_MOST_SLOTS_TO_QUEUE = 1 << 15


class Executor:
    """Runs each chain on its own, a thread per core. On CPU that is faster than ``vmap``."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(count_cores(), thread_name_prefix="pdsir")
        # With a second chain queued on each core, none idles while Python takes results.
        self._queueing_pool = ThreadPoolExecutor(2 * count_cores(), thread_name_prefix="pdsir")
        self.compile_seconds = 0.0

    def __enter__(self) -> "Executor":
        return self

    def __exit__(self, *_: object) -> None:
        for pool in (self.pool, self._queueing_pool):
            pool.shutdown(cancel_futures=True)

    def anticipate(self, function: Callable[..., Any], *row: Any, **static: Any) -> Any:
        """Start to compile for :meth:`map` or, with ``run_piece``, for :meth:`run`.

        Returns the shapes of the result, from which the next stage can be traced meanwhile.
        """
        return self.timed(lambda: compile_ahead(function, *row, **static))

    def prepare(self, state: State) -> Any:
        """Compile the sampler for states of this shape."""
        return compiled(run_piece, *piece_arguments(state))

    def map(self, function: Callable[..., Any], rows: Sequence[Any], **static: Any) -> list[Any]:
        """``function(*row, **static)`` for each row of arguments. All rows have the same shapes."""
        self.timed(lambda: compiled(function, *rows[0], **static))
        return list(self.pool.map(lambda row: call(function, *row, **static), rows))

    def run(self, jobs: Sequence[Job]) -> list[Leg]:
        pieces = self.timed(lambda: [self.prepare(state) for _, state, _ in jobs])
        is_small = all(state.position.path.capacity <= _MOST_SLOTS_TO_QUEUE for _, state, _ in jobs)
        pool = self._queueing_pool if is_small else self.pool
        return list(pool.map(lambda piece, job: run_leg(piece, *job), pieces, jobs))

    def timed(self, compile_it: Callable[[], Any]) -> Any:
        """Call it, and count the time as compilation."""
        started = time.perf_counter()
        result = compile_it()
        self.compile_seconds += time.perf_counter() - started
        return result


def count_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def chain_bytes(capacity: int, groups: int) -> int:
    """Roughly the memory that a running chain takes."""
    return (_BYTES_PER_SLOT + _BYTES_PER_GROUP * (groups - 1)) * capacity + _BYTES_PER_CHAIN


def is_batched(batching: str) -> bool:
    """Whether chains are to run under ``vmap``, and not on threads."""
    if batching not in BATCHINGS:
        raise InputError(f"batching must be one of {', '.join(BATCHINGS)}, but is {batching!r}.")
    if jax.default_backend() == "tpu":
        raise InputError(
            "A TPU has no 64-bit Fourier transform, which every fit needs. Use a GPU, or the CPU "
            "with JAX_PLATFORMS=cpu."
        )
    return batching == "vmap" or (batching == "auto" and not has_one_cpu())
