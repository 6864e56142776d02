"""The pointwise log-likelihood that ArviZ's tools read from a saved fit."""

import numpy as np
import xarray as xr
from scipy import special

from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import streams

_SIMULATIONS, _FEWEST_DRAWS, _MOST_DRAWS = 16, 25, 200
_USUAL_WORK, _MOST_WORK = 3_000_000, 100_000_000  # In the units of History.prediction_costs.
_METHOD = (
    "An estimate of the log probability of each count, given a kept draw's parameters and its "
    "state at the start of the interval: a negative binomial with the mean of "
    f"{_SIMULATIONS} simulations. The draws are not those of the posterior group."
)


def pointwise_log_likelihood(record: Record) -> xr.Dataset | None:
    """For each stream, by ``(chain, draw, observation)``; ``None`` if it would take minutes.

    Given a whole path the counts may be certain, so the interval itself is integrated out, as in
    Li, Qiu, Zhang and Feng's (2016) integrated importance sampling.
    """
    data, history = record.data, record.history
    intervals = np.flatnonzero(data.pooled.observed | data.pooled.removals_observed)
    work = _SIMULATIONS * int((history.prediction_costs()[intervals] + history.groups).sum())
    history = history.thinned(int(np.clip(_USUAL_WORK // work, _FEWEST_DRAWS, _MOST_DRAWS)))
    if work * history.size > _MOST_WORK:
        return None
    rng, draws = np.random.default_rng(record.run.get("key", 0)), np.arange(history.size)
    simulated = history.predict(rng, draws.repeat(_SIMULATIONS), intervals)
    found = xr.Dataset(coords={"chain": [0], "draw": draws}, attrs={"method": _METHOD})
    for name, series, own in zip(("counts", "removals"), streams(record), simulated, strict=False):
        row, group = np.nonzero(history.by_group(series.observed)[intervals])
        counts = history.by_group(series.counts)[intervals[row], group]
        logs = _log_probability(counts, own[:, row, group].reshape(history.size, _SIMULATIONS, -1))
        axis = f"{series.prefix}observation"
        found[name] = ("chain", "draw", axis), logs[None]
        found.coords[f"{series.prefix}interval"] = axis, intervals[row]
        if data.groups:
            found.coords[f"{series.prefix}group"] = axis, np.array(data.groups)[group]
    return found


def _log_probability(counts: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """``simulated`` is by ``(draw, simulation, count)``. All draws share a count's dispersion."""
    highest = np.max(simulated, axis=(0, 1), where=np.isfinite(simulated), initial=1)
    simulated = np.minimum(simulated, highest)
    means, variances = simulated.mean(axis=1), simulated.var(axis=1, ddof=1)
    squares = (means**2 - variances / _SIMULATIONS).sum(axis=0)
    size = np.maximum(squares, 1) / np.maximum(
        (variances - means).sum(axis=0), 1e-6 * squares + 1e-6
    )
    # One more simulation, at the mean of all draws, keeps a draw's mean from 0.
    overall = np.maximum(means.mean(axis=0), 0.5 / simulated[..., 0].size)
    means = (_SIMULATIONS * means + overall) / (_SIMULATIONS + 1)
    ways = -special.betaln(size, counts + 1) - np.log(size + counts)
    return ways - size * np.log1p(means / size) - counts * np.log1p(size / means)
