"""Read every group as a series of its own, over one set of intervals."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

from pdsir_jax.data.reading.cells import is_blank
from pdsir_jax.data.reading.counts import Entry
from pdsir_jax.data.reading.counts.completeness import read_completeness
from pdsir_jax.data.reading.counts.further import over_intervals, with_count_in
from pdsir_jax.data.reading.counts.group_tables import GroupTables, tables_by_group
from pdsir_jax.data.reading.counts.intervals import by_week, settle_gaps, summarise
from pdsir_jax.data.reading.counts.removals import read_removals, removal_times
from pdsir_jax.data.reading.counts.running import is_origin
from pdsir_jax.data.reading.counts.series import count_cases, note_outside, read_periods, sums_weeks
from pdsir_jax.data.reading.counts.streams import Streams, series_beside
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import Reading, Refusal, counted, listed, quoted
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.times import Period, Timeline, span_of
from pdsir_jax.data.reading.times.spacing import row_periods

T = TypeVar("T")
Columns = dict[str, list[Entry]]  # each group's counts


def read_groups(table: Table, timeline: Timeline, reading: Reading) -> Streams:
    if reading.line_list:
        timeline.within(dict.fromkeys(timeline.periods.values()))  # It refuses an empty window.
    else:
        timeline = replace(timeline, covered=row_periods(table, timeline, reading))
        note_outside(dict.fromkeys(timeline.covered.values()), timeline, reading)
    tables = tables_by_group(table, timeline, reading)
    if not table.by_group:
        kept = {id(row) for own in tables.values() for row in own.rows}
        table = table.with_rows(row for row in table.rows if id(row) in kept)
    columns = (_listed_cases if reading.line_list else _counts)(table, tables, timeline, reading)
    pooled = _pooled(columns.values())
    further: dict[str, Any] = {}
    if reading.line_list and "removals" in table.further:
        further["removals"] = _listed_removals(table, tables, pooled, timeline, reading)
    if "completeness" in table.further:
        further["completeness"] = _completeness(table, tables, columns, timeline, reading)

    def rest(name: str, own: Reading) -> dict[str, Any]:
        unread = {option: k for option, k in tables[name].further.items() if option not in further}
        return series_beside(replace(tables[name], further=unread), columns[name], timeline, own)

    found = list(_for_each(tables, reading, rest).values())
    series = {key: _by_interval(each[key] for each in found) for key in found[0]} | further
    _summarise(pooled, series, tables, timeline, reading)
    return Streams([entry.period for entry in pooled], series, tuple(tables))


def _for_each(
    names: Iterable[str], reading: Reading, read: Callable[[str, Reading], T]
) -> dict[str, T]:
    """Read group by group, with notes and refusals that say which groups they are about."""
    results, notes = {}, defaultdict(list)
    names = list(names)
    try:
        for name in names:
            own = reading.without_notes()
            try:
                results[name] = read(name, own)
            except Refusal as refusal:
                raise Refusal(f"In the group {quoted(name)}: {refusal}") from None
            finally:
                for note in own.notes.items():
                    notes[note].append(name)
    finally:
        for (text, kind), about in notes.items():
            subject = f"{'each of ' if about[1:] else 'the group '}{listed(map(quoted, about))}"
            if text not in reading.notes:
                reading.notes[f"In {'each group' if about == names else subject}: {text}"] = kind
    return results


def _listed_cases(
    table: Table, tables: GroupTables, timeline: Timeline, reading: Reading
) -> Columns:
    entries = count_cases(table, timeline, reading)
    reading.say("A group without a row, in an interval in which others have one, has 0 there.")

    def counts_of(own: Table) -> list[Entry]:
        periods = (timeline.periods[own.label(row)] for row in own.rows)
        sums = over_intervals([Entry(p, 1) for p in periods if timeline.window.keeps(p)], entries)
        return [e._replace(cases=e.cases and n) for e, n in zip(entries, sums, strict=True)]

    return {name: counts_of(own) for name, own in tables.items()}


def _listed_removals(
    table: Table, tables: GroupTables, entries: list[Entry], timeline: Timeline, reading: Reading
) -> list[Any]:
    """Count a line list's removals by group. The column is checked whole, not by group."""
    sums, span = (
        read_removals(table, entries, timeline, reading),
        span_of(e.period for e in entries),
    )
    dated = removal_times(with_count_in(table, "removals"), span, timeline, reading.without_notes())
    periods = {id(row): period for row, period in dated}

    def counts_of(rows: list[Row]) -> list[int | None]:
        parts = [Entry(periods[id(row)], 1) for row in rows if id(row) in periods]
        return [total and n for total, n in zip(sums, over_intervals(parts, entries), strict=True)]

    return _by_interval(counts_of(own.rows) for own in tables.values())


def _counts(table: Table, tables: GroupTables, timeline: Timeline, reading: Reading) -> Columns:
    if reading.omits_zeros:
        _note_omitted(tables, timeline, reading)
    columns = _for_each(tables, reading, lambda n, own: read_periods(tables[n], timeline, own))
    if reading.running:
        columns = _on_shared_edges(columns, timeline, reading)
    if not sums_weeks(timeline.covered.values(), timeline, reading):
        return columns
    unseen = _by_interval([entry.cases is None for entry in own] for own in columns.values())
    return {name: by_week(own, timeline, reading, unseen) for name, own in columns.items()}


def _note_omitted(tables: GroupTables, timeline: Timeline, reading: Reading) -> None:
    periods = set(filter(timeline.window.keeps, timeline.covered.values()))
    lacking = {
        name: len(periods - {timeline.covered[own.label(row)] for row in own.rows})
        for name, own in tables.items()
    }
    if where := listed(
        f"{quoted(name)} in {counted(n, 'interval')}" for name, n in lacking.items() if n
    ):
        text = f"Taken as 0, where other rows have the time but a group has none: {where}."
        if reading.gaps:
            reading.say(text)
        else:
            reading.warn(
                f"{text} No row of the file holds a 0, so it seems to leave those out. If nobody "
                "counted, give --gaps unobserved."
            )


def _on_shared_edges(columns: Columns, timeline: Timeline, reading: Reading) -> Columns:
    """Put all groups on the same intervals, though their running totals have different gaps."""
    everyone = [entry for own in columns.values() for entry in own]
    span = span_of(entry.period for entry in everyone)
    edges = sorted({edge for entry in everyone for edge in entry.period})
    place = {edge: k for k, edge in enumerate(edges)}
    bridged = {
        edge
        for (start, end), cases, *_ in everyone
        for edge in edges[place[start] + 1 : place[end]]
        if cases
    }
    if bridged:
        reading.say("An interval that a missing total lengthens is that long for all groups.")
    shared = [Entry(Period(*pair), None) for pair in pairwise(e for e in edges if e not in bridged)]

    def regrouped(name: str, own: Reading) -> list[Entry]:
        parts = columns[name]
        ends = Period(span.start, parts[0].period.start), Period(parts[-1].period.end, span.end)
        margins = settle_gaps([Entry(end, None) for end in ends if end.length], timeline, own)
        sums = over_intervals([*parts, *margins], shared)
        if lost := sum(part.cases or 0 for part in parts) - sum(n or 0 for n in sums):
            own.warn(f"Left out: {counted(lost, 'case')} in intervals that are partly unobserved.")
        return [entry._replace(cases=n) for entry, n in zip(shared, sums, strict=True)]

    columns = _for_each(columns, reading, regrouped)
    is_idle = shared[1:] and not any(own[0].cases for own in columns.values())
    if reading.cumulative and is_idle and is_origin(shared[0].period, timeline):
        return {name: own[1:] for name, own in columns.items()}
    return columns


def _completeness(
    table: Table, tables: GroupTables, columns: Columns, timeline: Timeline, reading: Reading
) -> list[Any]:
    """Read the completeness by interval if the groups agree, and else by interval and group."""
    cells = {
        (own.label(row), row.cells[own.further["completeness"]])
        for own in tables.values()
        for row in own.rows
    }
    if len(cells) == len(dict(cells)):
        return read_completeness(table, _pooled(columns.values()), timeline, reading)

    def shares(name: str, own: Reading) -> list[float]:
        if all(map(is_blank, tables[name].cells(tables[name].further["completeness"]))):
            return [1.0] * len(columns[name])
        return read_completeness(tables[name], columns[name], timeline, own)

    return _by_interval(_for_each(tables, reading, shares).values())


def _by_interval(columns: Iterable[Iterable[T]]) -> list[tuple[T, ...]]:
    return list(zip(*columns, strict=True))


def _pooled(columns: Iterable[list[Entry]]) -> list[Entry]:
    return [Entry(row[0].period, _total(e.cases for e in row)) for row in _by_interval(columns)]


def _total(counts: Iterable[int | None]) -> int | None:
    observed = [n for n in counts if n is not None]
    return sum(observed) if observed else None


def _summarise(
    entries: list[Entry],
    series: dict[str, Any],
    names: Iterable[str],
    timeline: Timeline,
    reading: Reading,
) -> None:
    local = [
        e._replace(cases=_total(row)) for e, row in zip(entries, series["counts"], strict=True)
    ]
    summarise(local, timeline, reading, list(map(sum, series.get("imported", ()))))
    totals = zip(names, map(_total, _by_interval(series["counts"])), strict=True)
    shown = (f"{quoted(name)} {'unobserved' if n is None else f'{n:,}'}" for name, n in totals)
    reading.say(f"Cases by group: {listed(shown, 20)}.")
