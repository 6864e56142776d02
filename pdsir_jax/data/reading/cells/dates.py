"""Calendar dates, with one order of day, month and year for a whole column."""

import calendar
import functools
import re
from collections.abc import Collection, Iterable, Mapping
from datetime import date
from itertools import pairwise

from pdsir_jax.data.reading.cells import folded
from pdsir_jax.data.reading.cells.names import month_numbers, names, number_of, suggests
from pdsir_jax.data.reading.messages import Reading, Refusal, located, quoted, refuse

_CLOCK = re.compile(
    r"(?i)(?:T|,? )(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?)"
    r"(?: ?[ap]m)? ?(?:Z|UTC|GMT|[+-]\d\d:?(?:\d\d)?)?$"
)
_FILLER = re.compile(
    r"(?<=\d)(st|nd|rd|th|er|o)\b|^x(?=\d)|\bd['\u2019]|,(?= |\d{4}$)"
    r"|\b(of|del?|den|le|du|feira|r|\u0433|\u0440|года|року|ngay|thang|nam|พศ)\b"
    r"|\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b"
    r"|^w/?[ec]\b|^week (ending|ended|beginning|commencing|starting|of)\b|\*+$|\(\D*\)$"
)
_RANGE_WORD = re.compile(r"(?i) (?:to|bis|au|al?|tot|till?|-) | ?[\u2013\u2014] ?")
_FIRST_SHORT_YEAR = 1969  # as POSIX reads two-digit years
_ANY_LEAP_YEAR = "2000"  # in which every day exists
BUDDHIST_YEARS = range(2480, 2620)  # 1937 to 2076, as Thailand counts them


@functools.lru_cache(maxsize=20_000)
def date_parts(cell: str) -> list[str] | None:
    """Split what looks like a date into three fields, without weekday or time of day."""
    parts = _fields(cell)
    if len(parts) == 1 and re.fullmatch(r"[12]\d{7}", parts[0]):
        return [parts[0][:4], parts[0][4:6], parts[0][6:]]
    words = [part for part in parts if not re.fullmatch(r"\d{1,2}|\d{4}", part)]
    is_date = len(parts) == 3 and len(words) <= 1 and all(map(number_of, words))
    # Three numbers with only spaces between them are three cells of a space-aligned table.
    return parts if is_date and not re.fullmatch(r"[\d ,;|]+", cell) else None


def yearless_parts(cell: str) -> list[str] | None:
    """Split a date such as ``4 March`` or ``28.03``, and add a provisional year."""
    parts = _fields(cell)
    if len(parts) != 2 or re.search(r"\d{3}|\d-\d", cell):  # 5-9 is a range
        return None
    starts_well = parts[0].isdecimal() or parts[0] in names("en")
    return date_parts(f"{cell} {_ANY_LEAP_YEAR}") if starts_well else None


def month_of(cell: str, year: str = r"[12]\d{3}") -> tuple[int, str] | None:
    """Return the year and the month's name in ``March 2014``, or perhaps in ``Mar-14``."""
    parts = sorted(_fields(cell))
    is_month = len(parts) == 2 and re.fullmatch(year, parts[0]) and number_of(parts[1])
    return (_full_year(parts[0]), parts[1]) if is_month else None


def range_ends(cell: str) -> tuple[str, str] | None:
    """Split ``06 to 12 January 2014`` into its first and last day, each written in full."""
    cell = re.sub(r" ?\([^()]*\)$", "", cell)
    for divider in (_RANGE_WORD, "-", "/", r"[-_](?=\d{4}-)"):
        if len(sides := re.split(divider, cell)) == 2:
            if date_parts(sides[0]) and date_parts(sides[1]):
                return sides[0], sides[1]
            if ends := _completed_range(_fields(sides[0]), _fields(sides[1])):
                return ends
    return None


def are_dotted_days(cells: Collection[str], name: str, separator: str | None) -> bool:
    """Whether numbers such as 28.03, 29.03 are days and months, not decimals."""
    if not all(re.fullmatch(r"(0?[1-9]|[1-3]\d)\.(0?[1-9]|[1-3]\d)", cell) for cell in cells):
        return False
    is_padded = all(cell[-3] == "." for cell in cells) and name.lower() not in ("t", "time")
    odd_as_numbers = is_padded or not is_ordered([float(cell) for cell in cells])
    for order in ("dmy", "mdy"):
        days = [day for cell in cells if (day := _date(yearless_parts(cell), order, {}))]
        if odd_as_numbers and len(days) == len(cells) and min(_steps(days), default=0) in (1, 7):
            return True
    # Files separated by semicolons come from places where a point is no decimal mark.
    return suggests(name, "date") or (suggests(name, "day") and separator == ";")


def is_ordered(values: list) -> bool:
    return sorted(values) in (values, values[::-1])


def parse_dates(
    cells: Mapping[str, str], reading: Reading, others: Iterable[str] = ()
) -> dict[str, date]:
    """Read a column of dates. ``cells`` maps each distinct cell to its place in the file.

    ``others`` are cells of the same column in rows that are not kept. They may settle the order.
    """
    parts = {cell: date_parts(cell) for cell in cells}
    yearless = {
        c: found for c in cells if not parts[c] and (found := yearless_parts(c.replace("-", "/")))
    }
    parts |= yearless
    words = {part for fields in parts.values() for part in fields or () if not part.isdecimal()}
    months = month_numbers(sorted(words), reading)
    orders = ["dmy"] if reading.day_first else ["mdy"] if reading.month_first else ["dmy", "mdy"]
    readings = {o: {c: day for c in cells if (day := _date(parts[c], o, months))} for o in orders}
    dates = max(readings.values(), key=len)
    unread = [cell for cell in cells if cell not in dates]
    refuse(unread, cells, "Not a date in the column's order", "Write it as 2014-03-24.")
    anchor = next((day for cell, day in dates.items() if cell not in yearless), None)
    anchor = anchor or _date(date_parts(reading.from_ or ""), "ymd", {})
    if anchor is None:
        raise Refusal(
            f"The dates have no year, as {located(cells, cells, 1)}. Give the first of them to "
            "--from, written as YYYY-MM-DD."
        )
    year_first = {cell: fields for cell, fields in parts.items() if fields and len(fields[0]) == 4}
    fitting = [order for order in orders if len(readings[order]) == len(cells)]
    if readings[fitting[0]] != readings[fitting[-1]]:
        rest = [p for cell in set(others) if (p := date_parts(cell)) and "".join(p).isdecimal()]
        fitting = [o for o in fitting if all(_date(fields, o, {}) for fields in rest)] or fitting
        if year_first and len(cells) > 2:  # Prefer the order that spaces the dates evenly.
            fitting = [o for o in fitting if len(_steps(readings[o].values())) == 1] or fitting
    dates = readings[fitting[0]]
    for cell, day in dates.items():
        if (other := readings[fitting[-1]][cell]) != day:
            raise Refusal(
                f"The dates can be read day first or month first: {located([cell], cells)} is "
                f"{day} or {other}. Give --day-first or --month-first."
            )
    if len(orders) == 2:
        _refuse_short_year_first(cells, dates, months, fitting[0])
    if yearless:
        _add_years(dates, yearless, anchor, reading)
    elif 0 < len(year_first) < len(cells):
        _undo_swaps(dates, year_first, reading)
    if typed := next((cell for cell in cells if not re.match(r"\d{4}-\d\d-\d\d", cell)), None):
        reading.say(f"Dates such as {quoted(typed)} are read as {dates[typed]}.")
    if any((clock := _CLOCK.search(cell)) and clock[1].strip("0:.") for cell in cells):
        reading.warn("Times of day and time zones are dropped: each date counts as it is written.")
    return dates


def _fields(cell: str) -> list[str]:
    cell = _FILLER.sub(" ", folded(re.sub("[年月日년월일]", "/", _CLOCK.sub("", cell))))
    parts = re.findall(r"\d+|[^-/._ \d]+", cell)
    return parts[1:] if len(parts) == 4 and number_of(parts[0], "days") is not None else parts


def _date(parts: list[str] | None, order: str, months: Mapping[str, int]) -> date | None:
    if parts is None:
        return None
    # A full year in front, or a month in words, shows its own place whatever the column's order.
    if parts[0] in months:
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1] in months:
        order = "dmy"
    year, month, day = (parts[order.index(field)] for field in "ymd")
    if len(year) != 4 and (order == "ymd" or len(year) != 2):
        return None
    try:
        return date(_full_year(year), months.get(month) or int(month), int(day))
    except ValueError:
        return None


def common_era(year: int) -> int:
    return year - 543 if year in BUDDHIST_YEARS else year


def _full_year(year: str) -> int:
    if year[2:]:
        return common_era(int(year))
    return _FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100


def _steps(days: Iterable[date]) -> set[int]:
    return {(after - before).days for before, after in pairwise(sorted(days))}


def _span(days: Collection[date]) -> int:
    return (max(days) - min(days)).days


def _add_years(
    dates: dict[str, date], yearless: Collection[str], near: date, reading: Reading
) -> None:
    """Put each date without a year as near as can be to the date above it."""
    for cell, day in dates.items():
        if cell in yearless:
            years = range(max(near.year - 4, 1), min(near.year + 5, 10_000))
            days = [day.replace(y) for y in years if calendar.isleap(y) or f"{day:%m%d}" != "0229"]
            dates[cell] = min((abs(day - near), day) for day in days)[1]
        near = dates[cell]
    first = next(iter(yearless))
    reading.doubt(f"Dates without a year are completed: {quoted(first)} is {dates[first]}.")


def _undo_swaps(dates: dict[str, date], converted: Collection[str], reading: Reading) -> None:
    """Swap back day and month where a spreadsheet took 1/3 for 3 January, but left 13/3 as text."""
    days = {cell: dates[cell] for cell in converted}
    if all(day.day <= 12 for day in days.values()):
        swapped = {cell: date(day.year, day.day, day.month) for cell, day in days.items()}
        if 4 * _span((dates | swapped).values()) < _span(dates.values()):
            cell = next(cell for cell in days if swapped[cell] != days[cell])
            dates |= swapped
            reading.doubt(
                "A spreadsheet seems to have swapped day and month in its date cells, which lie "
                f"far from the typed dates. They are swapped back: {quoted(cell)} is {dates[cell]}."
            )


def _refuse_short_year_first(
    cells: Mapping[str, str], dates: dict[str, date], months: Mapping[str, int], order: str
) -> None:
    """Refuse dates such as 20-03-01, 20-03-02, which may begin or end with the year."""
    others = []
    for cell in cells:
        first, *rest = date_parts(cell) or [""]
        is_short = len(first) == 2 and first.isdecimal() and len(rest[1]) == 2
        if not is_short or not (other := _date([str(_full_year(first)), *rest], "ymd", months)):
            return
        others.append(other)
    if _span(others) < _span(dates.values()):
        raise Refusal(
            f"The dates may begin with the year, as {located(cells, cells, 1)}. If they do, write "
            f"it with four digits; if not, give --{'day' if order == 'dmy' else 'month'}-first."
        )


def _completed_range(first: list[str], last: list[str]) -> tuple[str, str] | None:
    """Complete a range in words, which names a shared month or year only once."""
    if not last or not re.fullmatch(r"\d{4}", last[-1]):
        return None
    year, sides = int(last[-1]), [sorted(first), sorted(last[:-1])]  # each day before its month
    if not all(re.fullmatch(r"\d\d?( [^\d ]+)?", " ".join(side)) for side in sides):
        return None
    months = sides[0][1:] + sides[1][1:]
    if not months or not all(map(number_of, months)):
        return None
    crosses_year = (number_of(months[0]) or 0) > (number_of(months[-1]) or 0)
    return f"{sides[0][0]} {months[0]} {year - crosses_year}", f"{sides[1][0]} {months[-1]} {year}"
