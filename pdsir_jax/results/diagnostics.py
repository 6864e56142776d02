"""Summaries of draws and the verdict on convergence."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdsir_jax.model.parts.groups import SUSCEPTIBILITY

R_HAT_LIMIT = 1.01
FEWEST_DRAWS = 8
SUMMARY_COLUMNS = ("mean", "sd", "q05", "q50", "q95", "mcse", "ess_bulk", "ess_tail", "r_hat")


def scalar_draws(draws: Mapping[Any, Any]) -> dict[str, np.ndarray]:
    """One ``(chain, draw)`` array per number: ``R0`` with segments becomes ``R0[0]``, ...

    Groups go by their names where the draws have them. The first one's susceptibility is no
    unknown, so it is given as the whole number that it is.
    """
    scalars = {}
    for name, values in draws.items():
        array = np.asarray(values)
        if array.ndim == 2:
            scalars[name] = array
            continue
        has_names = "group" in getattr(values, "coords", ())
        columns = list(np.moveaxis(array, -1, 0))
        if name == SUSCEPTIBILITY.name:
            columns[0] = columns[0].astype(int)
        labels = values["group"].values if has_names else range(len(columns))
        scalars |= {f"{name}[{k}]": column for k, column in zip(labels, columns, strict=True)}
    return scalars


def labelled(values: Mapping[str, Any]) -> dict[str, float]:
    """One draw's numbers, under the same labels."""
    draws = scalar_draws({name: np.asarray(value)[None, None] for name, value in values.items()})
    return {name: value.item() for name, value in draws.items()}


def mixing(values: np.ndarray) -> tuple[float, float]:
    """Bulk ESS and rank-normalised R-hat. Draws that never move count as unconverged.

    Whole numbers may rightly stay the same, and their ties would upset the ranks.
    """
    whole = values.dtype.kind == "i"
    if values.shape[1] < FEWEST_DRAWS or not (whole or np.ptp(values) > 0):
        return 0.0, np.inf
    if not np.ptp(values):
        return float(values.size), 1.0
    with np.errstate(all="ignore"):
        ess = float(statistics().ess(values.astype(float, copy=False)))
        r_hat = count_r_hat(values) if whole else float(statistics().rhat(_two_or_more(values)))
    return (ess if np.isfinite(ess) else 0.0), (r_hat if np.isfinite(r_hat) else np.inf)


def count_r_hat(counts: np.ndarray) -> float:
    """Split R-hat of a count, which may rightly stay the same throughout."""
    if counts.shape[1] < FEWEST_DRAWS or np.ptp(counts) == 0:
        return 1.0
    with np.errstate(all="ignore"):
        r_hat = float(statistics().rhat(_two_or_more(counts), method="split"))
    return r_hat if np.isfinite(r_hat) else np.inf


def _two_or_more(values: np.ndarray) -> np.ndarray:
    half = values.shape[1] // 2
    return values if len(values) > 1 else values[0, : 2 * half].reshape(2, half)


def summarise(values: np.ndarray) -> dict[str, float]:
    """The entries of ``SUMMARY_COLUMNS`` for one parameter."""
    ess, r_hat = mixing(values)
    values = values.astype(float, copy=False)
    scale = float(np.abs(values).max()) or 1.0  # Squares of extreme draws would overflow.
    scaled = values / scale
    tail, mcse = 0.0, np.inf
    if ess:
        with np.errstate(all="ignore"):
            tail = statistics().ess(values, method="tail", prob=(0.05, 0.95))
            mcse = scale * statistics().mcse(scaled)
    spread = scale * scaled.std(ddof=int(values.size > 1))
    numbers = (
        scale * scaled.mean(),
        spread,
        *np.quantile(values, [0.05, 0.5, 0.95]),
        mcse,
        ess,
        tail,
        r_hat,
    )
    return dict(zip(SUMMARY_COLUMNS, map(float, numbers), strict=True))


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


def statistics() -> Any:
    """ArviZ's diagnostics. They are slow to load, so they load on first use."""
    from arviz_stats.base import array_stats

    return array_stats
