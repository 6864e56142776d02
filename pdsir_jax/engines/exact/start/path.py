"""A feasible path that matches the counts, built in a fixed number of steps."""

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import BySlot, SlotMask
from pdsir_jax.engines.exact.path import UNCOUNTED, Path, in_order
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.simulation.events import arrival_times
from pdsir_jax.engines.exact.start.events import first_events, start_of_period
from pdsir_jax.engines.exact.start.mean_field import MeanField
from pdsir_jax.engines.exact.start.removals import assign_removals, hide_other_removals
from pdsir_jax.engines.exact.streams import labels_of
from pdsir_jax.model.axes import Count, Params, Scalar
from pdsir_jax.model.parameters import laws
from pdsir_jax.runtime.arrays import count_below, previous, select


def draws_per_slot(problem: ExactProblem) -> int:
    return 5 + len(problem.delays)


def first_path(
    last_spacings: Array, draws: Array, params: Params, mean_field: MeanField, problem: ExactProblem
) -> tuple[Path, Array]:
    """A path that matches the counts, and the mean-field time of each slot's counted event."""
    capacity = draws.shape[1]
    slots, periods = jnp.arange(capacity), laws(params, problem)
    closed = problem.force(params).outside is None
    # Arrivals come as early as they can, since the first cases may have no other source.
    arrivals = arrival_times(1e-9 * draws[4], problem)
    opening: Scalar | float = 0.0
    if closed and arrivals is not None:
        opening = jnp.where(problem.initial > 0, 0, jnp.minimum(arrivals[0], problem.end))
    events = first_events(last_spacings, draws, opening, params, mean_field, problem)
    counted, size = slots < events.size, jnp.maximum(events.size, problem.initial)
    arrival, arrived, reports = jnp.zeros(capacity), None, events.report
    if arrivals is not None:
        times = jnp.where(counted, events.times, jnp.inf)
        arrival, size = _place_arrivals(arrivals, times, size, problem)
        arrived = arrival > 0
    # Those for whom the counts have no event get theirs after the end.
    in_use = slots < size
    times = jnp.where(in_use & ~counted, problem.end + periods[-1].propose(draws[3]), events.times)
    for delay in problem.delays:
        reports = jnp.where(counted, reports, times + jnp.exp(params[delay.mean]))  # type: ignore[arg-type]

    timeline = _timeline_around(times, arrival, in_use, opening, draws, params, problem)
    sizes = (size, problem.infectious, problem.initial)
    path = Path(timeline, events.interval, *sizes, arrived, reports, events.removal_interval)
    return _with_removals(path, draws, params, problem), events.usual_times


def _timeline_around(
    times: BySlot,
    arrival: BySlot,
    in_use: SlotMask,
    opening: Scalar | float,
    draws: Array,
    params: Params,
    problem: ExactProblem,
) -> tuple[BySlot, ...]:
    """Each slot's other events, given the ``times`` of its counted one.

    If those are removals, everyone becomes infectious before their predecessor is removed. Someone
    is then infectious at every infection, however long the runs of zeros.
    """
    event, periods, slots = problem.observation.event, laws(params, problem), jnp.arange(len(times))
    closed, has_latent = problem.force(params).outside is None, len(periods) > 1
    is_case, past_onset = slots >= problem.initial, (slots < problem.infectious) | (arrival > 0)
    if event == len(periods):
        removals, opening = times, lax.cummax(arrival)
        onsets = start_of_period(periods[-1], draws[1], times, opening)
        if closed:
            overlap = opening + (previous(times) - opening) * (1 - 1e-3 * draws[3])
            onsets = jnp.minimum(onsets, jnp.where(slots > 0, overlap, onsets))
        onsets = jnp.where(past_onset, arrival, onsets)
    else:
        onsets = times + periods[0].propose(draws[2]) if has_latent and not event else times
        onsets = jnp.where(past_onset, arrival, onsets)
        removals = onsets + jnp.maximum(periods[-1].propose(draws[1]), 1e-9 * problem.end)
    if not has_latent:
        return onsets, removals
    if closed:  # With nobody infectious at first, one of the exposed must come before all.
        leads = (problem.infectious == 0) & (problem.exposed > 0)
        firsts = jnp.where(in_use & is_case, onsets if event else times, jnp.inf)
        lead = onsets[0] if event == 1 else jnp.minimum(onsets[0], firsts[1:].min()) / 2
        onsets = onsets.at[0].set(jnp.where(leads, lead, onsets[0]))
        opening = jnp.maximum(opening, leads * lead)
    infections = start_of_period(periods[0], draws[2], onsets, opening) if event else times
    return jnp.where(is_case & ~past_onset, infections, arrival), onsets, removals


def _with_removals(path: Path, draws: Array, params: Params, problem: ExactProblem) -> Path:
    """The path in order, with removals that suit their stream and leave nobody without a source."""
    if problem.observation.event == len(problem.stages):
        return in_order(path, path.in_use, problem.end)
    closed = problem.force(params).outside is None
    overlaps = 0.1 * draws[3] * jnp.exp(params[problem.stages[-1].mean])
    if not problem.removal_streams:
        path = in_order(path, path.in_use, problem.end)
        return _bridged(path, overlaps) if closed else path
    (stream,) = problem.removal_streams
    path = assign_removals(stream, path, draws[4], params, problem)
    if closed:
        path = select(labels_of(stream, path) == UNCOUNTED, _bridged(path, overlaps), path)
    path = hide_other_removals(stream, path, draws[4], params, problem)
    return in_order(path, path.in_use, problem.end)


def _bridged(path: Path, overlaps: BySlot) -> Path:
    """Lengthen the periods after which nobody would be infectious until the next onset."""
    onsets = jnp.where(path.in_use, path.onset_times, 0)
    following = jnp.where(path.slots + 1 < path.size, jnp.roll(onsets, -1), 0)
    bridged = jnp.maximum(following + overlaps, path.removal_times)
    lapses = path.in_use & (lax.cummax(path.removal_times) <= following)
    return path.with_times(len(path.periods), jnp.where(lapses, bridged, path.removal_times))


def _place_arrivals(
    arrivals: BySlot, events: BySlot, size: Count, problem: ExactProblem
) -> tuple[BySlot, Count]:
    """The time of arrival by slot, 0 for everyone else, and the slots then in use.

    If removals are counted, each takes the first one that is free and follows it.
    """
    ranks, present = jnp.arange(len(arrivals), dtype=jnp.int32), arrivals < jnp.inf
    removals = problem.observation.event == len(problem.stages)
    first = jnp.maximum(count_below(events, arrivals), problem.initial) if removals else size
    targets = jnp.where(present, ranks + lax.cummax(first - ranks), len(arrivals))
    placed = jnp.zeros(len(arrivals)).at[targets].set(arrivals, mode="drop")
    return placed, jnp.maximum(size, jnp.where(present, targets + 1, 0).max())
