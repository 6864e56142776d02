"""All that is read for one series: its counts, and the further columns beside them."""

from typing import Any, NamedTuple

from pdsir_jax.data.reading.counts import Entry
from pdsir_jax.data.reading.counts.completeness import read_completeness
from pdsir_jax.data.reading.counts.further import with_imported
from pdsir_jax.data.reading.counts.intervals import summarise
from pdsir_jax.data.reading.counts.removals import read_removals
from pdsir_jax.data.reading.counts.series import count_cases, read_series
from pdsir_jax.data.reading.counts.triangle import read_triangle
from pdsir_jax.data.reading.messages import Reading
from pdsir_jax.data.reading.table import NO_COLUMN, Table
from pdsir_jax.data.reading.times import Period, Timeline


class Streams(NamedTuple):
    """``series`` holds the counts and the further series, by their keywords in ``Incidence``."""

    periods: list[Period]
    series: dict[str, Any]
    groups: tuple[str, ...] | None = None


def read_streams(table: Table, timeline: Timeline, reading: Reading) -> Streams:
    if table.report == NO_COLUMN:
        entries = (count_cases if reading.line_list else read_series)(table, timeline, reading)
        series = series_beside(table, entries, timeline, reading)
    else:
        entries, reports = read_triangle(table, timeline, reading)
        series = {"counts": [entry.cases for entry in entries], "reports": reports}
    local = [entry._replace(cases=n) for entry, n in zip(entries, series["counts"], strict=True)]
    summarise(local, timeline, reading, series.get("imported"))
    return Streams([entry.period for entry in entries], series)


def series_beside(
    table: Table, entries: list[Entry], timeline: Timeline, reading: Reading
) -> dict[str, Any]:
    """The table's further series over these intervals, and the counts without imported cases."""
    series: dict[str, Any] = {
        name: read(table, entries, timeline, reading)
        for name, read in (("removals", read_removals), ("completeness", read_completeness))
        if name in table.further
    }
    if "imported" in table.further:
        entries, series["imported"] = with_imported(table, entries, timeline, reading)
    return {"counts": [entry.cases for entry in entries], **series}
