"""Stage 3: the table in the grid, and its rows and columns in use."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from pdsir_jax.data.reading.cells.names import name_key, suggests
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import MOST_LISTED, Refusal, listed, quoted

NO_COLUMN = -1
# What `pdsir read` prints, which can be read again without options.
OUTPUT_HEADER = ["start", "end", "count"]
GROUPED_HEADER = ["start", "end", "group", "count"]
OUTPUT_UNOBSERVED = "NA"
_FIELD = re.compile(r"[A-Za-z]* ?(\d{1,4})(?:\.0*)?")


@dataclass(frozen=True)
class Table:
    """A table's column names and rows, and the position of each column that has a use."""

    names: list[str]  # a column without a name is called by its position, from 1
    rows: list[Row]
    time_headed: tuple[int, ...] = ()  # in a wide table, the columns whose names are times
    stacked: bool = False  # whether this is a wide table made long, whose last two columns are new
    times: tuple[int, ...] = ()
    form: str = "single"  # or "start end", "year week", "year month" or "year month day"
    count: int = NO_COLUMN  # a line list has none
    further: dict[str, int] = field(default_factory=dict)  # by the option that names each
    group: int = NO_COLUMN  # the column with the names of groups
    by_group: dict[str, tuple[int, ...]] = field(default_factory=dict)  # or a column for each
    report: int = NO_COLUMN  # the column with times of report, or delays
    unused: dict[int, str | None] = field(default_factory=dict)  # other columns, with their kinds
    is_own_output: bool = False  # whether `pdsir read` printed it

    @property
    def group_columns(self) -> set[int]:
        """The columns that name groups or hold one group's numbers. It is empty without groups."""
        return {self.group, *(k for each in self.by_group.values() for k in each)} - {NO_COLUMN}

    def cells(self, column: int) -> Iterator[str]:
        return (row.cells[column] for row in self.rows)

    def with_rows(self, rows: Iterable[Row]) -> "Table":
        return replace(self, rows=list(rows))

    def suggests(self, column: int, *meanings: str) -> bool:
        return suggests(self.names[column], *meanings)

    def label(self, row: Row) -> str:
        """A row's time as one text. A tab separates a start from an end."""
        cells = [row.cells[k] for k in self.times]
        if self.form.startswith("year"):
            return "-".join(part[1] if (part := _FIELD.fullmatch(c)) else c for c in cells)
        return "\t".join(cells)

    def place(self, rows: list[Row], column: int) -> str:
        """Say where some cells of a column are in the file."""
        if not self.stacked or column < len(self.names) - 2:
            numbers = listed((f"row {row.number}" for row in rows), MOST_LISTED)
            return f"{numbers}, column {quoted(self.names[column])}"
        heading = "delay" if self.names[-2].startswith("delay") else "column"
        cells = (f"row {row.number}, {heading} {quoted(row.cells[-2])}" for row in rows)
        return listed(cells, MOST_LISTED) if column == len(self.names) - 1 else "the header"

    def places(self, column: int | None = None) -> dict[str, str]:
        """Map each distinct cell of a column, or each time label, to where it stands."""
        found = defaultdict(list)
        for row in self.rows:
            found[self.label(row) if column is None else row.cells[column]].append(row)
        column = self.times[-1] if column is None else column
        return {cell: self.place(rows, column) for cell, rows in found.items()}

    def titles(self, columns: Iterable[int] = ()) -> str:
        """The quoted names of these columns, or of all columns, for a message."""
        return listed(map(quoted, [self.names[k] for k in columns] or self.names), 15)

    def matches(self, name: str) -> list[int]:
        """The columns with this name: as spelled, else loosely, else by position."""
        columns = range(len(self.names))
        return (
            [k for k in columns if self.names[k] == name]
            or [k for k in columns if name_key(self.names[k]) == name_key(name)]
            or [k for k in columns if str(k + 1) == name]
        )

    def find(self, name: str, flag: str) -> int:
        """The one column that an option names."""
        found = self.matches(name)
        if not found:
            raise Refusal(
                f"{flag} names the column {quoted(name)}, but the columns are {self.titles()}. "
                "Give a name, or a position from 1."
            )
        if len(found) > 1:
            positions = listed(k + 1 for k in found)
            raise Refusal(f"Columns {positions} are all {quoted(name)}. Give {flag} the position.")
        return found[0]

    def split_names(self, given: tuple[str, ...]) -> tuple[str, ...]:
        """Split one text at its commas, except those that belong to the name of a column."""
        if len(given) != 1 or self.matches(given[0]):
            return given
        pieces, names = given[0].split(","), []
        most = 1 + max(name.count(",") for name in self.names)
        while pieces:
            joined = (",".join(pieces[:n]).strip() for n in range(min(most, len(pieces)), 1, -1))
            names.append(next(filter(self.matches, joined), pieces[0].strip()))
            del pieces[: 1 + names[-1].count(",")]
        return tuple(names)
