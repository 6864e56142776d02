"""Set aside the rows that have no time: totals, and cases without a date."""

import functools
import re

from pdsir_jax.data.reading.cells.kinds import is_total
from pdsir_jax.data.reading.files.grid import Row
from pdsir_jax.data.reading.messages import Notes, counted, listed
from pdsir_jax.data.reading.table.columns import TimeColumns
from pdsir_jax.data.reading.table.table import Table
from pdsir_jax.data.reading.text import is_blank
from pdsir_jax.runtime.checks import InputError


def dated_rows(table: Table, times: TimeColumns, count: int | None, notes: Notes) -> Table:
    """Keep the rows with a time, and account for the others."""
    lacks_time = functools.cache(lambda cell: is_blank(cell) or is_total(cell))
    dated: list[Row] = []
    totals: list[Row] = []
    undated: list[Row] = []
    for row in table.rows:
        cells = [row.cells[k] for k in times.columns]
        if any(map(lacks_time, cells)):
            first = next((cell for cell in row.cells if cell), "")
            (totals if any(map(is_total, [first, *cells])) else undated).append(row)
        elif row is table.rows[-1] and count is None and row.cells[0].lower() == "total":
            totals.append(row)
        else:
            dated.append(row)
    if not dated:
        raise InputError(f"No row has a time in {table.titles(times.columns)}.")
    if count is not None:
        counts = [_plain_count(row, count) for row in dated]
        if undated[-1:] == table.rows[-1:] and _plain_count(undated[-1], count) == sum(counts):
            totals.append(undated.pop())
        if len(totals) == 1:
            _compare_total(totals[0], count, counts, undated, notes)
        undated = [row for row in undated if not is_blank(row.cells[count])]
    if totals:
        notes.say(f"Rows skipped as totals: {listed(row.number for row in totals)}.")
    if undated:
        _report_undated(undated, len(dated), count, notes)
    return table.with_rows(dated)


def _plain_count(row: Row, count: int) -> int:
    """A count for cross-checks only; 0 unless the cell is plainly a whole number."""
    cell = row.cells[count]
    whole = re.fullmatch(r"(\d{1,15})(?:\.0+)?|(\d{1,3}(?:[,. ']\d{3}){1,4})", cell)
    return int(whole[1] or re.sub(r"\D", "", whole[2])) if whole else 0


def _compare_total(
    row: Row, count: int, counts: list[int], undated: list[Row], notes: Notes
) -> None:
    stated = _plain_count(row, count)
    found = sum(counts) + sum(_plain_count(other, count) for other in undated)
    if stated not in (0, found, max(counts)):  # the largest is the total of a cumulative column
        notes.warn(
            f"Row {row.number} gives a total of {stated:,}, but the rows add up to {found:,}."
        )


def _report_undated(undated: list[Row], dated: int, count: int | None, notes: Notes) -> None:
    numbers = f"row{'s' * (len(undated) > 1)} {listed(row.number for row in undated)}"
    if count is not None and len(undated) >= dated:
        raise InputError(
            f"There is no time in {numbers}. If these are merged cells, repeat the time in "
            "every row."
        )
    cases = len(undated) if count is None else sum(_plain_count(row, count) for row in undated)
    notes.warn(f"Left out: {counted(cases, 'undated case')}, in {numbers}.")
