"""Replicates of a study that are simulated inside a batch's program, and never reach the host."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from pdsir_jax.data.groups import pooled_weights
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.engine import ExactEngine
from pdsir_jax.engines.exact.infectives import spare_slots
from pdsir_jax.engines.exact.problem import ExactProblem, with_guesses
from pdsir_jax.engines.exact.simulation import Outbreak, simulate_problem
from pdsir_jax.engines.exact.start import MAX_CAPACITY, capacity_for, least_capacity
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parts.removals import REMOVALS
from pdsir_jax.runtime.checks import InputError

_SMALL_POPULATION = 2048  # Up to here every replicate gets a slot for everyone.


def sized_for_replicates(
    setting: ExactEngine, model: Model, pilots: Iterable[Incidence]
) -> ExactEngine:
    """The engine of data without cases, with the slots and the grid that replicates begin with.

    In a large population these suit three in four of the ``pilots``.
    """
    problem, sizes = setting.problem, []
    if problem.susceptible <= _SMALL_POPULATION:
        everyone = float(problem.susceptible) + least_capacity(problem) + spare_slots(problem)
        return replace(setting, capacity=capacity_for(everyone, problem, 4))
    for data in pilots:
        with suppress(InputError):  # The replicate is flagged when its turn comes.
            pilot = ExactEngine.set_up(model, data)
            sizes.append((pilot.capacity, pilot.problem.grid_size))
    sizes = sorted(sizes) or [(setting.capacity, problem.grid_size)]
    capacity, grid_size = sizes[3 * len(sizes) // 4]
    capacity = capacity_for(min(1.1 * capacity, MAX_CAPACITY), problem, 4)
    return replace(setting, problem=replace(problem, grid_size=grid_size), capacity=capacity)


def simulated(
    key: Array, setting: ExactEngine, values: dict[str, Array], event: str, intervals: int
) -> tuple[ExactEngine, Outbreak, Array]:
    """The engine for a new outbreak, the outbreak, and whether it needs more slots."""
    empty, edges = setting.problem, setting.problem.edges[: intervals + 1]
    outbreak = simulate_problem(key, empty, values, edges, event=event, capacity=setting.capacity)
    problem = problem_of(empty, outbreak)
    cases = jnp.minimum(problem.counts.sum(), empty.susceptible)
    slots = cases + problem.initial + empty.arrivals.sum() + 1
    overflowed = outbreak.truncated | (slots > setting.capacity)
    return replace(setting, problem=problem), outbreak, overflowed


def problem_of(setting: ExactProblem, outbreak: Outbreak) -> ExactProblem:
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
