"""Cells from an xlsx workbook."""

import io
import warnings
import zipfile
from typing import Any

import openpyxl

from pdsir_jax.data.reading.cells.kinds import kind_of
from pdsir_jax.data.reading.files.grid import MAX_BYTES, Grid, Row, check_cell_count
from pdsir_jax.data.reading.messages import Notes, listed, option, quoted
from pdsir_jax.data.reading.text import as_text, folded
from pdsir_jax.runtime.checks import InputError


def read_workbook(data: bytes, sheet: str | None, notes: Notes) -> Grid:
    """Read the named sheet, or the only one that holds data."""
    try:
        _check_unpacked_size(data)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops; values are not affected.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            title, rows = _choose_sheet({each.title: each for each in book.worksheets}, sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, XML or openpyxl
        raise InputError(
            f"The file is a zip archive, but not a readable xlsx workbook ({quoted(str(error))}). "
            "Unpack it, or save it again as xlsx or CSV."
        ) from None
    notes.say(f"The table is on sheet {quoted(title)}.")
    return Grid(rows, epoch=book.epoch.date())


def _check_unpacked_size(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES:
        raise InputError(
            f"The workbook unpacks to {size / 1e6:,.1f} MB; the limit is {MAX_BYTES / 1e6:g} MB. "
            "Save the sheet that you need as CSV."
        )


def _choose_sheet(sheets: dict[str, Any], wanted: str | None) -> tuple[str, list[Row]]:
    if wanted is not None:
        titles = [title for title in sheets if folded(as_text(title)) == folded(wanted)]
        titles += [title for k, title in enumerate(sheets, 1) if str(k) == wanted]
        if not titles:
            raise InputError(
                f"The workbook has no sheet {quoted(wanted)}. Choose one of "
                f"{listed(map(quoted, sheets), 20)} with {option('sheet', ...)}."
            )
        return titles[0], _sheet_rows(sheets[titles[0]])
    found = []
    for title, sheet in sheets.items():
        rows = _sheet_rows(sheet)
        values = sum(kind_of(cell) is not None for row in rows[:200] for cell in row.cells[:50])
        if values >= 2 or len(sheets) == 1:
            found.append((title, rows))
        if len(found) > 1:
            break
    if len(found) != 1:
        raise InputError(
            f"The workbook has the sheets {listed(map(quoted, sheets), 20)}. Choose one with "
            f"{option('sheet', ...)}."
        )
    return found[0]


def _sheet_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    rows, cells = [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values) + 1
        check_cell_count(cells)
        if any(value is not None for value in values):
            rows.append(Row(number, [as_text(value) for value in values]))
    return rows
