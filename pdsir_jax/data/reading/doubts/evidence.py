"""What every check is given, and what it may return."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pdsir_jax.data.reading.cells import folded
from pdsir_jax.data.reading.cells.numbers import is_number
from pdsir_jax.data.reading.counts.parts import label_columns
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import Reading
from pdsir_jax.data.reading.table import NO_COLUMN, Table
from pdsir_jax.data.reading.table.rows import plain_count
from pdsir_jax.data.reading.times import Period, Timeline

Series = Counter[Period]  # Counts by time, read roughly: good enough to judge, not to fit.


@dataclass(frozen=True)
class Doubt:
    """A warning, and how the read is to change if the evidence leaves one reading only."""

    text: str
    options: Mapping[str, Any] = field(default_factory=dict)  # Options to set for the user.
    leaves_out: tuple[int, str] | None = None  # A column, and the name in it of a series to drop.
    may_cause_refusal: bool = False  # If so, a later refusal begins with this warning.
    is_warning: bool = True  # If not, it is too slight for more than a note.


@dataclass(frozen=True)
class Evidence:
    """A table whose columns are chosen and whose times are read, but not yet its counts."""

    table: Table
    timeline: Timeline
    reading: Reading

    @cached_property
    def rows(self) -> dict[Period, list[Row]]:
        """The rows between ``--from`` and ``--to``, by time and in order of time."""
        rows = defaultdict(list)
        for row in self.table.rows:
            rows[self.timeline.periods[self.table.label(row)]].append(row)
        return {time: rows[time] for time in sorted(rows) if self.timeline.window.keeps(time)}

    @cached_property
    def labels(self) -> list[int]:
        """The columns that name the series in use: the groups, and those that are added up."""
        added = [self.table.find(name, "--add") for name in self.reading.add]
        if self.reading.add_rows and self.rows:
            added = label_columns(self.table, self.rows, added)
        return [k for k in (self.table.group, *added) if k not in (NO_COLUMN, self.table.report)]

    @cached_property
    def telling_apart(self) -> list[int]:
        """``labels``, and any other columns in which rows of one time differ."""
        return (
            label_columns(self.table, self.rows, self.labels) if self.has_repeats else self.labels
        )

    @cached_property
    def named_series(self) -> dict[int, dict[str, Series]]:
        """The counts by name, for each of ``labels``. Columns of groups are under ``NO_COLUMN``."""
        table = self.table
        found = {k: {x: s for (x,), s in self._sums(table.count, [k]).items()} for k in self.labels}
        columns = table.by_group.get("count", ())
        return found | {NO_COLUMN: {table.names[k]: self._sums(k, [])[()] for k in columns}}

    @cached_property
    def has_repeats(self) -> bool:
        """Whether two rows of one series share a time."""
        return any(len(set(map(self._key, rows))) < len(rows) for rows in self.rows.values())

    def is_named(self, name: str) -> bool:
        """Whether the user has asked for a series by this name."""
        return folded(name) in map(folded, self.reading.words)

    def largest(self, column: int) -> Series:
        """A column's values in the series with the most cases; empty if rows are not told apart."""
        if self.reading.line_list or (self.has_repeats and not self.reading.add_rows):
            return Series()
        counts = self._sums(self.table.count, self.labels)
        key = max(counts, key=lambda key: counts[key].total(), default=())
        return self._sums(column, self.labels)[key]

    def columns_of(self, option: str) -> Iterable[int]:
        """The column of ``"count"``, ``"removals"`` or ``"imported"``, or one for each group."""
        table = self.table
        single = table.count if option == "count" else table.further.get(option, NO_COLUMN)
        return table.by_group.get(option, [single] * (single != NO_COLUMN))

    def _key(self, row: Row) -> tuple[str, ...]:
        return tuple(row.cells[k] for k in self.labels)

    def _sums(self, column: int, labels: list[int]) -> dict[tuple[str, ...], Series]:
        sums: dict[tuple[str, ...], Series] = defaultdict(Series)
        cells = () if self.reading.line_list else set(self.table.cells(column))
        values = {cell: plain_count(cell) for cell in cells if is_number(cell)}
        for time, rows in self.rows.items():
            for row in rows:
                value = 1 if self.reading.line_list else values.get(row.cells[column])
                if value is not None:
                    sums[tuple(row.cells[k] for k in labels)][time] += value
        return sums
