"""Choose the columns that hold the times and the counts."""

from typing import NamedTuple

from pdsir_jax.data.reading.cells.kinds import NUMBERED, suggests, usual_kind
from pdsir_jax.data.reading.messages import Notes, option
from pdsir_jax.data.reading.options import Options
from pdsir_jax.data.reading.table.table import Table
from pdsir_jax.data.reading.text import is_blank
from pdsir_jax.runtime.checks import InputError


class TimeColumns(NamedTuple):
    """The columns that give a row's time, and how they combine.

    ``form`` is ``single``, ``start end``, ``year week``, ``year month`` or ``year month day``.
    """

    form: str
    columns: tuple[int, ...]


def choose_columns(table: Table, options: Options, notes: Notes) -> tuple[TimeColumns, int | None]:
    """Return the time columns and the count column, which a line list does not have."""
    if table.stacked:
        return TimeColumns("single", (len(table.names) - 2,)), len(table.names) - 1
    count = None if options.count is None else table.find(options.count, "count")
    taken = {count, *(table.find(name, "where") for name in options.where)}
    taken.update(table.find(name, "add") for name in options.add)
    kinds = {k: usual_kind(table.cells(k)) for k in range(len(table.names)) if k != count}
    free = {k: kind for k, kind in kinds.items() if k not in taken}
    if options.time:
        times = _named_times(table, kinds, options)
    else:
        times = _found_times(table, kinds, free, options)
    if count in times.columns:
        raise InputError(f"Column {table.titles(times.columns)} cannot be both time and count.")
    source = f"column{'s' * (len(times.columns) > 1)} {table.titles(times.columns)}"
    if options.line_list:
        notes.say(f"Each row is one case, with its time in {source}.")
        if counts := [k for k in free if free[k] == "number" and _is(table, k, "count")]:
            notes.warn(f"Column {table.titles(counts)} may hold counts, but is not used.")
        return times, None
    if count is None:
        count = _found_count(table, {k: free[k] for k in free if k not in times.columns})
    notes.say(f"Times are in {source}, and counts in column {table.titles([count])}.")
    return times, count


def _is(table: Table, column: int, meaning: str) -> bool:
    return suggests(table.names[column], meaning)


def _combinations(table: Table, kinds: dict[int, str | None], line_list: bool) -> list[TimeColumns]:
    """The sets of columns that give a time together."""

    def the(meaning: str) -> int | None:
        found = [k for k in kinds if kinds[k] and _is(table, k, meaning)]
        if meaning in ("start", "end"):
            found = [k for k in found if not _is(table, k, "count")]
        else:
            found = [k for k in found if _is_field(table, k, meaning)]
        return found[0] if len(found) == 1 else None

    combinations = []
    for form in ("start end", "year month day", "year week", "year month"):
        columns = tuple(k for k in map(the, form.split()) if k is not None)
        if len(set(columns)) != len(form.split()):
            continue
        if form != "start end" or (not line_list and kinds[columns[0]] == kinds[columns[1]]):
            combinations.append(TimeColumns(form, columns))
    return combinations


def _is_field(table: Table, column: int, meaning: str) -> bool:
    """Whether a column holds one field of a date, such as the week within a year."""
    first = next(cell for cell in table.cells(column) if not is_blank(cell))
    digits = numbered[2] if (numbered := NUMBERED.fullmatch(first)) else first.split(".")[0]
    return digits.isdecimal() and (len(digits) == 4 if meaning == "year" else len(digits) <= 2)


def _named_times(table: Table, kinds: dict[int, str | None], options: Options) -> TimeColumns:
    names = options.time
    if len(names) == 1 and not table.matches(names[0]):
        names = tuple(name.strip() for name in names[0].split(","))
    columns = tuple(table.find(name, "time") for name in names)
    for combination in _combinations(table, kinds, options.line_list):
        is_year = len(columns) == 1 and combination.form != "start end"
        is_year = is_year and columns[0] == combination.columns[0]
        if set(columns) <= set(combination.columns) and not is_year:
            return combination
    if len(columns) > 3 or len(set(columns)) < len(columns):
        raise InputError(
            f"{option('time', ...)} takes one column, or start,end or year,week or year,month,day."
        )
    if len(columns) == 2:
        has_year = kinds.get(columns[0]) == "number" and _is_field(table, columns[0], "year")
        has_week = kinds.get(columns[1]) is not None and _is_field(table, columns[1], "week")
        return TimeColumns("year week" if has_year and has_week else "start end", columns)
    return TimeColumns("single" if len(columns) == 1 else "year month day", columns)


def _found_times(
    table: Table, kinds: dict[int, str | None], free: dict[int, str | None], options: Options
) -> TimeColumns:
    dated = [k for k in free if free[k] == "time"]
    for combination in _combinations(table, kinds, options.line_list):
        is_dated_range = combination.form == "start end" and combination.columns[0] in dated
        if is_dated_range or set(dated) <= set(combination.columns):
            return combination
    numeric = [k for k in free if free[k] == "number"]
    named = [k for k in free if _is(table, k, "time") and not _is(table, k, "count")]
    found = dated or [k for k in named if k in numeric]
    # A column named as a date that could not be read deserves its own error, not a stand-in.
    found = found or named
    if not found:
        unnamed = [k for k in numeric if not _is(table, k, "count")]
        unnamed = [k for k in unnamed if not _is(table, k, "identifier")]
        needed = 1 if options.line_list or options.count else 2
        found = unnamed[:1] if len(numeric) == needed else []
    if len(found) == 1:
        return TimeColumns("single", (found[0],))
    cause = "Several columns hold times" if found else "No column clearly holds the times"
    raise InputError(
        f"{cause}: {table.titles(found or range(len(table.names)))}. Choose one with "
        f"{option('time', ...)}."
        + ("" if options.line_list else f" If each row is one case, add {option('line_list')}.")
    )


def _found_count(table: Table, free: dict[int, str | None]) -> int:
    def could_count(k: int) -> bool:
        if _is(table, k, "identifier") or free[k] == "time":
            return False
        if _is(table, k, "count"):
            return True
        return free[k] == "number" and not _is(table, k, "time") and not _numbers_rows(table, k)

    found = [k for k in free if could_count(k)]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"Several columns could hold the counts: {table.titles(found)}. Choose one with "
            f"{option('count', ...)}."
        )
    raise InputError(
        f"No column of counts was found among {table.titles(range(len(table.names)))}. Name it "
        f"with {option('count', ...)} or, if each row is one case, give {option('line_list')}."
    )


def _numbers_rows(table: Table, column: int) -> bool:
    """Whether this is the unnamed first column of row numbers that R and pandas write."""
    return column == 0 and table.names[0] == "1" and table.names[1:2] != ["2"]
