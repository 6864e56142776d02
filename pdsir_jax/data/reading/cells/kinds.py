"""Tell at a glance what a cell holds, and what a name says about its column."""

import re
from collections import Counter
from collections.abc import Iterable

from pdsir_jax.data.reading.cells.dates import date_parts, month_of, range_ends
from pdsir_jax.data.reading.cells.numbers import is_number
from pdsir_jax.data.reading.cells.weeks import lettered_week
from pdsir_jax.data.reading.text import folded, is_blank

_WEEK = "weeks?|wk|epiweek|isoweek|mmwrweek|yearweek|[a-z]*woche|kw|semaine|semana|settimana"
_DATE = "dates?|[a-z]*datum|fecha|data|onset"
_DAY = "days?|tag|jour|dia|giorno"
_MONTH = "month|monat|mois|mes"
_YEAR = "year|yr|epiyear|isoyear|mmwryear|[a-z]*jahr|annee|ano|anno"
_WORDS = {
    "week": _WEEK,
    "date": _DATE,
    "day": _DAY,
    "month": _MONTH,
    "year": _YEAR,
    "time": f"t|times?|timestamp|period|{_WEEK}|{_DATE}|{_DAY}|{_MONTH}|{_YEAR}",
    "total": "totals?|running",
    "count": "^n|new|counts?|cases|incidence|infections|deaths|falle|fallzahl|anzahl|cas(os|i)?",
    "cumulative": "cum|cumul[a-z]*|kumul[a-z]*|acumul[a-z]*",
    "prevalence": "prevalence|active|current|currently|^[sir]$|susceptibles?|infectious",
    "identifier": "id|index|code|age|fips|unnamed",
    "start": "start|starting|begin|beginning|commencing|from|first|von|debut|inicio",
    "end": "end|ending|ended|to|until|last|stop|bis|fin",
    "iso": "iso|isoweek|isoyear|kw|kalenderwoche",
    "mmwr": "mmwr|mmwrweek|mmwryear|cdc",
}
_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|gesamt|insgesamt|overall|all|合计|合計)\b.*"
)

NUMBERED = re.compile(r"(day|d|week|wk|w|kw|semaine|semana)[ _.-]?(\d{1,5})", re.IGNORECASE)
YEAR_AND_NUMBER = re.compile(r"(\d{4})[-/_ ](\d{1,2})|(\d{1,2})[-/](\d{4})")
_COMPACT_DATE = re.compile(r"(1[6-9]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


def kind_of(cell: str) -> str | None:
    """Return ``"number"``, ``"time"`` (a date, week, month or ``Day 3``) or ``None``."""
    if not cell or len(cell) > 100:
        return None
    if is_number(cell):
        return "time" if _COMPACT_DATE.fullmatch(cell) else "number"
    readers = (date_parts, lettered_week, month_of, range_ends)
    if any(read(cell) for read in (*readers, NUMBERED.fullmatch, YEAR_AND_NUMBER.fullmatch)):
        return "time"
    return None


def usual_kind(cells: Iterable[str]) -> str | None:
    """The most common kind among the first filled cells of a column."""
    kinds: Counter[str | None] = Counter()
    for cell in cells:
        if not is_blank(cell):
            kinds[kind_of(cell)] += 1
            if kinds.total() == 200:
                break
    return max(("time", "number", None), key=kinds.__getitem__) if kinds else None


def suggests(name: str, meaning: str) -> bool:
    """Whether a word of the column name has this meaning, such as ``week`` in ``EpiWeek``."""
    words = re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    return re.search(rf"\b({_WORDS[meaning]})\b", " ".join(words)) is not None


def name_key(name: str) -> str:
    """Make ``date_of_rash`` and ``Date of rash`` equal."""
    return re.sub(r"[\s_.-]", "", folded(name))


def is_total(cell: str) -> bool:
    """Whether a cell labels a row of totals."""
    return _TOTAL.fullmatch(folded(cell)) is not None
