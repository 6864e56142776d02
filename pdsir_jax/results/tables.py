"""Pieces that the tables of bands, forecasts and the check of fit share."""

import math

import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.runtime.checks import InputError

_MOST_COUNTS = 50_000_000


def central_range(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The median and a central interval along the first axis.

    The ends are draws, chosen so that one more draw lies between them with at least the
    probability ``level``, provided that there are enough draws for any to do so.
    """
    ordered = np.sort(draws, axis=0)
    rank = max(math.floor((1 - level) / 2 * (len(draws) + 1) + 1e-9), 1)
    return {"lower": ordered[rank - 1], "median": ordered[len(draws) // 2], "upper": ordered[-rank]}


def check_size(num_draws: int, intervals: int, groups: int, advice: str) -> None:
    if num_draws * intervals * groups > _MOST_COUNTS:
        raise InputError(
            f"num_draws times the number of intervals{' and of groups' * (groups > 1)} is above "
            f"the limit of {_MOST_COUNTS:,}. {advice}"
        )


def prefixed(prefix: str, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {prefix + name: values for name, values in columns.items()}


def interval_columns(
    data: Incidence, starts: np.ndarray, ends: np.ndarray
) -> dict[str, np.ndarray]:
    """``start`` and ``end``, as dates if the data have them."""
    if data.start_date is None:
        return {"start": starts, "end": ends}
    return {"start": data.dates(starts), "end": data.dates(ends)}
