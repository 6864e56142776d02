"""Read a contact matrix that has the groups' names on both sides."""

import os
from collections import Counter
from typing import Any

import pandas as pd

from pdsir_jax.data.groups import MAX_GROUPS, check_group_count, clean_names
from pdsir_jax.data.reading.cells.group_names import means_everyone, name_in
from pdsir_jax.data.reading.cells.numbers import is_number, parse_numbers
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.files.sources import load_rows
from pdsir_jax.data.reading.messages import Reading, Refusal, listed, quoted, refuse
from pdsir_jax.data.reading.options import plain_options
from pdsir_jax.runtime.checks import InputError

_MOST_TITLE_ROWS = 30
_MOST_LABEL_COLUMNS = 3
_LAYOUT = "Write the groups' names in the first row and in the first column."


def read_contacts(
    source: str | os.PathLike[str] | pd.DataFrame, *, sheet: str | int | None = None
) -> pd.DataFrame:
    """Read a contact matrix from a CSV, TSV, xlsx, xls or ods file, for ``SIR(contacts=...)``.

    Row g, column h holds the contacts that one member of g has with members of h. The first row
    and the first column hold the groups' names, each in any order.

    Args:
        source: The file, or a frame with its cells.
        sheet: The sheet of a workbook, by name or by position from 1.

    Returns:
        The matrix, with the names as text, and its columns in the order of its rows.

    Raises:
        InputError: The names of the two sides differ, or an entry is negative or no number.
    """
    reading = Reading(**plain_options(sheet=sheet))
    try:
        return _matrix(load_rows(source, reading), reading)
    except (Refusal, InputError) as error:
        # On the command line, --sheet is about the counts.
        text = str(error).replace("with --sheet", "with sheet=, or save it as a file of its own")
        raise InputError(f"In the contact matrix: {text.replace('--sheet', 'sheet=')}") from None


def _matrix(grid: list[Row], reading: Reading) -> pd.DataFrame:
    columns, rows = _names_and_rows([row for row in grid if any(row.cells)])
    names = [row.cells[0] for row in rows]
    if len(columns) > 1:
        names = [name for name in names if not means_everyone(name)]
    _check_sides(names, [name for name in columns if not columns[1:] or not means_everyone(name)])
    cells, places = [], {}
    for number, (name, *values) in rows:
        if any(values[len(columns) :]):
            raise Refusal(
                f"Row {number} has more entries than the {len(columns)} groups. Put quotes around "
                "cells that contain the separator, or write decimal points."
            )
        if name in names:
            entries = dict(zip(columns, [*values, *[""] * len(columns)], strict=False))
            cells.append([entries[column] for column in names])
            for column in names:
                places.setdefault(entries[column], f"row {quoted(name)}, column {quoted(column)}")
    numbers = _numbers(places, reading)
    return pd.DataFrame([[float(numbers[cell]) for cell in row] for row in cells], names, names)


def _names_and_rows(grid: list[Row]) -> tuple[list[str], list[Row]]:
    """The columns' names, and the rows from their names on, without titles and footnotes."""
    if not grid[1:]:
        raise Refusal(f"There are no rows of numbers. {_LAYOUT}")
    top, side = _corner(grid)
    below = [Row(number, cells[side:]) for number, cells in grid[top + 1 :] if cells[side:]]
    header = [name_in(cell) for cell in grid[top].cells[side:]]
    while header and not header[-1]:
        header.pop()
    named = [Row(number, [name_in(cells[0]), *cells[1:]]) for number, cells in below]
    rows = [row for row in named if row.cells[0] in header[1:] or _has_entries(row)]
    if not rows:
        raise Refusal(f"There are no rows of numbers. {_LAYOUT}")
    if len(rows) > MAX_GROUPS + 1:  # One may hold totals.
        check_group_count(len(rows))
    labels = [row.cells[0] for row in rows]
    # R leaves out the corner cell.
    lacks_corner = header[:1] and header[0] in labels and header[0] not in header[1:]
    width = max(k for row in rows for k, cell in enumerate(row.cells) if cell or not k)
    return header if lacks_corner and width >= len(header) else header[1:], rows


def _has_entries(row: Row) -> bool:
    is_note = row.cells[0].startswith("#") and not all(map(is_number, filter(None, row.cells[1:])))
    return any(map(is_number, row.cells[1:])) and not is_note


def _corner(grid: list[Row]) -> tuple[int, int]:
    """The row and the column that share the most names, and else the first that are full."""
    sample = grid[: _MOST_TITLE_ROWS + MAX_GROUPS]
    widths = [sum(map(bool, row.cells)) for row in sample]
    usual = Counter(width for width in widths if width > 1).most_common(1) or [(1, 0)]
    indent = min(next(k for k, cell in enumerate(row.cells) if cell) for row in sample)

    def fit(corner: tuple[int, int]) -> tuple[bool, int]:
        top, side = corner
        labels = {cell for row in sample[top + 1 :] for cell in row.cells[side : side + 1] if cell}
        shared = labels.intersection(sample[top].cells[side:])
        words = sum(not is_number(name) for name in shared)
        # Entries can equal names that are numbers, so those only count if all agree.
        is_whole = len(shared) >= max(widths[top] - 1, usual[0][0] - 1, 1)
        return widths[top] >= usual[0][0] - 1 or words > 0, len(shared) if is_whole else words

    tops = range(min(_MOST_TITLE_ROWS, len(sample) - 1))
    sides = range(indent, indent + _MOST_LABEL_COLUMNS)
    return max(((top, side) for top in tops for side in sides), key=fit)


def _check_sides(rows: list[str], columns: list[str]) -> None:
    if set(rows) != set(columns) or not rows:
        faults = [
            f"only the {side} have {listed(map(quoted, lone), 12)}"
            for side, own, other in (("rows", rows, columns), ("columns", columns, rows))
            if (lone := [name for name in own if name not in other])
        ]
        raise Refusal(
            f"The names of the two sides do not match: {', and '.join(faults) or 'there are none'}"
            f". {_LAYOUT}"
        )
    clean_names(rows, "the first column")
    clean_names(columns, "the first row")


def _numbers(places: dict[str, str], reading: Reading) -> dict[str, Any]:
    words = [cell for cell in places if not is_number(cell)]
    refuse(words, places, "Not a number", "Write 0 where there are no contacts.")
    numbers = parse_numbers(places, reading)
    if not any("." in cell for cell in places):
        grouped = [cell for cell in places if "," in cell and abs(numbers[cell]) >= 1000]
        refuse(grouped, places, "A comma that may mark decimals", "Write a point, or no mark.")
    negative = [cell for cell in places if numbers[cell] < 0]
    refuse(negative, places, "A negative entry", "Write 0 where there are no contacts.")
    return numbers
