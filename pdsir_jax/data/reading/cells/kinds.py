"""Classify a cell as a number, a time or neither, from its form alone."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import filterfalse, islice

from pdsir_jax.data.reading.cells import is_blank
from pdsir_jax.data.reading.cells.dates import date_parts, month_of, range_ends, yearless_parts
from pdsir_jax.data.reading.cells.names import WEEK
from pdsir_jax.data.reading.cells.numbers import is_number

NUMBERED = re.compile(rf"(?i)(day|d|{WEEK}|w)[ _.-]?(\d{{1,5}})")
CASE_ID = re.compile(r"(?i)#?[a-z]{1,8}[-_/ ]?\d[\d_/-]*")
ISO_LABEL = re.compile(r"(?i)\d{4}-?W\d\d")
_WEEK_WORD = rf"(?:epi ?week|{WEEK}|w|ew|se|s)[ .]?"
_WEEK_LABELS = (
    re.compile(rf"(?i)\b(?P<year>\d{{4}})[-_/., ]*{_WEEK_WORD}(?P<week>\d\d?)\b(?!-\d)"),
    re.compile(rf"(?i)^{_WEEK_WORD}(?P<week>\d\d?)(?:[-_/., ]+| of )(?P<year>\d{{4}})$"),
)
_COMPACT_DATE = re.compile(r"(1[6-9]|20|25)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_YEAR_AND_NUMBER = re.compile(r"\d{4}[-/_ ]\d{1,2}|\d{1,2}[-/]\d{4}")
_SERIAL = re.compile(r"[2-7]\d{4}(\.\d+)?")
# A bound (<5, under 5), a range (1-4, 1 to 4), or no digit at all (*, suppressed).
_MASK = re.compile(r"\D*[<>\u2264\u2265 ]=? ?\d+\D*|\d+(?: ?[-\u2013\u2014] ?| \D+ )\d+|\D+")


@functools.lru_cache(maxsize=10_000)
def form_of(cell: str) -> str | None:
    """Return ``"number"``, the way in which a time is written, or ``None``."""
    if len(cell) > 100 or not re.search(r"\d", cell):
        return None
    if is_number(cell):
        return "date" if _COMPACT_DATE.fullmatch(cell) else "number"
    forms: dict[str, Callable[[str], object]] = {
        "range": range_ends,
        "week": lettered_week,
        "date": date_parts,
        "month": month_of,
        "numbered": NUMBERED.fullmatch,
        "year and number": _YEAR_AND_NUMBER.fullmatch,
    }
    return next((form for form, read in forms.items() if read(cell)), None)


def lettered_week(cell: str) -> tuple[int, int] | None:
    """Return the year and week of a label such as ``2014-W01`` or ``week 1, 2014``."""
    for pattern in _WEEK_LABELS:
        if len(labels := list(pattern.finditer(cell))) == 1:
            return int(labels[0]["year"]), int(labels[0]["week"])
    return None


def kind_of(cell: str) -> str | None:
    """Return ``"number"``, ``"time"`` (a date, week, month or ``Day 3``) or ``None``."""
    form = form_of(cell)
    return form if form in ("number", None) else "time"


def is_day(cell: str) -> bool:
    """Whether a cell is a date, a date without its year, or a spreadsheet's serial number."""
    return bool(form_of(cell) == "date" or yearless_parts(cell) or _SERIAL.fullmatch(cell))


def is_mask(cell: str) -> bool:
    """Whether a cell may stand for a suppressed count, as ``<5`` or ``*`` does."""
    return len(cell) <= 100 and _MASK.fullmatch(cell) is not None and not is_number(cell)


def sample(cells: Iterable[str]) -> list[str]:
    """The first filled cells of a column."""
    return list(islice(filterfalse(is_blank, cells), 200))


def usual_form(cells: Iterable[str]) -> str | None:
    forms = Counter(filter(None, map(form_of, sample(cells))))
    return max(forms, key=forms.__getitem__, default=None)


def usual_kind(cells: Iterable[str]) -> str | None:
    """The most common kind in a column. Among dates, a spreadsheet serial is one too."""
    cells = sample(cells)
    kinds = Counter(map(kind_of, cells))
    if kinds["time"]:
        kinds = Counter("time" if _SERIAL.fullmatch(cell) else kind_of(cell) for cell in cells)
    return max(("time", "number", None), key=kinds.__getitem__) if kinds else None
