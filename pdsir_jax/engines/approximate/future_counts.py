"""From simulated events by cell to the counts that would be reported."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdsir_jax.engines.approximate.simulation import Onward, running, totals_at
from pdsir_jax.engines.history import ByInterval, Draws, Scenario, Simulated
from pdsir_jax.model.calendar import is_daily
from pdsir_jax.model.randomness import FromGenerator

if TYPE_CHECKING:
    from pdsir_jax.engines.approximate.history import ApproximateHistory

_RECENT_WEEKS = 3  # A weekday with no report in most of them is taken to have none in future.


def poisson(rng: np.random.Generator, means: np.ndarray) -> np.ndarray:
    return rng.poisson(np.clip(means, 0, 1e17))


def counted(
    history: ApproximateHistory,
    rng: np.random.Generator,
    draws: Draws,
    scenario: Scenario,
    nodes: np.ndarray,
    onward: Onward,
) -> Simulated:
    """The infections and the counts of the scenario's intervals."""
    rows, width, edges = np.arange(len(draws)), nodes[0, 1] - nodes[0, 0], scenario.edges

    def by_time(values: np.ndarray, times: np.ndarray) -> np.ndarray:
        places = (times - nodes[:, :1]) / width
        return totals_at(running(values), np.arange(nodes.shape[1]), rows, places)

    totals = by_time(onward.infections, edges)
    # One offset for all of a row's totals rounds them without bias, and keeps them in order.
    offsets = rng.uniform(1e-6, 1 - 1e-6, (*totals.shape[:2], 1))
    infections = np.diff(np.floor(totals + offsets)).swapaxes(1, 2).astype(np.int64)
    chances = history.reporting[:, draws, None, None]
    shares = chances[0] * (1 if scenario.completeness is None else scenario.completeness)
    if history.cells.counts_infections:
        counts = [rng.binomial(infections, shares)]
    elif history.cells.thins or scenario.since is not None:
        counts = [poisson(rng, shares * np.diff(by_time(onward.reports, edges)).swapaxes(1, 2))]
    else:
        problem, data_edges = history.future_problem(edges[-1])
        times = np.union1d(edges, data_edges[1:][data_edges[1:] < edges[-1]])
        params = {name: values[draws] for name, values in history.parameters.items()}
        randomness = FromGenerator(rng, len(draws))
        each = [problem.count_factors(params, randomness) for _ in range(history.groups)]
        factors = np.concatenate(each, axis=-2)
        events = np.diff(by_time(onward.reports, times))
        means = _as_reported(history, draws, events, factors, times, data_edges, edges)
        counts = [poisson(rng, shares * means)]
    removals = np.diff(by_time(onward.removals, edges)).swapaxes(1, 2)
    return Simulated(
        infections, np.array(counts + [poisson(rng, removals * p) for p in chances[1:]])
    )


def _as_reported(
    history: ApproximateHistory,
    draws: Draws,
    events: np.ndarray,
    factors: np.ndarray,
    times: np.ndarray,
    data_edges: np.ndarray,
    edges: np.ndarray,
) -> ByInterval:
    """Give events between ``times`` their factors, and add them up where they are reported.

    ``data_edges`` go on from those of the data, from their last interval.
    """
    middles, waits = (times[:-1] + times[1:]) / 2, history.waits
    own = np.searchsorted(data_edges, middles) - 1
    events = events * (factors + np.zeros(len(data_edges) - 1))[..., own]
    step = data_edges[1] - data_edges[0]
    means = np.zeros((len(edges), *events.shape[:2]))
    for group, own_waits in enumerate(waits):
        later = (
            _future_waits(own_waits, len(data_edges)) if is_daily(history.data) else 0 * data_edges
        )
        places = np.searchsorted(edges, middles + step * later[own - 1]) - 1
        np.add.at(means[..., group], np.minimum(places, len(edges) - 1), events[:, group].T)
        # What the last intervals of the data hold back comes with the first report.
        held = np.arange(len(own_waits)) + own_waits >= len(own_waits)
        first = np.searchsorted(edges, middles[0] + step * later[0]) - 1
        means[min(first, len(edges) - 1), :, group] += history.expected[draws, group] @ held
    return means[:-1].swapaxes(0, 1)


def _future_waits(waits: np.ndarray, days: int) -> np.ndarray:
    """For each of the next days, the days until a report, if the recent weeks' pattern goes on."""
    weeks = min(len(waits) // 7, _RECENT_WEEKS)
    silent = (waits[len(waits) - 7 * weeks :] > 0).reshape(weeks, 7).sum(axis=0) > max(weeks / 2, 1)
    ahead = silent[(np.arange(days)[:, None] + np.arange(7)) % 7]
    return np.argmin(ahead, axis=1)


def in_batches(
    history: ApproximateHistory,
    draws: Draws,
    intervals: np.ndarray,
    events: ByInterval,
    factors: np.ndarray,
) -> ByInterval:
    """The mean counts of these intervals of the data, given which of them had a report."""
    expected, waits = history.expected[draws], history.waits
    factors = factors * history.completeness[draws]
    carried = np.zeros((expected.shape[-1] + waits.max() + 1, *expected.shape[:2]))
    for group, own in enumerate(waits):
        held = np.flatnonzero(own)
        np.add.at(carried[..., group], held + own[held], expected[:, group, held].T)
    systematic = history.cells.count_factors({n: x[draws] for n, x in history.parameters.items()})
    errors = (factors / systematic + np.zeros(expected.shape))[..., intervals].swapaxes(1, 2)
    own_factors = (systematic + np.zeros(expected.shape))[..., intervals].swapaxes(1, 2)
    means = errors * (events * own_factors + carried[intervals].swapaxes(0, 1))
    return np.where(waits.T[intervals] > 0, 0, means)
