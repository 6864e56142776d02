"""Redraw one kind of event for everyone, by a surrogate transition (Liu 2001).

The surrogate density treats individuals as independent. It is the law of each one's periods, times
an exponential tilt, learnt in warm-up, that approximates the rest of the likelihood L. Each
individual takes a Metropolis-Hastings step that is reversible for the surrogate. Each window of
time then accepts all its changes, or none, by the ratio of L to the tilt. The two ratios are

    individual:  exp(tilt' - tilt) x (the densities of their periods over the proposal's, new
                 over old) x (their chance of going uncounted, new over old)
    window:      L' / L x exp(-(tilt' - tilt), added up over those who moved)

An event with a delayed report is proposed backwards from the report, and the densities of the
periods on both sides of it enter in full.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import BySlot, ByStep
from pdsir_jax.engines.exact.by_group import take_in_groups
from pdsir_jax.engines.exact.index import gap_of
from pdsir_jax.engines.exact.infectiousness import tilt_weight
from pdsir_jax.engines.exact.likelihood import Position, locate, position_of
from pdsir_jax.engines.exact.path import Path, in_order
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.windows import accept_windows, cut_windows, most_windows
from pdsir_jax.engines.exact.randomness import side_key, uniforms
from pdsir_jax.engines.exact.state import (
    Adapted,
    Outcome,
    cell_of,
    log_shares,
    single_outcome,
    tilt_at,
)
from pdsir_jax.engines.exact.streams import label_bounds, log_unseen, seen_times
from pdsir_jax.engines.exact.terms import lengths_of, log_weights
from pdsir_jax.model.parameters import laws
from pdsir_jax.model.parts.progression import Period
from pdsir_jax.runtime.arrays import materialise, select, sum_by, take
from pdsir_jax.runtime.logarithm import log


def redraw_event_times(
    key: Array,
    position: Position,
    steps: ByStep,
    adapted: Adapted,
    problem: ExactProblem,
    *,
    event: int,
) -> tuple[Position, Outcome]:
    """Move every time at index ``event`` of the timeline, with the other times held."""
    params, path, sufficient = position
    most = most_windows(problem)
    shared, (draws, tests) = uniforms(key, 1 + most, path.capacity, 2)
    windows = cut_windows(shared[0], steps[0], path, adapted, problem, loose=not event)
    timeline, periods = path.timeline, laws(params, problem)
    streams, is_last = [s for s in problem.streams if s.event == event], event == len(periods)
    old = timeline[event]
    window = windows.of_gap(sufficient.located.gaps[event - 1]) if event else windows.of_slot
    low, high = take(windows.start, window), take(windows.end, window)

    leeway: Any = jnp.inf
    for stream in streams:
        earliest, latest = label_bounds(stream, path, problem)
        high = jnp.minimum(high, latest)
        if not stream.delayed:
            low, leeway = jnp.maximum(low, earliest), jnp.minimum(leeway, latest - earliest)
    if not is_last:
        high = jnp.minimum(high, timeline[event + 1])
    if event:
        free, low = path.has_event[event], jnp.maximum(low, timeline[event - 1])
    else:
        free, high = path.is_case & ~windows.pinned, jnp.minimum(high, problem.end)
    adjacent = problem.stages[max(event - 1, 0) : event + 1]
    if problem.delays and event == problem.observation.event:
        proposer: Period = problem.delays[0]
        candidate = _from_reports(side_key(key), draws, low, high, position, problem)
    else:
        proposer, law = adjacent.pop(0), periods[max(event - 1, 0)]
        origin, sign = (timeline[event - 1], 1) if event else (timeline[1], -1)
        limits = (low - origin, high - origin) if event else (origin - high, origin - low)
        candidate = path.with_times(event, materialise(origin + sign * law.propose(draws, *limits)))
    new, both = candidate.timeline[event], (candidate, path)

    tilt = _tilt(candidate, event, adapted, problem) - _tilt(path, event, adapted, problem)
    now, then = (log_weights(p, [proposer], params, problem) for p in both)
    own = now - then
    for stage in adjacent:
        law, (now, then) = stage.law(params), (lengths_of(stage, p, problem)[0] for p in both)
        own += law.log_density_ratio(now, law, then)
    for stream in streams:
        now, then = (log_unseen(stream, p, params, problem) for p in both)
        own += now - then
    moved = materialise(free & (new > low) & (new < high) & (tests < jnp.exp(own + tilt)))
    candidate = select(moved, candidate, path)
    new = candidate.timeline[event]

    if not event:
        candidate = in_order(candidate, path.in_use, problem.end)
        located = locate(candidate, problem)
    else:
        found = gap_of(new, path.infection_times, sufficient.located.lookup, problem.end)
        gaps = tuple(found if k == event - 1 else g for k, g in enumerate(sufficient.located.gaps))
        located = sufficient.located._replace(gaps=gaps)
    proposed = position_of(params, candidate, problem, located)
    corrections = jnp.where(moved, -tilt, 0)
    if event:  # The last gap is in the last window, as are the events past the end.
        gap = jnp.minimum(sufficient.located.gaps[event - 1], path.capacity - 1)
        corrections = sum_by(corrections, gap, path.capacity)
    accepted, acceptance, sufficient = accept_windows(
        shared[1:], windows, corrections, position, proposed, problem
    )
    kept = take(accepted, window)
    path = candidate.map_slots(partial(jnp.where, kept), path)
    if not event:
        sufficient = sufficient._replace(located=locate(path, problem))

    # Progress is the mean squared jump, in standard deviations of the time and capped at two.
    law = proposer.law(params)
    spread = law.family.log_spread(law.shape) * jnp.exp(law.log_mean)
    spread = jnp.minimum(spread, 0.4 * leeway)  # A counted event stays in its interval.
    jumps = jnp.where(kept, jnp.minimum(((new - old) / spread) ** 2, 4), 0)
    progress = jumps.sum() / jnp.maximum(path.size, 1)
    return Position(params, path, sufficient), single_outcome(acceptance, progress)


def _from_reports(
    key: Array, draws: BySlot, low: BySlot, high: BySlot, position: Position, problem: ExactProblem
) -> Path:
    """Propose each counted event one delay before its report.

    In half of the uses, each counted report first moves to a uniform time in its interval, since a
    short delay would otherwise hold both times in place. In the others, the event is drawn between
    ``low`` and ``high``.
    """
    params, path, _ = position
    stream, law = problem.observation, problem.delays[0].law(params)
    (coin,), (places,) = uniforms(key, 1, path.capacity)
    earliest, latest = label_bounds(stream, path, problem)
    anew = (coin < 0.5) & (latest < jnp.inf)
    reports = jnp.where(anew, earliest + places * (latest - earliest), seen_times(stream, path))
    limits = jnp.where(anew, 0, reports - high), jnp.where(anew, jnp.inf, reports - low)
    times = materialise(reports - law.propose(draws, *limits))
    return path.with_times(stream.event, times)._replace(report=reports)


def _tilt(path: Path, event: int, adapted: Adapted, problem: ExactProblem) -> BySlot:
    """Roughly how the transmission log-likelihood depends on one individual's event time."""
    times, group, removal = path.timeline[event], path.group, len(problem.stages)
    tilt = tilt_at(times, group, adapted, problem)
    tilt *= ((event == removal) - (event == removal - 1)) * tilt_weight(path)
    if event:
        return tilt
    cells, table = cell_of(times, problem), materialise(log(adapted.incidence) + adapted.depletion)
    return tilt + take_in_groups(table, cells, group) + log_shares(cells, group, adapted)
