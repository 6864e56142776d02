"""Epidemiological weeks and their years: ISO weeks begin on Monday, MMWR weeks on Sunday."""

import datetime
import re
from collections.abc import Mapping
from fractions import Fraction
from itertools import groupby, pairwise

from epiweeks import Week

from pdsir_jax.data.reading.cells.dates import common_era
from pdsir_jax.data.reading.messages import Reading, Refusal, located
from pdsir_jax.data.reading.table import Table

YearWeek = tuple[int, int]


def first_day(week: YearWeek, system: str) -> datetime.date | None:
    """The day on which a week begins, or ``None`` if the system has no such week."""
    try:
        return Week(
            common_era(week[0]), week[1], system="cdc" if system == "mmwr" else "iso"
        ).startdate()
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


def mend_year_turns(
    table: Table, weeks: dict[str, YearWeek], reading: Reading
) -> dict[str, YearWeek]:
    """Rewrite a week at the turn of the year that carries the calendar year of its days.

    Only the order of the rows shows this, as in 2021-W52, 2022-W52, 2022-W01.
    """
    runs = [list(rows) for _, rows in groupby(table.rows, table.label)]
    order = [weeks[table.label(rows[0])] for rows in runs]
    falls = sum(before > after for before, after in pairwise(order))
    if 2 * falls >= len(order):
        runs, order, falls = runs[::-1], order[::-1], len(order) - 1 - falls
    for k, (year, week) in enumerate(order if falls <= 1 + len(order) / 10 else []):
        before = order[k - 1] if k else (year - 1, 52)
        after = order[k + 1] if k + 1 < len(order) else (year + 1, 1)
        is_last = week >= 52 and (year - 1, 50) <= before < (year, 1) <= after <= (year, 2)
        is_last &= all(later[0] == year for later in order[k + 1 : k + 3])
        is_first = week == 1 and (year, 51) <= before < (year + 1, 1) <= after <= (year + 1, 2)
        if is_last or is_first:
            true_year = year + is_first - is_last
            reading.doubt(
                f"In {table.place(runs[k], table.times[0])}, week {week} of {year} seems to carry "
                f"the calendar year of its days, and is read as week {week} of {true_year}."
            )
            for row in runs[k]:
                cell = row.cells[table.times[0]]
                row.cells[table.times[0]] = cell.replace(str(year), str(true_year))
            order[k] = (true_year, week)
    return {table.label(rows[0]): week for rows, week in zip(runs, order, strict=True)}


def check_plain_weeks(places: dict[str, str], weeks: dict[str, Fraction], reading: Reading) -> None:
    """Refuse weeks without a year that run 51, 52, 1, 2, since sorting would misplace them."""
    ordered = sorted(weeks, key=weeks.__getitem__)
    turns = [a for a, b in pairwise(ordered) if weeks[b] - weeks[a] > 26]
    falls = [(a, b) for a, b in pairwise(weeks) if weeks[b] < weeks[a]]
    turns += [b for a, b in falls if len(falls) == 1 and weeks[a] >= 50 and weeks[b] <= 3]
    if turns and 50 <= max(weeks.values()) <= 53:
        raise Refusal(
            f"The weeks seem to start again with a new year, by {located(turns, places, 1)}. "
            "Add a column called year, or write the weeks as 2014-W01."
        )
    if all(re.fullmatch(r"\d\d[.,]\d\d", cell) for cell in weeks):
        where = located(weeks, places, 1)
        reading.doubt(f"Weeks are read as decimals: {where}. Write a year with four digits.")
