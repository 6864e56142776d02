"""Run each chain on its own, a thread per core. On a CPU that is faster than ``vmap``."""

import math
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

import jax
import numpy as np

from pdsir_jax.engines.engine import Arrays, Clock
from pdsir_jax.runtime.compiling import call, compile_ahead, compiled
from pdsir_jax.runtime.keys import derive
from pdsir_jax.sampling.chunks import Chunk, Plan, added, blank_arguments, run_chunk, run_steps
from pdsir_jax.sampling.columns import Columns
from pdsir_jax.sampling.run import Run, joined, stacked
from pdsir_jax.sampling.schedule import Schedule, continued, most_kept
from pdsir_jax.sampling.task import NO_START, OUT_OF_RANGE, Task, prepare, start

_Result = TypeVar("_Result")
_START, _STEPS = 0, 1
_TASKS_PER_CORE = 8  # So many at a time keep the threads busy.
_LARGEST_TO_QUEUE = 1 << 15
_GOAL_MULTIPLE = 64
# More draws would only slow the diagnostics. The second limit is for values by interval.
_MOST_DRAWS_PER_CHAIN, _MOST_NUMBERS_PER_CHAIN = 40_000, 600_000


def count_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def run_on_threads(
    tasks: dict[int, Task],
    memory_budget: float,
    finish: Callable[[int, Task], None],
    show: Callable[[Schedule], None],
    *,
    once: bool,
    meanwhile: Callable[[], object],
) -> None:
    """See :func:`pdsir_jax.sampling.driver.run_tasks`. These tasks are of one bucket."""
    first = next(iter(tasks.values()))
    affordable = memory_budget / (first.settings.num_chains * first.engine.needs.chain_bytes)
    at_a_time = int(min(max(affordable, 1), _TASKS_PER_CORE * count_cores()))
    threads, ended = Threads(), list[int]()

    def finish_ended() -> None:
        while ended:
            finish(ended[0], tasks.pop(ended.pop(0)))

    try:
        indices = iter(list(tasks))
        while some := list(islice(indices, at_a_time)):
            if fresh := [tasks[index] for index in some if not tasks[index].run]:
                threads.charged(fresh, lambda fresh: threads.start(fresh, once, meanwhile))
            while some:
                if active := [tasks[index] for index in some if not tasks[index].has_ended]:
                    show(active[0].schedule)
                    threads.charged(active, lambda active: threads.advance(active, finish_ended))
                ended += [index for index in some if tasks[index].has_ended]
                some = [index for index in some if index not in ended]
        finish_ended()
    finally:
        threads.close()


class Threads:
    """Pools of threads, and the time that their user has spent waiting for the compiler."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(count_cores(), thread_name_prefix="pdsir")
        # With a second chain queued on each core, none idles while Python takes results.
        self._queueing_pool = ThreadPoolExecutor(2 * count_cores(), thread_name_prefix="pdsir")
        self._compiling = 0.0

    def close(self) -> None:
        for pool in (self._pool, self._queueing_pool):
            pool.shutdown(cancel_futures=True)

    def charged(self, tasks: Sequence[Task], work: Callable[[Sequence[Task]], None]) -> None:
        """Do the work, and share its time among the tasks."""
        runs, started, self._compiling = [task.run for task in tasks], time.perf_counter(), 0.0
        work(tasks)
        running = time.perf_counter() - started - self._compiling
        for task, run in zip(tasks, runs, strict=True):
            task.charge(run, self._compiling / len(tasks), running / len(tasks))

    def start(self, tasks: Sequence[Task], once: bool, meanwhile: Callable[[], object]) -> None:
        engine, chains = tasks[0].engine, range(tasks[0].settings.num_chains)
        once = once and engine.starts_quickly

        def compile_all() -> None:
            """The steps take longest to compile, so they are traced as early as can be."""
            shared = engine.blank_shared() or compile_ahead(prepare, engine, once=once)
            arguments = (engine, shared, blank_arguments()[0], tasks[0].init)
            state, _ = compile_ahead(start, *arguments, once=once)
            compile_ahead(run_steps, engine, shared, state, *blank_arguments())
            compile_ahead(prepare, engine, once=once)
            meanwhile()
            compiled(prepare, engine, once=once)
            compiled(start, *arguments, once=once)

        self._timed(compile_all)
        shared = list(self._pool.map(lambda task: call(prepare, task.engine, once=once), tasks))
        rows = [
            (task.engine, own, derive(task.words, _START, chain), task.init)
            for task, own in zip(tasks, shared, strict=True)
            for chain in chains
        ]
        starts = self._pool.map(lambda row: call(start, *row, once=once), rows)
        for task, own in zip(tasks, shared, strict=True):
            states, feasible = zip(*islice(starts, len(chains)), strict=True)
            task.run, task.error = task.begun(own, states), None if all(feasible) else NO_START

    def advance(self, tasks: Sequence[Task], meanwhile: Callable[[], None]) -> None:
        """Run one chunk of every chain. This thread has time for other work ``meanwhile``."""
        runs, jobs = [task.run for task in tasks if task.run], []
        plans = [next_plan(run) for run in runs]
        for task, run, plan in zip(tasks, runs, plans, strict=True):
            with jax.enable_x64(True):  # All chains and calls read this one copy.
                fixed = jax.device_put((run.engine, run.shared))
            program = self._timed(compiled, run_steps, *fixed, run.states[0], *blank_arguments())
            for chain, state in enumerate(run.states):
                jobs.append((program, *fixed, state, derive(task.words, _STEPS, chain), plan))
        is_small = all(run.engine.needs.size <= _LARGEST_TO_QUEUE for run in runs)
        pool = self._queueing_pool if is_small else self._pool
        results = pool.map(lambda job: run_chunk(*job), jobs)
        meanwhile()
        for task, run, plan in zip(tasks, runs, plans, strict=True):
            chunks = list(islice(results, len(run.states)))
            if any(chunk.overflowed for chunk in chunks):
                # These saw a truncated posterior, so they are repeated with longer arrays. No draw
                # depends on the padding, so they make the same steps up to the overflow.
                task.enlarge(1.5, many=False)
            elif all(np.isfinite(chunk.draws).all() for chunk in chunks):
                task.run = _recorded(run, plan, chunks)
            else:
                task.error = OUT_OF_RANGE
            task.save()

    def _timed(self, compile_it: Callable[..., _Result], *arguments: Any) -> _Result:
        started = time.perf_counter()
        result = compile_it(*arguments)
        self._compiling += time.perf_counter() - started
        return result


def next_plan(run: Run) -> Plan:
    """The next chunk, which is the same for every chain."""
    done, goal = (run.warmed, run.warmup_goal) if run.warming else (run.sampled, run.goal)
    length = min(goal - done, max(int(run.engine.needs.chunk), 1))
    keeps = not run.warming and run.settings.keep_paths > 0
    keeping = range(run.stride - done % run.stride, keeps * length + 1, run.stride)
    return Plan(Clock(run.iteration, run.warmed, run.warmup_goal), length, keeping)


def _recorded(run: Run, plan: Plan, chunks: list[Chunk]) -> Run:
    """The run after these chunks, one per chain."""
    states = tuple(chunk.state for chunk in chunks)
    run = replace(run, states=states, iteration=run.iteration + plan.length)
    if run.warming:
        return replace(run, warmed=run.warmed + plan.length)
    vectors, columns = np.stack([chunk.draws for chunk in chunks]), Columns.of(run.engine)

    def draws_at(steps: Any) -> Arrays:
        return columns.unpacked(vectors[:, steps], run.engine.problem)

    if plan.keeping:
        hidden, draws = stacked(x.hidden for x in chunks), draws_at(np.array(plan.keeping) - 1)
        run = replace(run, hidden=(*run.hidden, hidden), hidden_draws=(*run.hidden_draws, draws))
    run = replace(
        run,
        sampled=run.sampled + plan.length,
        draws=(*run.draws, draws_at(np.s_[(-run.sampled - 1) % run.thin :: run.thin])),
        counts=added([run.counts, *(chunk.counts for chunk in chunks)]),
    )
    run = _within_memory(run)
    return _reviewed(run) if run.sampled >= run.goal else run


def _within_memory(run: Run) -> Run:
    """Halve what is kept whenever it passes its limit, which leaves it evenly spaced."""

    def halved(blocks: tuple[Arrays, ...]) -> tuple[Arrays]:
        return ({name: values[:, 1::2].copy() for name, values in joined(blocks).items()},)

    settings = run.settings
    while run.hidden and run.sampled // run.stride > most_kept(settings, run.engine.needs.size):
        hidden, draws = halved(run.hidden), halved(run.hidden_draws)
        run = replace(run, hidden=hidden, hidden_draws=draws, stride=2 * run.stride)
    numbers = sum(math.prod(values.shape[2:]) for values in run.draws[0].values())
    most_draws = max(
        min(_MOST_DRAWS_PER_CHAIN, _MOST_NUMBERS_PER_CHAIN / numbers),
        8 * settings.target_ess / settings.num_chains,
    )
    if settings.thins_itself and run.sampled // run.thin > most_draws:
        return replace(run, draws=halved(run.draws), thin=2 * run.thin)
    return run


def _reviewed(run: Run) -> Run:
    """Stop or go on. The many diagnostics of values along an axis wait until the others pass."""
    ended = replace(run, finished=True)
    objected = bool(run.engine.objections(run.counts))
    later = continued(run, ended.scalar_diagnostics, _GOAL_MULTIPLE, objected=objected)
    later = later or continued(run, ended.diagnostics, _GOAL_MULTIPLE, objected=False)
    if later and not later.sampled:
        return replace(later, draws=(), hidden=(), hidden_draws=(), counts={})
    return later or ended
