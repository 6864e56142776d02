"""Open a path or a pandas object as a grid of cells."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from pdsir_jax.data.reading.files.decoding import decode
from pdsir_jax.data.reading.files.delimited import split_text
from pdsir_jax.data.reading.files.grid import MAX_BYTES, Grid, Row, check_cell_count
from pdsir_jax.data.reading.files.workbook import read_workbook
from pdsir_jax.data.reading.messages import Notes, option
from pdsir_jax.data.reading.options import Options
from pdsir_jax.data.reading.text import as_text
from pdsir_jax.runtime.checks import InputError

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
    b"PAR1": "Parquet",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
    b'{"': "JSON",
    b"[{": "JSON",
}


def load_grid(source: Any, options: Options, notes: Notes) -> Grid:
    """Read all cells of a file or a frame. A file's contents tell its format, not its name."""
    if isinstance(source, pd.DataFrame | pd.Series):
        grid = _frame_grid(pd.DataFrame(source), options)
    elif isinstance(source, str | os.PathLike):
        data = _file_bytes(source)
        if data.startswith(b"PK\x03\x04"):
            return read_workbook(data, options.sheet, notes)
        for signature, description in _OTHER_FORMATS.items():
            if data.startswith(signature):
                raise InputError(f"The file is {description}. Save the table as CSV or xlsx.")
        grid = split_text(decode(data, options.words, notes))
    else:
        raise InputError(
            f"Give the path of a file or a pandas DataFrame, not a {type(source).__name__}."
        )
    if options.sheet is not None:
        raise InputError(f"Only an xlsx workbook has sheets. Leave out {option('sheet', ...)}.")
    return grid


def _file_bytes(source: str | os.PathLike[str]) -> bytes:
    try:
        path = Path(source).expanduser()
        with path.open("rb") as file:
            # A pipe has no size, so the read is bounded too.
            data = None if path.stat().st_size > MAX_BYTES else file.read(MAX_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot open {str(source)!r}: {reason}.") from None
    if data is None or len(data) > MAX_BYTES:
        raise InputError(
            f"{str(source)!r} is larger than the limit of {MAX_BYTES / 1e6:g} MB. Keep only the "
            "rows and columns that you need."
        )
    return data


def _frame_grid(frame: pd.DataFrame, options: Options) -> Grid:
    check_cell_count(frame.size, frame.size // max(len(frame), 1))
    index = frame.index
    row_numbers = index.names == [None] and pd.api.types.is_integer_dtype(index)
    lone_counts = frame.shape[1] == 1 and not options.line_list
    repeats_column = all(name in list(frame.columns) for name in index.names)
    if not repeats_column and (
        not row_numbers or (lone_counts and not isinstance(index, pd.RangeIndex))
    ):
        frame = frame.reset_index(allow_duplicates=True)
    header = [
        " ".join(map(as_text, name)).strip() if isinstance(name, tuple) else as_text(name)
        for name in frame.columns
    ]
    records = enumerate(frame.itertuples(index=False, name=None), 1)
    return Grid([Row(k, [as_text(value) for value in row]) for k, row in records], header=header)
