"""Times, numbers and counts in words."""

import math
import re
from typing import Any

import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.results.tables import central_range
from pdsir_jax.runtime.checks import InputError

FIT_REAL_OUTBREAKS = "use the model for real outbreaks (--generation-time, or pdsir.outbreak_model)"
FIT_ROUTINE_COUNTS = "the model for routine counts (--surveillance, or pdsir.surveillance_model)"
_BREAK = r"[\x00-\x1f\x7f-\x9f\u2028\u2029]"  # Control characters, and ends of lines.


def number(value: float) -> str:
    """Three significant digits, or a whole number with thousands marks."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e13 else f"{value:.3g}"


def rounded(*values: float, whole: bool = False) -> list[str]:
    """A range's figures to two significant digits, or to more if it is too narrow for those."""
    width = max(values) - min(values)
    if not 0 < width < math.inf:
        return [f"{x:,.0f}" if whole else number(x) for x in values]

    def shown(value: float) -> str:
        if not 1e-5 <= abs(value) < 1e13:
            return "0" if whole and abs(value) < 1 else f"{value:.2g}"
        two_digits = math.floor(math.log10(abs(float(f"{value:.2g}")))) - 1
        place = min(two_digits, math.floor(math.log10(width / 4)))
        place = max(place, 0 if whole else two_digits - 4)
        return f"{round(float(value), -place) + 0:,.{max(-place, 0)}f}"

    return [shown(value) for value in values]


def capital(text: str) -> str:
    """Unlike ``str.capitalize``, it leaves "ICU admissions" alone."""
    return text[:1].upper() + text[1:]


def one_line(name: str, text: Any, longest: int) -> str:
    if not isinstance(text, str) or not 0 < len(text.strip()) <= longest or re.search(_BREAK, text):
        raise InputError(
            f"{name} (--{name}) must be one line of 1 to {longest} characters, but is {text!r}."
        )
    return text.strip()


def chance(share: float) -> str:
    """A percentage that never claims certainty, which draws cannot give."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def moment(data: Incidence, time: float) -> str:
    if data.start_date is None:
        return f"time {time:.6g}"
    return str(data.dates(time).astype("datetime64[D]"))


def times(data: Incidence, *ends: float) -> list[str]:
    """The figures of a range of times, as dates if the data have them."""
    if data.start_date:
        return [moment(data, time) for time in ends]
    return (
        rounded(*ends) if np.ptp(ends) > 1e-6 * np.ptp(data.edges) else [f"{ends[0]:g}"] * len(ends)
    )


def span(data: Incidence, start: float, end: float) -> str:
    """An interval, by its first and its last day if the data have dates."""
    if data.start_date is None:
        return f"time {start:g} to {end:g}"
    return " to ".join(dict.fromkeys([moment(data, start), last_day(data, end)]))


def last_day(data: Incidence, end: float) -> str:
    """The day that closes an interval of dated counts."""
    return str(np.datetime_as_string(data.dates(end) - np.timedelta64(1, "s"), unit="D"))


def closing(data: Incidence, end: float) -> str:
    """That day, or else the time."""
    return last_day(data, end) if data.start_date else moment(data, end)


def time_unit(data: Incidence) -> str:
    return "time units" if data.start_date is None else "days"


def estimate(draws: np.ndarray, unit: str = "") -> str:
    return ranged(*np.quantile(draws, [0.05, 0.5, 0.95]), unit=unit)


def count(draws: np.ndarray, level: float = 0.9) -> str:
    """An estimate of a number of people."""
    return ranged(*map(float, central_range(draws, level).values()), whole=True, level=level)


def ranged(
    lower: float,
    median: float,
    upper: float,
    *,
    unit: str = "",
    whole: bool = False,
    level: float = 0.9,
) -> str:
    low, middle, high = rounded(lower, median, upper, whole=whole)
    if low == high:
        return middle + unit
    each = unit * (unit == "%")
    about = "most likely" if whole and middle == "0" else "about"
    return f"{about} {middle}{unit} ({100 * level:g}% range: {low}{each} to {high}{each})"


def in_cell(row: Any, prefix: str = "", *, percent: bool = False) -> str:
    """The median and the range in a table's row, which are of people unless they are shares."""
    ends = (row[prefix + end] * (100 if percent else 1) for end in ("lower", "median", "upper"))
    low, middle, high = (x + "%" * percent for x in rounded(*ends, whole=not percent))
    return middle if low == high else f"{middle} ({low} to {high})"
