"""Times, numbers and counts in words."""

import numpy as np

from pdsir_jax.data.incidence import Incidence

FIT_REAL_OUTBREAKS = "use the model for real outbreaks (--generation-time, or pdsir.outbreak_model)"


def number(value: float) -> str:
    """Three significant digits, or a whole number with thousands marks."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e13 else f"{value:.3g}"


def chance(share: float) -> str:
    """A percentage that never claims certainty, which draws cannot give."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def moment(data: Incidence, time: float) -> str:
    if data.start_date is None:
        return f"time {time:g}"
    return str(data.dates(time).astype("datetime64[D]"))


def span(data: Incidence, start: float, end: float) -> str:
    """An interval, by its first and its last day if the data have dates."""
    if data.start_date is None:
        return f"time {start:g} to {end:g}"
    return " to ".join(dict.fromkeys([moment(data, start), last_day(data, end)]))


def last_day(data: Incidence, end: float) -> str:
    """The day that closes an interval of dated counts."""
    return str(np.datetime_as_string(data.dates(end) - np.timedelta64(1, "s"), unit="D"))


def time_unit(data: Incidence) -> str:
    return "time units" if data.start_date is None else "days"


def estimate(draws: np.ndarray, unit: str) -> str:
    lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95])
    return ranged(lower, median, upper, unit=unit)


def ranged(
    lower: float,
    median: float,
    upper: float,
    *,
    unit: str = "",
    whole: bool = False,
    level: float = 0.9,
) -> str:
    low, middle, high = (f"{x:,.0f}" if whole else number(x) for x in (lower, median, upper))
    about = "about " * (low != high)
    return f"{about}{middle}{unit} ({100 * level:g}% range: {low} to {high})"
