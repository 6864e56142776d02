"""Take data sets from their first states to their last draws, on threads."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from pdsir_jax.engines.exact.start import capacity_for
from pdsir_jax.engines.exact.start.mean_field import blank_fit, fit_mean_field
from pdsir_jax.kernels import State, grow
from pdsir_jax.model.problem import Problem
from pdsir_jax.results.diagnostics import statistics
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.compiling import call
from pdsir_jax.runtime.keys import derive
from pdsir_jax.sampling.checkpoints import Checkpoint
from pdsir_jax.sampling.course import NO_START, OUT_OF_RANGE, Course
from pdsir_jax.sampling.executors import Executor
from pdsir_jax.sampling.legs import Leg, Plan, at_rest, piece_arguments, run_piece, start_chain
from pdsir_jax.sampling.run import Run, begin, next_plan, record
from pdsir_jax.sampling.settings import Settings
from pdsir_jax.sampling.snapshots import restore, snapshot

_START, _STEPS = 0, 1


@dataclass
class Task:
    """One data set. ``run`` is replaced whole after each leg, so Ctrl-C finds it consistent."""

    words: np.ndarray
    problem: Problem
    capacity: int
    settings: Settings
    start_values: dict[str, Any] | None = None
    checkpoint: Checkpoint | None = None
    run: Run | None = None
    error: str | None = None
    timings: dict[str, float] = field(
        default_factory=lambda: {"compile": 0.0, "warmup": 0.0, "sampling": 0.0}
    )

    @property
    def bucket(self) -> Any:
        """Tasks with equal buckets share their compilations."""
        leaves, tree = jax.tree.flatten(self.problem)
        return self.capacity, tree, tuple(np.shape(leaf) for leaf in leaves)

    def charge(self, course: Course | None, compiling: float, running: float) -> None:
        """Count the seconds of work that began at this point of its course."""
        self.timings["compile"] += compiling
        self.timings["sampling" if course and not course.adapting else "warmup"] += running

    def save(self, *, force: bool = False) -> None:
        if self.checkpoint and self.run and (force or self.run.finished or self.checkpoint.due):
            self.checkpoint.write(snapshot(self.run))


def drive(
    tasks: Sequence[Task],
    executor: Executor,
    *,
    once: bool,
    watch: Callable[[], None] = lambda: None,
    meanwhile: Callable[[], Any] = lambda: None,
) -> None:
    """Run tasks of one bucket to their end, calling ``watch`` after each round of legs.

    ``once`` says that few tasks will ever start, so that starting should compile fast.
    ``meanwhile`` is called while the sampler compiles.
    """
    _charged(tasks, executor, lambda: _start(tasks, executor, once, meanwhile))
    while active := [t for t in tasks if t.run and not t.run.finished and not t.error]:
        watch()
        _charged(active, executor, lambda: _advance(active, executor))
    watch()


def _charged(tasks: Sequence[Task], executor: Executor, work: Callable[[], None]) -> None:
    """Do the work, and share its time among the tasks."""
    runs = [task.run for task in tasks]
    started, compiling = time.perf_counter(), -executor.compile_seconds
    work()
    compiling += executor.compile_seconds
    running = time.perf_counter() - started - compiling
    for task, run in zip(tasks, runs, strict=True):
        task.charge(run, compiling / len(tasks), running / len(tasks))


def _start(
    tasks: Sequence[Task], executor: Executor, once: bool, meanwhile: Callable[[], Any]
) -> None:
    settings, chains = tasks[0].settings, range(tasks[0].settings.num_chains)
    stored = [task.checkpoint.read() if task.checkpoint else None for task in tasks]
    rho = None if settings.rho is None else np.float64(settings.rho)
    first, static = tasks[0], {"capacity": tasks[0].capacity, "sampler": settings.sampler}
    # The sampler takes longest to compile, so it is traced as soon as its shapes are known.
    row = (np.zeros(2, np.uint32), first.problem, blank_fit(first.problem), rho, first.start_values)
    shapes = executor.anticipate(start_chain, *row, once=once, **static)
    executor.anticipate(run_piece, *piece_arguments(shapes and shapes[0]))
    executor.anticipate(fit_mean_field, first.problem, once=once)
    executor.timed(lambda: (meanwhile(), statistics()))
    fits = executor.map(fit_mean_field, [(task.problem,) for task in tasks], once=once)
    rows = [
        (derive(task.words, _START, chain), task.problem, fitted, rho, task.start_values)
        for task, fitted in zip(tasks, fits, strict=True)
        for chain in chains
    ]
    starts = iter(executor.map(start_chain, rows, once=once, **static))
    for task, arrays in zip(tasks, stored, strict=True):
        states, feasible = zip(*(next(starts) for _ in chains), strict=True)
        task.run = begin(settings, states)
        if arrays:
            task.run = _restored(task, arrays, task.run)
        elif not all(feasible):
            task.error = NO_START


def resume(task: Task) -> None:
    """Give the task the run that its checkpoint holds, if there is one."""
    if arrays := task.checkpoint and task.checkpoint.read():
        settings, fitted = task.settings, call(fit_mean_field, task.problem, once=True)
        rho = settings.rho and np.float64(settings.rho)
        row = (derive(task.words, _START, 0), task.problem, fitted, rho, task.start_values)
        state, _ = call(
            start_chain, *row, once=True, capacity=task.capacity, sampler=settings.sampler
        )
        task.run = _restored(task, arrays, begin(settings, (state,)))


def _restored(task: Task, arrays: dict[str, np.ndarray], fresh: Run) -> Run:
    checkpoint: Any = task.checkpoint
    try:
        return restore(arrays, checkpoint.version, fresh)
    except KeyError as error:
        raise checkpoint.damaged() from error


def _advance(tasks: Sequence[Task], executor: Executor) -> None:
    runs = [task.run for task in tasks if task.run]
    plans = [next_plan(run) for run in runs]
    jobs = [
        (derive(task.words, _STEPS, chain), state, plan)
        for task, run, plan in zip(tasks, runs, plans, strict=True)
        for chain, state in enumerate(run.states)
    ]
    legs = iter(executor.run(jobs))
    for task, run, plan in zip(tasks, runs, plans, strict=True):
        try:
            task.run = _after(run, plan, [next(legs) for _ in run.states], task.problem)
        except InputError as error:
            task.error = str(error)
        task.save()


def _after(run: Run, plan: Plan, legs: list[Leg], problem: Problem) -> Run:
    if any(leg.overflowed for leg in legs):
        # These legs saw a truncated posterior. Drop them, and repeat with more room.
        # No draw depends on the capacity, so they repeat the same steps up to the overflow.
        capacity = max(capacity_for(1.5 * run.capacity, problem), run.capacity + 1)
        return with_capacity(run, capacity)
    if not all(np.isfinite(x).all() for leg in legs for x in leg.draws.values()):
        raise InputError(OUT_OF_RANGE)
    return record(run, plan, legs)


def with_capacity(run: Run, capacity: int) -> Run:
    states = (call(_grow, state, once=True, capacity=capacity) for state in run.states)
    return replace(run, states=tuple(states))


def _grow(state: State, *, capacity: int) -> State:
    return at_rest(grow(state, capacity))
