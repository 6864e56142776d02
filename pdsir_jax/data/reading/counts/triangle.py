"""A reporting triangle, from rows that each have a time of the event and a time of report."""

import datetime
import math
from bisect import bisect_right
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, pairwise
from statistics import median_low
from typing import NamedTuple

from pdsir_jax.data.reading.cells import folded, is_blank
from pdsir_jax.data.reading.cells.kinds import usual_kind
from pdsir_jax.data.reading.counts import Entry, added, intervals
from pdsir_jax.data.reading.counts.parts import label_columns, read_entries
from pdsir_jax.data.reading.counts.series import count_cases, note_outside, sums_weeks
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import Reading, Refusal, counted, listed, option, refuse
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.table.rows import plain_count
from pdsir_jax.data.reading.times import Period, Time, Timeline, month_period, span_of
from pdsir_jax.data.reading.times.labels import read_other_times
from pdsir_jax.data.reading.times.spacing import row_periods
from pdsir_jax.data.series import MAX_INTERVALS
from pdsir_jax.data.triangles import check_triangle_size

Arrivals = Counter[tuple[Period, Time]]  # New reports, by the event's period and the report's time.
Triangle = list[list[int | None]]


class ReportTimes(NamedTuple):
    """What each cell of the column of reports stands for."""

    periods: dict[str, Period]
    are_delays: bool  # If so, a period is a delay after the start of the event's own period.

    def of(self, cell: str, event: Period) -> Period:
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
    if table.suggests(column, "delay") or (is_small and timeline.dated):
        odd = [cell for cell in places if not cell.removesuffix(".0").isdecimal()]
        refuse(odd, places, "Not a delay", "Write a whole number, 0 or more.")
        unit = _unit_of_delay(table, column, timeline, reading)
        delays = {cell: unit * plain_count(cell) for cell in places}
        return ReportTimes({cell: Period(d, d + unit) for cell, d in delays.items()}, True)
    times = read_other_times(filled, column, timeline, reading)
    result = ReportTimes(
        {x: Period(a, max(b, a + 1)) for x, (a, b) in times.periods.items()}, False
    )
    early = sum(
        result.periods[row.cells[column]].start < timeline.periods[table.label(row)].start
        for row in filled.rows
    )
    if 2 * early > len(filled.rows):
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
    length = max(p.length for p in row_periods(table, timeline, reading.aside()).values())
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


def read_triangle(
    table: Table, timeline: Timeline, reading: Reading
) -> tuple[list[Entry], Triangle | None]:
    """Return each interval's count so far and its reports by delay, as they stood at ``--to``."""
    times = read_report_times(table, table.report, timeline, reading)
    is_running = not reading.line_list and _settle_running(table, times, timeline, reading)
    events = timeline.periods if reading.line_list else row_periods(table, timeline, reading)
    table = _rows_with_a_report(table, reading)
    reported = {
        id(row): times.of(cell, events[table.label(row)])
        for row in table.rows
        if (cell := row.cells[table.report]) in times.periods
    }
    now = _end_of_reporting(table, reported, events, times, is_running, timeline, reading)
    table = table.with_rows(
        row for row in table.rows if reported.get(id(row), events[table.label(row)]).end <= now
    )
    if not table.rows:
        raise Refusal(f"No report had come by {_day_before(now, timeline)}. Leave out --to.")
    if reading.line_list:
        timeline = replace(timeline, window=timeline.window._replace(end=now))
        entries = count_cases(table, timeline, reading)
        arrivals = Arrivals((events[table.label(r)], reported[id(r)].start) for r in table.rows)
    else:
        entries, arrivals = _counted_reports(table, events, times, is_running, timeline, reading)
    return entries, _by_delay(entries, arrivals, now, is_running, timeline, reading)


def _settle_running(table: Table, times: ReportTimes, timeline: Timeline, reading: Reading) -> bool:
    is_running = holds_running_counts(table, table.report, times, timeline, reading)
    if is_running is None:
        raise Refusal(
            "The counts of this reporting triangle can be read in two ways. If each includes the "
            "earlier reports of its time, give --cumulative; if it holds new reports only, give "
            "--running-totals none."
        )
    held = "all that was reported by then" if is_running else "new reports only"
    reading.say(f"Each count of the reporting triangle holds {held}; --running-totals sets this.")
    return is_running


def _rows_with_a_report(table: Table, reading: Reading) -> Table:
    if reading.line_list:
        lacking = [row for row in table.rows if is_blank(row.cells[table.report])]
    else:
        table = table.with_rows(row for row in table.rows if not is_blank(row.cells[table.count]))
        # In what `pdsir read` printed, such a count is complete, with unknown delays.
        lacking = [r for r in table.rows if is_blank(r.cells[table.report]) and not table.stacked]
    if lacking:
        where = table.place(lacking[:6], table.report)
        reading.warn(
            f"Left out: {counted(len(lacking), 'row')} with no time of report, as {where}."
        )
    left_out = set(map(id, lacking))
    return table.with_rows(row for row in table.rows if id(row) not in left_out)


def _end_of_reporting(
    table: Table,
    reported: dict[int, Period],
    events: dict[str, Period],
    times: ReportTimes,
    is_running: bool,
    timeline: Timeline,
    reading: Reading,
) -> Time:
    """The time up to which all reports are in: that of the last one, or ``--to``."""
    if not reported:
        raise Refusal("No row has both a count and a time of report. Leave out --report-time.")
    last = max(period.end for period in reported.values())
    if times.are_delays and not reading.line_list:
        # Zeros often fill the corner of a triangle whose reports are still to come.
        rows = (row for row in table.rows if id(row) in reported and row.cells[table.count] != "0")
        ends = [reported[id(row)].end for row in rows]
        last = max([*ends, *(events[table.label(row)].end for row in table.rows)])
    elif not (
        is_running or times.are_delays
    ):  # A small place may have no row on a day on which others reported.
        last = _last_report_in_file(table, last, timeline, reading)
    periods, weeks = events.values(), reading.interval == "week" and timeline.week_length == 7
    start, length = min(periods).start, 7 if weeks else min(p.length for p in periods)
    if (
        weeks
        and (reading.line_list or sums_weeks(periods, timeline, reading))
        and not (reading.line_list and timeline.has_ends)
    ):
        start = intervals.week_origin(start, timeline, reading)
    if not 1 < length < 28:
        return min(last, timeline.window.end)
    interval_end = last + (start - last) % length
    now = min(interval_end, timeline.window.end) if reading.to else last
    if times.are_delays and not reading.line_list and not sums_weeks(periods, timeline, reading):
        now = min(interval_end, timeline.window.end)
    steps = [b - a for a, b in pairwise(sorted({period.start for period in reported.values()}))]
    # With weekly releases, an interval's one release is all of its reports. Daily ones take longer.
    if (part := (now - start) % length) and steps and 2 * median_low(steps) < length:
        reading.warn(
            f"Reports stop within an interval, on {_day_before(now, timeline)}, so they are read "
            f"as they stood on {_day_before(now - part, timeline)}. If no more were due in that "
            f"interval, give {option('to', _day_before(now - part + length, timeline))}."
        )
        return now - part
    return now


def _last_report_in_file(
    table: Table, own_last: Time, timeline: Timeline, reading: Reading
) -> Time:
    """The end of the last report in any row, kept or not, but for dates that seem mistyped."""
    cells = (cell for cell in reading.all_report_times if not is_blank(cell))
    everyone = table.with_rows(Row(0, [cell] * len(table.names)) for cell in cells)
    with suppress(Refusal):
        times = read_other_times(everyone, table.report, timeline, reading.aside()).periods.values()
        ends = (max(end, start + 1) for start, end in times)
        return max([own_last, *(end for end in ends if end - own_last < 180)])
    return own_last


def _day_before(time: Time, timeline: Timeline) -> str:
    return timeline.show(Period(time - 1, time - 1))


def _counted_reports(
    table: Table,
    events: dict[str, Period],
    times: ReportTimes,
    is_running: bool,
    timeline: Timeline,
    reading: Reading,
) -> tuple[list[Entry], Arrivals]:
    """The count so far of every interval, and the new reports that make it up."""
    by_period = defaultdict(list)
    for row in table.rows:
        by_period[events[table.label(row)]].append(row)
    note_outside(by_period, timeline, reading)
    labels = [table.report, *(table.find(name, "--add") for name in reading.add)]
    cells = {folded(cell): cell for cell in times.periods}
    # A negative count corrects the other reports of its own time, which is settled here.
    own = replace(reading, cumulative=False, corrections=reading.corrections or "earlier")
    found = read_entries(table, timeline.within(by_period), labels, timeline, own)
    number = len({key[1:] for each in found.values() for key in each})
    entries, arrivals, taken_back = [], Arrivals(), 0
    for period, each in found.items():
        by_series, totals = defaultdict(list), []
        for (cell, *name), entry in each.items():
            time = times.of(cells[cell], period).start if cell in cells else math.inf
            by_series[tuple(name)].append((time, entry))
        for reports in map(sorted, by_series.values()):
            known = [(time, entry.cases) for time, entry in reports if entry.cases is not None]
            values = [n for _, n in known]
            so_far = values if is_running else list(accumulate(values))
            taken_back += sum(max(before - after, 0) for before, after in pairwise([0, *so_far]))
            rising = _without_falls(so_far, reading.corrections == "carry")
            for (time, _), (before, after) in zip(known, pairwise([0, *rising]), strict=True):
                arrivals[period, time] += after - before
            last = reports[-1][1]
            is_hidden = last.hidden or (not is_running and len(known) < len(reports))
            totals.append(last._replace(cases=None if is_hidden else rising[-1], hidden=is_hidden))
        entries.append(added(totals, number, own))
    if taken_back:
        source = "later" if reading.corrections == "carry" else "earlier"
        (reading.say if reading.corrections else reading.warn)(
            f"Corrections take back {counted(taken_back, 'case')}. Each is taken from the {source} "
            "reports of its own interval, whose latest total stands; --corrections sets this."
        )
    intervals.refuse_overlaps(entries, timeline)
    lengths = {entry.period.length for entry in entries}
    step, span = min(lengths) if len(lengths) == 1 else None, span_of(found)
    entries = intervals.with_gaps(entries, span, step, timeline, MAX_INTERVALS)
    own = replace(reading, gaps=reading.gaps or ("unobserved" if table.is_own_output else None))
    entries = intervals.settle_gaps(entries, timeline, own)
    if sums_weeks(found, timeline, reading):
        entries = intervals.by_week(entries, timeline, reading)
    return entries, arrivals


def _without_falls(totals: list[int], from_later: bool) -> list[int]:
    """Running counts that never fall, and end at the same total."""
    if from_later:
        totals = [*accumulate(totals[:-1], max), *totals[-1:]]
    return [max(total, 0) for total in accumulate(reversed(totals), min)][::-1]


def _by_delay(
    entries: list[Entry],
    arrivals: Arrivals,
    now: Time,
    is_running: bool,
    timeline: Timeline,
    reading: Reading,
) -> Triangle | None:
    """Add the reports up by the interval of the event and the number of intervals until then."""
    edges = _edges_until(now, [entry.period for entry in entries], timeline)
    cells, early = Counter[tuple[int, int]](), 0
    for (period, time), cases in arrivals.items():
        k = bisect_right(edges, period.start) - 1
        if 0 <= k < len(entries) and entries[k].cases is not None and timeline.window.keeps(period):
            delay = -1 if time == math.inf else max(bisect_right(edges, time) - 1 - k, 0)
            early += cases * (time < period.start)
            cells[k, delay] += cases
    if early:
        reading.warn(f"{counted(early, 'case')} were reported before their time, and get no delay.")
    unknown = {k for k, delay in cells if delay < 0}
    if is_running:  # The first release does not show when the reports of older intervals came.
        first = min((k + delay for k, delay in cells), default=0)
        unknown |= set(range(first - min((delay for _, delay in cells), default=0)))
    delays = {
        d for (k, d), cases in cells.items() if k not in unknown and (cases or not is_running)
    }
    if len(delays) < 2:
        reading.warn(
            "All reports have the same delay, so nothing shows how many are still to come. The "
            "counts are taken as complete."
        )
        return None
    latest, width = len(edges) - 2, max(delays) + 1
    check_triangle_size(len(entries), width)
    triangle: Triangle = [
        [cells[k, d] if is_known and k + d <= latest else None for d in range(width)]
        for k, entry in enumerate(entries)
        for is_known in [entry.cases is not None and k not in unknown]
    ]
    waiting = sum(row[0] is not None and row[-1] is None for row in triangle)
    reading.say(
        f"The reporting triangle has delays of up to {counted(width - 1, 'interval')}, and reports "
        f"until {_day_before(now, timeline)}. More are still to come for "
        f"{counted(waiting, 'count')}."
    )
    if unknown:
        span = listed([timeline.show(span_of(entries[k].period for k in unknown))])
        reading.say(f"The counts of {span} precede the first release, so their delays are unknown.")
    return triangle


def _edges_until(now: Time, periods: list[Period], timeline: Timeline) -> list[Time]:
    """The intervals' edges, continued up to the end of the interval of the last report."""
    edges, step = [period.start for period in periods], max(period.length for period in periods)
    are_months = timeline.dated and 28 <= step <= 31
    if (now - edges[-1]) / step > MAX_INTERVALS:
        raise Refusal(
            f"The last report, on {_day_before(now, timeline)}, is more than {MAX_INTERVALS:,} "
            f"intervals late. Correct it, or give "
            f"{option('to', _day_before(periods[-1].end, timeline))}."
        )
    while len(edges) == len(periods) or edges[-1] < now:
        day = datetime.date.fromordinal(int(edges[-1])) if are_months else None
        edges.append(month_period(day.year, day.month).end if day else edges[-1] + step)
    return edges
