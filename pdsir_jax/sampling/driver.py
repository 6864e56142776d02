"""Take data sets from their first states to their last draws, on threads or in batches."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

import jax

from pdsir_jax.runtime import lapack
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.compiling import has_one_cpu
from pdsir_jax.sampling.batched.batch import run_in_batches
from pdsir_jax.sampling.schedule import Schedule
from pdsir_jax.sampling.task import Task
from pdsir_jax.sampling.threads import run_on_threads

BATCHINGS = ("auto", "threads", "vmap")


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


def run_tasks(
    tasks: dict[int, Task],
    batched: bool,
    memory_budget: float,
    finish: Callable[[int, Task], None],
    show: Callable[[Schedule], None] = lambda schedule: None,
    *,
    once: bool = False,
    meanwhile: Callable[[], object] = lambda: None,
) -> None:
    """Run the tasks, bucket by bucket. ``tasks`` is emptied, so that each is freed when done.

    Args:
        memory_budget: Roughly the most bytes for the chains that run at one time on a CPU.
        finish: It gets each task that has ended or failed.
        show: It hears of the progress.
        once: Whether few chains will ever start, so that their start should compile fast.
        meanwhile: Work for the time that the sampler takes to compile.
    """
    factorises = any(task.engine.factorises for task in tasks.values())
    with lapack.on_one_thread() if factorises else contextlib.nullcontext():
        buckets: dict[Any, dict[int, Task]] = {}
        for index in list(tasks):
            task, started = tasks.pop(index), time.perf_counter()
            task.resume(once=once or batched)
            task.charge(None, time.perf_counter() - started, 0.0)
            if task.has_ended:
                finish(index, task)
            else:
                buckets.setdefault(task.bucket, {})[index] = task
        for members in buckets.values():
            if batched:
                run_in_batches(members, memory_budget, finish, show, once=len(members) == 1)
            else:
                run_on_threads(members, memory_budget, finish, show, once=once, meanwhile=meanwhile)
