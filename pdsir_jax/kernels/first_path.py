"""A feasible path that matches the counts, built in a fixed number of steps."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.kernels.first_removals import (
    counted_removals,
    fewest_people,
    hide_other_removals,
    label_removals,
    seat_removals,
    with_enough_people,
)
from pdsir_jax.model.arrays import count_below, previous, running_sum, select, sorting_order, take
from pdsir_jax.model.axes import BySlot, Count, Params, Scalar, SlotIndex
from pdsir_jax.model.mean_field import MeanField
from pdsir_jax.model.parameters import laws
from pdsir_jax.model.path import UNCOUNTED, Path, in_order
from pdsir_jax.model.periods import Law
from pdsir_jax.model.problem import Problem


def draws_per_slot(problem: Problem) -> int:
    return 5 + len(problem.delays)


class _Events(NamedTuple):
    """Events of the counted kind, in order: their times, usual times, labels, and slots used."""

    times: BySlot
    usual_times: BySlot
    interval: SlotIndex
    size: Count


def first_path(
    last_spacings: Array, draws: Array, params: Params, mean_field: MeanField, problem: Problem
) -> tuple[Path, Array]:
    """A path that matches the counts, and the mean-field time of each slot's counted event."""
    capacity, event = draws.shape[1], problem.observation.event
    slots, periods = jnp.arange(capacity), laws(params, problem)
    closed = problem.force(params).outside is None
    # Arrivals come as early as they can, since the first cases may have no other source.
    arrivals = problem.arrivals.times(1e-9 * draws[4], problem)
    opening: Any = 0.0
    if closed and arrivals is not None:
        opening = jnp.where(problem.initial > 0, 0, jnp.minimum(arrivals[0], problem.end))
    times, usual_times, interval, size = _counted_events(
        last_spacings, draws[0], opening, mean_field, problem
    )
    reports: Any = None
    for delay in problem.delays:
        times, reports, size = _before_reports(
            delay.law(params), draws[5], times, size, opening, problem
        )
    labels: Any = None
    for stream in problem.removal_streams[: event == len(periods)]:
        seen = times if reports is None else reports
        times, labels, size = label_removals(stream, times, seen, size, opening, params, problem)
        if reports is not None:
            order = sorting_order(jnp.where(slots < size, times, jnp.inf))
            times, reports, interval, labels = (
                take(x, order) for x in (times, reports, interval, labels)
            )
    has_latent, is_case = len(periods) > 1, slots >= problem.initial
    past_onset, arrival, arrived = slots < problem.infectious, jnp.zeros(capacity), None
    counted, size = slots < size, jnp.maximum(size, problem.initial)
    if arrivals is not None:
        arrival, size = _seat_arrivals(arrivals, jnp.where(counted, times, jnp.inf), size, problem)
        arrived = arrival > 0
        past_onset |= arrived
    # Those for whom the counts have no event get theirs after the end.
    in_use = slots < size
    times = jnp.where(in_use & ~counted, problem.end + periods[-1].propose(draws[3]), times)

    if reports is not None:
        reports = jnp.where(counted, reports, times + jnp.exp(params[problem.delays[0].mean]))

    # Everyone becomes infectious before all of their predecessors are removed. Someone is then
    # infectious at every infection, however long the runs of zeros.
    if event == len(periods):
        removals, opening = times, lax.cummax(arrival)
        onsets = _earlier(periods[-1], draws[1], times, opening)
        if closed:
            overlap = opening + (previous(times) - opening) * (1 - 1e-3 * draws[3])
            onsets = jnp.minimum(onsets, jnp.where(slots > 0, overlap, onsets))
        onsets = jnp.where(past_onset, arrival, onsets)
    else:
        onsets = times + periods[0].propose(draws[2]) if has_latent and not event else times
        onsets = jnp.where(past_onset, arrival, onsets)
        removals = onsets + jnp.maximum(periods[-1].propose(draws[1]), 1e-9 * problem.end)
    timeline = [onsets, removals]
    if has_latent:
        if closed:  # With nobody infectious at first, one of the exposed must come before all.
            leads = (problem.infectious == 0) & (problem.exposed > 0)
            firsts = jnp.where(in_use & is_case, onsets if event else times, jnp.inf)
            lead = onsets[0] if event == 1 else jnp.minimum(onsets[0], firsts[1:].min()) / 2
            timeline[0] = onsets = onsets.at[0].set(jnp.where(leads, lead, onsets[0]))
            opening = jnp.maximum(opening, leads * lead)
        infections = _earlier(periods[0], draws[2], onsets, opening) if event else times
        timeline.insert(0, jnp.where(is_case & ~past_onset, infections, arrival))
    sizes = (size, problem.infectious, problem.initial)
    path = Path(tuple(timeline), interval, *sizes, arrived, reports, labels)
    if event == len(periods):
        return in_order(path, in_use, problem.end), usual_times
    overlaps = 0.1 * draws[3] * jnp.exp(periods[-1].log_mean)
    for stream in problem.removal_streams:
        path = seat_removals(stream, path, draws[4], params, problem)
        if closed:
            path = select(stream.labels(path) == UNCOUNTED, _bridged(path, overlaps), path)
        path = hide_other_removals(stream, path, draws[4], params, problem)
        return in_order(path, in_use, problem.end), usual_times
    path = in_order(path, in_use, problem.end)
    return (_bridged(path, overlaps) if closed else path), usual_times


def _earlier(law: Law, uniform: BySlot, ends: BySlot, floor: Any) -> BySlot:
    """The start of a period that ends at ``ends``, after ``floor``."""
    room = ends - floor
    lag = law.propose(uniform, jnp.zeros(len(ends)), room)
    return ends - jnp.clip(lag, 1e-6 * room, (1 - 1e-6) * room)


def _before_reports(
    law: Law, uniform: BySlot, reports: BySlot, size: Count, opening: Any, problem: Problem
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
    times = jnp.minimum(_earlier(law, uniform, reports, opening), latest)
    times = jnp.sort(jnp.where(slots < size, jnp.where(reports > 0, times, 0), jnp.inf))
    return jnp.where(slots < size, times, (problem.end + reports) / 2), reports, size


def _bridged(path: Path, overlaps: BySlot) -> Path:
    """Lengthen the periods after which nobody would be infectious until the next onset."""
    onsets = jnp.where(path.in_use, path.onset_times, 0)
    following = jnp.where(path.slots + 1 < path.size, jnp.roll(onsets, -1), 0)
    bridged = jnp.maximum(following + overlaps, path.removal_times)
    lapses = path.in_use & (lax.cummax(path.removal_times) <= following)
    return path.with_times(len(path.periods), jnp.where(lapses, bridged, path.removal_times))


def _seat_arrivals(
    arrivals: BySlot, events: BySlot, size: Count, problem: Problem
) -> tuple[BySlot, Count]:
    """The time of arrival by slot, 0 for everyone else, and the slots then in use.

    If removals are counted, each takes the first one that is free and follows it.
    """
    ranks, present = jnp.arange(len(arrivals), dtype=jnp.int32), arrivals < jnp.inf
    removals = problem.observation.event == len(problem.stages)
    first = jnp.maximum(count_below(events, arrivals), problem.initial) if removals else size
    seats = jnp.where(present, ranks + lax.cummax(first - ranks), len(arrivals))
    seated = jnp.zeros(len(arrivals)).at[seats].set(arrivals, mode="drop")
    return seated, jnp.maximum(size, jnp.where(present, seats + 1, 0).max())


def _counted_events(
    last_spacings: Array, draws: Array, opening: Scalar, mean_field: MeanField, problem: Problem
) -> _Events:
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
        free = 0.9 * (capacity - problem.arrivals.counts(problem).sum())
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
    return _Events(times, usual_times, jnp.where(present & counted, k, UNCOUNTED), ends[-1])
