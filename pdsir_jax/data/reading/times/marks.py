"""Whether a date is the first or the last day of its period, and sums over a moving window."""

import contextlib
import datetime
import re
from dataclasses import replace

from epiweeks import Week

from pdsir_jax.data.reading.cells.kinds import ISO_LABEL, usual_kind
from pdsir_jax.data.reading.cells.names import suggests
from pdsir_jax.data.reading.messages import Reading, Refusal
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.times import Period, Time, Timeline
from pdsir_jax.data.reading.times.labels import LabelReader

# What a weekday is to the weeks of each system. Days are ordinals modulo 7, so Sunday is 0.
SUNDAY, MONDAY, SATURDAY = 0, 1, 6
_SIDES = {"iso": {MONDAY: "start", SUNDAY: "end"}, "mmwr": {SUNDAY: "start", SATURDAY: "end"}}


def stated_side(timeline: Timeline, reading: Reading) -> str | None:
    """``"start"`` or ``"end"``, if an option or the name of the time column says which."""
    named = next((side for side in ("end", "start") if suggests(timeline.name, side)), None)
    return reading.date_marks or named or ("end" if reading.falls else None)


def implied_side(table: Table, timeline: Timeline, step: Time, reading: Reading) -> str | None:
    """``"start"`` or ``"end"``, if the system of weeks or another column shows which."""
    if step > 1 and _has_starts_beside(table, timeline, step, reading):
        return "end"
    weekday = common_weekday(timeline)
    if step != 7 or weekday is None:
        return None
    if system := reading.week_system or _system_named(timeline.name):
        return _SIDES[system].get(weekday)
    sides = {
        side
        for system, by_weekday in _SIDES.items()
        if (side := by_weekday.get(weekday)) and columns_of_weeks(table, timeline, system)
    }
    return sides.pop() if len(sides) == 1 else None


def common_weekday(timeline: Timeline) -> int | None:
    """The weekday on which all single dates in the chosen span fall, if they share one."""
    days = {int(p.start % 7) for p in timeline.periods.values() if timeline.window.keeps(p)}
    return days.pop() if len(days) == 1 and timeline.dated and not timeline.has_ends else None


def without_overlaps(table: Table, timeline: Timeline, reading: Reading) -> tuple[Table, Timeline]:
    """Of sums over a moving window, keep those whose windows follow one another."""
    length, periods = int(reading.rolling or 1), timeline.periods
    if length == 1:
        return table, timeline
    if all(period.length <= 1 for period in periods.values()):
        back = 0 if reading.date_marks == "start" else length - 1
        periods = {x: Period(p.start - back, p.start - back + length) for x, p in periods.items()}
    elif any(period.length != length for period in periods.values()):
        raise Refusal(f"The rows do not cover {length} days each. Leave out --rolling.")
    ends = [period.end for period in periods.values()]
    last = max((end for end in ends if end <= timeline.window.end), default=min(ends))
    if length == 7 and timeline.dated and reading.week_system:
        last = MONDAY if reading.week_system == "iso" else SUNDAY
    kept = {x: period for x, period in periods.items() if (period.end - last) % length == 0}
    if not kept:
        raise Refusal("No row covers a whole week of that system. Leave out --week-system.")
    reading.say(
        f"Each row is a sum over {length} days, so one row in {length} is read: "
        f"the last covers {timeline.show(max(kept.values()))}."
    )
    rows = (row for row in table.rows if table.label(row) in kept)
    return table.with_rows(rows), replace(timeline, periods=kept)


def _system_named(name: str) -> str | None:
    return next((system for system in _SIDES if suggests(name, system)), None)


def _has_starts_beside(table: Table, timeline: Timeline, step: Time, reading: Reading) -> bool:
    """Whether another column holds the first day of the periods that these dates end."""
    for k in range(len(table.names)):
        if k not in table.times and usual_kind(table.cells(k)) == "time":
            with contextlib.suppress(Refusal):
                beside = replace(table, times=(k,), form="single")
                starts = LabelReader(beside, reading.without_notes()).read().periods
                ends = {row.cells[k]: timeline.periods[table.label(row)] for row in table.rows}
                if all(end.start - starts[cell].start == step - 1 for cell, end in ends.items()):
                    return True
    return False


def columns_of_weeks(table: Table, timeline: Timeline, system: str, shift: int = 0) -> list[int]:
    """The columns that number the week of each date, or of the day ``shift`` days after it."""
    weeks = {
        label: Week.fromdate(
            datetime.date.fromordinal(int(period.start) + shift),
            "cdc" if system == "mmwr" else "iso",
        ).week
        for label, period in timeline.periods.items()
    }

    def number_in(cell: str) -> int | None:
        numbers = re.findall(r"\d+", re.sub(r"(19|20|25)\d\d|\.0$", " ", cell, count=1))
        return int(numbers[0][:9]) if len(numbers) == 1 else None

    found = []
    for k, name in enumerate(table.names):
        first = table.rows[0].cells[k]
        stated = _system_named(name) or ("iso" if ISO_LABEL.search(first) else system)
        # Row numbers agree with the weeks of any series that begins with the year.
        may_count_rows = first.isdecimal() and min(weeks.values()) == 1 == int(first[:9])
        is_weeks = suggests(name, "week") or (len(weeks) > 2 and not may_count_rows)
        if k == table.count or stated != system or not is_weeks:
            continue
        pairs = {(row.cells[k], weeks[table.label(row)]) for row in table.rows}
        if sum(number_in(cell) == week for cell, week in pairs) >= 0.8 * len(pairs):
            found.append(k)
    return found
