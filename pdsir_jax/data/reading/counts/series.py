"""Turn a table of counts into consecutive intervals."""

from collections import defaultdict

from pdsir_jax.data.incidence import MAX_INTERVALS
from pdsir_jax.data.reading.counts import intervals
from pdsir_jax.data.reading.counts.entries import Entry, marks_unobserved, read_entries
from pdsir_jax.data.reading.counts.running import check_not_running, differences
from pdsir_jax.data.reading.files.grid import Row
from pdsir_jax.data.reading.messages import Notes, counted, option
from pdsir_jax.data.reading.options import Options
from pdsir_jax.data.reading.table.columns import TimeColumns
from pdsir_jax.data.reading.table.table import Table
from pdsir_jax.data.reading.text import is_blank
from pdsir_jax.data.reading.times.spacing import row_periods
from pdsir_jax.data.reading.times.timeline import Period, Timeline, label_of
from pdsir_jax.data.reading.times.window import Window


def read_series(
    table: Table,
    times: TimeColumns,
    count: int,
    timeline: Timeline,
    window: Window,
    options: Options,
    notes: Notes,
) -> list[Entry]:
    """Return the new cases of every interval in the window."""
    periods = row_periods(timeline, window, options, notes)
    groups: dict[Period, list[Row]] = defaultdict(list)
    for row in table.rows:
        groups[periods[label_of(row, times)]].append(row)
    # Faults outside the window must not stop the read, so the window comes before the counts.
    kept = {period: rows for period, rows in groups.items() if window.overlaps(period)}
    if not kept:
        raise window.empty_error(intervals.span_of(groups), timeline)
    if outside := len(groups) - len(kept):
        notes.say(f"Left out: {counted(outside, 'interval')} outside the chosen span.")
    if options.running:
        kept |= _baseline(groups, min(kept), count)
    entries = read_entries(table, kept, times, count, timeline, options, notes)
    if options.running:
        entries = differences(entries, timeline, window, options, notes)
    else:
        check_not_running(entries, table.names[count], notes)

    lengths = {period.end - period.start for period in kept}
    step = min(lengths) if len(lengths) == 1 else None
    span = intervals.span_of(entry.period for entry in entries)
    if step is not None and (not options.running or options.gaps == "zero"):
        wanted = intervals.snapped(window, span, step)
        if options.running:
            wanted = Period(span.start, wanted.end)
        # Beyond the file's own rows, intervals exist only if the user says what they hold.
        span = wanted if options.gaps else Window(*intervals.span_of(groups)).clip(wanted)
    _compare_with_window(span, window, timeline, notes)
    sums_weeks = options.interval == "week" and lengths != {timeline.week_length}
    limit = MAX_INTERVALS * (7 if sums_weeks else 1)
    entries = intervals.with_gaps(entries, span, step, timeline, limit)
    gaps = options.gaps
    if gaps is None and all(entry.place for entry in entries) and marks_unobserved(table, count):
        gaps = "unobserved"
        notes.warn(
            f"NA is read as unobserved. If it means no cases, give {option('gaps', 'zero')}."
        )
    entries = intervals.settle_gaps(entries, gaps, timeline, notes)
    if sums_weeks:
        origin = intervals.week_origin(span.start, timeline, window, options)
        entries = intervals.by_week(entries, origin, timeline, notes)
    return entries


def _baseline(
    groups: dict[Period, list[Row]], first: Period, count: int
) -> dict[Period, list[Row]]:
    """The last report before the window, from which a running count's first change is taken."""
    earlier = [
        period
        for period, rows in groups.items()
        if period < first and not any(is_blank(row.cells[count]) for row in rows)
    ]
    return {max(earlier): groups[max(earlier)]} if earlier else {}


def _compare_with_window(span: Period, window: Window, timeline: Timeline, notes: Notes) -> None:
    starts_late = window.start is not None and span.start > window.start
    ends_early = timeline.dated and window.end is not None and span.end < window.end
    if starts_late or ends_early:
        notes.warn(f"The counts cover only {timeline.show_period(span)} of the chosen span.")
    elif timeline.dated and window.clip(span) != span:
        notes.say("An interval that the chosen span cuts is kept whole.")
