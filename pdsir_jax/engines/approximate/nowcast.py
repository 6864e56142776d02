"""The events that have happened and are in no count yet, in an approximate fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdsir_jax.engines.approximate.future_counts import poisson
from pdsir_jax.model.arguments import REPORTING_NOISE
from pdsir_jax.model.parts.triangle import SCATTER

if TYPE_CHECKING:
    from pdsir_jax.engines.approximate.history import ApproximateHistory


def nowcast_of(history: ApproximateHistory, rng: np.random.Generator) -> list[np.ndarray]:
    """By ``(draw, group, interval)``: all events, the uncounted, and of those the late."""
    cells, data, flows = history.cells, history.data, history.flows
    share = history.reporting[0][:, None, None]
    counts, weights = (history.by_group(x).T for x in (data.filled_counts, data.weights))
    so_far = np.where(history.by_group(data.observed).T, weights, 1)  # A gap is lost, not late.
    events = cells.added(flows.events)
    if cells.delays:
        leaving = history.passages[-1].leaving
        seen, due = (
            cells.added(flows.events * leaving.backwards(cells.spread(x) + 0 * share))
            / (events + 1e-300)
            for x in (weights, so_far)
        )
        events = np.floor(events + rng.random(events.shape)).astype(np.int64)
        uncounted = rng.binomial(events, np.clip(1 - share * seen, 0, 1))
    elif cells.counts_infections:
        seen, due = weights, so_far
        uncounted = np.floor(np.maximum(events - counts, 0) + rng.random(events.shape) - 1e-9)
        uncounted = np.maximum(uncounted, 0).astype(np.int64)
    else:
        is_last = np.arange(counts.shape[1]) + history.waits >= counts.shape[1]
        seen, due = (x * history.completeness * ~is_last for x in (weights, so_far))
        uncounted = _still_to_count(history, rng, counts, seen)
    late = rng.binomial(uncounted, np.clip(share * (1 - due) / (1 - share * seen + 1e-300), 0, 1))
    return [events if cells.delays else counts + uncounted, uncounted, late]


def _still_to_count(
    history: ApproximateHistory, rng: np.random.Generator, counts: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """A count's own error shows in what is in so far, and so in what is to come (gamma-Poisson)."""
    share, whole = history.reporting[0][:, None, None], history.expected
    scatter = np.exp(history.parameters.get(SCATTER.name, np.full(1, -30.0)))[:, None, None]
    if history.model.reporting_noise is not None:
        noise = np.reshape(history.cells.value(REPORTING_NOISE, history.parameters), (-1, 1, 1))
        shape, weight = 1 / (1.5 * noise**2), (history.waits == 0) / (1 + scatter * (1 - seen))
        whole = (
            whole * rng.standard_gamma(shape + weight * counts) / (shape + weight * seen * whole)
        )
    means = whole / share * np.maximum(1 - share * seen - 1e-12, 0)
    return poisson(rng, rng.standard_gamma(means / scatter) * scatter)
