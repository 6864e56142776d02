"""Open a path or a pandas object as a grid of cells."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from pdsir_jax.data.reading.cells import as_text
from pdsir_jax.data.reading.files import MAX_BYTES, TOO_LARGE, Row, check_cell_count
from pdsir_jax.data.reading.files.delimited import decode, split_text
from pdsir_jax.data.reading.files.workbook import read_workbook
from pdsir_jax.data.reading.messages import Reading, Refusal

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS: dict[Any, str] = {
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
    b"PAR1": "Parquet",
    (b"<!DOCTYPE", b"<html"): "a web page",
    b"<?xml": "XML",
    (b'{"', b"[{"): "JSON",
}


def load_rows(source: Any, reading: Reading) -> list[Row]:
    """Read all cells of a file or a frame. A file's contents tell its format, not its name."""
    if isinstance(source, pd.DataFrame | pd.Series):
        rows = _frame_rows(pd.DataFrame(source), reading)
    elif isinstance(source, str | os.PathLike):
        data = _file_bytes(source)
        if data.startswith(_WORKBOOKS):
            return read_workbook(data, reading)
        for signature, description in _OTHER_FORMATS.items():
            if data.startswith(signature):
                raise Refusal(f"The file is {description}. Save the table as CSV or xlsx.")
        rows = split_text(decode(data, reading), reading)
    else:
        raise Refusal(f"Give a path or a pandas DataFrame, not a {type(source).__name__}.")
    if reading.sheet is not None:
        raise Refusal("Only a workbook has sheets. Leave out --sheet.")
    return rows


def _file_bytes(source: str | os.PathLike[str]) -> bytes:
    try:
        path = Path(source).expanduser()
        with path.open("rb") as file:
            # A pipe has no size, so the read is bounded too.
            data = None if path.stat().st_size > MAX_BYTES else file.read(MAX_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise Refusal(f"Cannot open {str(source)!r}: {reason}.") from None
    if data is None or len(data) > MAX_BYTES:
        raise Refusal(f"{str(source)!r} is over the limit of {MAX_BYTES / 1e6:g} MB. {TOO_LARGE}")
    return data


def _frame_rows(frame: pd.DataFrame, reading: Reading) -> list[Row]:
    check_cell_count(frame.size, frame.size // max(len(frame), 1))
    index = frame.index
    row_numbers = index.names == [None] and pd.api.types.is_integer_dtype(index)
    lone_counts = frame.shape[1] == 1 and not reading.line_list
    repeats_column = all(name in list(frame.columns) for name in index.names)
    holds_times = not row_numbers or (lone_counts and not isinstance(index, pd.RangeIndex))
    if holds_times and not repeats_column:
        frame = frame.reset_index(allow_duplicates=True)
    header = [
        " ".join(map(as_text, name)).strip() if isinstance(name, tuple) else as_text(name)
        for name in frame.columns
    ]
    records = enumerate(frame.itertuples(index=False, name=None), 1)
    return [Row(0, header), *(Row(k, [as_text(value) for value in row]) for k, row in records)]
