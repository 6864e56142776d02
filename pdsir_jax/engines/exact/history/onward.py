"""Counts simulated onward from the kept paths: under a scenario, or one interval ahead."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdsir_jax.engines.exact.history.continuation import MOST_PEOPLE_AT_ONCE, Continuation
from pdsir_jax.engines.exact.history.people import Pending, People
from pdsir_jax.engines.exact.problem import MAX_INDIVIDUALS
from pdsir_jax.engines.history import Counts, Draws, Scenario, Simulated
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.engines.exact.history.kept_paths import KeptPaths

_TRIAL_DRAWS = 8
# In all draws together. An arrival costs more than a case, since it is held from the start.
_USUAL_PEOPLE, _MOST_PEOPLE, _MOST_ARRIVALS = 5_000_000, 200 * MAX_INDIVIDUALS, 100_000_000
_FEWEST_DRAWS = 100


class _Events(NamedTuple):
    """When people are newly infected, and when each stream sees them.

    A time is not after the start of its outbreak if that has happened already, or never will.
    """

    outbreak: np.ndarray
    group: np.ndarray
    infection: np.ndarray
    report: np.ndarray
    removal: np.ndarray


def simulate(
    paths: KeptPaths, rng: np.random.Generator, draws: Draws, scenario: Scenario
) -> Simulated:
    edges, simulated = scenario.edges, 0
    # The infections and then each stream, with one more interval on either side.
    events = np.zeros((1 + paths.streams, len(draws), len(edges) + 1, paths.groups), np.int64)
    _check_arrivals(scenario, len(draws))
    stopped = np.zeros(len(draws), bool)
    for first, outbreaks, (outbreak, group, *times) in _futures(paths, rng, draws, scenario):
        stopped[first : first + len(outbreaks.abandoned)] = outbreaks.abandoned
        for totals, own in zip(events, times, strict=False):
            cells = (first + outbreak, np.searchsorted(edges, own), group)
            np.add.at(
                totals.ravel(),
                np.ravel_multi_index(cells, totals.shape),
                outbreaks.weight[outbreak],
            )
        if (simulated := simulated + len(outbreak)) > _MOST_PEOPLE:
            raise InputError(
                f"The {len(draws):,} draws of this forecast together passed the limit of "
                f"{_MOST_PEOPLE:,} infections. Shorten the horizon, or lower num_draws."
            )
    weights = 1.0 if scenario.completeness is None else scenario.completeness
    counts = _reported(paths, rng, draws, events[1:, :, 1:-1], weights)
    infections = events[0, :, 1:-1].astype(float if stopped.any() else np.int64)
    if stopped.any():
        infections[stopped, -1] = np.inf
    return Simulated(infections, counts)


def _check_arrivals(scenario: Scenario, draws: int) -> None:
    arrivals = 0 if scenario.arrivals is None else int(scenario.arrivals.sum())
    if arrivals > MAX_INDIVIDUALS or arrivals * draws > _MOST_ARRIVALS:
        raise InputError(
            f"imported (--imported) adds up to {arrivals:,} people, in each of {draws:,} draws. "
            f"The exact engine follows every one: up to {MAX_INDIVIDUALS:,} in a draw, and "
            f"{_MOST_ARRIVALS:,} in all. Check the numbers, or lower num_draws, or fit with "
            "engine='approximate'."
        )


def affordable_draws(paths: KeptPaths, rng: np.random.Generator, scenario: Scenario) -> float:
    """A few draws, which are then discarded, tell how many people each one takes."""
    _check_arrivals(scenario, _FEWEST_DRAWS)
    trial = _futures(paths, rng, paths.spread(_TRIAL_DRAWS), scenario)
    sizes = sum(np.bincount(first + x.outbreak, minlength=_TRIAL_DRAWS) for first, _, x in trial)
    return _USUAL_PEOPLE // (1 + (np.median if paths.is_random else np.mean)(sizes))


def _futures(
    paths: KeptPaths, rng: np.random.Generator, draws: Draws, scenario: Scenario
) -> Iterator[tuple[int, Continuation, _Events]]:
    """Events in batches, each with its outbreaks and the place among ``draws`` of their first."""
    edges, arrivals = scenario.edges, scenario.arrivals
    if arrivals is None:
        arrivals = np.zeros((len(edges) - 1, paths.groups), int)
    starts = np.full(paths.size, edges[0]) if scenario.since is None else scenario.since
    cases = paths.infections_by(starts)
    # Under drift or noise a few draws always run away, and must not cost the forecast. So do
    # those of a counterfactual in which nothing stops the growth.
    runs_away = paths.is_random or (scenario.since is not None and paths.data.susceptible is None)
    limit = None if runs_away else MAX_INDIVIDUALS
    limit = limit if scenario.most_infections is None else scenario.most_infections
    step = max(1, 8 * MOST_PEOPLE_AT_ONCE // (paths.infection.shape[1] + arrivals.sum() + 1))
    for first in range(0, len(draws), step):
        some = draws[first : first + step]
        start, end = starts[some], np.full(len(some), edges[-1])
        course, draw = paths.course(rng, some, scenario), np.arange(len(some))
        feedback = paths.feedback(rng, some, scenario)
        outbreaks = Continuation(
            paths, some, course, draw, start, end, cases[some], limit, feedback
        )
        # Their stored times after the start are posterior draws, so elapsed time is respected.
        are_given = (paths.infection[some] <= start[:, None]) | paths.arrived[some]
        outbreak, slot = np.nonzero(are_given & (paths.removal[some] > start[:, None]))
        present = paths.people(outbreak, (some[outbreak], slot))
        pending = paths.pending(some, edges[:1])
        each = (np.tile(x.ravel(), len(some)) for x in (edges[:-1], edges[1:], arrivals))
        arriving = _arrivals(paths, rng, np.repeat(some, len(arrivals)), *each)
        arriving = arriving._replace(outbreak=arriving.outbreak // len(arrivals))
        for events in _events(paths, rng, outbreaks, present, arriving, pending):
            if outbreaks.abandoned.any() and scenario.most_infections is None:
                raise InputError(
                    f"A draw of this forecast passed the limit of {MAX_INDIVIDUALS:,} infections, "
                    "or has rates too extreme to simulate. Shorten the horizon, or lower "
                    "scale_beta."
                )
            yield first, outbreaks, events


def predict(
    paths: KeptPaths, rng: np.random.Generator, draws: Draws, intervals: np.ndarray
) -> Counts:
    """It works in blocks of intervals and of draws, so that memory stays bounded."""
    cases, people = paths.totals("infection", paths.data.edges[:-1]), paths.prediction_costs()
    load, blocks = people + paths.groups - 1, []
    _, firsts = np.unique(np.cumsum(load[intervals]) // MOST_PEOPLE_AT_ONCE, return_index=True)
    for some in np.split(intervals, firsts[1:]):
        step = max(1, MOST_PEOPLE_AT_ONCE // max(load[some].sum(), paths.infection.shape[1]))
        parts = np.split(draws, np.arange(step, len(draws), step))
        counts = [_predict_block(paths, rng, part, some, cases, people) for part in parts]
        blocks.append(np.concatenate(counts, axis=1))
    return np.concatenate(blocks, axis=2)


def _predict_block(
    paths: KeptPaths,
    rng: np.random.Generator,
    draws: Draws,
    intervals: np.ndarray,
    cases: np.ndarray,
    people: np.ndarray,
) -> Counts:
    """Each pair of a draw and an interval is an outbreak of its own."""
    data, edges = paths.data, paths.data.edges
    path, interval = np.repeat(draws, len(intervals)), np.tile(intervals, len(draws))
    start, end = edges[interval], edges[interval + 1]
    present = paths.present(draws, edges[intervals])
    present = _forget_future(paths, rng, present, path[present.outbreak], start[present.outbreak])
    # A vague posterior can send a draw through a whole nation; stop it once it is plainly high.
    most = 5 * people[interval] + 5000
    course, draw = paths.foreseen(rng, draws), np.repeat(np.arange(len(draws)), len(intervals))
    cases = cases[path, interval]
    outbreaks = Continuation(paths, path, course, draw, start, end, cases, most)
    imported = 0 * cases if data.imported is None else paths.by_group(data.imported)[interval]
    arriving = _arrivals(paths, rng, path, start, end, imported)
    pending = paths.pending(draws, edges[intervals])
    if len(pending.outbreak):  # The stored times of their reports have seen the count too.
        now = start[pending.outbreak]
        rest = paths.delay.draw(rng, path[pending.outbreak], now - pending.event)
        pending = pending._replace(report=now + rest)
    events = np.zeros((paths.streams, cases.size), np.int64)
    for outbreak, group, _, *seen in _events(paths, rng, outbreaks, present, arriving, pending):
        for totals, times in zip(events, seen, strict=False):
            inside = (times > start[outbreak]) & (times <= end[outbreak])
            totals += np.bincount((outbreak * paths.groups + group)[inside], minlength=cases.size)
    events = events.reshape(paths.streams, len(draws), len(intervals), paths.groups)
    counts = _reported(paths, rng, draws, events, paths.by_group(data.weights)[intervals])
    return np.where(outbreaks.abandoned.reshape(len(draws), -1, 1), np.inf, counts)


def _forget_future(
    paths: KeptPaths, rng: np.random.Generator, people: People, path: np.ndarray, now: np.ndarray
) -> People:
    """Redraw all that the count to be predicted has informed: later times, and infectiousness."""
    *latent, infectious = paths.periods
    onset = people.onset.copy()
    if latent:
        exposed = np.flatnonzero(onset > now)
        elapsed = now[exposed] - people.infection[exposed]
        onset[exposed] = now[exposed] + latent[0].draw(rng, path[exposed], elapsed)
    removal = np.maximum(onset, now) + infectious.draw(rng, path, np.maximum(now - onset, 0))
    weights = paths.draw_infectiousness(rng, path)
    return people._replace(onset=onset, removal=removal, infectiousness=weights)


def _arrivals(
    paths: KeptPaths,
    rng: np.random.Generator,
    path: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    numbers: np.ndarray,
) -> People:
    """For each outbreak and group, so many who arrive between ``start`` and ``end``."""
    cells = np.repeat(np.arange(numbers.size), numbers.ravel())
    outbreak, group = np.divmod(cells, paths.groups)
    times = rng.uniform(start[outbreak], end[outbreak])
    removals = times + paths.periods[-1].draw(rng, path[outbreak]) if len(times) else times
    weights = paths.draw_infectiousness(rng, path[outbreak])
    return People(outbreak, times, times, removals, group.astype(np.int16), weights)


def _events(
    paths: KeptPaths,
    rng: np.random.Generator,
    outbreaks: Continuation,
    present: People,
    arriving: People,
    pending: Pending,
) -> Iterator[_Events]:
    """Those of everyone, in batches."""

    def of(people: People, *, is_new: bool, is_counted: bool = True) -> _Events:
        never = np.full(len(people.outbreak), -np.inf)
        report = getattr(people, paths.data.event) if is_counted else never
        if is_counted and paths.model.delay is not None:
            delays = paths.delay.draw(rng, outbreaks.path[people.outbreak])
            report = np.where(report > outbreaks.start[people.outbreak], report + delays, report)
        infection = people.infection if is_new else never
        return _Events(people.outbreak, people.group, infection, report, people.removal)

    never = np.full(len(pending.report), -np.inf)
    yield _Events(pending.outbreak, pending.group, never, pending.report, never)
    yield of(present, is_new=False)
    # An arrival is in no count, but for their removal.
    yield of(arriving, is_new=False, is_counted=paths.data.event == "removal")
    for cases in outbreaks.new_cases(rng, present.joined(arriving)):
        yield of(cases, is_new=True)


def _reported(
    paths: KeptPaths,
    rng: np.random.Generator,
    draws: Draws,
    events: Counts,
    weights: np.ndarray | float,
) -> Counts:
    """The events that are counted. ``weights`` are factors on the first stream's chance."""
    chances = paths.reporting[:, draws, None, None] * np.ones(events.shape[2:])
    chances[0] *= weights
    return rng.binomial(events, chances)
