"""The reader's steps, from a file to ``Incidence``."""

import datetime
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pdsir_jax.data.groups import clean_names, names_in
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.data.reading.cells import tidy
from pdsir_jax.data.reading.cells.group_names import spelled_as_in
from pdsir_jax.data.reading.counts import refuse_unreadable
from pdsir_jax.data.reading.counts.groups import read_groups
from pdsir_jax.data.reading.counts.streams import read_streams
from pdsir_jax.data.reading.files.sources import load_rows
from pdsir_jax.data.reading.messages import Reading, ReadingWarning, Refusal
from pdsir_jax.data.reading.options import checked_options, with_keywords
from pdsir_jax.data.reading.table import NO_COLUMN, Table
from pdsir_jax.data.reading.table.columns import choose_columns
from pdsir_jax.data.reading.table.groups import (
    omits_zeros,
    with_counts_by_group,
    with_names_of_groups,
)
from pdsir_jax.data.reading.table.layout import find_table
from pdsir_jax.data.reading.table.rows import dated_rows, select_rows, stack
from pdsir_jax.data.reading.times import Timeline, with_window
from pdsir_jax.data.reading.times.labels import LabelReader
from pdsir_jax.data.reading.times.spacing import doubt_strays
from pdsir_jax.runtime.checks import InputError

People = int | Sequence[int] | Mapping[Any, int]
Columns = str | int | Sequence[str | int]


def read_incidence(
    path_or_frame: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    *,
    susceptible: People | None = None,
    infectious: People | None = None,
    exposed: People = 0,
    event: str = "infection",
    time: Columns | None = None,
    count: str | int | None = None,
    group: Columns | None = None,
    imported: Columns | None = None,
    removals: Columns | None = None,
    completeness: Columns | None = None,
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
        susceptible, infectious, exposed, event: Passed on to ``Incidence``. With groups, the people
            are mappings by name, or lists. The names in ``susceptible`` set the groups' order.
        time: The time column, or the columns of start and end, year and week, or year, month
            and day.
        count: The count column.
        group: The column with the names of groups, or the columns of counts, one for each group.
            The latter need as many columns in ``imported`` and ``removals``. It can be left out
            if ``susceptible`` names the groups.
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
    reading.stated_groups = tuple(map(tidy, names_in(susceptible) or ()))
    try:
        table, timeline = _read_table(path_or_frame, reading)
        read = read_groups if table.group_columns else read_streams
        periods, series, groups = read(table, timeline, reading)
    except Refusal as refusal:
        message = " ".join([*reading.sentences("doubt"), with_keywords(str(refusal))])
        raise InputError(message) from None
    cautions = reading.sentences("warn", "doubt")
    edges = [periods[0].start, *(period.end for period in periods)]
    origin = int(edges[0]) if timeline.dated else 0
    people = {"susceptible": susceptible, "infectious": infectious, "exposed": exposed}
    incidence = Incidence(
        edges=[float(edge - origin) for edge in edges],
        event=event,
        groups=groups,
        **{name: _as_floats(values) for name, values in series.items()},
        **{name: _by_names_in_file(numbers, groups or ()) for name, numbers in people.items()},
        start_date=datetime.date.fromordinal(origin) if timeline.dated else None,
        notes=(*reading.sentences("say"), *(f"Warning: {caution}" for caution in cautions)),
    )
    for caution in cautions:
        warnings.warn(caution, ReadingWarning, stacklevel=2)
    return incidence


def _as_floats(values: Any) -> Any:
    """So that absurdly large counts reach the check of their size."""
    if isinstance(values, list | tuple):
        return list(map(_as_floats, values))
    return None if values is None else float(values)


def _by_names_in_file(people: Any, groups: Sequence[str]) -> Any:
    """As with columns and values, case and accents do not matter in the name of a group."""
    if (names := names_in(people)) is None:
        return people
    spelled = clean_names([spelled_as_in(groups, tidy(name)) for name in names], "the population")
    return dict(zip(spelled, (number for _, number in people.items()), strict=True))


def _read_table(source: Any, reading: Reading) -> tuple[Table, Timeline]:
    whole = with_counts_by_group(find_table(load_rows(source, reading), reading), reading)
    table = select_rows(whole, reading)
    if table.time_headed:
        whole = table = stack(table, reading)
    table = with_names_of_groups(table, reading)
    table = table if table.stacked else choose_columns(table, reading)
    if table.group != NO_COLUMN:
        reading.say(f"The groups' names are in column {table.titles([table.group])}.")
        reading.omits_zeros = omits_zeros(whole, table.count, reading)
    table = dated_rows(table, reading)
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
