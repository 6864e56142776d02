"""One count for each period: check the cells, and resolve rows that share a time."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from pdsir_jax.data.reading.cells.kinds import is_total, usual_kind
from pdsir_jax.data.reading.cells.numbers import parse_numbers
from pdsir_jax.data.reading.files.grid import Row
from pdsir_jax.data.reading.messages import Notes, listed, option, quoted, shell_word
from pdsir_jax.data.reading.options import Options
from pdsir_jax.data.reading.table.columns import TimeColumns
from pdsir_jax.data.reading.table.table import Table
from pdsir_jax.data.reading.text import folded, is_blank
from pdsir_jax.data.reading.times.timeline import Period, Timeline
from pdsir_jax.runtime.checks import InputError

# What `pdsir read` prints, so that it can be read again without options.
OUTPUT_HEADER = ["start", "end", "count"]
OUTPUT_UNOBSERVED = "NA"


class Entry(NamedTuple):
    """A period's count. ``place`` points to its cell, if the file has one."""

    period: Period
    cases: int | None
    place: str = ""


def read_entries(
    table: Table,
    groups: dict[Period, list[Row]],
    times: TimeColumns,
    count: int,
    timeline: Timeline,
    options: Options,
    notes: Notes,
) -> list[Entry]:
    """Return the counts in order of time, with ``None`` for blank cells."""
    table = table.with_rows(row for rows in groups.values() for row in rows)
    values = _whole_counts(table, count, options, notes)
    added = [table.find(name, "add") for name in options.add]

    def part_of(row: Row) -> tuple[str, ...]:
        return tuple(folded(row.cells[k]) for k in added)

    for period, rows in groups.items():
        by_part = defaultdict(list)
        for row in rows:
            by_part[part_of(row)].append(row)
        for twins in by_part.values():
            if len(twins) > 1:
                shown = timeline.show_period(period)
                raise _repeat_error(table, twins, {*times.columns, count}, shown)
    parts = {part_of(row) for row in table.rows}
    if len(parts) > 1:
        _check_parts(table, added, len(parts), notes)
        _look_for_total(groups, count, values, notes)
    entries = []
    for period, rows in sorted(groups.items()):
        blank = [row for row in rows if row.cells[count] not in values]
        cases = sum(values.get(row.cells[count], 0) for row in rows)
        complete = not blank and len(rows) == len(parts)
        if not complete and cases and options.gaps == "zero" and not options.running:
            notes.warn("Where only some of the added rows have a count, the others count as zero.")
            complete = True
        entries.append(
            Entry(period, cases if complete else None, table.place([*blank, *rows][0], count))
        )
    for before, after in pairwise(entries):
        if after.period.start < before.period.end:
            raise InputError(
                f"The periods {timeline.show_period(before.period)} ({before.place}) and "
                f"{timeline.show_period(after.period)} ({after.place}) overlap. Correct the "
                f"times, or keep one series with {option('where', ...)}."
            )
    return entries


def marks_unobserved(table: Table, count: int) -> bool:
    """Whether this is the output of ``pdsir read``, with only its own mark for no count."""
    blanks = {cell for cell in table.cells(count) if is_blank(cell)}
    return table.names == OUTPUT_HEADER and blanks == {OUTPUT_UNOBSERVED}


def _whole_counts(table: Table, count: int, options: Options, notes: Notes) -> dict[str, int]:
    places = {cell: place for cell, place in table.places(count).items() if not is_blank(cell)}
    numbers = parse_numbers(places, options.decimal, table.separator, notes, are_counts=True)
    for cell, number in numbers.items():
        if number < 0:
            raise InputError(
                f"In {places[cell]}, the count {quoted(cell)} is negative. If it corrects an "
                "earlier report, take it off that report; if it means no value, empty the cell."
            )
        # Spreadsheet arithmetic leaves values such as 28.999999999999996.
        if abs(number - round(number)) > 1e-9:
            raise InputError(
                f"In {places[cell]}, the count {quoted(cell)} is not a whole number. Is the column "
                f"a rate or an average? Choose a column of cases with {option('count', ...)}."
            )
    return {cell: round(number) for cell, number in numbers.items()}


def _repeat_error(table: Table, rows: list[Row], used: set[int], time: str) -> InputError:
    if table.stacked and len({row.number for row in rows}) == 1:
        return InputError(f"Two columns are headed by the same time, {time}. Correct the header.")
    opening = f"The time {time} is repeated, in rows {listed(row.number for row in rows)}"
    columns = [k for k in range(len(table.names)) if k not in used]
    values = {k: list(dict.fromkeys(row.cells[k] for row in rows)) for k in columns}
    differing = [k for k in columns if len(values[k]) > 1]
    labels = [k for k in differing if usual_kind(values[k]) != "number"] or differing
    if not labels:
        return InputError(
            f"{opening}, and no other column tells them apart. Remove or merge the repeats or, if "
            f"each row is one case, give {option('line_list')}."
        )
    name, value = table.names[labels[0]], values[labels[0]][0]
    differences = (
        f"{quoted(table.names[k])} ({listed(map(quoted, values[k]), 4)})" for k in labels
    )
    return InputError(
        f"{opening}, which differ in {listed(differences, 4)}. Keep one series, as with --where "
        f"{shell_word(f'{name}={value}')} (where={{{name!r}: {value!r}}}), or add the rows up "
        f"with {option('add', name)}."
    )


def _check_parts(table: Table, added: list[int], parts: int, notes: Notes) -> None:
    for column in added:
        places = table.places(column)
        for cell, place in places.items():
            if is_total(cell) and len(places) > 1:
                raise InputError(
                    f"In {place}, {quoted(cell)} is a total, and adding it to its parts would "
                    f"count cases twice. Keep the total or the parts with {option('where', ...)}."
                )
    notes.warn(
        f"Added up {parts} series that differ in {table.titles(added)}. A case that is in more "
        "than one of them is counted more than once."
    )


def _look_for_total(
    groups: dict[Period, list[Row]], count: int, values: dict[str, int], notes: Notes
) -> None:
    """Warn of a total under another name, such as a country among its regions."""
    counts = [[values.get(row.cells[count], 0) for row in rows] for rows in groups.values()]
    telling = [each for each in counts if sum(map(bool, each)) > 2]
    if len(telling) > 2 and all(2 * max(each) == sum(each) for each in telling):
        notes.warn(
            "One of the added series equals the sum of the others, so it may be their total. "
            f"If so, keep it alone with {option('where', ...)}."
        )
