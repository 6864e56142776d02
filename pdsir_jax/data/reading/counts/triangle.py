"""A reporting triangle, from rows that each have a time of the event and a time of report."""

import datetime
import math
from bisect import bisect_right
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import accumulate, pairwise

from pdsir_jax.data.reading.cells import folded, is_blank
from pdsir_jax.data.reading.counts import Entry, added, intervals
from pdsir_jax.data.reading.counts.parts import read_entries
from pdsir_jax.data.reading.counts.report_times import (
    ReportTimes,
    day_before,
    end_of_reporting,
    holds_running_counts,
    read_report_times,
)
from pdsir_jax.data.reading.counts.series import count_cases, note_outside, sums_weeks
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import Reading, Refusal, counted, option
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.times import Period, Time, Timeline, month_period, span_of
from pdsir_jax.data.reading.times.spacing import row_periods
from pdsir_jax.data.series import MAX_INTERVALS
from pdsir_jax.data.triangles import check_triangle_size

Arrivals = Counter[tuple[Period, Time]]  # New reports, by the event's period and the report's time.
Triangle = list[list[int | None]]


def read_triangle(
    table: Table, timeline: Timeline, reading: Reading
) -> tuple[list[Entry], Triangle | None]:
    """Return each interval's count so far and its reports by delay, as they stood at ``--to``."""
    times = read_report_times(table, table.report, timeline, reading)
    is_running = not reading.line_list and _settle_running(table, times, timeline, reading)
    events = timeline.periods if reading.line_list else row_periods(table, timeline, reading)
    table, blank = _rows_with_a_report(table, reading)

    def reported(row: Row) -> Period:
        return times.of(row.cells[table.report], events[table.label(row)])

    now = end_of_reporting(table, times, events, is_running, timeline, reading)
    blank = [row for row in blank if reported(row).end <= now]
    if blank and not is_running and reading.gaps != "zero":
        reading.warn(
            f"Read as 0: {counted(len(blank), 'blank count')} whose report was due, as in "
            f"{table.place(blank[:1], table.count)}. Give --gaps zero if that is right."
        )
    table = table.with_rows(row for row in table.rows if reported(row).end <= now)
    if not table.rows:
        raise Refusal(f"No report had come by {day_before(now, timeline)}. Leave out --to.")
    if reading.line_list:
        timeline = replace(timeline, window=timeline.window._replace(end=now))
        entries = count_cases(table, timeline, reading)
        arrivals = Arrivals((events[table.label(r)], reported(r).start) for r in table.rows)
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


def _rows_with_a_report(table: Table, reading: Reading) -> tuple[Table, list[Row]]:
    """The rows that report something, and those that have a time of report but a blank count."""
    kept, blank, undated = [], [], []
    for row in table.rows:
        has_time = not is_blank(row.cells[table.report])
        if not reading.line_list and is_blank(row.cells[table.count]):
            blank += [row] * has_time
        elif has_time or table.is_own_output:  # There, such a count has unknown delays.
            kept.append(row)
        else:
            undated.append(row)
    if not kept:
        raise Refusal("No row has both a count and a time of report. Leave out --report-time.")
    if undated:
        where = table.place(undated[:6], table.report)
        reading.warn(
            f"Left out: {counted(len(undated), 'row')} with no time of report, as {where}."
        )
    return table.with_rows(kept), blank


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
        reading.warn(f"Reported before their time, and given no delay: {counted(early, 'case')}.")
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
        f"until {day_before(now, timeline)}. More are still to come for "
        f"{counted(waiting, 'count')}."
    )
    if unknown:
        span = timeline.show(span_of(entries[k].period for k in unknown))
        reading.say(f"The counts of {span} precede the first release, so their delays are unknown.")
    return triangle


def _edges_until(now: Time, periods: list[Period], timeline: Timeline) -> list[Time]:
    """The intervals' edges, continued until they pass the last report."""
    edges, step = [period.start for period in periods], max(period.length for period in periods)
    are_months = timeline.dated and 28 <= step <= 31
    if (now - edges[-1]) / step > MAX_INTERVALS:
        raise Refusal(
            f"The last report, on {day_before(now, timeline)}, is more than {MAX_INTERVALS:,} "
            f"intervals late. Correct it, or give "
            f"{option('to', day_before(periods[-1].end, timeline))}."
        )
    while len(edges) == len(periods) or edges[-1] < now:
        day = datetime.date.fromordinal(int(edges[-1])) if are_months else None
        edges.append(month_period(day.year, day.month).end if day else edges[-1] + step)
    return edges
