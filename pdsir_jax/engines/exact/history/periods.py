"""Draw periods in NumPy, given the time for which they have lasted already."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from pdsir_jax.model.parts.progression import Period
from pdsir_jax.model.periods import Gamma, LogNormal, PeriodFamily, Weibull
from pdsir_jax.model.survival import survival_tables
from pdsir_jax.runtime.compiling import call

# (generator, path, elapsed) -> whole periods, all in units of the mean period.
_Sampler = Callable[[np.random.Generator, np.ndarray, np.ndarray], np.ndarray]


class Periods:
    """The law of one period under the parameters of each kept path."""

    def __init__(self, stage: type[Period], family: PeriodFamily, paths: xr.Dataset) -> None:
        self._means = paths[stage.mean].values
        known = isinstance(family.shape, float)
        shapes = np.full(len(self._means), family.shape) if known else paths[stage.shape].values
        closed_forms = {Weibull.unit: _weibull, Gamma.unit: _gamma, LogNormal.unit: _log_normal}
        form = closed_forms.get(type(family).unit)
        self._sample: _Sampler = partial(form, shapes) if form else _tabulated(family, shapes)

    def draw(
        self, rng: np.random.Generator, path: np.ndarray, elapsed: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """The rest of one period per entry of ``path``, given that it exceeds ``elapsed``."""
        means = self._means[path]
        with np.errstate(divide="ignore", over="ignore"):
            return np.maximum(means * self._sample(rng, path, elapsed / means) - elapsed, 0)


def _weibull(
    shapes: np.ndarray, rng: np.random.Generator, path: np.ndarray, elapsed: np.ndarray
) -> np.ndarray:
    # A scalar power of 1 or 2 is several times faster than an array of them.
    shape = shapes[path] if np.ptp(shapes) else float(shapes[0])
    unit_mean = special.gamma(1 + 1 / shapes)[path]
    hazard = (elapsed * unit_mean) ** shape + rng.standard_exponential(len(path))
    return hazard ** (1 / shape) / unit_mean


def _gamma(
    shapes: np.ndarray, rng: np.random.Generator, path: np.ndarray, elapsed: np.ndarray
) -> np.ndarray:
    shape = shapes[path]
    least, periods = elapsed * shape, rng.standard_gamma(shape)
    short = np.flatnonzero(periods < least)  # Inversion is slow, so it serves only these.
    survival = special.gammaincc(shape[short], least[short]) * (1 - rng.random(len(short)))
    far_tail = least[short] + rng.standard_exponential(len(short))
    periods[short] = np.where(survival > 0, special.gammainccinv(shape[short], survival), far_tail)
    return periods / shape


def _log_normal(
    shapes: np.ndarray, rng: np.random.Generator, path: np.ndarray, elapsed: np.ndarray
) -> np.ndarray:
    sigma = shapes[path]
    log_survival = special.log_ndtr(-np.log(elapsed) / sigma - sigma / 2)
    score = -special.ndtri_exp(log_survival - rng.standard_exponential(len(path)))
    return np.exp(sigma * score - sigma**2 / 2)


def _tabulated(family: PeriodFamily, shapes: np.ndarray) -> _Sampler:
    """Invert a table of the survival function: a user's family has only a density."""
    distinct, table_of_path = np.unique(shapes, return_inverse=True)
    grids, survivals = call(survival_tables, distinct, once=True, family=family.as_key())

    def sample(rng: np.random.Generator, path: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        periods, tables = np.empty(len(path)), table_of_path[path]
        order = np.argsort(tables, kind="stable")
        used, firsts = np.unique(tables[order], return_index=True)
        for table, members in zip(used, np.split(order, firsts)[1:], strict=True):
            grid, survival = grids[table], survivals[table]
            level = np.interp(elapsed[members], grid, survival) * rng.random(len(members))
            inverse = np.interp(-level, -survival, grid)
            periods[members] = np.where(level > 0, inverse, elapsed[members])
        return periods

    return sample
