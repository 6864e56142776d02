"""Every source becomes a grid of tidy text cells, so that one set of rules reads them all."""

import datetime
from dataclasses import dataclass
from typing import NamedTuple

from pdsir_jax.runtime.checks import InputError

MAX_BYTES = 50_000_000
MAX_CELLS = 10_000_000
MAX_COLUMNS = 25_000
SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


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


def check_cell_count(cells: int, columns: int = 0) -> None:
    """Refuse a table that is too large to hold."""
    for size, limit, unit in ((cells, MAX_CELLS, "cells"), (columns, MAX_COLUMNS, "columns")):
        if size > limit:
            raise InputError(
                f"The table has more than {limit:,} {unit}, which is the limit. Keep only the "
                "rows and columns that you need."
            )
