"""Epidemiological weeks: ISO weeks begin on Monday, MMWR weeks on Sunday."""

import datetime
import re
from collections.abc import Mapping

from epiweeks import Week

from pdsir_jax.data.reading.messages import option
from pdsir_jax.runtime.checks import InputError

YearWeek = tuple[int, int]

ISO_LABEL = re.compile(r"\d{4}-?W\d\d", re.IGNORECASE)
_WORD = r"(?:epi ?week|week|wk|w|kw|ew|se|s)[ .]?"
_LABELS = (
    re.compile(rf"\b(?P<year>\d{{4}})[-_/, ]*{_WORD}(?P<week>\d\d?)\b(?!-\d)", re.IGNORECASE),
    re.compile(rf"^{_WORD}(?P<week>\d\d?)(?:[-_/, ]+| of )(?P<year>\d{{4}})$", re.IGNORECASE),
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
    """Check the given system against the weeks, or find the only one that has them all.

    ``weeks`` maps each distinct week to its place in the file.
    """
    misfits = {
        name: [week for week in weeks if first_day(week, name) is None] for name in ("iso", "mmwr")
    }
    fitting = [name for name in misfits if not misfits[name]]
    if system in fitting or (system is None and len(fitting) == 1):
        return system or fitting[0]
    if system is None and fitting:
        week = next(iter(weeks))
        raise InputError(
            f"Week {week[1]} of {week[0]} begins on Monday {first_day(week, 'iso')} as an ISO "
            f"week, and on Sunday {first_day(week, 'mmwr')} as an MMWR (CDC) week. Give "
            f"{option('week_system', 'iso')} or {option('week_system', 'mmwr')}."
        )
    system = system or min(misfits, key=lambda name: len(misfits[name]))
    week = misfits[system][0]
    fix = f"Give {option('week_system', fitting[0])}." if fitting else "Correct the cell."
    raise InputError(
        f"In {weeks[week]}, week {week[1]} of {week[0]} does not exist as an "
        f"{system.upper()} week. {fix}"
    )
