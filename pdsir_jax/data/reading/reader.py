"""The reader's steps, from a file to ``Incidence``."""

import datetime
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from pdsir_jax.data.groups import clean_names, names_in
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.data.reading.cells import tidy
from pdsir_jax.data.reading.cells.group_names import spelled_as_in
from pdsir_jax.data.reading.counts import refuse_unreadable
from pdsir_jax.data.reading.counts.groups import read_groups
from pdsir_jax.data.reading.counts.streams import read_streams
from pdsir_jax.data.reading.doubts import run_checks
from pdsir_jax.data.reading.files.sources import load_rows
from pdsir_jax.data.reading.messages import Reading, ReadingWarning, Refusal
from pdsir_jax.data.reading.options import checked_options, with_keywords
from pdsir_jax.data.reading.table import NO_COLUMN, Table
from pdsir_jax.data.reading.table.columns import choose_columns
from pdsir_jax.data.reading.table.groups import (
    merge_spellings,
    omits_zeros,
    with_counts_by_group,
    with_names_of_groups,
)
from pdsir_jax.data.reading.table.layout import find_table
from pdsir_jax.data.reading.table.rows import dated_rows, select_rows, stack
from pdsir_jax.data.reading.table.triangles import stack_triangle
from pdsir_jax.data.reading.times import Timeline, with_window
from pdsir_jax.data.reading.times.labels import LabelReader
from pdsir_jax.data.reading.times.marks import without_overlaps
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
    report_time: str | int | None = None,
    rolling: int | None = None,
    running_totals: str | Sequence[str] | None = None,
    imported_are: str | None = None,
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
        report_time: The column with the time or the delay of each report, or the first column of a
            wide reporting triangle. The result has ``reports``, as they stood at ``to``.
            ``cumulative`` then says that each count includes the earlier reports of its time.
        rolling: Each row is a sum over this many days, up to its date.
        running_totals: Which of ``"counts"``, ``"removals"`` and ``"imported"`` are cumulative, or
            ``"none"``.
        imported_are: Whether imported cases are ``"included"`` in the counts, and so to be
            subtracted, or ``"separate"``.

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
    with explained(reading):
        table, timeline = read_times(read_table(path_or_frame, reading), reading)
    people = {"susceptible": susceptible, "infectious": infectious, "exposed": exposed}
    incidence = incidence_from(table, timeline, reading, event, people)
    for caution in reading.sentences("warn", "doubt"):
        warnings.warn(caution, ReadingWarning, stacklevel=2)
    return incidence


@contextmanager
def explained(reading: Reading) -> Iterator[None]:
    """Turn a refusal into the user's error, which begins with the doubts that may explain it."""
    try:
        yield
    except Refusal as refusal:
        message = " ".join([*reading.sentences("doubt"), with_keywords(str(refusal))])
        raise InputError(message) from None


def read_table(source: Any, reading: Reading) -> Table:
    """Find the table, keep the rows that are asked for, and choose its columns."""
    whole = with_counts_by_group(find_table(load_rows(source, reading), reading), reading)
    table = select_rows(whole, reading)
    if triangle := stack_triangle(table, reading):
        whole = table = triangle
    elif table.time_headed:
        whole = table = stack(table, reading)
    if reading.report_time and table.report == NO_COLUMN:
        table = replace(table, report=table.find(reading.report_time, "--report-time"))
    table = with_names_of_groups(table, reading)
    if table.report != NO_COLUMN and table.group_columns:
        raise Refusal("A reporting triangle has no groups. Give --susceptible one number.")
    table = table if table.times else choose_columns(table, reading)
    if table.group != NO_COLUMN:
        reading.say(f"The groups' names are in column {table.titles([table.group])}.")
        reading.omits_zeros = omits_zeros(whole, table.count, reading)
        merge_spellings(table, table.group, reading)
    if table.names == whole.names:  # They differ if the rows had to be numbered.
        reading.all_times = set(whole.cells(table.times[0]))
        reading.all_report_times = set(whole.cells(table.report) if reading.report_time else ())
    return table


def read_times(table: Table, reading: Reading) -> tuple[Table, Timeline]:
    """Return the rows that have a time, and what each time stands for."""
    table = dated_rows(table, reading)
    try:
        others = [*reading.all_times, *reading.all_report_times]
        timeline = LabelReader(table, reading, others).read()
    except Refusal as refusal:
        if not reading.line_list and reading.from_ is None and reading.to is None:
            reading.doubt(str(refusal))  # One message then lists all unreadable cells.
            refuse_unreadable(table.places(table.count), reading)
            del reading.notes[str(refusal)]
        raise
    return table, with_window(timeline, reading)


def incidence_from(
    table: Table, timeline: Timeline, reading: Reading, event: str, people: Mapping[str, Any]
) -> Incidence:
    """Check what the columns and rows mean, and read the counts."""
    with explained(reading):
        table, timeline = without_overlaps(run_checks(table, timeline, reading), timeline, reading)
        read = read_groups if table.group_columns else read_streams
        periods, series, groups = read(table, timeline, reading)
    edges = [periods[0].start, *(period.end for period in periods)]
    origin = int(edges[0]) if timeline.dated else 0
    cautions = (f"Warning: {caution}" for caution in reading.sentences("warn", "doubt"))
    return Incidence(
        edges=[float(edge - origin) for edge in edges],
        event=event,
        groups=groups,
        **{name: x if name == "reports" else _as_floats(x) for name, x in series.items()},
        **{name: _by_names_in_file(numbers, groups or ()) for name, numbers in people.items()},
        start_date=datetime.date.fromordinal(origin) if timeline.dated else None,
        notes=(*reading.sentences("say"), *cautions),
    )


def _as_floats(values: Any) -> Any:
    """Convert counts to floats, so that one too large for an integer array is refused by size."""
    if isinstance(values, list | tuple):
        return list(map(_as_floats, values))
    return None if values is None else float(values)


def _by_names_in_file(people: Any, groups: Sequence[str]) -> Any:
    """Respell the keys of ``people`` as the file spells its groups, ignoring case and accents."""
    if (names := names_in(people)) is None:
        return people
    spelled = clean_names([spelled_as_in(groups, tidy(name)) for name in names], "the population")
    return dict(zip(spelled, (number for _, number in people.items()), strict=True))
