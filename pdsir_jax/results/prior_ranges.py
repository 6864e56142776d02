"""The central 90% of each prior, by quadrature, since few of NumPyro's families have quantiles."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from scipy import integrate

from pdsir_jax.model.parts.change_points import CHANGE_POINTS
from pdsir_jax.model.prior_tree import Priors
from pdsir_jax.model.priors import StoredPrior
from pdsir_jax.model.problem import in_float64, priors_for
from pdsir_jax.model.supports import log_density, log_mass, support_bounds
from pdsir_jax.results.phrases import rounded, times
from pdsir_jax.results.record import Record
from pdsir_jax.runtime.compiling import call

# Steps in the log from the posterior's median, fine enough nearby for the narrowest prior.
STEPS = 1e-4 * np.sinh(np.linspace(-16.2, 16.2, 4801))
WHOLE_NUMBERS = np.arange(4096.0)


class Curve(NamedTuple):
    """A prior around the posterior's ``median``, by ``(point, entry)``, and its support's ends."""

    median: np.ndarray
    grid: np.ndarray
    logs: np.ndarray
    low: float
    high: float

    @property
    def is_whole(self) -> bool:
        return len(self.grid) == len(WHOLE_NUMBERS)

    @property
    def below(self) -> np.ndarray:
        """The distribution function."""
        if self.is_whole:
            return np.exp(self.logs).cumsum(axis=0)
        of_log = self.logs + STEPS[:, None]
        below = integrate.cumulative_trapezoid(
            np.exp(of_log - of_log.max(axis=0)), STEPS, axis=0, initial=0
        )
        return below / below[-1]


def with_stated_priors(posterior: xr.Dataset) -> xr.Dataset:
    """The entries that priors are stated for: the first interval, and all groups but the first."""
    return posterior.isel(interval=slice(1), group=slice(1, None), missing_dims="ignore")


def prior_curves(priors: Mapping[str, Any], posterior: xr.Dataset) -> dict[str, Curve]:
    """The priors must be in 64 bits."""
    posterior, grids = with_stated_priors(posterior), {}
    medians = {n: np.atleast_1d(np.median(posterior[n].values, axis=(0, 1))) for n in priors}
    for name, median in medians.items():
        grid = np.clip(np.abs(median), 1e-60, 1e60) * np.exp(STEPS)[:, None]
        grids[name] = WHOLE_NUMBERS[:, None] if priors[name].support.is_discrete else grid
    found = call(_log_densities, Priors(priors), grids, once=True) if grids else {}
    return {
        name: Curve(medians[name], grids[name], logs, np.min(low), np.max(high))
        for name, (logs, low, high) in found.items()
    }


def _log_densities(priors: dict[str, Any], grids: dict[str, Array]) -> dict[str, Any]:
    """With the ends of each support."""
    curves = {}
    for name, grid in grids.items():
        prior = priors[name]
        logs = (log_mass if prior.support.is_discrete else log_density)(prior, grid)
        curves[name] = (jnp.nan_to_num(logs, nan=-jnp.inf), *support_bounds(prior))
    return curves


def prior_ranges(record: Record) -> dict[str, str]:
    """In words, for each prior that can be evaluated. Entries that differ are listed."""
    given, names = priors_for(record.model, record.data), {*record.posterior} - {CHANGE_POINTS.name}
    usable = {n: p for n, p in given.items() if n in names and not isinstance(p, StoredPrior)}
    ranges = _ranges_of_times(record, given.get(CHANGE_POINTS.name))
    for name, curve in prior_curves(
        {n: in_float64(n, p) for n, p in usable.items()}, record.posterior
    ).items():
        each = []
        for grid, below in zip(curve.grid.T, curve.below.T, strict=True):
            if curve.is_whole:
                ends = grid[np.minimum(np.searchsorted(below, [0.05, 0.95]), len(grid) - 1)]
            else:
                ends = np.exp(np.interp([0.05, 0.95], below, np.log(grid)))
            low, high = rounded(*np.where(ends < 1e-9 * ends[1], 0, ends), whole=curve.is_whole)
            each.append(f"{low} to {high}" + " or more" * bool(below[-1] < 0.95))
        ranges[name] = each[0] if len(set(each)) == 1 else "; ".join(each)
    return ranges


def _ranges_of_times(record: Record, prior: Any) -> dict[str, str]:
    """Those of the change points, if any is unknown."""
    if prior is None or isinstance(prior, StoredPrior):
        return {}
    name, grids = CHANGE_POINTS.name, np.linspace(prior.low, prior.high, 2001)[1::2]
    logs = call(_log_densities, Priors({name: in_float64(name, prior)}), {name: grids}, once=True)
    sums = np.exp(logs[name][0]).cumsum(axis=0)
    each = (
        np.interp([0.05, 0.95], below / below[-1], grid)
        for below, grid in zip(sums.T, grids.T, strict=True)
    )
    return {name: "; ".join(" to ".join(dict.fromkeys(times(record.data, *x))) for x in each)}
