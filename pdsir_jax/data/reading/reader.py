"""The reader's steps, from a file to ``Incidence``."""

import datetime
import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.data.reading.counts.entries import Entry
from pdsir_jax.data.reading.counts.intervals import summarise
from pdsir_jax.data.reading.counts.line_list import count_cases
from pdsir_jax.data.reading.counts.series import read_series
from pdsir_jax.data.reading.files.sources import load_grid
from pdsir_jax.data.reading.messages import Notes, ReadingWarning
from pdsir_jax.data.reading.options import Options, checked_options
from pdsir_jax.data.reading.table.columns import choose_columns
from pdsir_jax.data.reading.table.layout import find_table
from pdsir_jax.data.reading.table.table import select_rows
from pdsir_jax.data.reading.table.undated import dated_rows
from pdsir_jax.data.reading.table.wide import stack
from pdsir_jax.data.reading.times.timeline import Timeline, label_of, read_timeline
from pdsir_jax.data.reading.times.window import read_window


def read_incidence(
    path_or_frame: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    *,
    susceptible: int | None = None,
    infectious: int | None = None,
    exposed: int = 0,
    event: str = "infection",
    time: str | int | Sequence[str | int] | None = None,
    count: str | int | None = None,
    where: Mapping[str, Any] | None = None,
    add: str | Sequence[str] | None = None,
    cumulative: bool = False,
    falls: bool = False,
    line_list: bool = False,
    interval: str | None = None,
    gaps: str | None = None,
    week_system: str | None = None,
    date_marks: str | None = None,
    day_first: bool = False,
    month_first: bool = False,
    decimal: str | None = None,
    from_: str | float | datetime.date | None = None,
    to: str | float | datetime.date | None = None,
    sheet: str | int | None = None,
) -> Incidence:
    """Read case counts from a CSV, TSV or xlsx file, or from a pandas frame.

    A table with one time column and one count column needs no option. Columns and sheets are
    given by name, or by position from 1.

    Args:
        path_or_frame: The file or frame.
        susceptible, infectious, exposed, event: Passed on to ``Incidence``.
        time: The time column, or the columns of start and end, year and week, or year, month
            and day.
        count: The count column.
        where: Keep the rows with this value, or one of these values, in each named column.
        add: Add up rows that share a time and differ in these columns.
        cumulative: The counts are running totals.
        falls: The counts are the people still susceptible, so cases are their falls.
        line_list: Each row is one case.
        interval: ``"day"`` or ``"week"``: what a row covers, or what to count by. ``"uneven"``:
            each row reaches to its neighbour.
        gaps: Whether missing rows and blank cells are ``"zero"`` or ``"unobserved"``.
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
    options = checked_options(locals())
    notes = Notes()
    entries, timeline = _read_entries(path_or_frame, options, notes)
    summarise(entries, timeline, notes)
    edges = [entries[0].period.start, *(entry.period.end for entry in entries)]
    origin = int(edges[0]) if timeline.dated else 0
    incidence = Incidence(
        # As floats, absurdly large counts reach the check of their size.
        [None if entry.cases is None else float(entry.cases) for entry in entries],
        [float(edge - origin) for edge in edges],
        susceptible,
        infectious,
        event=event,
        exposed=exposed,
        start_date=datetime.date.fromordinal(origin) if timeline.dated else None,
        notes=notes.sentences(),
    )
    for caution in notes.cautions:
        warnings.warn(caution, ReadingWarning, stacklevel=2)
    return incidence


def _read_entries(source: Any, options: Options, notes: Notes) -> tuple[list[Entry], Timeline]:
    whole = find_table(load_grid(source, options, notes), options, notes)
    table = select_rows(whole, options, notes)
    if table.time_headed:
        whole = table = stack(table, options, notes)
    times, count = choose_columns(table, options, notes)
    table = dated_rows(table, times, count, notes)
    timeline = read_timeline(table, times, whole.cells(times.columns[0]), options, notes)
    window = read_window(timeline, options)
    if count is None:
        labels = Counter(label_of(row, times) for row in table.rows)
        return count_cases(labels, timeline, window, options, notes), timeline
    return read_series(table, times, count, timeline, window, options, notes), timeline
