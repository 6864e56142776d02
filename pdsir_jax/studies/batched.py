"""A study in batches, in which each replicate is simulated, fitted and scored on the device.

This needs the exact engine, whose paths have the slots that the simulation fills.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.replicates import simulated, sized_for_replicates
from pdsir_jax.results.mixing import Draws
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.keys import derive
from pdsir_jax.sampling.batched.batch import run_in_batches
from pdsir_jax.sampling.batched.programs import Case, Source, Status
from pdsir_jax.sampling.columns import Columns
from pdsir_jax.sampling.task import Task
from pdsir_jax.studies.replicates import (
    FIT,
    OUTBREAK,
    PRIOR,
    Design,
    Rows,
    draw_from_priors,
    draw_replicate,
    failed_rows,
    has_died_out,
    score_draws,
    scored_rows,
)

_PILOTS = 16
_TASKS_AT_A_TIME = 1 << 16


class _Notes(NamedTuple):
    cases: Array
    died_out: Array
    truth: Array
    level: Array


@dataclass(frozen=True)
class _Simulation(Source):
    event: str
    intervals: int

    def case(self, engine: Any, inputs: Any) -> Case:
        (keys, values, level), setting = inputs, engine.problem
        values = draw_from_priors(keys[PRIOR], setting) if values is None else values
        values = {name: x.astype(float) for name, x in values.items()}
        own, outbreak, full = simulated(keys[OUTBREAK], engine, values, self.event, self.intervals)
        in_range = jnp.stack([jnp.isfinite(x).all() for x in values.values()]).all()
        status = jnp.where(in_range, full * Status.OVERFLOWED.value, Status.NO_START.value)
        truth = Columns.of(engine, self.intervals).packed(outbreak.parameters)
        died_out = has_died_out(outbreak, setting.arrivals.sum(), setting)
        return Case(own, None, _Notes(own.problem.counts.sum(), died_out, truth, level), status)

    def summary(self, draws: Draws, notes: _Notes) -> Any:
        return notes.cases, notes.died_out, score_draws(draws, notes.truth, notes.level)


def run_on_devices(
    design: Design, indices: list[int], memory_budget: float, take: Callable[[Rows], None]
) -> None:
    """Give ``take`` the rows of each of these replicates, as it ends."""
    words, model, values, setting, like, level = design
    first: Any = like.engine
    engine = sized_for_replicates(first, model, _pilots(design))
    columns = Columns.of(engine, len(setting.counts)).is_whole(engine)
    labels = [label for label in columns if label not in engine.watched]

    def task_of(index: int) -> Task:
        own = derive(words, index)
        keys = np.stack([derive(own, PRIOR), derive(own, OUTBREAK)])
        inputs = keys, values, np.float64(level)
        return Task(derive(own, FIT), engine, like.settings, inputs=inputs)

    def finish(index: int, task: Task) -> None:
        if task.review is None:
            known = (int(task.notes.cases), bool(task.notes.died_out)) if task.notes else ()
            take(failed_rows(index, task.error, *known))
            return
        cases, died_out, scores = task.review.summary
        by_label = dict(zip(labels, scores, strict=True))
        take(scored_rows(index, int(cases), bool(died_out), task, task.review, by_label))

    source = _Simulation(setting.event, len(setting.counts))
    for start in range(0, len(indices), _TASKS_AT_A_TIME):
        tasks = {index: task_of(index) for index in indices[start : start + _TASKS_AT_A_TIME]}
        run_in_batches(tasks, memory_budget, finish, source=source)


def _pilots(design: Design) -> Iterator[Incidence]:
    """The data of the study's first replicates, whichever of them are still to be fitted."""
    for index in range(_PILOTS):
        with suppress(InputError):
            yield draw_replicate(derive(design.words, index), *design[1:4]).data
