"""Where the data lie in the week and in the year."""

import datetime
from typing import Any

import numpy as np

from pdsir_jax.data.incidence import Incidence

CALENDAR = "calendar"  # Among a problem's constants: the time from the origin to its first edge.
_ORIGIN = datetime.date(2001, 1, 1)  # A Monday, and the first day of a year.
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def calendar(data: Incidence) -> dict[str, Any]:
    """Without dates, time 0 takes the place of the origin."""
    days = data.edges[0] if data.start_date is None else (data.start_date - _ORIGIN).days
    return {CALENDAR: np.float64(days)}


def is_daily(data: Incidence) -> bool:
    return bool(np.allclose(np.diff(data.edges), 1))


def weekdays(first: Any, days: int) -> Any:
    """Those of so many days from the time ``first`` on. Monday is 0."""
    return ((first + 1e-6) // 1 + np.arange(days)).astype(np.int32) % 7
