"""Calendar dates, with one order of day, month and year for a whole column."""

import datetime
import re
from collections.abc import Iterable, Mapping

from dateutil.parser import parserinfo

from pdsir_jax.data.reading.messages import Notes, option, quoted
from pdsir_jax.data.reading.options import Options
from pdsir_jax.runtime.checks import InputError

_NAMES = parserinfo()
_CLOCK = re.compile(
    r"(?:T|,? )(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?)"
    r"(?: ?[ap]m)? ?(?:Z|UTC|GMT|[+-]\d\d:?(?:\d\d)?)?$",
    re.IGNORECASE,
)
_RANGE_WORD = re.compile(r" (?:to|bis|au|-) | ?[\u2013\u2014] ?", re.IGNORECASE)
_ORDERS = {"ymd": "year-month-day", "dmy": "day-month-year", "mdy": "month-day-year"}
_FIRST_SHORT_YEAR = 1969  # as POSIX reads two-digit years


def date_parts(cell: str) -> list[str] | None:
    """Split what looks like a date into three fields, without weekday or time of day."""
    parts = _fields(cell)
    if len(parts) == 1 and re.fullmatch(r"[12]\d{7}", parts[0]):
        return [parts[0][:4], parts[0][4:6], parts[0][6:]]
    numbers = [part for part in parts if re.fullmatch(r"\d{1,2}|\d{4}", part)]
    months = [part for part in parts if _NAMES.month(part)]
    is_date = len(parts) == 3 == len(numbers) + len(months) and len(months) <= 1
    # Three numbers with only spaces between them are three cells of a space-aligned table.
    return parts if is_date and not re.fullmatch(r"[\d ,;|]+", cell) else None


def month_of(cell: str) -> tuple[int, int] | None:
    """Return the year and month of ``March 2014``."""
    parts = sorted(_fields(cell))
    if len(parts) == 2 and re.fullmatch(r"[12]\d{3}", parts[0]):
        month = _NAMES.month(parts[1])
        return (int(parts[0]), month) if month else None
    return None


def range_ends(cell: str) -> tuple[str, str] | None:
    """Split ``06 to 12 January 2014`` into its first and last day, each written in full."""
    cell = re.sub(r" ?\([^()]*\)$", "", cell)
    for divider in (_RANGE_WORD, "-", "/"):
        sides = re.split(divider, cell)
        if len(sides) != 2:
            continue
        if date_parts(sides[0]) and date_parts(sides[1]):
            return sides[0], sides[1]
        if ends := _completed_range(_fields(sides[0]), _fields(sides[1])):
            return ends
    return None


def parse_dates(
    cells: Mapping[str, str], options: Options, notes: Notes, others: Iterable[str] = ()
) -> dict[str, datetime.date]:
    """Read a column of dates. ``cells`` maps each distinct cell to its place in the file.

    ``others`` are cells of the same column in rows that are not kept. They may settle the order.
    """
    excluded = "mdy" if options.day_first else "dmy" if options.month_first else None
    parts = {cell: date_parts(cell) for cell in cells}
    readings = {
        order: {cell: date for cell in cells if (date := _date(parts[cell], order))}
        for order in _ORDERS
        if order != excluded
    }
    fitting = [order for order, dates in readings.items() if len(dates) == len(cells)]
    if not fitting:
        order = max(readings, key=lambda order: len(readings[order]))
        cell = next(cell for cell in cells if cell not in readings[order])
        like = f" in the column's order, {_ORDERS[order]}" if readings[order] else ""
        hint = f" under {option('day_first' if excluded == 'mdy' else 'month_first')}"
        raise InputError(
            f"In {cells[cell]}, {quoted(cell)} is not a date{like}{hint if excluded else ''}. "
            "Write all dates in one format with a year, such as 2014-03-24."
        )
    if len(fitting) > 1:
        rest = [fields for cell in set(others) if (fields := date_parts(cell))]
        fitting = [o for o in fitting if all(_date(fields, o) for fields in rest)] or fitting
    dates = readings[fitting[0]]
    for cell, date in dates.items():
        if (other := readings[fitting[-1]][cell]) != date:
            raise InputError(
                f"The dates can be read day first or month first: in {cells[cell]}, "
                f"{quoted(cell)} is {date} or {other}. Give {option('day_first')} or "
                f"{option('month_first')}."
            )
    if excluded is None:
        _refuse_short_year_first(cells, dates)
    if any(not re.match(r"\d{4}-\d\d-\d\d", cell) for cell in cells):
        cell = next(iter(cells))
        notes.say(f"Dates such as {quoted(cell)} are read as {dates[cell]}.")
    if any((clock := _CLOCK.search(cell)) and clock[1].strip("0:.") for cell in cells):
        notes.warn("Times of day and time zones are dropped: each date counts as it is written.")
    return dates


def _fields(cell: str) -> list[str]:
    cell = re.sub(r"(?<=\d)(st|nd|rd|th)\b|^X(?=\d)|\bof\b", "", _CLOCK.sub("", cell))
    cell = re.sub(r"(?<=\d)(?=[A-Za-z]{3})|(?<=[A-Za-z]{3})(?=\d)", " ", cell)
    parts = re.split(r"[-/.,_ 年月日]+", cell)
    return [part for part in parts if part and _NAMES.weekday(part) is None]


def _date(parts: list[str] | None, order: str) -> datetime.date | None:
    if parts is None:
        return None
    # A month in words shows its own place, whatever the order of the all-digit dates.
    if _NAMES.month(parts[0]):
        order = "mdy"
    elif _NAMES.month(parts[1]):
        order = "ymd" if len(parts[0]) == 4 else "dmy"
    year, month, day = (parts[order.index(field)] for field in "ymd")
    if len(year) != 4 and (order == "ymd" or len(year) != 2):
        return None
    try:
        return datetime.date(_full_year(year), _NAMES.month(month) or int(month), int(day))
    except ValueError:
        return None


def _full_year(year: str) -> int:
    if len(year) == 4:
        return int(year)
    return _FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100


def _refuse_short_year_first(cells: Mapping[str, str], dates: dict[str, datetime.date]) -> None:
    """Catch 20-03-01, 20-03-02, ..., which also read as one day of successive years."""
    others = []
    for cell in cells:
        first, *rest = date_parts(cell) or [""]
        if len(first) != 2 or not first.isdecimal() or len(rest[1]) != 2:
            return
        if (other := _date([str(_full_year(first)), *rest], "ymd")) is None:
            return
        others.append(other)
    if max(others) - min(others) < max(dates.values()) - min(dates.values()):
        cell = next(iter(cells))
        raise InputError(
            f"Dates such as {quoted(cell)} in {cells[cell]} may begin with the year. If they do, "
            f"write it with four digits; if not, give {option('day_first')} or "
            f"{option('month_first')}."
        )


def _completed_range(first: list[str], last: list[str]) -> tuple[str, str] | None:
    """Complete a range in words, which names a shared month or year only once."""
    if not last or not re.fullmatch(r"\d{4}", last[-1]):
        return None
    year, sides = int(last[-1]), (first, last[:-1])
    days = [[part for part in side if re.fullmatch(r"\d{1,2}", part)] for side in sides]
    names = [[part for part in side if _NAMES.month(part)] for side in sides]
    for side, day, name in zip(sides, days, names, strict=True):
        if len(day) != 1 or len(name) > 1 or len(side) != 1 + len(name):
            return None
    if not (months := names[0] + names[1]):
        return None
    crosses_year = (_NAMES.month(months[0]) or 0) > (_NAMES.month(months[-1]) or 0)
    return f"{days[0][0]} {months[0]} {year - crosses_year}", f"{days[1][0]} {months[-1]} {year}"
