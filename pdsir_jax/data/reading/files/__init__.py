"""Stage 2: every source becomes rows of tidy text cells, so that one set of rules reads all."""

from typing import NamedTuple

from pdsir_jax.data.reading.messages import Refusal

MAX_BYTES = 50_000_000
MAX_CELLS = 10_000_000
MAX_COLUMNS = 25_000
TOO_LARGE = "Keep only the rows and columns that you need."


class Row(NamedTuple):
    """A row's cells, and its number as an editor shows it. A frame's header is row 0."""

    number: int
    cells: list[str]


def check_cell_count(cells: int, columns: int = 0) -> None:
    """Refuse a table that is too large to hold."""
    for size, most, unit in ((cells, MAX_CELLS, "cells"), (columns, MAX_COLUMNS, "columns")):
        if size > most:
            raise Refusal(f"The table has over {most:,} {unit}, which is the limit. {TOO_LARGE}")
