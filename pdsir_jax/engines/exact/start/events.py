"""The counted events of a first path, spread in time like those of the mean-field fit."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import BySlot, SlotIndex
from pdsir_jax.engines.exact.path import UNCOUNTED
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.start.mean_field import MeanField
from pdsir_jax.engines.exact.start.removals import (
    counted_removals,
    fewest_people,
    label_removals,
    with_enough_people,
)
from pdsir_jax.model.axes import Count, Params, Scalar
from pdsir_jax.model.periods import Law
from pdsir_jax.runtime.arrays import count_below, previous, running_sum, sorting_order, take


class Events(NamedTuple):
    """The events of the counted kind, in order of time.

    Attributes:
        times, usual_times: Random times, and their expected values under the mean-field fit.
        interval, removal_interval: The labels in the two streams.
        size: The number of slots in use.
    """

    times: BySlot
    usual_times: BySlot
    interval: SlotIndex
    size: Count
    report: BySlot | None = None
    removal_interval: SlotIndex | None = None


def first_events(
    last_spacings: Array,
    draws: Array,
    opening: Scalar | float,
    params: Params,
    mean_field: MeanField,
    problem: ExactProblem,
) -> Events:
    """The events, none of which comes before ``opening``, the first time with an infective."""
    events = _seen_events(last_spacings, draws[0], opening, mean_field, problem)
    seen = events.times
    for delay in problem.delays:
        times, seen, size = _before_reports(
            delay.law(params), draws[5], seen, events.size, opening, problem
        )
        events = events._replace(times=times, report=seen, size=size)
    for stream in problem.removal_streams[: problem.observation.event == len(problem.stages)]:
        times, labels, size = label_removals(
            stream, events.times, seen, events.size, opening, params, problem
        )
        events = events._replace(times=times, removal_interval=labels, size=size)
        if problem.delays:
            order = sorting_order(jnp.where(jnp.arange(len(times)) < size, times, jnp.inf))
            events = jax.tree.map(lambda x, order=order: take(x, order) if x.ndim else x, events)
    return events


def start_of_period(law: Law, uniform: BySlot, ends: BySlot, floor: Scalar | float) -> BySlot:
    """The start of a period that ends at ``ends``, after ``floor``."""
    room = ends - floor
    lag = law.propose(uniform, jnp.zeros(len(ends)), room)
    return ends - jnp.clip(lag, 1e-6 * room, (1 - 1e-6) * room)


def _before_reports(
    law: Law,
    uniform: BySlot,
    reports: BySlot,
    size: Count,
    opening: Scalar | float,
    problem: ExactProblem,
) -> tuple[BySlot, BySlot, Count]:
    """Events for these reports, in the same order; the reports again; and the slots in use."""
    slots, latest = jnp.arange(len(reports)), jnp.full(len(reports), jnp.inf)
    reports = jnp.where(slots < size, reports, problem.end * (1 + 1e-9) + law.propose(uniform))
    for stream in problem.removal_streams[: problem.observation.event < len(problem.stages)]:
        # Each event comes before the removal of the person before, who may have caused it.
        size = jnp.maximum(size, fewest_people(stream, problem))
        removals, _ = counted_removals(stream, len(reports), problem)
        latest = opening + (previous(removals, removals[0]) - opening) * (1 - 1e-3 * uniform)
        latest = jnp.where(latest > opening, latest, jnp.inf)
    if problem.observation.event == len(problem.stages):
        opening = jnp.maximum(opening, _floor_for_arrivals(reports, problem))
    times = jnp.minimum(start_of_period(law, uniform, reports, opening), latest)
    times = jnp.sort(jnp.where(slots < size, jnp.where(reports > 0, times, 0), jnp.inf))
    return jnp.where(slots < size, times, (problem.end + reports) / 2), reports, size


def _floor_for_arrivals(reports: BySlot, problem: ExactProblem) -> BySlot:
    """The earliest time for each removal, if some removals can only be those of arrivals.

    Each removal then stays in the interval of its report, so that it follows as many arrivals as it
    can.
    """
    counted = sum(stream.counts(problem).sum() for stream in problem.streams)
    too_few = counted > problem.start.most_susceptible(problem) + problem.initial
    too_few &= problem.arrivals.sum() > 0
    return too_few * take(problem.edges, count_below(problem.edges[1:], reports))


def _seen_events(
    last_spacings: Array,
    draws: Array,
    opening: Scalar | float,
    mean_field: MeanField,
    problem: ExactProblem,
) -> Events:
    """No event lies in an interval that ends before ``opening``."""
    capacity, counts = len(draws), problem.counts
    nodes = jnp.arange(problem.grid_size + 1) * problem.cell_width
    # Strictly increasing, so that it can be inverted where the fit expects nothing.
    curve = lax.cummax(jnp.nan_to_num(mean_field.cumulative_events)) + 1e-3 * nodes / problem.end
    at_edges = jnp.interp(problem.edges, nodes, curve)
    # These initial individuals had their counted event before time 0.
    early: list[Any] = [*(problem.initial, problem.infectious)[: len(problem.stages)], 0]
    events, earlier = counts, early[problem.observation.event]
    if problem.observation.hidden:
        free = 0.9 * (capacity - problem.arrivals.sum())
        everyone = jnp.minimum(free, problem.start.most_susceptible(problem) + problem.initial)
        room = jnp.maximum(everyone - earlier - counts.sum(), 0)
        partial = problem.observation.chances(mean_field.params, problem) < 1
        partial &= (problem.edges[1:] > opening) & problem.has_interval
        missing = jnp.where(partial, jnp.maximum(jnp.diff(at_edges) - counts, 0), 0)
        missing *= jnp.minimum(1, room / (missing.sum() + 1e-9))
        missing = jnp.diff(jnp.floor(jnp.cumsum(missing)), prepend=0).astype(jnp.int32)
        for stream in problem.removal_streams:
            if problem.delays:  # Any number may then be waiting for their report.
                missing = jnp.zeros_like(missing)
            else:
                missing = with_enough_people(
                    stream, missing, partial, earlier, room, mean_field.params, problem
                )
        events += missing.astype(jnp.int32)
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
        share = 0.999998 * jnp.clip(shaped, 0, 1) + 1e-6 * (1 + quantile)
        times = low + (high - low) * share
        return jnp.where(present, times, jnp.where(slots < ends[-1], 0, problem.end))

    quantiles = jnp.stack([(sums - take(base, k)) / take(length, k), (rank + 1) / (total + 1.0)])
    times, usual_times = jax.vmap(at_quantile)(quantiles)
    # The counted are spread evenly among the events of their interval.
    share = take(counts, k).astype(jnp.int64)
    counted = (rank + 1) * share // jnp.maximum(total, 1) > rank * share // jnp.maximum(total, 1)
    return Events(times, usual_times, jnp.where(present & counted, k, UNCOUNTED), ends[-1])
