"""The growth rate that goes with a reproduction number, by the Euler-Lotka equation.

With a latent period L and an infectious period T, the rate r solves

    1 = R E[exp(-r L)] (1 - E[exp(-r T)]) / (r E[T]).
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import ndimage, special

from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parts import Stage
from pdsir_jax.model.periods import PeriodFamily
from pdsir_jax.model.survival import survival_tables
from pdsir_jax.runtime.compiling import call

# Rates per mean period at which the expectations are tabulated. 0 is among them.
_RATES = 0.5 * np.sinh(np.arange(-200, 400) / 40)
_SHAPES, _BISECTIONS, _HEAVY_TAIL_CUT = 9, 50, 1e-3


def growth_rates(model: Model, reproduction: np.ndarray, values: Mapping[Any, Any]) -> np.ndarray:
    """A rate for each draw of R. ``values`` holds the periods' parameters in the same draws."""
    terms = [_log_expectation(*item, values) for item in model.families.items()]
    log_reproduction = np.log(np.maximum(reproduction, 1e-300))
    mean = np.asarray(values[Stage.mean])
    low, high = (np.full(mean.shape, np.arcsinh(rate)) for rate in _RATES[[0, -1]])
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        faster = log_reproduction + sum(term(np.sinh(middle) / mean) for term in terms) > 0
        low, high = np.where(faster, middle, low), np.where(faster, high, middle)
    return np.sinh(middle) / mean


def _log_expectation(
    stage: type[Stage], family: PeriodFamily, values: Mapping[Any, Any]
) -> Callable[[np.ndarray], np.ndarray]:
    """The log of this period's factor in the equation, as a function of each draw's rate."""
    means = np.asarray(values[stage.mean])
    shapes = np.broadcast_to(values.get(stage.shape, family.shape), means.shape)
    knots = np.unique(np.geomspace(shapes.min(), shapes.max(), _SHAPES if np.ptp(shapes) else 1))
    table = _table(family.as_key(), tuple(knots.tolist()), infectious=stage is Stage)
    rows = np.interp(np.log(shapes), np.log(knots), np.arange(len(knots)))

    def at(rates: np.ndarray) -> np.ndarray:
        columns = np.interp(rates * means, _RATES, np.arange(len(_RATES)))
        return ndimage.map_coordinates(table, [rows, columns], order=1, mode="nearest")

    return at


@lru_cache(maxsize=16)  # Many places with one model need the same table.
def _table(family: PeriodFamily, shapes: tuple[float, ...], *, infectious: bool) -> np.ndarray:
    laws = call(survival_tables, np.array(shapes), once=True, family=family)
    return np.array([_tabulate(*law, infectious=infectious) for law in zip(*laws, strict=True)])


def _tabulate(grid: np.ndarray, survival: np.ndarray, *, infectious: bool) -> np.ndarray:
    masses = -np.diff(survival)
    used = (masses > 0) & (survival[1:] < 1 - 1e-9)
    periods, logs = ((grid[:-1] + grid[1:]) / 2)[used], np.log(masses[used])
    exponents = -_RATES[:, None] * periods
    if infectious:  # The log of (1 - exp(-r T)) / r, in a form that cannot overflow.
        exponents = np.maximum(exponents, 0) + np.log(periods * special.exprel(-np.abs(exponents)))
    # Under a tail heavier than any exponential's no rate below 0 solves the equation: a few very
    # long periods outlast every decline. The rate without them is the one that counts would show.
    near, far = (np.searchsorted(-survival, -level) - 1 for level in (1e-50, 1e-250))
    hazards = -np.log(survival[[near, far]]) / grid[[near, far]]
    if (survival[near] > 1e-20 and grid[near] > 100) or hazards[1] < 0.8 * hazards[0]:
        logs = np.where(survival[:-1][used] > _HEAVY_TAIL_CUT, logs, -np.inf)
    table = special.logsumexp(logs + exponents, axis=1)
    return table - table[_RATES == 0]
