"""A study as the work of batches: each replicate is simulated, fitted and scored on the device."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.data.groups import pooled_weights
from pdsir_jax.engines.exact.infectives import spare_slots
from pdsir_jax.engines.exact.problem import exact_problem, with_guesses
from pdsir_jax.engines.exact.simulation import Outbreak, simulate_problem
from pdsir_jax.engines.exact.start import MAX_CAPACITY, capacity_for, first_capacity, least_capacity
from pdsir_jax.model.parts.removals import REMOVALS
from pdsir_jax.model.problem import Problem
from pdsir_jax.results.diagnostics import labelled, shortfall
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.keys import derive
from pdsir_jax.sampling.batched.diagnostics import Draws
from pdsir_jax.sampling.batched.passes import work_off
from pdsir_jax.sampling.batched.programs import Case, Status
from pdsir_jax.sampling.batched.rows import Columns
from pdsir_jax.sampling.batched.work import Ticket, Work
from pdsir_jax.sampling.course import Diagnostics
from pdsir_jax.studies.replicates import (
    FIT,
    OUTBREAK,
    PRIOR,
    RANK_DRAWS,
    Design,
    Rows,
    Score,
    draw_from_priors,
    draw_replicate,
    failed_rows,
    has_died_out,
    scored_rows,
)

_SMALL_POPULATION = 2048  # Up to here every replicate gets a slot for everyone.
_PILOTS = 16


class _Notes(NamedTuple):
    cases: Array
    died_out: Array
    truth: Array
    level: Array


def problem_of(setting: Problem, outbreak: Outbreak) -> Problem:
    """What :func:`exact_problem` would make of the outbreak's data, but traced.

    ``setting`` is the problem of data with the same intervals and population, and no cases.
    """
    padding = [(0, 0)] * bool(setting.by_group) + [(0, len(setting.counts) - len(outbreak.counts))]
    drawn = {"counts": outbreak.counts, REMOVALS: outbreak.removals}
    drawn = {name: counts for name, counts in drawn.items() if counts is not None}
    series = {n: jnp.pad(jnp.maximum(x.T, 0), padding).astype(jnp.int32) for n, x in drawn.items()}
    series["counts"] *= setting.apart.weights > 0
    if setting.by_group:
        weights = pooled_weights(series["counts"].T, setting.apart.weights.T, jnp)
        setting = replace(setting, by_group=setting.by_group | series, weights=weights)
        series = {name: values.sum(axis=0, dtype=jnp.int32) for name, values in series.items()}
    return with_guesses(setting.with_series(series))


@dataclass(frozen=True)
class _Simulation:
    event: str
    intervals: int

    def case(self, shared: Any, own: Array, capacity: int) -> Case:
        setting, values, level = shared
        values = draw_from_priors(own[PRIOR], setting) if values is None else values
        values = {name: x.astype(float) for name, x in values.items()}
        edges = setting.edges[: self.intervals + 1]
        outbreak = simulate_problem(
            own[OUTBREAK], setting, values, edges, event=self.event, capacity=capacity
        )
        problem, arrivals = problem_of(setting, outbreak), setting.arrivals.sum()
        cases = problem.counts.sum()
        slots = jnp.minimum(cases, setting.susceptible) + problem.initial + arrivals + 1
        in_range = jnp.stack([jnp.isfinite(x).all() for x in values.values()]).all()
        status = jnp.where(outbreak.truncated | (slots > capacity), Status.OVERFLOWED.value, 0)
        truth = Columns.of(setting, self.intervals).packed(outbreak.parameters)
        notes = _Notes(cases, has_died_out(outbreak, arrivals, setting), truth, level)
        return Case(problem, None, notes, jnp.where(in_range, status, Status.NO_START.value))

    def summary(self, draws: Draws, notes: _Notes) -> Any:
        def score(values: Array, truth: Array) -> Array:
            own = draws._replace(values=values)
            ends = jnp.stack([1 - notes.level, 1 + notes.level]) / 2
            low, high = own.quantile(own.ordered(), ends)
            places = jnp.arange(RANK_DRAWS) * (own.size - 1) // (RANK_DRAWS - 1)
            spaced = values[jnp.divmod(places, jnp.maximum(own.length, 1))]
            below, equal = (spaced < truth).sum(), (spaced == truth).sum()
            return jnp.stack(Score(truth, own.chain_means().mean(), low, high, below, equal))

        counted = jnp.stack([notes.cases, notes.died_out]).astype(float)
        return counted, jax.vmap(score)(draws.values, notes.truth)


@dataclass(kw_only=True)
class _Replicates(Work):
    words: np.ndarray
    labels: list[str]
    take: Callable[[Rows], None]

    def inputs(self, index: int) -> tuple[np.ndarray, Any]:
        own = derive(self.words, index)
        return derive(own, FIT), np.stack([derive(own, PRIOR), derive(own, OUTBREAK)])

    def finish(self, index: int, diagnostics: Diagnostics, summary: Any) -> None:
        (cases, died_out), table = summary
        scores = {
            label: (Score(*numbers), ess)
            for label, numbers, (ess, _) in zip(
                self.labels, table.tolist(), diagnostics.values(), strict=False
            )
        }
        converged = shortfall(diagnostics, self.settings.least_ess) is None
        known = (index, int(cases), bool(died_out), converged)
        self.take(scored_rows(*known, scores, lambda: self.inputs(index)[0]))

    def fail(self, index: int, error: str, notes: _Notes | None) -> None:
        known = (int(notes.cases), bool(notes.died_out)) if notes else ()
        self.take(failed_rows(index, error, *known))


def run_batched(
    design: Design, indices: list[int], memory_budget: float, take: Callable[[Rows], None]
) -> None:
    """Give ``take`` the rows of each of these replicates, as it ends."""
    words, _, values, setting, settings, level = design
    problem, capacity = _first_size(design)
    columns = Columns.of(problem, len(setting.counts))
    work = _Replicates(
        recipe=_Simulation(setting.event, len(setting.counts)),
        settings=settings,
        problem=problem,
        columns=columns,
        shared=(problem, values, np.float64(level)),
        words=words,
        labels=list(labelled({name: np.zeros(shape) for name, shape in columns.shapes[:-1]})),
        take=take,
    )
    work_off(work, (Ticket(index, capacity) for index in indices), memory_budget)


def _first_size(design: Design) -> tuple[Problem, int]:
    """The setting's problem, and the slots with which every replicate begins.

    In a large population they suit most of the first few outbreaks, whichever are to be fitted.
    """
    words, model, values, setting, *_ = design
    problem = exact_problem(model, setting)
    if problem.susceptible <= _SMALL_POPULATION:
        others = least_capacity(problem) + spare_slots(problem)
        return problem, capacity_for(float(problem.susceptible) + others, problem, 4)
    sizes = []
    for index in range(_PILOTS):
        try:
            data = draw_replicate(derive(words, index), model, values, setting).data
            pilot = exact_problem(model, data)
            sizes.append((first_capacity(pilot), pilot.grid_size))
        except InputError:  # It is flagged when its turn comes.
            continue
    sizes = sorted(sizes) or [(first_capacity(problem), problem.grid_size)]
    capacity, grid_size = sizes[3 * len(sizes) // 4]
    capacity = capacity_for(min(1.1 * capacity, MAX_CAPACITY), problem, 4)
    return replace(problem, grid_size=grid_size), capacity
