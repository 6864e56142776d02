"""Make a first path agree with a second stream, of removals, which needs a person for each.

The j-th counted removal goes to the j-th person, or to a later one where others may go uncounted.
It is also put after the next person's event, so that someone stays infectious as long as the data
allow.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import BySlot, SlotIndex, SlotMask
from pdsir_jax.engines.exact.path import UNCOUNTED, Path
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.streams import at_times, labels_of
from pdsir_jax.model.axes import ByInterval, Count, Params, Scalar
from pdsir_jax.model.parts.stream import Stream
from pdsir_jax.runtime.arrays import count_below, previous, sorting_order, take


def counted_removals(
    stream: Stream, capacity: int, problem: ExactProblem
) -> tuple[BySlot, SlotIndex]:
    """Their times, evenly spaced and then infinite, and their intervals."""
    counts, ranks = stream.counts(problem), jnp.arange(capacity, dtype=jnp.int32)
    ends = jnp.cumsum(counts, dtype=jnp.int32)
    k = jnp.minimum(count_below(ends, ranks + 1), len(counts) - 1)
    share = (ranks - take(ends - counts, k) + 0.618) / (take(counts, k) + 0.3)  # No ties.
    times = take(problem.edges, k) + share * take(jnp.diff(problem.edges), k)
    return jnp.where(ranks < ends[-1], times, jnp.inf), k


def with_enough_people(
    stream: Stream,
    missing: ByInterval,
    partial: Array,
    earlier: Count,
    room: Array,
    params: Params,
    problem: ExactProblem,
) -> ByInterval:
    """The uncounted events of each interval: the ``missing`` ones, changed to suit the removals.

    Only ``partial`` intervals can have any. ``earlier`` people had their event before time 0.
    """
    counts, removals, arrivals = problem.counts, stream.counts(problem), problem.arrivals
    if stream.event == problem.observation.event:
        least = jnp.maximum(removals - counts, 0)
        more = jnp.maximum(missing - least, 0) * (stream.chances(params, problem) < 1)
        return least + more * (least.sum() + more.sum() <= room)
    places = jnp.arange(len(counts))

    def next_with(flags: Array) -> Array:
        """The first interval after each that has the flag, or one past the last."""
        first = lax.cummin(jnp.where(flags, places, len(places)), reverse=True)
        return jnp.append(first[1:], len(places))

    # Someone must be left to infect later cases, unless they could be infected long before.
    chained = problem.force(params).outside is None and not problem.observation.event
    needs_source = chained & (next_with(counts + removals > 0) < next_with(arrivals > 0))
    spare = earlier + jnp.cumsum(counts + arrivals - removals)
    lacking = jnp.clip(lax.cummax(needs_source - spare), 0, room.astype(jnp.int32))
    needed = lax.cummax(jnp.where(partial, take(lacking, next_with(partial) - 1), 0))
    if chained:  # If one would be added when nobody is left, all are added at the first chance.
        has_source = previous(spare + needed, earlier) + arrivals > 0
        too_late = ((jnp.diff(needed, prepend=0) > 0) & ~has_source).any()
        needed = jnp.where(too_late, needed[-1] * (jnp.cumsum(partial & has_source) > 0), needed)
    wanted = jnp.maximum(needed, jnp.cumsum(missing))
    dies_out = ((spare + wanted <= 0) & (wanted < wanted[-1])).any()
    return jnp.diff(jnp.where(dies_out, needed, wanted), prepend=0)


def fewest_people(stream: Stream, problem: ExactProblem) -> Count:
    """Those whom the removals need besides the arrivals."""
    return jnp.cumsum(stream.counts(problem) - problem.arrivals).max()


def label_removals(
    stream: Stream,
    times: BySlot,
    seen: BySlot,
    size: Count,
    opening: Scalar | float,
    params: Params,
    problem: ExactProblem,
) -> tuple[BySlot, SlotIndex, Count]:
    """Where both streams count removals: the removals' times, their labels and their number.

    ``seen`` has the times at which the first stream sees them, in order.
    """
    capacity = len(times)
    own, k = counted_removals(stream, capacity, problem)
    ranks, left, right = (
        jnp.arange(capacity, dtype=jnp.int32),
        *(take(problem.edges, k + s) for s in (0, 1)),
    )
    first = count_below(jnp.where(ranks < size, seen, jnp.inf), jnp.nextafter(left, jnp.inf))
    targets = jnp.where(own < jnp.inf, ranks + lax.cummax(first - ranks), capacity)
    labels = jnp.full(capacity, UNCOUNTED, jnp.int32).at[targets].set(k, mode="drop")
    size = jnp.maximum(size, jnp.where(own < jnp.inf, targets + 1, 0).max())
    if not problem.delays:
        return times, labels, size
    chances = stream.chances(params, problem)
    # An uncounted one moves back to the nearest interval that can hide it, or on to the first.
    may_hide = (chances < 1) & (problem.edges[1:] > opening)
    nearest = lax.cummax(jnp.where(may_hide, jnp.arange(len(chances)), jnp.argmax(may_hide)))
    nearest = take(nearest, count_below(problem.edges[1:-1], times))
    interval = jnp.where(labels == UNCOUNTED, nearest, labels)
    left, right = (take(problem.edges, interval + side) for side in (0, 1))
    left = jnp.maximum(left, opening)
    inside = left + (jnp.minimum(right, seen) - left) * (1 + ranks / capacity) / 3
    inside = jnp.where(
        (labels == UNCOUNTED) & (inside >= problem.end), (seen + problem.end) / 2, inside
    )
    stays = (labels == UNCOUNTED) & (at_times(stream, chances, times, problem) < 1)
    return jnp.where(stays, times, inside), labels, size


def assign_removals(
    stream: Stream, path: Path, variates: BySlot, params: Params, problem: ExactProblem
) -> Path:
    """The path with its counted removals, in order of the counted event and not of infection."""
    event, slots = problem.observation.event, path.slots
    order = sorting_order(jnp.where(path.in_use, path.timeline[event], jnp.inf))
    path = path.map_slots(lambda values: take(values, order))
    ready = jnp.where(path.in_use, path.timeline[event], jnp.inf)
    chances, natural = (
        stream.chances(params, problem),
        jnp.sort(jnp.where(path.in_use, path.removal_times, jnp.inf)),
    )

    times, k = counted_removals(stream, path.capacity, problem)
    deadline, counted = take(problem.edges, k + 1), times < jnp.inf
    available = count_below(ready, deadline)
    slack = jnp.maximum(available - 1 - (available < path.size) - slots, 0)
    slack = lax.cummin(jnp.where(counted, slack, path.capacity), reverse=True)
    due = count_below(natural, times)
    may_hide = jnp.append(0, jnp.cumsum(at_times(stream, chances, natural, problem) < 1))
    skips = lax.cummax(jnp.maximum(jnp.minimum(take(may_hide, due), due - slots), 0))
    targets = (slots + jnp.minimum(skips, slack)).astype(jnp.int32)
    floor = take(ready, jnp.clip(jnp.minimum(targets + 1, available - 1), 0, path.capacity - 1))
    times = jnp.where(times > floor, times, floor + (0.1 + 0.8 * variates) * (deadline - floor))
    targets = jnp.where(counted, targets, path.capacity)
    labels = jnp.full_like(path.interval, UNCOUNTED).at[targets].set(k, mode="drop")
    path = path.with_times(stream.event, path.removal_times.at[targets].set(times, mode="drop"))
    path = path._replace(removal_interval=labels)
    return path if event or stream.event == 1 else _with_early_onsets(path, labels != UNCOUNTED)


def _with_early_onsets(path: Path, placed: SlotMask) -> Path:
    """Move onsets forward, so that a counted removal follows that person's onset and the next
    one's.
    """
    infections, onsets, removals = path.timeline
    own = jnp.where(placed, removals, jnp.inf)
    before = previous(own, jnp.inf)
    latest = jnp.minimum(own, jnp.where(before > infections, before, jnp.inf))
    return path.with_times(1, jnp.minimum(onsets, (infections + latest) / 2))


def hide_other_removals(
    stream: Stream, path: Path, variates: BySlot, params: Params, problem: ExactProblem
) -> Path:
    """Put off each uncounted removal to the next time at which it could go uncounted."""
    chances, times = stream.chances(params, problem), path.removal_times
    places = jnp.arange(len(chances))
    open_to = lax.cummin(jnp.where(chances < 1, places, len(places)), reverse=True)
    k = take(open_to, count_below(problem.edges[1:-1], times))
    starts, widths = problem.edges, jnp.append(jnp.diff(problem.edges), 0)
    length: Any = jnp.exp(params[problem.stages[-1].mean])
    later = take(starts, k) + (0.01 + 0.98 * variates) * jnp.where(
        take(widths, k) > 0, take(widths, k), length
    )
    stays = (labels_of(stream, path) != UNCOUNTED) | (at_times(stream, chances, times, problem) < 1)
    path = path.with_times(stream.event, jnp.where(stays, times, later))
    return _with_sources(path, variates, params, problem) if problem.observation.event else path


def _with_sources(path: Path, variates: BySlot, params: Params, problem: ExactProblem) -> Path:
    """With onsets counted, there may be a time at which nobody is infectious.

    Each infection after that time is moved into the infectious period of the person with the
    previous onset.
    """
    infections, onsets, removals = path.timeline
    if problem.force(params).outside is not None:
        return path
    covered = previous(lax.cummax(removals))
    lapse = jnp.where(path.in_use & (covered < onsets) & (covered > 0), covered, jnp.inf).min()
    start, stop = previous(onsets), jnp.minimum(previous(removals), onsets)
    moves = (infections > lapse) & (infections < onsets)
    return path.with_times(
        0, jnp.where(moves, start + (0.1 + 0.8 * variates) * (stop - start), infections)
    )
