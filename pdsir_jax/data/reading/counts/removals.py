"""The second stream: a column of counts of removals or, in a line list, of their dates."""

from dataclasses import replace

from pdsir_jax.data.reading.cells import is_blank
from pdsir_jax.data.reading.counts import Entry
from pdsir_jax.data.reading.counts.further import about_column, over_intervals, with_count_in
from pdsir_jax.data.reading.counts.intervals import settle_gaps, with_gaps
from pdsir_jax.data.reading.counts.running import RISES
from pdsir_jax.data.reading.counts.series import new_cases, with_gaps_of_own_output
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import Reading, Refusal, counted, listed, option
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.times import Period, Timeline, span_of
from pdsir_jax.data.reading.times.labels import read_other_times
from pdsir_jax.data.reading.times.spacing import row_periods, rows_by_period
from pdsir_jax.data.series import MAX_INTERVALS

_GIVE_TIMES = (
    "In a line list, --removals names the column with the time of each death or other removal, "
    "blank for those who have none."
)


def read_removals(
    table: Table, entries: list[Entry], timeline: Timeline, reading: Reading
) -> list[int | None]:
    """Return the removals in each of the counts' intervals."""
    table, span = with_count_in(table, "removals"), span_of(e.period for e in entries)
    title = table.titles([table.count])
    is_running = reading.is_running_total("removals")
    with about_column(table, reading, cumulative=is_running, falls=False) as own:
        if reading.line_list:
            parts = [Entry(period, 1) for _, period in removal_times(table, span, timeline, own)]
        else:
            parts = _counted_removals(table, span, timeline, reading, own)
    sums = over_intervals(parts, entries)
    if reading.line_list:  # An interval that the list leaves unobserved is so for both streams.
        pairs = zip(sums, entries, strict=True)
        sums = [None if entry.cases is None and not n else n for n, entry in pairs]
    if all(n is None for n in sums) and not timeline.covered:  # Other groups may have them.
        raise Refusal(f"Column {title} has no count for any interval. Leave out --removals.")
    total = sum(n or 0 for n in sums)
    as_total = ", as the rises of a running total" * is_running
    reading.say(f"Column {title} gives {counted(total, 'removal')}{as_total}.")
    if lost := sum(part.cases or 0 for part in parts if span.keeps(part.period)) - total:
        unknown = (timeline.show(e.period) for e, n in zip(entries, sums, strict=True) if n is None)
        reading.warn(
            f"Left out: {counted(lost, 'removal')} in intervals for which column {title} gives no "
            f"whole count. Unobserved are {listed(unknown, 4)}."
        )
    return sums


def _counted_removals(
    table: Table, span: Period, timeline: Timeline, reading: Reading, own: Reading
) -> list[Entry]:
    groups = rows_by_period(table, timeline, reading)
    if reading.falls:  # The first row holds those removed before the start.
        timeline = replace(timeline, window=timeline.window._replace(start=span.start))
    elif not reading.running:  # A first total of zero is then the count of the first interval.
        timeline = replace(timeline, covered=row_periods(table, timeline, reading))
    parts = new_cases(table, groups, timeline, own)
    own.notes.pop(RISES, None)  # These are no cases.
    inside = [part for part in parts if span.keeps(part.period)]
    if lost := sum(part.cases or 0 for part in parts) - sum(part.cases or 0 for part in inside):
        own.warn(f"Left out: {counted(lost, 'removal')} before or after the counts.")
    inside = [
        Entry(span.clip(part.period), None, hidden=True)
        if part.cases and span.clip(part.period) != part.period
        else part
        for part in inside
    ]
    lengths = {part.period.length for part in inside}
    step = min(lengths) if len(lengths) == 1 else None
    inside = with_gaps(inside, span, step, timeline, 7 * MAX_INTERVALS)  # Days may make weeks.
    return settle_gaps(inside, timeline, with_gaps_of_own_output(table, inside, own))


def removal_times(
    table: Table, span: Period, timeline: Timeline, reading: Reading
) -> list[tuple[Row, Period]]:
    """The rows of a line list that have a removal in the window, each with its time."""
    rows = [row for row in table.rows if not is_blank(row.cells[table.count])]
    if not rows:
        raise Refusal(f"Every cell is blank. {_GIVE_TIMES}")
    removed = replace(table, rows=rows, times=(table.count,), form="single")
    if set(removed.cells(table.count)) <= {"0", "1"}:
        raise Refusal(f"It holds only 0 and 1. {_GIVE_TIMES}")
    try:
        times = read_other_times(table.with_rows(rows), table.count, timeline, reading)
    except Refusal as refusal:
        raise Refusal(f"{refusal} {_GIVE_TIMES}") from None
    periods = [times.periods[removed.label(row)] for row in rows]
    early = [
        f"row {row.number}"
        for row, period in zip(rows, periods, strict=True)
        if not Period(timeline.periods[table.label(row)].start, float("inf")).keeps(period)
    ]
    text = f"The removal comes before the time of its case in {listed(early)}."
    if 2 * len(early) > len(rows):
        raise Refusal(f"{text} {_GIVE_TIMES}")
    if early:
        reading.warn(f"{text} It is counted as dated.")
    kept = [period for period in periods if timeline.window.keeps(period)]
    if before := sum(not span.keeps(period) and period.start < span.start for period in kept):
        reading.warn(f"Left out: {counted(before, 'removal')} before the first case.")
    if after := [period for period in kept if period.start >= span.end]:
        last = max(after).start + (not timeline.dated)
        reading.warn(
            f"Left out: {counted(len(after), 'removal')} after the last case. If the list is "
            f"complete until then, give {option('to', timeline.show(Period(last, last)))}."
        )
    return [pair for pair in zip(rows, periods, strict=True) if timeline.window.keeps(pair[1])]
