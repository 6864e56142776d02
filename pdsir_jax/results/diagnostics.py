"""Summaries of draws and the verdict on convergence."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pdsir_jax.model.parts.groups import SUSCEPTIBILITY
from pdsir_jax.results.mixing import Draws, effective_size, ess_and_r_hat

R_HAT_LIMIT = 1.01
_NUMBERS_AT_A_TIME = 1 << 15  # More would fall out of the processor's cache.
SUMMARY_COLUMNS = ("mean", "sd", "q05", "q50", "q95", "mcse", "ess_bulk", "ess_tail", "r_hat")


def scalar_draws(draws: Mapping[Any, Any]) -> dict[str, np.ndarray]:
    """One ``(chain, draw)`` array per number: ``R0`` with segments becomes ``R0[0]``, ...

    Entries go by their names where an axis has them. The first group's susceptibility is no
    unknown, so it is given as the whole number that it is.
    """
    scalars = {}
    for name, values in draws.items():
        array = np.asarray(values)
        if array.ndim == 2:
            scalars[name] = array
            continue
        columns = list(np.moveaxis(array, -1, 0))
        if name == SUSCEPTIBILITY.name:
            columns[0] = columns[0].astype(int)
        labels = values[values.dims[-1]].values if hasattr(values, "dims") else range(len(columns))
        scalars |= {f"{name}[{k}]": column for k, column in zip(labels, columns, strict=True)}
    return scalars


def labelled(values: Mapping[str, Any]) -> dict[str, float]:
    """One draw's numbers, under the same labels."""
    draws = scalar_draws({name: np.asarray(value)[None, None] for name, value in values.items()})
    return {name: value.item() for name, value in draws.items()}


def mixing(values: np.ndarray) -> tuple[float, float]:
    """The bulk ESS and the R-hat of one ``(chain, draw)`` array."""
    return mixing_of_each({"": values})[""]


def mixing_of_each(draws: Mapping[str, np.ndarray]) -> dict[str, tuple[float, float]]:
    return {name: (ess, r_hat) for name, (ess, r_hat) in _tabulate(ess_and_r_hat, draws).items()}


def summarise(draws: Mapping[str, np.ndarray]) -> dict[str, dict[str, float]]:
    """The entries of ``SUMMARY_COLUMNS`` for each ``(chain, draw)`` array."""
    rows = _tabulate(_summary, draws)
    return {name: dict(zip(SUMMARY_COLUMNS, row, strict=True)) for name, row in rows.items()}


def _tabulate(
    figures: Callable[[Draws, np.ndarray], Sequence[np.ndarray]], draws: Mapping[str, np.ndarray]
) -> dict[str, list[float]]:
    """Work out the figures for many arrays of one shape at a time."""
    arrays = list(draws.values())
    rows: list[list[float]] = []
    while len(rows) < len(arrays):
        some = arrays[len(rows) :][: math.ceil(_NUMBERS_AT_A_TIME / arrays[0].size)]
        whole = np.array([values.dtype.kind == "i" for values in some])
        with np.errstate(all="ignore"):
            found = figures(Draws(np.array(some, float), some[0].shape[1]), whole)
        rows += np.transpose(found).tolist()
    return dict(zip(draws, rows, strict=True))


def _summary(draws: Draws, whole: np.ndarray) -> list[np.ndarray]:
    def ess_of(values: np.ndarray) -> np.ndarray:
        return effective_size(draws._replace(values=values).halves())

    ess, r_hat = ess_and_r_hat(draws, whole)
    low, median, high = draws.quantiles(0.05, 0.5, 0.95)
    tail = np.minimum(*(ess_of(1.0 * (draws.values <= end[:, None, None])) for end in (low, high)))
    scale = np.abs(draws.pooled()).max(axis=1).clip(1e-300)  # Squares of draws could overflow.
    scaled = np.asarray(draws.values) / scale[:, None, None]
    mean, spread = scaled.mean(axis=(1, 2)), scaled.std(axis=(1, 2), ddof=int(draws.size > 1))
    mcse = np.where(ess > 0, scale * spread / np.sqrt(ess_of(scaled)), np.inf)
    tail = np.where(ess > 0, tail, 0)
    return [scale * mean, scale * spread, low, median, high, mcse, ess, tail, r_hat]


def shortfall(diagnostics: Mapping[str, tuple[float, float]], least_ess: float) -> str | None:
    """Why these values of ESS and R-hat are not those of a converged run, if they are not."""
    slowest = min(diagnostics, key=lambda name: diagnostics[name][0])
    furthest = max(diagnostics, key=lambda name: diagnostics[name][1])
    reasons = []
    if diagnostics[furthest][1] >= R_HAT_LIMIT:
        reasons.append(
            f"R-hat of {furthest} is {diagnostics[furthest][1]:.3f} (wanted: below {R_HAT_LIMIT})"
        )
    if diagnostics[slowest][0] < least_ess:
        reasons.append(
            f"{slowest} has {diagnostics[slowest][0]:.0f} effective draws (wanted: {least_ess:g})"
        )
    return ", and ".join(reasons) or None
