"""Scores of forecast counts, and the flat baseline. Draws are by ``(draw, interval)``."""

import numpy as np

from pdsir_jax.data.incidence import Incidence

_BASELINE_DRAWS = 4000


def log_crps(draws: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of log(1 + count) in each interval.

    It is twice the quantile loss, averaged over the levels at which the sorted draws stand.
    """
    excess = np.log1p(np.sort(draws, axis=0)) - np.log1p(counts)
    levels = (np.arange(len(draws))[:, None] + 0.5) / len(draws)
    return 2 * np.mean(excess * ((excess > 0) - levels), axis=0)


def random_rank(rng: np.random.Generator, draws: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The share of draws below each count, with random ties: uniform if the draws are right."""
    below, up_to = np.mean(draws < counts, axis=0), np.mean(draws <= counts, axis=0)
    return rng.uniform(below, up_to, len(counts))


def flat_baseline(rng: np.random.Generator, past: Incidence, edges: np.ndarray) -> np.ndarray:
    """The hubs' baseline: the last count walks on by past changes, each with a random sign.

    It walks in counts per unit of time, a step for each interval, observed or not.
    """
    seen = np.flatnonzero(past.observed)
    rates = (past.filled_counts / np.diff(past.edges))[seen]
    # A change across a gap is the sum of several steps.
    changes = np.diff(rates) / np.sqrt(np.diff(seen)) if len(seen) > 1 else np.zeros(1)
    missed = len(past.counts) - 1 - seen[-1]
    size = (_BASELINE_DRAWS, missed + len(edges) - 1)
    walks = np.cumsum(rng.choice(changes, size) * rng.choice([-1, 1], size), axis=1)
    return np.clip(rates[-1] + walks[:, missed:], 0, None) * np.diff(edges)
