"""A table with named columns, and the choice of its rows."""

import datetime
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from pdsir_jax.data.reading.cells.kinds import name_key
from pdsir_jax.data.reading.files.grid import Row
from pdsir_jax.data.reading.messages import Notes, counted, listed, option, quoted
from pdsir_jax.data.reading.options import Options
from pdsir_jax.data.reading.text import folded
from pdsir_jax.runtime.checks import InputError


@dataclass(frozen=True)
class Table:
    """Rows that are as long as ``names``.

    Attributes:
        names: The header. A column without a name is called by its position, from 1.
        time_headed: In a wide table, the columns whose names are times.
        stacked: Whether this is a wide table made long. Its last two columns are then the time
            and the count.
    """

    names: list[str]
    rows: list[Row]
    separator: str | None
    epoch: datetime.date
    time_headed: tuple[int, ...] = ()
    stacked: bool = False

    def cells(self, column: int) -> Iterator[str]:
        return (row.cells[column] for row in self.rows)

    def with_rows(self, rows: Iterable[Row]) -> "Table":
        return replace(self, rows=list(rows))

    def place(self, row: Row, column: int) -> str:
        """Say where a cell is in the file."""
        if self.stacked and column == len(self.names) - 2:
            return "the header"
        name = row.cells[-2] if self.stacked else self.names[column]
        return f"row {row.number}, column {quoted(name)}"

    def places(self, column: int) -> dict[str, str]:
        """Map each distinct cell of a column to the first place where it stands."""
        places = {}
        for row in self.rows:
            if row.cells[column] not in places:
                places[row.cells[column]] = self.place(row, column)
        return places

    def titles(self, columns: Iterable[int]) -> str:
        return listed((quoted(self.names[column]) for column in columns), 15)

    def matches(self, name: str) -> list[int]:
        """The columns with this name: as spelled, else loosely, else by position."""
        columns = range(len(self.names))
        return (
            [k for k in columns if self.names[k] == name]
            or [k for k in columns if name_key(self.names[k]) == name_key(name)]
            or [k for k in columns if str(k + 1) == name]
        )

    def find(self, name: str, option_name: str) -> int:
        """The one column that an option names."""
        found = self.matches(name)
        if not found:
            raise InputError(
                f"{option(option_name, ...)} names the column {quoted(name)}, but the columns are "
                f"{self.titles(range(len(self.names)))}. Give a name, or a position from 1."
            )
        if len(found) > 1:
            raise InputError(
                f"Columns {listed(k + 1 for k in found)} are all called {quoted(name)}. Give "
                f"{option(option_name, ...)} the position instead."
            )
        return found[0]


def select_rows(table: Table, options: Options, notes: Notes) -> Table:
    """Keep the rows that ``where`` asks for."""
    for name, values in options.where.items():
        column = table.find(name, "where")
        title, present = quoted(table.names[column]), dict.fromkeys(table.cells(column))
        kept: set[str] = set()
        for value in values:
            found = [cell for cell in present if folded(cell) == folded(value)]
            found = found or [cell for cell in present if _code(cell) == _code(value)]
            if not found:
                raise InputError(
                    f"No row has {quoted(value)} in column {title}. Give {option('where', ...)} "
                    f"one of {listed(map(quoted, present), 40)}."
                )
            kept.update(found)
        if not kept:
            raise InputError(f"where gives no value for column {title}.")
        # In a line list, a row lost to a stray spelling leaves no gap that would show it.
        alike = [c for c in present if c not in kept and _holds_word(c, values)]
        if options.line_list and alike:
            notes.warn(f"Left out: similar values in column {title}, {listed(map(quoted, alike))}.")
        if "" in present and "" not in kept:
            blanks = sum(cell == "" for cell in table.cells(column))
            notes.warn(
                f"Left out: {counted(blanks, 'row')} with nothing in column {title}. If these "
                "are merged cells, repeat the value in every row."
            )
        table = table.with_rows(row for row in table.rows if row.cells[column] in kept)
        notes.say(f"Kept the rows where {title} is {' or '.join(map(quoted, sorted(kept)))}.")
    return table


def _holds_word(cell: str, words: Iterable[str]) -> bool:
    return any(word and re.search(rf"{re.escape(folded(word))}\b", folded(cell)) for word in words)


def _code(cell: str) -> str:
    """Make the codes 08, 8 and 8.0 equal, since spreadsheets turn one into another."""
    number = re.fullmatch(r"0*(\d+)(\.0+)?", cell)
    return number[1] if number else cell
