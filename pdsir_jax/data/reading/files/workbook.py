"""Cells from an xlsx, xls or ods workbook."""

import datetime
import io
import pickle
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

from pdsir_jax.data.reading.cells import as_text, folded
from pdsir_jax.data.reading.cells.kinds import kind_of
from pdsir_jax.data.reading.files import MAX_BYTES, Row, calamine_process, check_cell_count
from pdsir_jax.data.reading.messages import Reading, Refusal, listed, quoted

Sheet = Iterable[Sequence[object]]


def read_workbook(data: bytes, reading: Reading) -> list[Row]:
    """Read the named sheet, or the only one that holds data."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops; values are not affected.
            warnings.filterwarnings("ignore", module="openpyxl")
            title, rows = _choose_sheet(_sheets(data, reading), reading.sheet)
    except Refusal:
        raise
    except Exception as error:  # a damaged file fails in zipfile, zlib, XML or a library
        raise Refusal(
            f"The file is not a readable xlsx, xls or ods workbook ({quoted(str(error))}). It may "
            "be another kind of archive, damaged, locked by a password, or over the limit of "
            f"{calamine_process.MAX_MEMORY / 1e9:g} GB of memory. Save the table as CSV."
        ) from None
    reading.say(f"The table is on sheet {quoted(title)}.")
    return rows


def _sheets(data: bytes, reading: Reading) -> Mapping[str, Sheet]:
    members = zipfile.ZipFile(io.BytesIO(data)).infolist() if data.startswith(b"PK") else []
    if (size := sum(member.file_size for member in members)) > MAX_BYTES:
        raise Refusal(
            f"The workbook unpacks to {size / 1e6:,.1f} MB; the limit is {MAX_BYTES / 1e6:g} MB. "
            "Save the sheet that you need as CSV."
        )
    if not members or any(member.filename == "content.xml" for member in members):
        command = [sys.executable, "-P", calamine_process.__file__]
        done = subprocess.run(command, input=data, capture_output=True)
        if done.returncode:
            raise ValueError(done.stderr.decode(errors="replace").strip().rpartition(": ")[2])
        reading.epoch = _stated_epoch(data, bool(members)) or reading.epoch
        return pickle.loads(done.stdout)
    # Unlike calamine, openpyxl keeps dates before 1900 and error cells, and reads row by row.
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    reading.epoch = book.epoch.date()
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    return {sheet.title: sheet.values for sheet in book.worksheets}


def _stated_epoch(data: bytes, is_ods: bool) -> datetime.date | None:
    """The day from which an xls or ods workbook counts its serials. Calamine does not give it."""
    if is_ods:
        content = zipfile.ZipFile(io.BytesIO(data)).read("content.xml")
        stated = re.search(rb"""null-date [^>]*date-value=["'](\d{4}-\d\d-\d\d)""", content)
        return stated and datetime.date.fromisoformat(stated[1].decode())
    # The Date1904 record of [MS-XLS] comes soon after the BOF record that opens the workbook.
    records = rb"\x09\x08.\x00\x00[\x05\x06]\x05\x00.{0,20000}?\x22\x00\x02\x00([\x00\x01])\x00"
    stated = re.search(records, data, re.DOTALL)
    return datetime.date(1904, 1, 1) if stated and stated[1] == b"\x01" else None


def _choose_sheet(sheets: Mapping[str, Sheet], wanted: str | None) -> tuple[str, list[Row]]:
    titles = list(sheets)
    if wanted is not None:
        titles = [title for title in sheets if folded(as_text(title)) == folded(wanted)]
        titles = [*titles, *(title for k, title in enumerate(sheets, 1) if str(k) == wanted)][:1]
    read = ((title, _sheet_rows(sheets[title])) for title in titles)
    found = list(islice((each for each in read if len(titles) == 1 or _holds_data(each[1])), 2))
    if len(found) != 1:
        raise Refusal(
            f"The workbook has the sheets {listed(map(quoted, sheets), 20)}. Choose one of these "
            "with --sheet."
        )
    return found[0]


def _holds_data(rows: list[Row]) -> bool:
    return sum(kind_of(cell) is not None for row in rows[:200] for cell in row.cells[:50]) >= 2


def _sheet_rows(sheet: Sheet) -> list[Row]:
    rows, cells = [], 0
    for number, values in enumerate(sheet, 1):
        cells += len(values) + 1
        check_cell_count(cells, len(values))
        if any(value not in (None, "") for value in values):
            rows.append(Row(number, [as_text(value) for value in values]))
    return rows
