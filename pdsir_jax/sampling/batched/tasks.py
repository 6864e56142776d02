"""Fits to given data, as the work of batches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdsir_jax.model.problem import Problem
from pdsir_jax.sampling.batched.diagnostics import Draws
from pdsir_jax.sampling.batched.passes import work_off
from pdsir_jax.sampling.batched.programs import Case
from pdsir_jax.sampling.batched.rows import Columns
from pdsir_jax.sampling.batched.work import Ticket, Work
from pdsir_jax.sampling.course import Course, Diagnostics
from pdsir_jax.sampling.driver import Task, resume
from pdsir_jax.sampling.run import Run

_INTERVALS_STEP = 16  # Data of about the same length share their programs.


@dataclass(frozen=True)
class _Given:
    def case(self, shared: None, own: Any, capacity: int) -> Case:
        return Case(*own)

    def summary(self, draws: Draws, notes: None) -> None:
        return None


@dataclass(kw_only=True)
class _Fits(Work):
    tasks: dict[int, Task]
    ended: Callable[[int, Task], None]
    show: Callable[[Course], None]

    def inputs(self, index: int) -> tuple[np.ndarray, Any]:
        task = self.tasks[index]
        return task.words, (task.problem, task.start_values)

    def problem_of(self, index: int) -> Problem:
        return self.tasks[index].problem

    def keep(self, index: int, run: Run) -> None:
        task = self.tasks.get(index)
        if task and not (task.run and task.run.finished):  # Ctrl-C hands over the round before.
            task.run = run
            task.save(force=True)

    def finish(self, index: int, diagnostics: Diagnostics, summary: None) -> None:
        self.ended(index, self.tasks[index])
        del self.tasks[index]

    def fail(self, index: int, error: str, notes: None) -> None:
        self.tasks[index].error = error
        self.ended(index, self.tasks.pop(index))

    def watch(self, courses: dict[int, Course], compiling: float, running: float) -> None:
        for index, course in courses.items():
            self.tasks[index].charge(course, compiling / len(courses), running / len(courses))
            self.show(course)


def drive_batched(
    tasks: dict[int, Task],
    memory_budget: float = np.inf,
    ended: Callable[[int, Task], None] = lambda index, task: None,
    show: Callable[[Course], None] = lambda course: None,
) -> None:
    """Run tasks of one bucket. As each ends, it leaves ``tasks`` and goes to ``ended``."""
    first, tickets = next(iter(tasks.values())), []
    intervals = max(int(task.problem.num_intervals) for task in tasks.values())
    work = _Fits(
        recipe=_Given(),
        settings=first.settings,
        problem=first.problem,
        columns=Columns.of(first.problem, intervals + -intervals % _INTERVALS_STEP),
        wants_runs=True,
        saves=first.checkpoint is not None,
        once=len(tasks) == 1,
        tasks=tasks,
        ended=ended,
        show=show,
    )
    for index, task in list(tasks.items()):
        resume(task)
        if task.run and task.run.finished:
            ended(index, tasks.pop(index))
        else:
            tickets.append(Ticket(index, (task.run or task).capacity, task.run))
    work_off(work, tickets, memory_budget)
