"""Every source becomes a grid of tidy text cells, so that one set of rules reads them all."""

import datetime
import re
import unicodedata
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdsir_jax.runtime.checks import InputError

MAX_BYTES = 50_000_000
MAX_CELLS = 10_000_000
MAX_COLUMNS = 25_000
SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)

_BLANK = re.compile(
    r"[-\u2013\u2014.?]*|n/?a|n\.a\.|nan|nat|null|none|<na>|unknown|missing|#n/a", re.IGNORECASE
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class Row(NamedTuple):
    """A row's cells, and its number as an editor or a spreadsheet shows it."""

    number: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """All rows of a source, before the table is found among them.

    Attributes:
        separator: What parts the cells, if the source is text.
        header: The column names, if the source states them apart from its rows.
        epoch: The day that a spreadsheet serial of 0 stands for.
    """

    rows: list[Row]
    separator: str | None = None
    header: list[str] | None = None
    epoch: datetime.date = SPREADSHEET_EPOCH


def tidy(text: str) -> str:
    """Trim padding, and replace full-width and typographic forms by plain ones."""
    if not text.isascii():
        # Normalising would turn a footnote mark, as in 12², into one more digit.
        text = re.sub("[\u00b2\u00b3\u00b9\u2070-\u2089\u2460-\u2473]", "*", text)
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE).replace("\u2212", "-")
    return " ".join(text.split())


def as_text(value: Any) -> str:
    """Write a typed value as text that can be read in one way only."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Period):
        return f"{value.start_time.date()} to {value.end_time.date()}"
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")[:19].removesuffix(" 00:00:00")
    if isinstance(value, float | np.floating):
        # A fourth decimal keeps 1.234 from passing for a thousands mark.
        return "" if np.isnan(value) else re.sub(r"\.\d{3}$", r"\g<0>0", f"{value:.15g}")
    return tidy(str(value))


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds a usual mark for no value."""
    return _BLANK.fullmatch(cell) is not None


def folded(text: str) -> str:
    """Drop what does not tell two labels apart: case, accents and a final full stop."""
    letters = unicodedata.normalize("NFD", text.casefold())
    return re.sub("[\u0300-\u036f]", "", letters).rstrip(".")


def check_cell_count(cells: int, columns: int = 0) -> None:
    """Refuse a table that is too large to hold."""
    for size, limit, unit in ((cells, MAX_CELLS, "cells"), (columns, MAX_COLUMNS, "columns")):
        if size > limit:
            raise InputError(
                f"The table has more than {limit:,} {unit}, which is the limit. Keep only the "
                "rows and columns that you need."
            )
