"""When the reports of a reporting triangle came, and whether each repeats the earlier ones."""

import datetime
import math
from collections import defaultdict
from contextlib import suppress
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from pdsir_jax.data.reading.cells import is_blank
from pdsir_jax.data.reading.cells.kinds import usual_kind
from pdsir_jax.data.reading.counts import intervals
from pdsir_jax.data.reading.counts.parts import label_columns
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import Reading, Refusal, option, refuse
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.table.rows import plain_count
from pdsir_jax.data.reading.times import Period, Time, Timeline, month_period
from pdsir_jax.data.reading.times.labels import read_other_times
from pdsir_jax.data.reading.times.spacing import row_periods


class ReportTimes(NamedTuple):
    """What each cell of the column of reports stands for."""

    periods: dict[str, Period]
    are_delays: bool  # If so, a period is a delay after the start of the event's own period.

    def of(self, cell: str, event: Period) -> Period:
        """When a report of this event came. Without a cell, that is in the event's own period."""
        if cell not in self.periods:
            return event
        start, end = self.periods[cell]
        return (
            Period(event.start + start, event.start + end)
            if self.are_delays
            else Period(start, end)
        )


def read_report_times(
    table: Table, column: int, timeline: Timeline, reading: Reading
) -> ReportTimes:
    """Read a column of dates or weeks of report, or of delays."""
    filled = table.with_rows(row for row in table.rows if not is_blank(row.cells[column]))
    title, places = table.titles([column]), filled.places(column)
    if not places:
        raise Refusal(f"Column {title} is blank. Leave out --report-time.")
    is_small = usual_kind(places) == "number" and max(map(plain_count, places)) < 1000
    is_version = table.suggests(column, "release")
    if table.suggests(column, "delay") or (is_small and timeline.dated and not is_version):
        odd = [cell for cell in places if not cell.removesuffix(".0").isdecimal()]
        refuse(odd, places, "Not a delay", "Write a whole number, 0 or more.")
        unit = _unit_of_delay(table, column, timeline, reading)
        delays = {cell: unit * plain_count(cell) for cell in places}
        return ReportTimes({cell: Period(d, d + unit) for cell, d in delays.items()}, True)
    times = read_other_times(filled, column, timeline, reading)
    result = ReportTimes(
        {x: Period(a, max(b, a + 1)) for x, (a, b) in times.periods.items()}, False
    )
    lags = [
        result.periods[row.cells[column]].start - timeline.periods[table.label(row)].start
        for row in filled.rows
    ]
    if sum(lag < 0 for lag in lags) > sum(lag > 0 for lag in lags):
        raise Refusal(
            f"Most times in {title} come before those in {table.titles(table.times)}, so they are "
            f"no times of report. Give {option('time', table.names[column])} "
            f"{option('report_time', table.names[table.times[0]])}."
        )
    return result


def _unit_of_delay(table: Table, column: int, timeline: Timeline, reading: Reading) -> Time:
    """The days or weeks that the column's name gives, or else the length of a row's period."""
    if table.suggests(column, "week"):
        return timeline.week_length
    if table.suggests(column, "day") or (reading.line_list and not timeline.has_ends):
        return 1
    length = max(p.length for p in row_periods(table, timeline, reading.without_notes()).values())
    are_days = length == 7 and all(plain_count(cell) % 7 == 0 for cell in table.cells(column))
    return 1 if are_days else length


def holds_running_counts(
    table: Table, column: int, times: ReportTimes, timeline: Timeline, reading: Reading
) -> bool | None:
    """Whether a row repeats the earlier reports of its time, or ``None`` if that is not clear."""
    if reading.cumulative or reading.running_totals:
        return reading.cumulative
    if table.suggests(column, "release") or table.suggests(table.count, "cumulative"):
        return True
    by_time, reports = defaultdict(list), defaultdict(list)
    for row in table.rows:
        by_time[timeline.periods[table.label(row)]].append(row)
    labels = label_columns(table, by_time, [column])[1:]
    for row in table.rows:
        if not is_blank(row.cells[column]) and not is_blank(row.cells[table.count]):
            key = (table.label(row), *(row.cells[k] for k in labels))
            reports[key].append(
                (times.periods[row.cells[column]], plain_count(row.cells[table.count]))
            )
    series = [[n for _, n in sorted(each)] for each in reports.values()]
    pairs = [(before, after) for each in series for before, after in pairwise(each) if before]
    # New reports die away with the delay, while running counts level off.
    falls = sum(after < 0.7 * before for before, after in pairs)
    if not pairs or 4 * falls >= len(pairs):
        return False
    longest = [each for each in series if len(each) == max(map(len, series))]
    last, before = (sum(each[k] for each in longest) for k in (-1, -2))
    levels_off = 0.9 * last <= 1.2 * before and last >= 3 * len(longest)
    return True if 20 * falls <= len(pairs) and len(pairs) >= 4 and levels_off else None


def end_of_reporting(
    table: Table,
    times: ReportTimes,
    events: dict[str, Period],
    is_running: bool,
    timeline: Timeline,
    reading: Reading,
) -> Time:
    """The time up to which all reports are in: that of the last one, or ``--to``."""
    rows, limit = table.rows, timeline.window.end
    ends = {times.of(row.cells[table.report], events[table.label(row)]).end for row in rows}
    last = max(ends)
    if times.are_delays and not reading.line_list:
        # Zeros often fill the corner of a triangle whose reports are still to come.
        last = max(
            times.of(row.cells[table.report] * (row.cells[table.count] != "0"), event).end
            for row in rows
            for event in [events[table.label(row)]]
        )
    elif not is_running and not times.are_delays:
        last = _last_report_in_file(table, last, timeline, reading)
    interval = _interval_with(min(last, limit) - 1, list(events.values()), timeline, reading)
    steps = [after - before for before, after in pairwise(sorted(ends))]
    if interval.length <= 1:
        return min(last, limit)
    if 2 * median_low(steps or [math.inf]) >= interval.length:
        # An interval has one release, so it is over with that, and has none without it.
        return max((end for end in (*ends, last) if end <= min(last, limit)), default=limit)
    if (now := limit if reading.to else last) >= interval.end:
        return interval.end
    reading.warn(
        f"Reports stop within an interval, on {day_before(min(now, last), timeline)}, so they are "
        f"read as they stood on {day_before(interval.start, timeline)}. If no more were due in "
        f"that interval, give {option('to', day_before(interval.end, timeline))}."
    )
    return interval.start


def _interval_with(
    time: Time, events: list[Period], timeline: Timeline, reading: Reading
) -> Period:
    """The interval of counting that holds a time, were the intervals to go on for ever."""
    origin, length = min(events).start, max(min(period.length for period in events), 1)
    if timeline.dated and 28 <= length <= 31:
        day = datetime.date.fromordinal(int(time))
        return month_period(day.year, day.month)
    if reading.interval == "week" and length < timeline.week_length:
        origin, length = intervals.week_origin(origin, timeline, reading), 7
    start = time - (time - origin) % length
    return Period(start, start + length)


def _last_report_in_file(
    table: Table, own_last: Time, timeline: Timeline, reading: Reading
) -> Time:
    """The end of the last report in any row, since a small place has none on many days.

    Dates far beyond the last of the rows in use are taken to be mistyped.
    """
    cells = (cell for cell in reading.all_report_times if not is_blank(cell))
    everyone = table.with_rows(Row(0, [cell] * len(table.names)) for cell in cells)
    with suppress(Refusal):
        times = read_other_times(
            everyone, table.report, timeline, reading.without_notes()
        ).periods.values()
        ends = (max(end, start + 1) for start, end in times)
        return max([own_last, *(end for end in ends if end - own_last < 180)])
    return own_last


def day_before(time: Time, timeline: Timeline) -> str:
    return timeline.show(Period(time - 1, time - 1))
