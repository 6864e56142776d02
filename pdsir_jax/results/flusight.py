"""What the CDC's FluSight hub asks for besides the hubverse's layout.

The rules are those of cdcepi/FluSight-forecast-hub: ``hub-config/tasks.json``,
``hub-config/validations.yml`` and ``model-output/README.md``.
"""

import re

import numpy as np
import pandas as pd

from pdsir_jax.runtime.checks import InputError

TARGET, RATE_CHANGE = "wk inc flu hosp", "wk flu hosp rate change"
HORIZONS = range(-1, 4)
CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
_SATURDAY = 5
_LEAST_CHANGE = 10  # A change by fewer admissions is stable in any population.
# For horizons 0 to 3, the changes per 100,000 people at which "stable" ends and "large" begins.
_FIRST_THRESHOLDS = ((1, 2), (1, 3), (2, 4), (2.5, 5))
_THRESHOLDS = ((0.3, 1.7), (0.5, 3), (0.7, 4), (1, 5))
_END_OF_FIRST = pd.Timestamp("2024-08-01")  # They changed after the season of 2023-24.


def check_task(reference_date: pd.Timestamp, locations: list[str]) -> None:
    if reference_date.day_of_week != _SATURDAY:
        raise InputError(
            f"FluSight's weeks end on Saturday, but {reference_date.date()} is a "
            f"{reference_date.day_name()}. Give a Saturday as reference_date (--reference-date). "
            "If your weeks are dated by their last day, read them so (--date-marks end)."
        )
    if wrong := [name for name in locations if not re.fullmatch(r"US|\d\d", name)]:
        raise InputError(
            f"FluSight knows a place by its two-digit FIPS code or as US, and not as {wrong[0]!r}. "
            "Name the places by their codes (--by), or give another target (--target)."
        )


def rate_change_chances(
    changes: np.ndarray, population: int, horizon: int, reference_date: pd.Timestamp
) -> np.ndarray:
    """The chance of each of ``CATEGORIES``, from draws of the change since the baseline week.

    Each category gets half a draw more, since a finite sample cannot rule one out.
    """
    thresholds = _FIRST_THRESHOLDS if reference_date < _END_OF_FIRST else _THRESHOLDS
    rates, (stable, large) = np.abs(changes) * 1e5 / population, thresholds[horizon]
    moves = (np.abs(changes) >= _LEAST_CHANGE) & (rates >= stable)
    steps = np.sign(changes).astype(int) * moves * (1 + (rates >= large))
    counts = np.bincount(2 + steps, minlength=len(CATEGORIES)) + 0.5
    return counts / counts.sum()
