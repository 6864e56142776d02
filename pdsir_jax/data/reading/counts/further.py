"""Further columns, read along with the counts and added up over the same intervals."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from pdsir_jax.data.reading.cells import folded, is_blank
from pdsir_jax.data.reading.counts import Entry
from pdsir_jax.data.reading.counts.series import new_cases
from pdsir_jax.data.reading.messages import Reading, Refusal, counted, listed, located
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.times import Timeline, span_of
from pdsir_jax.data.reading.times.spacing import rows_by_period

_YES = re.compile(r"1(\.0*)?|[xyt]|yes|true|ja|oui|sim?|wahr|vrai|import\w*|travel\w*")
_NO = re.compile(r"(0(\.0*)?|[nf]|non?|false|nein?|ne[ej]|nao|falsch|faux|lo[ck]al\w*)?")


def with_count_in(table: Table, name: str) -> Table:
    """The table with the column of the option ``name`` as its counts."""
    # The count column takes its place among the further ones, which never label a series.
    return replace(table, count=table.further[name], further={**table.further, name: table.count})


@contextmanager
def about_column(table: Table, reading: Reading, **changes: bool) -> Iterator[Reading]:
    """Yield a copy of ``reading`` whose notes and refusals begin with the count column's name."""
    own, column = reading.without_notes(**changes), f"Column {table.titles([table.count])}"

    def named(text: str) -> str:
        return text if text.startswith(column) else f"{column}: {text}"

    try:
        yield own
    except Refusal as refusal:
        raise Refusal(named(str(refusal))) from None
    finally:
        reading.notes |= {named(n): kind for n, kind in own.notes.items() if n not in reading.notes}


def _arrivals(table: Table, timeline: Timeline, reading: Reading) -> list[Entry]:
    table = with_count_in(table, "imported")
    with about_column(
        table, reading, cumulative=reading.is_running_total("imported"), falls=False
    ) as own:
        if reading.line_list:
            return _marked_cases(table, timeline, own)
        return new_cases(table, rows_by_period(table, timeline, reading), timeline, own)


def over_intervals(parts: list[Entry], intervals: list[Entry]) -> list[int | None]:
    """Sum the parts in each interval: ``None`` if a part is missing or spans several of them."""
    ends, span = [each.period.end for each in intervals], span_of(e.period for e in intervals)
    sums, unknown = [0] * len(ends), set[int]()
    for period, cases, *_ in filter(lambda part: span.keeps(part.period), parts):
        first, last = bisect_right(ends, period.start), bisect_left(ends, period.end)
        sums[first] += cases or 0
        if cases is None or (cases and last > first):
            unknown.update(range(first, max(first, last) + 1))
    return [None if k in unknown else cases for k, cases in enumerate(sums)]


def with_imported(
    table: Table, entries: list[Entry], timeline: Timeline, reading: Reading
) -> tuple[list[Entry], list[int]]:
    """Return the local cases, and the arrivals of each interval, which cannot be unobserved."""
    title, span = table.titles([table.further["imported"]]), span_of(e.period for e in entries)
    settled = replace(reading, gaps=reading.gaps and "zero")
    parts = _arrivals(table, timeline, settled)
    blanks = [part for part in parts if part.cases is None and span.keeps(part.period)]
    sums = over_intervals([part._replace(cases=part.cases or 0) for part in parts], entries)
    where = listed((part.place for part in blanks), 4, "; ") or title
    if None in sums or (reading.gaps is None and not all(part.hidden for part in blanks)):
        raise Refusal(f"Arrivals are missing in {where}. Give --gaps zero if there were none.")
    lacks_counts = any(entry.cases is None for entry in entries)
    has_gaps = lacks_counts or any(map(is_blank, table.cells(table.further["imported"])))
    if (has_gaps and reading.gaps == "unobserved") or any(part.hidden for part in blanks):
        reading.warn(f"Arrivals cannot be unobserved: where {title} has no number, it counts 0.")
    imported = [cases or 0 for cases in sums]
    reading.say(f"Column {title} gives {counted(sum(imported), 'imported case')}.")
    if lost := sum(part.cases or 0 for part in parts) - sum(imported):
        reading.warn(f"Left out: {counted(lost, 'imported case')} before or after the counts.")
    if reading.line_list or reading.imported_are == "included":
        pairs = list(zip(entries, imported, strict=True))
        if more := [
            timeline.show(e.period) for e, n in pairs if e.cases is not None and n > e.cases
        ]:
            raise Refusal(
                f"Column {title} has more cases than the count in {listed(more, 4)}, so they "
                "cannot all be part of it. If they are not, give --imported-are separate."
            )
        entries = [entry._replace(cases=entry.cases and entry.cases - n) for entry, n in pairs]
    return entries, imported


def _marked_cases(table: Table, timeline: Timeline, reading: Reading) -> list[Entry]:
    places = table.places(table.count)
    if odd := [c for c in places if not _YES.fullmatch(folded(c)) and not _NO.fullmatch(folded(c))]:
        reading.warn(f"Neither yes nor no, and read as no: {located(odd, places, 6)}.")
    marked = (row for row in table.rows if _YES.fullmatch(folded(row.cells[table.count])))
    periods = (timeline.periods[table.label(row)] for row in marked)
    return [Entry(period, 1) for period in periods if timeline.window.keeps(period)]
