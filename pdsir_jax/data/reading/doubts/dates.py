"""Checks of what the dates mean."""

import calendar
import datetime
import re
from collections.abc import Iterator
from itertools import pairwise
from statistics import median_low

from pdsir_jax.data.reading.cells.dates import BUDDHIST_YEARS, is_ordered
from pdsir_jax.data.reading.cells.names import suggests
from pdsir_jax.data.reading.doubts.evidence import Doubt, Evidence
from pdsir_jax.data.reading.messages import located, option, quoted
from pdsir_jax.data.reading.times.marks import (
    MONDAY,
    SATURDAY,
    SUNDAY,
    columns_of_weeks,
    common_weekday,
    implied_side,
    stated_side,
)

_FAR_DAYS = 180
_FAR_DAYS_OUT_OF_ORDER = 27
_YEARS_AHEAD = 20  # Simulated outbreaks may well be set a few years ahead.
_HIJRI_YEARS = range(1380, 1480)


def dates_far_from_the_rest(evidence: Evidence) -> Iterator[Doubt]:
    """A few dates that lie far from all the others may be mistyped."""
    timeline = evidence.timeline
    labels = {p.start: x for x, p in timeline.periods.items() if timeline.window.keeps(p)}
    times = sorted(labels)
    if not timeline.dated or len(times) < 2:
        return
    steps = [after - before for before, after in pairwise(times)]
    gap = max(steps)
    few, rest = sorted((times[steps.index(gap) + 1 :], times[: steps.index(gap) + 1]), key=len)
    is_far = gap > _FAR_DAYS
    if not evidence.reading.line_list:  # Counts may well pause between seasons.
        is_dense = rest[-1] - rest[0] < 1.5 * min(steps) * len(rest)
        is_far &= is_dense and len(few) <= min(3, len(rest) / 3)
        if timeline.week_system:  # With its year put right, the week must lie among the rest.
            is_far &= (few[0] - rest[0] + 21) % 365 <= rest[-1] - rest[0] + 42
        others = [time for time in labels if rest[0] <= time <= rest[-1]]
        is_far |= gap > _FAR_DAYS_OUT_OF_ORDER and is_ordered(others) > is_ordered(list(labels))
        is_far &= gap > 4 * median_low(steps)
    if is_far:
        where = located([labels[time] for time in few], evidence.table.places(), 3)
        fault = "a mistyped or calendar year" if timeline.week_system else "a mistyped date"
        text = f"Look for {fault}, {gap:,} days from the other times: {where}."
        yield Doubt(text, may_cause_refusal=True)


def years_of_another_calendar(evidence: Evidence) -> Iterator[Doubt]:
    """Buddhist years have been converted. Other calendars differ in their months too."""
    timeline = evidence.timeline
    if not timeline.dated:
        return
    label, period = sorted(timeline.periods.items(), key=lambda x: x[1])[len(timeline.periods) // 2]
    day = datetime.date.fromordinal(int(period.start))
    if any(int(year) in BUDDHIST_YEARS for year in re.findall(r"(?<!\d)\d{4}", label)):
        yield Doubt(
            "The years are read as Buddhist years, which are 543 ahead: "
            f"{quoted(label)} is {timeline.show(period)}."
        )
    elif day.year in _HIJRI_YEARS or day.year > datetime.date.today().year + _YEARS_AHEAD:
        when = "centuries ago" if day.year in _HIJRI_YEARS else "far in the future"
        yield Doubt(
            f"{quoted(label)} is read as {day}, {when}. If the dates are of another calendar, "
            "their weekdays and months come out wrong: write Gregorian dates, with the full year.",
            may_cause_refusal=True,
        )


def weeks_dated_by_their_last_day(evidence: Evidence) -> Iterator[Doubt]:
    """Saturday ends an MMWR week, Sunday ends an ISO week, and a report follows its week."""
    table, timeline, reading = evidence.table, evidence.timeline, evidence.reading
    weekday, times = common_weekday(timeline), [time.start for time in evidence.rows]
    is_weekly = 7 in (b - a for a, b in pairwise(times)) or reading.interval == "week"
    if weekday is None or not is_weekly or reading.line_list or reading.interval == "day":
        return
    if stated_side(timeline, reading) or implied_side(table, timeline, 7, reading):
        return
    is_of_report = suggests(timeline.name, "report") and not suggests(timeline.name, "week")
    if weekday in (SATURDAY, SUNDAY) or reading.week_system or (is_of_report and weekday != MONDAY):
        yield Doubt(
            f"The dates are {calendar.day_name[weekday - 1]}s, and each is read as the first day "
            "of its week. If it is the last day, as in many weekly reports, every count is six "
            "days late: give --date-marks end. If it is the first, give --date-marks start."
        )


def dates_that_follow_their_week(evidence: Evidence) -> Iterator[Doubt]:
    """A weekly report is often dated by the day on which it came out, in the following week."""
    table, timeline = evidence.table, evidence.timeline
    if common_weekday(timeline) in (None, SATURDAY, SUNDAY) or evidence.reading.line_list:
        return
    if columns_of_weeks(table, timeline, "iso") or columns_of_weeks(table, timeline, "mmwr"):
        return
    for k in columns_of_weeks(table, timeline, "iso", -7):
        if table.suggests(k, "week"):
            yield Doubt(
                f"Each date falls after the week in column {table.titles([k])}, so it may be the "
                f"day of the report. To date the counts by those weeks, give "
                f"{option('time', table.names[k])}."
            )
