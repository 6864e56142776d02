"""Read a contact matrix with the groups' names on both sides, on one, or on neither."""

import os
import re
import warnings
from collections import Counter
from typing import Any

import pandas as pd

from pdsir_jax.data.groups import MAX_GROUPS, check_group_count, clean_names
from pdsir_jax.data.reading.cells.age_bands import restored_bands, warn_of_restored
from pdsir_jax.data.reading.cells.group_names import means_everyone, name_in, spelled_as_in
from pdsir_jax.data.reading.cells.numbers import is_number, parse_numbers
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.files.sources import load_rows
from pdsir_jax.data.reading.messages import Reading, ReadingWarning, Refusal, listed, quoted, refuse
from pdsir_jax.data.reading.options import plain_options
from pdsir_jax.runtime.checks import InputError

_MOST_TITLE_ROWS = 30
_LAYOUT = "Write the groups' names in the first row and in the first column."


def read_contacts(
    source: str | os.PathLike[str] | pd.DataFrame, *, sheet: str | int | None = None
) -> pd.DataFrame:
    """Read a contact matrix from a CSV, TSV, xlsx, xls or ods file, for ``SIR(contacts=...)``.

    Row g, column h holds the contacts that one member of g has with members of h. The first row
    and the first column hold the groups' names, each in any order. If only one of them does, the
    other side is taken to be in the same order.

    Args:
        source: The file, or a frame with its cells.
        sheet: The sheet of a workbook, by name or by position from 1.

    Returns:
        The matrix, with the names as text, and its columns in the order of its rows. Without
        names, its rows and columns are numbered from 0, and go with the groups in their order.

    Raises:
        InputError: The names of the two sides differ, or an entry is negative or no number.
    """
    reading = Reading(**plain_options(sheet=sheet))
    try:
        matrix = _matrix([row for row in load_rows(source, reading) if any(row.cells)], reading)
    except (Refusal, InputError) as error:
        # On the command line, --sheet is about the counts.
        text = str(error).replace("with --sheet", "with sheet=, or save it as a file of its own")
        raise InputError(f"In the contact matrix: {text.replace('--sheet', 'sheet=')}") from None
    for caution in reading.sentences("warn"):
        warnings.warn(caution, ReadingWarning, stacklevel=2)
    return matrix


def _matrix(grid: list[Row], reading: Reading) -> pd.DataFrame:
    square = _square_of_numbers(grid)
    if square:
        rows = columns = square[0] or [str(k + 1) for k in range(len(square[1]))]
        entries = square[1]
    else:
        rows, columns, entries = _names_and_entries(grid)
    restored = restored_bands({*rows, *columns}, reading)
    warn_of_restored(restored, reading)
    rows = [restored.get(name, name) for name in rows]
    columns = [spelled_as_in(rows, restored.get(name, name)) for name in columns]
    names, others = (
        [name for name in side if not (side[1:] and means_everyone(name))]
        for side in (rows, columns)
    )
    _check_sides(names, others)
    cells = pd.DataFrame(entries, rows, columns).loc[names, names].to_numpy().tolist()
    places: dict[str, str] = {}
    for name, row in zip(names, cells, strict=True):
        for column, cell in zip(names, row, strict=True):
            places.setdefault(cell, f"row {quoted(name)}, column {quoted(column)}")
    numbers = _numbers(places, reading)
    matrix = [[float(numbers[cell]) for cell in row] for row in cells]
    if square and not square[0]:
        reading.warn(
            "The contact matrix names no groups, so its rows and columns are taken in the order of "
            "the groups: that of susceptible, or else of the counts."
        )
        return pd.DataFrame(matrix)
    return pd.DataFrame(matrix, names, names)


def _square_of_numbers(grid: list[Row]) -> tuple[list[str], list[list[str]]] | None:
    """The names, if any, and the entries of a matrix that has names on one side at most."""
    lines = [[cell for cell in row.cells if cell] for row in grid]
    numeric = [k for k, line in enumerate(lines) if line[1:] and all(map(is_number, line[1:]))]
    if not numeric:
        return None
    width = len(lines[numeric[-1]])
    numeric = [k for k in numeric if len(lines[k]) == width]
    # A first row that counts 0, 1, 2 heads the columns, unless the matrix is square only with it.
    first = lines[numeric[0]]
    if len(numeric) > 2 and _are_positions(first[1 - len(numeric) :]):
        numeric = numeric[len(numeric) > width or not is_number(first[0]) :]
    body, size = [lines[k] for k in numeric], len(numeric)
    above = lines[numeric[0] - 1] if numeric[0] else []
    header = [name_in(cell) for cell in above[-size:]] if size <= len(above) <= size + 1 else []
    if size == width and all(is_number(line[0]) for line in body):
        side = []
    elif size == width - 1:
        side = [name_in(line[0]) for line in body]
    else:
        return None
    named = [names for names in (header, side) if names and not _are_positions(names)]
    if side and not _are_positions(side) and all(map(is_number, side)):
        return None
    if named[1:] or (side and set(side) & set(header)) or (side and not header and above[1:]):
        return None
    check_group_count(size)
    return named[0] if named else [], [line[-size:] for line in body]


def _are_positions(names: list[str]) -> bool:
    """Whether names only count up from 0 or 1, as do the V1, V2 or X1, X2 that R makes up."""
    numbers = [re.sub(r"^(V|X|\[,?|Unnamed: |Column ?)|,?\]$", "", name) for name in names]
    return any(numbers == [str(k + first) for k in range(len(names))] for first in (0, 1))


def _names_and_entries(grid: list[Row]) -> tuple[list[str], list[str], list[list[str]]]:
    """The names of the rows and of the columns, and their cells, without titles and footnotes."""
    if not grid[1:]:
        raise Refusal(f"There are no rows of numbers. {_LAYOUT}")
    top, side = _corner(grid)
    header = [name_in(cell) for cell in grid[top].cells]
    below = [row for row in grid[top + 1 :] if row.cells[side:]]
    rows = [
        row
        for row in below
        if name_in(row.cells[side]) in filter(None, header[side + 1 :]) or _has_entries(row, side)
    ]
    if not rows:
        raise Refusal(f"There are no rows of numbers. {_LAYOUT}")
    if len(rows) > MAX_GROUPS + 1:  # One may hold totals.
        check_group_count(len(rows))
    labels = [name_in(row.cells[side]) for row in rows]
    width = max(k + 1 for row in rows for k, cell in enumerate(row.cells) if cell)
    while header and not header[-1]:
        header.pop()
    if width > len(header) and header[side:] and header[side] in labels:
        header.insert(side, "")  # R leaves out the corner cell.
    for number, cells in rows:
        if any(cells[len(header) :]) and set(labels) <= set(header):
            raise Refusal(
                f"Row {number} has more entries than there are groups. Put quotes around cells "
                "that contain the separator, or write decimal points."
            )
        cells.extend([""] * (len(header) - len(cells)))
    # Remarks and row numbers are no groups.
    kept = [
        k
        for k, name in enumerate(header)
        if name and k != side and (name in labels or any(is_number(r.cells[k]) for r in rows))
    ]
    entries = [[row.cells[k] for k in kept] for row in rows]
    return labels, [header[k] for k in kept], entries


def _has_entries(row: Row, side: int) -> bool:
    are_numbers = [is_number(cell) for k, cell in enumerate(row.cells) if cell and k != side]
    return any(are_numbers) and (all(are_numbers) or not row.cells[0].startswith("#"))


def _corner(grid: list[Row]) -> tuple[int, int]:
    """The header row and the column of names: the pair that shares the most names."""
    sample = grid[: _MOST_TITLE_ROWS + MAX_GROUPS]
    widths = [sum(map(bool, row.cells)) for row in sample]
    usual = Counter(width for width in widths if width > 1).most_common(1) or [(1, 0)]
    indent = min(next(k for k, cell in enumerate(row.cells) if cell) for row in sample)

    def fit(corner: tuple[int, int]) -> tuple[bool, int]:
        top, side = corner
        labels = {cell for row in sample[top + 1 :] for cell in row.cells[side : side + 1] if cell}
        shared = labels.intersection(sample[top].cells)
        words = sum(not is_number(name) for name in shared)
        # Entries can equal names that are numbers, so those only count if all agree.
        is_whole = len(shared) >= max(widths[top] - 1, usual[0][0] - 1, 1)
        return widths[top] >= usual[0][0] - 1 or words > 0, len(shared) if is_whole else words

    tops = range(min(_MOST_TITLE_ROWS, len(sample) - 1))
    sides = range(indent, indent + min(max(widths), MAX_GROUPS) + 2)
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
