"""Epidemiological weeks: ISO weeks begin on Monday, MMWR weeks on Sunday."""

import datetime
import re
from collections.abc import Mapping

from epiweeks import Week

from pdsir_jax.data.reading.cells.names import WEEK
from pdsir_jax.data.reading.messages import Refusal, located

YearWeek = tuple[int, int]

ISO_LABEL = re.compile(r"(?i)\d{4}-?W\d\d")
_WORD = rf"(?:epi ?week|{WEEK}|w|ew|se|s)[ .]?"
_LABELS = (
    re.compile(rf"(?i)\b(?P<year>\d{{4}})[-_/., ]*{_WORD}(?P<week>\d\d?)\b(?!-\d)"),
    re.compile(rf"(?i)^{_WORD}(?P<week>\d\d?)(?:[-_/., ]+| of )(?P<year>\d{{4}})$"),
)


def lettered_week(cell: str) -> YearWeek | None:
    """Return the year and week of a label such as ``2014-W01`` or ``week 1, 2014``."""
    for pattern in _LABELS:
        if len(labels := list(pattern.finditer(cell))) == 1:
            return int(labels[0]["year"]), int(labels[0]["week"])
    return None


def first_day(week: YearWeek, system: str) -> datetime.date | None:
    """The day on which a week begins, or ``None`` if the system has no such week."""
    try:
        return Week(*week, system="cdc" if system == "mmwr" else "iso").startdate()
    except (ValueError, OverflowError):
        return None


def choose_system(weeks: Mapping[YearWeek, str], system: str | None) -> str:
    """Check the given system against the weeks (mapped to places), or find the one that fits."""
    misfits = {name: [w for w in weeks if not first_day(w, name)] for name in ("iso", "mmwr")}
    fitting = [name for name in misfits if not misfits[name]]
    if system in fitting or (system is None and len(fitting) == 1):
        return system or fitting[0]
    if system is None and fitting:
        week = next(iter(weeks))
        raise Refusal(
            f"Week {week[1]} of {week[0]} begins on Monday {first_day(week, 'iso')} as an ISO "
            f"week, and on Sunday {first_day(week, 'mmwr')} as an MMWR (CDC) week. Give "
            "--week-system iso or --week-system mmwr."
        )
    system = system or min(misfits, key=lambda name: len(misfits[name]))
    places = {f"week {week} of {year}": weeks[year, week] for year, week in misfits[system]}
    fix = f"Give --week-system {fitting[0]}." if fitting else "Correct it."
    raise Refusal(f"Not an {system.upper()} week: {located(places, places)}. {fix}")
