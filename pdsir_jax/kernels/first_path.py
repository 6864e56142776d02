"""A feasible path that matches the counts, built in a fixed number of steps."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.model.arguments import REPORTING
from pdsir_jax.model.arrays import count_below, previous, running_sum, take
from pdsir_jax.model.axes import Params
from pdsir_jax.model.mean_field import MeanField
from pdsir_jax.model.parameters import laws
from pdsir_jax.model.path import UNCOUNTED, Path, in_order
from pdsir_jax.model.problem import Problem


def first_path(
    last_spacings: Array, draws: Array, params: Params, mean_field: MeanField, problem: Problem
) -> tuple[Path, Array]:
    """A path that matches the counts, and the mean-field time of each slot's counted event."""
    capacity, event = draws.shape[1], problem.observation.event
    times, usual_times, interval, size = _counted_events(
        last_spacings, draws[0], mean_field, problem
    )
    slots = jnp.arange(capacity)
    periods = laws(params, problem)
    has_latent, is_case = len(periods) > 1, slots >= problem.initial
    past_onset = slots < problem.infectious
    # Initial individuals for whom the counts have no event get theirs after the end.
    waiting = (slots >= size) & ~is_case
    times = jnp.where(waiting, problem.end + periods[-1].propose(draws[3]), times)
    size = jnp.maximum(size, problem.initial)
    in_use = slots < size

    def earlier(law: Any, uniform: Array, ends: Array) -> Array:
        lag = law.propose(uniform, jnp.zeros(capacity), ends)
        return ends - jnp.clip(lag, 1e-6 * ends, (1 - 1e-6) * ends)

    # Everyone becomes infectious before all of their predecessors are removed. Someone is then
    # infectious at every infection, however long the runs of zeros.
    if event == len(periods):
        removals = times
        onsets = earlier(periods[-1], draws[1], times)
        onsets = jnp.minimum(onsets, previous(times) * (1 - 1e-3 * draws[3]))
        onsets = jnp.where(past_onset, 0, onsets)
    else:
        onsets = times
        if has_latent and not event:
            onsets = jnp.where(past_onset, 0, times + periods[0].propose(draws[2]))
        removals = onsets + jnp.maximum(periods[-1].propose(draws[1]), 1e-9 * problem.end)
        following = jnp.where(slots + 1 < size, jnp.roll(onsets, -1), 0)
        bridge = following + 0.1 * draws[3] * jnp.exp(periods[-1].log_mean)
        removals = jnp.where(lax.cummax(removals) <= following, bridge, removals)
    timeline = [onsets, removals]
    if has_latent:
        infections = earlier(periods[0], draws[2], onsets) if event else times
        timeline.insert(0, jnp.where(is_case, infections, 0))
    path = Path(tuple(timeline), interval, size, problem.infectious, problem.initial)
    return in_order(path, in_use, problem.end), usual_times


def _counted_events(
    last_spacings: Array, draws: Array, mean_field: MeanField, problem: Problem
) -> tuple[Array, Array, Array, Array]:
    """Sorted times of the counted kind of event, their usual values, labels, and slots used."""
    capacity, counts = len(draws), problem.counts
    nodes = jnp.arange(problem.grid_size + 1) * problem.cell_width
    # Strictly increasing, so that it can be inverted where the fit expects nothing.
    curve = lax.cummax(jnp.nan_to_num(mean_field.cumulative_events)) + 1e-3 * nodes / problem.end
    at_edges = jnp.interp(problem.edges, nodes, curve)
    # These initial individuals had their counted event before time 0.
    early: list[Any] = [*(problem.initial, problem.infectious)[: len(problem.stages)], 0]
    events, earlier = counts, early[problem.observation.event]
    if problem.observation.hidden:
        everyone = jnp.minimum(0.9 * capacity, problem.susceptible + problem.initial)
        room = jnp.maximum(everyone - earlier - counts.sum(), 0)
        partial = (problem.value(REPORTING, mean_field.params) < 1) | ~problem.observed
        missing = jnp.where(partial, jnp.maximum(jnp.diff(at_edges) - counts, 0), 0)
        missing *= jnp.minimum(1, room / (missing.sum() + 1e-9))
        events += jnp.diff(jnp.floor(jnp.cumsum(missing)), prepend=0).astype(jnp.int32)
    ends = earlier + jnp.cumsum(events, dtype=jnp.int32)
    slots = jnp.arange(capacity, dtype=jnp.int32)
    k = jnp.minimum(count_below(ends, slots + 1), len(counts) - 1)
    rank, total = slots - take(ends - events, k), take(events, k)
    sums = running_sum(-jnp.log(draws))
    base = previous(sums)[ends - events]
    length = previous(sums)[ends] - base - jnp.log(last_spacings)
    present = (rank >= 0) & (slots < ends[-1])

    def at_quantile(quantile: Array) -> Array:
        low, high = take(problem.edges, k), take(problem.edges, k + 1)
        level = take(at_edges, k) + quantile * take(jnp.diff(at_edges), k)
        shaped = (jnp.interp(level, curve, nodes) - low) / (high - low)
        times = low + (high - low) * (0.999999 * jnp.clip(shaped, 0, 1) + 1e-6 * quantile)
        return jnp.where(present, times, jnp.where(slots < ends[-1], 0, problem.end))

    quantiles = jnp.stack([(sums - take(base, k)) / take(length, k), (rank + 1) / (total + 1.0)])
    times, usual_times = jax.vmap(at_quantile)(quantiles)
    # The counted are spread evenly among the events of their interval.
    share = take(counts, k).astype(jnp.int64)
    counted = (rank + 1) * share // jnp.maximum(total, 1) > rank * share // jnp.maximum(total, 1)
    return times, usual_times, jnp.where(present & counted, k, UNCOUNTED), ends[-1]
