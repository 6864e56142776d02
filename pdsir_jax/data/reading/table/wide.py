"""Wide tables, which have a column for each day or week."""

import re
from dataclasses import replace
from itertools import pairwise

from pdsir_jax.data.reading.cells.kinds import is_total, kind_of, suggests, usual_kind
from pdsir_jax.data.reading.files.grid import Row
from pdsir_jax.data.reading.messages import Notes, counted, option, quoted
from pdsir_jax.data.reading.options import Options
from pdsir_jax.data.reading.table.table import Table
from pdsir_jax.runtime.checks import InputError


def time_headed_columns(names: list[str], rows: list[Row]) -> tuple[int, ...]:
    """The columns that are named by a time and hold counts; none if the table is long."""

    def kind_below(column: int) -> str | None:
        return usual_kind(row.cells[column] for row in rows[:20] if column < len(row.cells))

    kinds = [kind_of(name) for name in names]
    columns = [k for k, kind in enumerate(kinds) if kind == "time"]
    if not columns:
        columns = [k for k, name in enumerate(names) if kinds[k] and name.isdecimal()]
        numbers = [int(names[k]) for k in columns]
        steps = {b - a for a, b in pairwise(numbers) if not (a >= 52 and b == 1)}
        # Bare numbers head columns only when they count up, after a column of labels.
        if len(columns) < 3 or steps not in ({1}, {7}) or columns[0] == 0:
            return ()
        if kind_below(0) == "time" or (kind_below(0) and suggests(names[0], "time")):
            return ()
    below = [kind_below(k) for k in columns]
    if len(columns) < 2 or "time" in below or "number" not in below:
        return ()
    # A mistyped heading must stop the read, not drop its counts.
    first, last = columns[0], columns[-1]
    shape = _shape(names[last])
    return tuple(
        k
        for k, name in enumerate(names)
        if kinds[k] == kinds[first]
        or (first < k < last and kind_below(k) == "number" and not is_total(name))
        or (k in (first - 1, last + 1) and _shape(name).startswith(shape))
    )


def stack(table: Table, options: Options, notes: Notes) -> Table:
    """Turn a wide table into a long one, with a row for each time."""
    times = table.time_headed
    labels = sorted(set(range(len(table.names))) - set(times))
    rows = table.rows
    if options.count is not None:
        rows = [row for row in rows if any(row.cells[k] == options.count for k in labels)]
    if options.line_list or not rows:
        raise InputError(
            f"The table is wide, with a column for each time from {quoted(table.names[times[0]])} "
            f"on. Choose its rows with {option('where', ...)}, not with --count or --line-list."
        )
    parts = [row for row in rows if not any(is_total(row.cells[k]) for k in labels[:1])]
    if parts and len(parts) < len(rows):
        notes.say(f"Left out: {counted(len(rows) - len(parts), 'row')} of totals.")
        rows = parts
    notes.say(
        f"The table is wide: times are the names of {len(times):,} columns, from "
        f"{quoted(table.names[times[0]])} to {quoted(table.names[times[-1]])}."
    )
    names = [table.names[k] for k in labels]
    # In a table turned on its side, the corner cell names the times.
    corner = names[0] if len(names) == 1 and suggests(names[0], "time") else "time"
    stacked = [
        Row(row.number, [*(row.cells[k] for k in labels), table.names[time], row.cells[time]])
        for row in rows
        for time in times
    ]
    return replace(
        table, names=[*names, corner, "count"], rows=stacked, time_headed=(), stacked=True
    )


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", name)
