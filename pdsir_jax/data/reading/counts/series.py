"""Turn a table of counts, or a line list with a row for each case, into consecutive intervals."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from pdsir_jax.data.reading.cells import is_blank
from pdsir_jax.data.reading.counts import Entry, added, intervals, running
from pdsir_jax.data.reading.counts.intervals import week_origin, widened, with_gaps
from pdsir_jax.data.reading.counts.parts import RowsByPeriod, label_columns, read_entries
from pdsir_jax.data.reading.messages import Reading, Refusal, counted, option
from pdsir_jax.data.reading.table import OUTPUT_UNOBSERVED, Table
from pdsir_jax.data.reading.table.rows import plain_count
from pdsir_jax.data.reading.times import Period, Timeline, span_of
from pdsir_jax.data.reading.times.spacing import rows_by_period
from pdsir_jax.data.series import MAX_INTERVALS


def read_series(table: Table, timeline: Timeline, reading: Reading) -> list[Entry]:
    """Return the new cases of every interval in the window."""
    entries = read_periods(table, timeline, reading)
    if reading.interval and sums_weeks(rows_by_period(table, timeline, reading), timeline, reading):
        return intervals.by_week(entries, timeline, reading)
    return entries


def sums_weeks(periods: Iterable[Period], timeline: Timeline, reading: Reading) -> bool:
    """Whether rows for these periods are to be added up to weeks."""
    lengths = {period.length for period in periods if timeline.window.keeps(period)}
    return reading.interval == "week" and lengths != {timeline.week_length}


def note_outside(periods: Mapping[Period, Any], timeline: Timeline, reading: Reading) -> None:
    if outside := len(periods) - len(timeline.within(periods)):
        reading.say(f"Left out: {counted(outside, 'interval')} outside the chosen span.")


def read_periods(table: Table, timeline: Timeline, reading: Reading) -> list[Entry]:
    """Return the new cases of every period in the window, before any are added up to weeks."""
    by_period, window = rows_by_period(table, timeline, reading), timeline.window
    kept = timeline.within(by_period)
    note_outside(by_period, timeline, reading)
    entries = new_cases(table, by_period, timeline, reading)
    lengths = {period.length for period in kept}
    step = min(lengths) if len(lengths) == 1 else None
    span = span_of(entry.period for entry in entries)
    if step is not None and (not reading.running or reading.gaps == "zero"):
        wanted = intervals.widened(window, span, step)
        if reading.running:
            wanted = wanted._replace(start=span.start)
        # Beyond the file's own rows, intervals exist only if the user says what they hold.
        span = wanted if reading.gaps else span_of(by_period).clip(wanted)
    starts_late = reading.from_ is not None and span.start > window.start
    if starts_late or (timeline.dated and reading.to is not None and span.end < window.end):
        reading.warn(f"The counts cover only {timeline.show(span)} of the chosen span.")
    elif timeline.dated and window.clip(span) != span:
        reading.say("An interval that the chosen span cuts is kept whole.")
    most = MAX_INTERVALS * (7 if sums_weeks(kept, timeline, reading) else 1)
    entries = intervals.with_gaps(entries, span, step, timeline, most)
    return intervals.settle_gaps(
        entries, timeline, with_gaps_of_own_output(table, entries, reading)
    )


def with_gaps_of_own_output(table: Table, entries: list[Entry], reading: Reading) -> Reading:
    """Take NA as unobserved without an option, if ``pdsir read`` printed the table."""
    blanks = set(filter(is_blank, table.cells(table.count)))
    is_output = table.is_own_output and blanks == {OUTPUT_UNOBSERVED}
    if is_output and reading.gaps is None and all(entry.place for entry in entries):
        reading = replace(reading, gaps="unobserved")
        reading.warn("NA is read as unobserved. If it means no cases, give --gaps zero.")
    return reading


def new_cases(
    table: Table, by_period: RowsByPeriod, timeline: Timeline, reading: Reading
) -> list[Entry]:
    """Read the counts in the window. Faults outside the window must not stop the read."""
    kept, labels = timeline.within(by_period), [table.find(name, "--add") for name in reading.add]
    if reading.running:
        if reading.add_rows:  # running totals must be followed one by one
            labels = label_columns(table, by_period, labels)
        # The first change is taken from the last earlier time at which every series has a total.
        series = len({tuple(row.cells[k] for k in labels) for row in table.rows})
        first = min(kept)
        for period in sorted((period for period in by_period if period < first), reverse=True):
            kept[period] = by_period[period]
            cells = [c for row in by_period[period] if not is_blank(c := row.cells[table.count])]
            if len(cells) >= series and any(map(plain_count, cells)):
                break
    reports = read_entries(table, kept, labels, timeline, reading)
    series = len({name for each in reports.values() for name in each})
    if reading.running:
        running.fill_totals(reports, timeline, reading)
    omitted = 0 if reading.omits_zeros else None
    entries = [
        added(list(each.values()), series, reading) if each else Entry(period, omitted)
        for period, each in reports.items()
    ]
    intervals.refuse_overlaps(entries, timeline)
    if reading.running:
        entries = running.differences(entries, timeline, reading)
    return intervals.corrected(entries, timeline, reading)


def count_cases(table: Table, timeline: Timeline, reading: Reading) -> list[Entry]:
    """Count the cases of each day or week. A time without a row has no cases."""
    cases = Counter(timeline.periods[table.label(row)] for row in table.rows)
    first, zeros, window = min(cases), cases[Period(0, 0)], timeline.window
    # Lists of everyone at risk often give day 0 to those who never fell ill.
    if reading.from_ is None and first.start == 0 and 5 <= zeros == max(cases.values()):
        raise Refusal(
            f"The commonest time is 0, in {zeros:,} of {cases.total():,} rows. If 0 means that "
            f"someone never fell ill, give {option('from_', 1)}; if it is a real time, give "
            f"{option('from_', 0)}."
        )
    if timeline.has_ends:
        origin, step = first.start, first.length
        uneven = any(period.length != step or (period.start - origin) % step for period in cases)
        if uneven or step != {"day": 1, "week": 7}.get(reading.interval or "", step):
            raise Refusal(
                f"The cases are dated by periods, such as {timeline.show(first)}, that cannot be "
                "counted in equal intervals of that length. Choose a column of days with --time"
                + ("." if uneven else ", or leave out --interval.")
            )
    else:
        step = timeline.week_length if reading.interval == "week" else 1
        origin = week_origin(first.start // 1, timeline, reading) if step > 1 else 0
    counts: Counter[Period] = Counter()
    for period, number in timeline.within(cases).items():
        start = period.start - (period.start - origin) % step
        counts[Period(start, start + step)] += number
    if outside := cases.total() - counts.total():
        reading.say(f"Left out: {counted(outside, 'row')} outside the chosen span.")
    entries = [Entry(period, counts[period]) for period in sorted(counts)]
    span = widened(window, span_of(counts), step)
    entries = with_gaps(entries, span, step, timeline, MAX_INTERVALS)
    if len(entries) > len(counts):
        reading.say(f"Intervals without a row are taken as {reading.gaps or 'zero'}.")
    empty = None if reading.gaps == "unobserved" else 0
    # Cases outside the window are dropped, so a week that it cuts is that much shorter.
    limits = window if timeline.dated and not timeline.has_ends else span
    return [Entry(limits.clip(entry.period), entry.cases or empty) for entry in entries]
