"""The reader's steps, from a file to ``Incidence``."""

import datetime
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.data.reading.counts import refuse_unreadable
from pdsir_jax.data.reading.counts.completeness import read_completeness
from pdsir_jax.data.reading.counts.further import with_imported
from pdsir_jax.data.reading.counts.intervals import summarise
from pdsir_jax.data.reading.counts.removals import read_removals
from pdsir_jax.data.reading.counts.series import count_cases, read_series
from pdsir_jax.data.reading.files.sources import load_rows
from pdsir_jax.data.reading.messages import Reading, ReadingWarning, Refusal
from pdsir_jax.data.reading.options import checked_options, with_keywords
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.table.columns import choose_columns
from pdsir_jax.data.reading.table.layout import find_table
from pdsir_jax.data.reading.table.rows import dated_rows, select_rows, stack
from pdsir_jax.data.reading.times import Timeline, with_window
from pdsir_jax.data.reading.times.labels import LabelReader
from pdsir_jax.data.reading.times.spacing import doubt_strays
from pdsir_jax.runtime.checks import InputError


def read_incidence(
    path_or_frame: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    *,
    susceptible: int | None = None,
    infectious: int | None = None,
    exposed: int = 0,
    event: str = "infection",
    time: str | int | Sequence[str | int] | None = None,
    count: str | int | None = None,
    imported: str | int | None = None,
    removals: str | int | None = None,
    completeness: str | int | None = None,
    where: Mapping[str, Any] | None = None,
    add: str | Sequence[str] | None = None,
    add_rows: bool = False,
    cumulative: bool = False,
    falls: bool = False,
    line_list: bool = False,
    interval: str | None = None,
    gaps: str | None = None,
    corrections: str | None = None,
    masked: str | None = None,
    week_system: str | None = None,
    date_marks: str | None = None,
    day_first: bool = False,
    month_first: bool = False,
    decimal: str | None = None,
    from_: str | float | datetime.date | None = None,
    to: str | float | datetime.date | None = None,
    sheet: str | int | None = None,
) -> Incidence:
    """Read case counts from a CSV, TSV, xlsx, xls or ods file, or from a pandas frame.

    A table with one time column and one count column needs no option. Columns and sheets are
    given by name, or by position from 1.

    Args:
        path_or_frame: The file or frame.
        susceptible, infectious, exposed, event: Passed on to ``Incidence``.
        time: The time column, or the columns of start and end, year and week, or year, month
            and day.
        count: The count column.
        imported: The column of known arrivals. In a line list it marks the imported cases, which
            then leave the counts.
        removals: The column of a second stream, such as deaths. In a line list it holds their
            dates. With ``cumulative`` or ``falls`` it is a running total.
        completeness: The column with the share of each count that is in so far, as 0.8 or 80%.
        where: Keep the rows with this value, or one of these values, in each named column.
        add: Add up rows that share a time and differ in these columns.
        add_rows: Add up all rows that share a time.
        cumulative: The counts are running totals.
        falls: The counts are the people still susceptible, so cases are their falls.
        line_list: Each row is one case.
        interval: ``"day"`` or ``"week"``: what a row covers, or what to count by. ``"uneven"``:
            each row reaches to its neighbour.
        gaps: Whether missing rows and blank cells are ``"zero"`` or ``"unobserved"``.
        corrections: Take a negative count or a fall in a running total from the following counts
            (``"carry"``) or from the latest ones before (``"earlier"``).
        masked: ``"unobserved"`` reads hidden counts such as ``<5`` as that.
        week_system: ``"iso"`` (from Monday) or ``"mmwr"`` (from Sunday).
        date_marks: Whether a time is the ``"start"`` or the ``"end"`` of its period.
        day_first, month_first: The order in dates such as 01/02/2024.
        decimal: Whether numbers such as 1.234 have a decimal ``"point"`` or ``"comma"``.
        from_, to: The first and last date, week or number to keep.
        sheet: The sheet of a workbook.

    Returns:
        The counts, with what was understood in ``notes``. With dates, ``edges`` are days from
        ``start_date``; with plain numbers, they are on the scale of those numbers.

    Raises:
        InputError: The table is faulty or ambiguous. The message names the place and the fix.

    Warns:
        ReadingWarning: Something deserves a look. It is in ``notes`` too.
    """
    reading = Reading(**checked_options(locals()))
    try:
        table, timeline = _read_table(path_or_frame, reading)
        entries = (count_cases if line_list else read_series)(table, timeline, reading)
        further = {
            name: read(table, entries, timeline, reading)
            for name, read in (("removals", read_removals), ("completeness", read_completeness))
            if name in table.further
        }
        arrivals = None
        if imported is not None:
            entries, arrivals = with_imported(table, entries, timeline, reading)
        summarise(entries, timeline, reading, arrivals)
    except Refusal as refusal:
        message = " ".join([*reading.sentences("doubt"), with_keywords(str(refusal))])
        raise InputError(message) from None
    cautions = reading.sentences("warn", "doubt")
    edges = [entries[0].period.start, *(entry.period.end for entry in entries)]
    origin = int(edges[0]) if timeline.dated else 0
    incidence = Incidence(
        _as_floats(entry.cases for entry in entries),
        [float(edge - origin) for edge in edges],
        susceptible,
        infectious,
        event=event,
        exposed=exposed,
        imported=arrivals,
        **{name: _as_floats(values) for name, values in further.items()},
        start_date=datetime.date.fromordinal(origin) if timeline.dated else None,
        notes=(*reading.sentences("say"), *(f"Warning: {caution}" for caution in cautions)),
    )
    for caution in cautions:
        warnings.warn(caution, ReadingWarning, stacklevel=2)
    return incidence


def _as_floats(values: Iterable[float | None]) -> Any:
    """So that absurdly large counts reach the check of their size."""
    return [None if value is None else float(value) for value in values]


def _read_table(source: Any, reading: Reading) -> tuple[Table, Timeline]:
    whole = find_table(load_rows(source, reading), reading)
    table = select_rows(whole, reading)
    if table.time_headed:
        whole = table = stack(table, reading)
    table = dated_rows(table if table.stacked else choose_columns(table, reading), reading)
    try:
        timeline = LabelReader(table, reading, whole.cells(table.times[0])).read()
    except Refusal as refusal:
        if not reading.line_list and reading.from_ is None and reading.to is None:
            reading.doubt(str(refusal))  # so that one message lists all unreadable cells
            refuse_unreadable(table.places(table.count), reading)
            del reading.notes[str(refusal)]
        raise
    timeline = with_window(timeline, reading)
    doubt_strays(table, timeline, reading)
    return table, timeline
