"""Give every case of a first path a possible infector, in a group that can infect theirs.

The earliest case without one gets the infector who needs the least change: the infector stays
infectious for longer, or the case is infected at another time, as far as the counts allow. A case
whom nobody can infect is tried again after the others. If a case still has no possible infector,
the search restarts with each group's first case as early as its interval allows, and with one more
hidden case in each group, who stays infectious throughout. Later restarts also make a random half
of the other cases as early as they can be.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import BySlot, SlotMask
from pdsir_jax.engines.exact.by_group import take_in_groups
from pdsir_jax.engines.exact.path import UNCOUNTED, Path, in_order
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.streams import chance_at, label_bounds, labels_of, seen_times
from pdsir_jax.model.axes import Count, Flag, Params, Scalar
from pdsir_jax.model.parts.stream import Stream
from pdsir_jax.runtime.arrays import count_below, previous, select, sorting_order, take

_MOST_WORK = 1e9  # Slots times groups times repairs: some seconds.
_ATTEMPTS = 8  # Possible data seldom need a third; impossible data use them all.
_USUAL_MARGIN, _EARLY_MARGIN = 0.1, 1e-3  # Of the room that a time has, or of the mean period.


class _Limits(NamedTuple):
    """For each event of the timeline, the times between which it leaves all labels true."""

    earliest: list[BySlot]
    latest: list[BySlot]


class _Repair(NamedTuple):
    path: Path
    waiting: SlotMask
    tried: SlotMask
    turns: Count
    done: Flag


def with_sources(path: Path, variates: BySlot, params: Params, problem: ExactProblem) -> Path:
    """If some counted case is left without a source, the likelihood of the result is 0."""

    def attempt(carry: tuple[Array, Path, Flag]) -> tuple[Array, Path, Flag]:
        restarting = carry[0] > 0
        at_random = (carry[0] > 1) & (variates * 2.0 ** carry[0] % 1 < 0.5)  # A new binary digit.
        early = _made_early(
            _with_long_cases(path, params, problem), at_random, variates, params, problem
        )
        start = select(restarting, early, path)
        margins = jnp.where(restarting, _EARLY_MARGIN, _USUAL_MARGIN) * (0.5 + variates)
        repair = _repaired(start, margins, params, problem)
        left_out = repair.waiting & repair.path.is_unlabelled
        mended = _with_true_labels(repair.path, variates, params, problem)
        mended = in_order(mended, mended.in_use & ~left_out, problem.end)
        return carry[0] + 1, mended, (repair.waiting & ~left_out).any()

    first = (jnp.int32(0), path, jnp.asarray(True))
    return lax.while_loop(lambda carry: carry[2] & (carry[0] < _ATTEMPTS), attempt, first)[1]


def _repaired(path: Path, margins: BySlot, params: Params, problem: ExactProblem) -> _Repair:
    limits, group = _limits(path, params, problem), path.group
    meets = problem.force(params).mixing.reach > 0  # type: ignore[union-attr]
    period = jnp.exp(params[problem.stages[-1].mean])

    def mend(repair: _Repair) -> _Repair:
        now, sources = repair.path, path.in_use & ~repair.waiting
        sourceless = path.is_case & sources & ~_has_source(now, sources, meets)
        first = jnp.where(sourceless, now.infection_times, jnp.inf).min()
        retrying = first == jnp.inf
        choice = sourceless | (retrying & repair.waiting & ~repair.tried)
        case = jnp.argmin(jnp.where(choice, now.infection_times, jnp.inf))
        infectors = sources & ((now.infection_times < first) | ~path.is_case)
        infectors &= meets[group[case], group]  # type: ignore[index]
        attached, found = _attached(now, case, infectors, limits, margins[case], period)
        own, found = (path.slots == case) & choice, found & choice.any()
        return _Repair(
            select(found, attached, now),
            jnp.where(own, ~found, repair.waiting),
            ~found & (repair.tried | (own & retrying)),
            repair.turns + 1,
            ~choice.any(),
        )

    most = min(8 * path.capacity, max(_MOST_WORK / (path.capacity * problem.groups), 100))
    nobody = jnp.zeros(path.capacity, bool)
    start = _Repair(path, nobody, nobody, jnp.int32(0), jnp.asarray(False))
    return lax.while_loop(lambda repair: ~repair.done & (repair.turns < most), mend, start)


def _has_source(path: Path, sources: SlotMask, meets: Array) -> SlotMask:
    onsets = jnp.where(sources, path.onset_times, jnp.inf)
    order = sorting_order(onsets)
    members = take(path.group, order)[:, None] == jnp.arange(len(meets))  # type: ignore[arg-type]
    until = lax.cummax(jnp.where(members, take(path.removal_times, order)[:, None], 0))
    begun = count_below(take(onsets, order), path.infection_times)
    covered = take(previous(until), jnp.minimum(begun, path.capacity - 1))
    return (meets[path.group] & (covered > path.infection_times[:, None])).any(axis=1)


def _attached(
    path: Path, case: Count, infectors: SlotMask, limits: _Limits, margin: Scalar, period: Scalar
) -> tuple[Path, Flag]:
    """The path with this case infected by the best of the infectors, and whether any could."""
    earliest, latest = limits
    old, onsets, removals = path.infection_times[case], path.onset_times, path.removal_times
    ready = onsets
    if len(path.periods) > 1:
        ready = jnp.where(
            path.has_period[0], jnp.maximum(earliest[1], path.infection_times), onsets
        )
    low, high = jnp.maximum(ready, earliest[0][case]), jnp.minimum(latest[-1], latest[0][case])
    inset = margin * jnp.minimum(high - low, period)
    times = jnp.where((low < old) & (old < high), old, jnp.clip(old, low + inset, high - inset))
    change = (
        jnp.abs(times - old) + jnp.maximum(times - removals, 0) + jnp.maximum(onsets - times, 0)
    )
    able = infectors & (low < times) & (times < high)
    infector = jnp.argmin(jnp.where(able, change, jnp.inf))
    time, is_infector = times[infector], path.slots == infector

    timeline = list(path.timeline)
    longer = time + margin * jnp.minimum(latest[-1] - time, period)
    timeline[-1] = jnp.where(is_infector & (removals <= time), longer, removals)
    timeline[-2] = jnp.where(is_infector & (onsets >= time), (ready + time) / 2, onsets)
    timeline[0] = timeline[0].at[case].set(time)
    for k, lengths in enumerate(path.periods, 1):
        timeline[k] = _after(timeline[k], timeline[k - 1], lengths, latest[k], path.slots == case)
    return path.with_timeline(timeline), able.any()


def _after(times: BySlot, before: BySlot, lengths: Any, latest: BySlot, among: SlotMask) -> BySlot:
    """``times``, but put off where the event before has overtaken them."""
    later = before + jnp.minimum(lengths, (latest - before) / 2)
    return jnp.where(among & (times <= before), later, times)


def _is_free(path: Path, event: int, problem: ExactProblem) -> Any:
    """Who has this event in no count."""
    streams = (stream for stream in problem.streams if stream.event == event)
    return reduce(jnp.logical_and, (labels_of(s, path) == UNCOUNTED for s in streams), path.in_use)


def _limits(path: Path, params: Params, problem: ExactProblem) -> _Limits:
    earliest = [jnp.zeros(path.capacity) for _ in path.timeline]
    latest = [jnp.full(path.capacity, jnp.inf) for _ in path.timeline]
    for stream in problem.streams:
        low, high = label_bounds(stream, path, problem)
        if stream.delayed:
            low = jnp.zeros_like(low)
        else:
            unlabelled = labels_of(stream, path) == UNCOUNTED
            low, high = select(
                unlabelled, _uncounted_span(stream, path, params, problem), (low, high)
            )
        earliest[stream.event] = jnp.maximum(earliest[stream.event], low)
        latest[stream.event] = jnp.minimum(latest[stream.event], high)
    # An uncounted removal can always be put past the end.
    latest[-1] = jnp.where(_is_free(path, len(problem.stages), problem), jnp.inf, latest[-1])
    for k in reversed(range(len(problem.stages))):
        latest[k] = jnp.minimum(jnp.where(path.has_event[k], latest[k], jnp.inf), latest[k + 1])
    return _Limits(earliest, [jnp.minimum(latest[0], problem.end), *latest[1:]])


def _uncounted_span(stream: Stream, path: Path, params: Params, problem: ExactProblem) -> Any:
    """The ends of the run of intervals, around each one's event, in which it may go uncounted."""
    certain = jnp.pad(stream.chances(params, problem.apart) == 1, ((0, 0), (0, 1)))
    starts = lax.cummax(jnp.where(certain, jnp.append(problem.edges[1:], 0), 0), axis=1)
    ends = lax.cummin(jnp.where(certain, problem.edges, jnp.inf), axis=1, reverse=True)
    interval = count_below(problem.edges[1:], seen_times(stream, path))
    return tuple(take_in_groups(table, interval, path.group) for table in (starts, ends))


def _with_true_labels(path: Path, variates: BySlot, params: Params, problem: ExactProblem) -> Path:
    """Put reports after their events again, and move past the end what cannot go uncounted."""
    last, period = len(problem.stages), jnp.exp(params[problem.stages[-1].mean])

    def unseen(times: BySlot, stream: Stream, free: SlotMask) -> BySlot:
        certain = chance_at(stream, times, path.group, params, problem) == 1
        return jnp.where(free & certain, problem.end + (0.01 + variates) * period, times)

    for stream in problem.streams:
        if stream.event == last and not stream.delayed:
            free = _is_free(path, last, problem)
            path = path.with_times(last, unseen(path.removal_times, stream, free))
    for delay in problem.delays:
        stream, length = problem.observation, (0.01 + variates) * jnp.exp(params[delay.mean])
        events, latest = path.timeline[stream.event], label_bounds(stream, path, problem)[1]
        reported = path.has_event[stream.event]
        reports = _after(seen_times(stream, path), events, length, latest, reported)
        path = path._replace(report=unseen(reports, stream, reported & (latest == jnp.inf)))
    return path


def _with_long_cases(path: Path, params: Params, problem: ExactProblem) -> Path:
    """One more case in each group that can hide one, who is infectious beyond the end."""
    stream, group = problem.observation, jnp.arange(problem.groups, dtype=jnp.int32)
    beyond = problem.end + jnp.exp(params[problem.stages[-1].mean])
    possible = path.cases_in(problem.groups) < problem.start.most_susceptible(problem.apart)
    starts, widths = jnp.zeros(problem.groups), jnp.full(problem.groups, problem.edges[1])
    if stream.event < len(problem.stages) and not stream.delayed:
        may_hide = (stream.chances(params, problem.apart) < 1) & problem.has_interval
        interval, possible = may_hide.argmax(axis=1), possible & may_hide.any(axis=1)
        starts, widths = problem.edges[interval], jnp.diff(problem.edges)[interval]
    times = [starts + share * widths for share in (0.25, 0.5)[: len(problem.stages)]]
    extra = path.blank(problem.groups).with_timeline([*times, starts + beyond])
    reports = None if path.report is None else starts + 2 * beyond
    targets = path.size + jnp.cumsum(possible) - 1
    possible &= targets < path.capacity - 1
    targets = jnp.where(possible, targets, path.capacity)
    more = path.map_slots(
        lambda old, new: old.at[targets].set(new, mode="drop"),
        extra._replace(group=group, report=reports),
    )
    return more._replace(size=path.size + possible.sum(dtype=jnp.int32))


def _made_early(
    path: Path, also: SlotMask, variates: BySlot, params: Params, problem: ExactProblem
) -> Path:
    """Move each group's first case, its last removed one, and ``also`` as early as possible."""
    earliest, latest = _limits(path, params, problem)
    members = path.is_case & (path.group == jnp.arange(problem.groups)[:, None])
    first = jnp.where(members, path.timeline[problem.observation.event], jnp.inf).argmin(axis=1)
    lasting = jnp.where(members, path.removal_times, 0).argmax(axis=1)
    chosen = path.is_case & (also | jnp.isin(path.slots, jnp.append(first, lasting)))
    timeline, floor = list(path.timeline), jnp.zeros(path.capacity)
    for k, times in enumerate(timeline[:-1]):
        floor = jnp.maximum(floor, earliest[k])
        floor += _EARLY_MARGIN * (0.5 + variates) * (jnp.minimum(latest[k], times) - floor)
        timeline[k] = jnp.where(chosen, floor, times)
    return path.with_timeline(timeline)
