"""Times that are well formed, but in the wrong year."""

import re
from fractions import Fraction
from itertools import groupby, pairwise
from statistics import median_low

from pdsir_jax.data.reading.cells.dates import is_ordered
from pdsir_jax.data.reading.cells.weeks import YearWeek
from pdsir_jax.data.reading.messages import Reading, Refusal, located
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.times import Timeline

_FAR_DAYS = 180
_FAR_DAYS_OUT_OF_ORDER = 27


def doubt_strays(table: Table, timeline: Timeline, reading: Reading) -> None:
    """Point out a few dates that lie far from all the others."""
    labels = {p.start: x for x, p in timeline.periods.items() if timeline.window.keeps(p)}
    times = sorted(labels)
    if not timeline.dated or len(times) < 2:
        return
    steps = [after - before for before, after in pairwise(times)]
    hole = max(steps)
    strays, rest = sorted((times[steps.index(hole) + 1 :], times[: steps.index(hole) + 1]), key=len)
    is_far = hole > _FAR_DAYS
    if not reading.line_list:  # counts may well pause between seasons
        is_dense = rest[-1] - rest[0] < 1.5 * min(steps) * len(rest)
        is_far &= is_dense and len(strays) <= min(3, len(rest) / 3)
        others = [time for time in labels if rest[0] <= time <= rest[-1]]
        is_far |= hole > _FAR_DAYS_OUT_OF_ORDER and is_ordered(others) > is_ordered(list(labels))
        is_far &= hole > 4 * median_low(steps)
    if is_far:
        where = located([labels[time] for time in strays], table.places(), 3)
        fault = "a mistyped or calendar year" if timeline.week_system else "a mistyped date"
        reading.doubt(f"Look for {fault}, {hole:,} days from the other times: {where}.")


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
    """Sorting weeks 51, 52, 1, 2 would put the new year before the old."""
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
