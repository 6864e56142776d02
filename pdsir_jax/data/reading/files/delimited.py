"""From text to cells: find the separator and split the lines."""

import csv
import functools
import io
import re
from collections.abc import Iterator

from pdsir_jax.data.reading.cells.kinds import kind_of
from pdsir_jax.data.reading.files.grid import MAX_COLUMNS, Grid, Row, check_cell_count
from pdsir_jax.data.reading.text import tidy
from pdsir_jax.runtime.checks import InputError

# The first wins a tie, so a comma inside a number or a date does not split a lone column.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 100_000


def split_text(text: str) -> Grid:
    """Split CSV, TSV or space-aligned text into rows of cells."""
    text = re.sub(r"(?m)^ +$", "", re.sub(r"\r\n?", "\n", text))
    declared = re.match(r'"?sep=(.)"?[ ,;\t]*(?=\n)', text, re.IGNORECASE)
    if declared and declared[1] in _SEPARATORS + " :":
        text, separator = text[declared.end() :], declared[1]
    else:
        separator = _find_separator(text)
    if separator == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    check_cell_count(text.count(separator) + text.count("\n"))
    return Grid(list(_rows(text, separator)), separator)


def _find_separator(text: str) -> str:
    """Choose the separator that uncovers the most numbers and dates."""
    lines = [line for line in text[:_SAMPLE_CHARACTERS].split("\n") if line.strip()][:_SAMPLE_LINES]

    def values(separator: str) -> int:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        return sum(kind_of(tidy(cell)) is not None for row in rows for cell in row)

    best = max(_SEPARATORS, key=lambda separator: (values(separator), separator == "\t"))
    if values(best) == 0:
        best = max(_SEPARATORS, key=lambda separator: sum(separator in line for line in lines))
    in_use = 2 * sum(best in line for line in lines) > len(lines)
    whole_lines = 2 * values(best) >= len(lines)
    return " " if not in_use and not whole_lines and values(" ") > values(best) else best


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    tidied = functools.lru_cache(maxsize=100_000)(tidy)
    number = 1
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                check_cell_count(len(cells), len(cells))
            if reader.line_num > number:
                _check_quotes(Row(number, cells), separator)
            if cells:
                yield Row(number, [tidied(cell) for cell in cells])
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Row {number} cannot be split into cells ({error}). Look for an unclosed quote."
        ) from None


def _check_quotes(row: Row, separator: str) -> None:
    """Refuse a cell of several lines that has swallowed rows of data."""
    for cell in row.cells:
        for line in cell.split("\n")[1:]:
            pieces = line.split(separator)
            if len(pieces) >= len(row.cells) and any(kind_of(tidy(piece)) for piece in pieces):
                raise InputError(
                    f"A quote that opens in row {row.number} is not closed there, and swallows "
                    "the rows below. Close it or remove it."
                )
