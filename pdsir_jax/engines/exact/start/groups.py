"""A first path with groups. Each gets its own as if infected from outside, and these are merged."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.infectives import fewest_infectives, index_cases
from pdsir_jax.engines.exact.path import Path, in_order
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.start.mean_field import MeanField
from pdsir_jax.engines.exact.start.path import first_path
from pdsir_jax.engines.exact.start.sources import with_sources
from pdsir_jax.model.arguments import IMPORTS
from pdsir_jax.model.axes import Params
from pdsir_jax.model.parts.imports import Imports
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.parts.start import Start
from pdsir_jax.runtime.arrays import count_below, previous


def counted_people(problem: ExactProblem) -> Array:
    """The fewest slots that each group's counts need."""
    streams = problem.streams[: None if problem.observation.hidden else 1]
    totals = [stream.counts(problem.apart).sum(axis=-1) for stream in streams]
    return totals[0] + (totals[-1] - totals[0]).clip(0)


def first_path_by_group(
    last_spacings: Array, draws: Array, params: Params, mean_field: MeanField, problem: ExactProblem
) -> tuple[Path, Array]:
    """As :func:`first_path`. If no path was found, its times are NaN."""
    capacity, pooled = draws.shape[1], problem.pooled
    parts = (Start() if isinstance(part, Start) else part for part in pooled.parts)
    alone = replace(pooled, parts=(*parts, Imports())).with_series({IMPORTS.name: jnp.ones(())})
    # Hidden cases may fill each group's share of the slots, but not the others'.
    needed, taken = counted_people(problem), problem.initial + problem.arrivals.sum()
    spare = jnp.maximum(0.9 * capacity - taken - needed.sum(), 0)
    quotas = needed + jnp.floor(spare * (needed + 1) / (needed + 1).sum())
    series = problem.by_group | {
        "susceptible": jnp.minimum(problem.start.most_susceptible(problem.apart), quotas),
        "infectious": _infectives_by_group(problem),
    }

    def build(used: Array, own: Any) -> tuple[Array, Path]:
        fitted = mean_field._replace(cumulative_events=own[1])
        unused = jnp.roll(draws, -used, axis=1)
        path, _ = first_path(last_spacings, unused, params, fitted, alone.with_series(own[0]))
        return used + path.size, path

    _, paths = lax.scan(build, jnp.int32(0), (series, _curves(mean_field, problem)))
    path = _merged(paths, problem)
    if problem.force(params).outside is None:
        path = with_sources(path, draws[3], params, problem)
    fits = paths.size.sum() < capacity
    return path.with_times(0, jnp.where(fits, path.infection_times, jnp.nan)), path.infection_times


def _infectives_by_group(problem: ExactProblem) -> Array:
    """An unknown I(0) goes first to the groups that need some, and then like the early counts."""
    if INFECTIOUS not in problem.unknowns:
        return problem.by_group["infectious"]
    early = jnp.cumsum(problem.apart.counts[:, :2].sum(axis=1) + 1 / problem.groups)
    sums = jnp.zeros(problem.groups)
    fewest, leading = fewest_infectives(problem.apart, 0), index_cases(problem)
    for wanted in (fewest, jnp.maximum(leading - fewest, 0), jnp.minimum(leading, fewest)):
        sums += jnp.minimum(jnp.cumsum(wanted), problem.infectious - sums[-1])
    sums += jnp.round(early / early[-1] * (problem.infectious - sums[-1]))
    return jnp.diff(sums, prepend=0).astype(jnp.int32)


def _curves(mean_field: MeanField, problem: ExactProblem) -> Array:
    """The pooled fit's cumulative events, shared out in each interval like its counts."""
    counts, weights = problem.apart.counts, problem.apart.weights
    usual = (counts.sum(axis=1, keepdims=True) + 1) / (counts.sum() + problem.groups)
    shares = counts + usual * (1 + (1 - weights) * problem.counts)
    centres = (jnp.arange(problem.grid_size) + 0.5) * problem.cell_width
    by_cell = (shares / shares.sum(axis=0))[:, count_below(problem.edges[1:-1], centres)]
    steps = by_cell * jnp.diff(jnp.nan_to_num(mean_field.cumulative_events))
    return jnp.pad(jnp.cumsum(steps, axis=1), ((0, 0), (1, 0)))


def _merged(paths: Path, problem: ExactProblem) -> Path:
    """One path from those of the groups, which are stacked."""
    groups, capacity = paths.interval.shape
    slots, targets = jnp.arange(capacity), jnp.full((groups, capacity), capacity)
    limits = (0 * paths.size, paths.infectious, paths.initial, paths.size)
    for first, last in pairwise(limits):  # The infectious, exposed, later.
        offsets = first.sum() + previous(jnp.cumsum(last - first)) - first
        inside = (slots >= first[:, None]) & (slots < last[:, None])
        targets = jnp.where(inside, slots + offsets[:, None], targets)

    def placed(values: Array) -> Array:
        return jnp.zeros(capacity, values.dtype).at[targets].set(values, mode="drop")

    members = jnp.broadcast_to(jnp.arange(groups, dtype=jnp.int32)[:, None], targets.shape)
    path = paths._replace(group=members).map_slots(placed)
    path = path._replace(infectious=problem.infectious, initial=problem.initial)
    return in_order(path, slots < paths.size.sum(), problem.end)
