"""Choose the columns that hold the times and the counts."""

import datetime
import re
from dataclasses import replace
from itertools import pairwise

from pdsir_jax.data.groups import MAX_GROUPS
from pdsir_jax.data.reading.cells import folded
from pdsir_jax.data.reading.cells.dates import date_parts, parse_dates
from pdsir_jax.data.reading.cells.kinds import NUMBERED, is_mask, kind_of, sample, usual_kind
from pdsir_jax.data.reading.cells.names import number_of
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import Reading, Refusal, option
from pdsir_jax.data.reading.table import NO_COLUMN, Table
from pdsir_jax.data.reading.table.triangles import delay_columns

Kinds = dict[int, str | None]
Times = tuple[str, tuple[int, ...]]  # a table's form, and its time columns

IF_CASES = "If each row is one case, give --line-list."


def choose_columns(table: Table, reading: Reading) -> Table:
    """Return the table with its ``times``, ``form``, ``count`` and ``further`` set."""
    taken = {table.find(name, "--where") for name in reading.where}
    taken.update(table.find(name, "--add") for name in reading.add)
    taken.update([table.find(reading.by, "--by")] if reading.by else [])
    count, further, given = _named_columns(table, reading)
    kinds = {k: usual_kind(table.cells(k)) for k in range(len(table.names)) if k not in given}
    free = {k: kind for k, kind in kinds.items() if k not in taken}
    together = _combinations(table, kinds, reading.line_list)
    if reading.time:
        form, times = _named_times(table, together, reading.time)
    else:
        form, times = _found_times(table, together, free, reading)
    if not times:
        count = _found_count(table, free, reading) if count is None else count
        table, times = _with_numbered_rows(table, reading), (len(table.names),)
    if twice := [k for k in given if [*given, *times].count(k) > 1]:
        raise Refusal(f"Column {table.titles(twice[:1])} is given for two things. Choose one.")
    table = replace(table, form=form, times=times, further=further)
    free = {k: kind for k, kind in free.items() if k not in times}
    source = f"column{'s' * (len(times) > 1)} {table.titles(times)}"
    if reading.line_list:
        reading.say(f"Each row is one case, with its time in {source}.")
        return replace(table, unused=free)
    if count is None:
        count = _found_count(table, free, reading)
    counts = table.by_group.get("count", [count])
    reading.say(
        f"Times are in {source}, and counts in column{'s' * (len(counts) > 1)} "
        f"{table.titles(counts)}."
    )
    return replace(table, count=count, unused={k: kind for k, kind in free.items() if k != count})


def _named_columns(table: Table, reading: Reading) -> tuple[int | None, dict[str, int], list[int]]:
    """The counts, the further columns, and every column that an option gives a use."""
    if table.by_group:
        further = {option: columns[0] for option, columns in table.by_group.items()}
        shares = set(table.by_group.get("completeness", ()))  # which groups may have in common
        own = [k for name, each in table.by_group.items() if name != "completeness" for k in each]
        return further.pop("count"), further, [*own, *shares]
    if table.stacked:
        return table.count, {}, [table.count, table.report]
    count = None if reading.count is None else table.find(reading.count, "--count")
    further = {option: table.find(name, f"--{option}") for option, name in reading.further.items()}
    counts = [] if count is None else [count]
    return (
        count,
        further,
        [*further.values(), *counts, *table.group_columns, *{table.report} - {NO_COLUMN}],
    )


def _combinations(table: Table, kinds: Kinds, line_list: bool) -> list[Times]:
    """The sets of columns that give a time together, such as a year and a week."""

    def the(meaning: str) -> int | None:
        found = [k for k in kinds if table.suggests(k, meaning) and _is_field(table, k, meaning)]
        if meaning in ("start", "end"):
            found = [k for k in kinds if kinds[k] and table.suggests(k, meaning)]
            found = [k for k in found if not table.suggests(k, "count")]
        return found[0] if len(found) == 1 else None

    combinations = []
    for form in ("start end", "year month day", "year week", "year month"):
        columns = tuple(k for k in map(the, form.split()) if k is not None)
        if len(set(columns)) != len(form.split()):
            continue
        if form != "start end" or (not line_list and kinds[columns[0]] == kinds[columns[1]]):
            combinations.append((form, columns))
    # Years beside month names can be recognised even under headers in an unknown language.
    years = [k for k in kinds if kinds[k] == "number" and _is_field(table, k, "year")]
    if years and not combinations and "time" not in kinds.values():
        months = [k for k in kinds if not kinds[k] and _is_field(table, k, "month")]
        return [("year month", (years[0], k)) for k in months[:1]]
    return combinations


def _is_field(table: Table, column: int, meaning: str) -> bool:
    """Whether a column holds one field of a date, such as the week within a year."""
    cells = sample(table.cells(column))[:12]
    if not cells:
        return False
    if meaning == "month" and 2 * sum(bool(number_of(folded(c))) for c in cells) > len(cells):
        return True
    digits = numbered[2] if (numbered := NUMBERED.fullmatch(cells[0])) else cells[0]
    return bool(
        re.fullmatch(r"([12]\d{3})(\.0*)?" if meaning == "year" else r"\d\d?(\.0*)?", digits)
    )


def _named_times(table: Table, together: list[Times], given: tuple[str, ...]) -> Times:
    columns = tuple(table.find(name, "--time") for name in table.split_names(given))
    for form, combined in together:
        if set(columns) <= set(combined) and (form == "start end" or columns != combined[:1]):
            return form, combined
    if len(columns) > 3 or len(set(columns)) < len(columns):
        raise Refusal("--time takes one column, or start,end or year,week or year,month,day.")
    if len(columns) != 2:
        return "single" if len(columns) == 1 else "year month day", columns
    units = [unit for unit in ("week", "month") if _is_field(table, columns[1], unit)]
    has_year = _is_field(table, columns[0], "year")
    return f"year {units[0]}" if has_year and units else "start end", columns


def _found_times(table: Table, together: list[Times], free: Kinds, reading: Reading) -> Times:
    dated = [k for k in free if free[k] == "time"]
    for form, columns in together:
        if (form == "start end" and columns[0] in dated) or set(dated) <= set(columns):
            return form, columns
    numeric = [k for k in free if free[k] == "number"]
    named = [k for k in free if table.suggests(k, "time") and not table.suggests(k, "count")]
    # A column named as a date that could not be read must be refused, not passed over.
    found = dated or [k for k in named if k in numeric] or named
    needs_counts = not (reading.line_list or reading.count or table.by_group or table.stacked)
    unnamed = [k for k in numeric if not table.suggests(k, "count", "local", "imported")]
    if not found and len(numeric) == 1 + needs_counts:
        found = [k for k in unnamed if not table.suggests(k, "identifier")][:1]
    has_only_counts = len(numeric) == len(free) and len(unnamed) <= needs_counts
    if not found and has_only_counts and not reading.line_list and not table.stacked:
        return "single", ()
    if len(found) == 1:
        return "single", (found[0],)
    cause = "Several columns hold times" if found else "No column clearly holds the times"
    may_be_cases = needs_counts and not reading.running
    advice = "Choose one with --time." + f" {IF_CASES}" * may_be_cases
    reports = [k for k in found if table.suggests(k, "release")]
    reports = reports or [k for k in found if table.suggests(k, "report")]
    if len(found) == 2 and len(reports) == 1:
        advice += (
            " To allow for late reports, as in a reporting triangle, give "
            f"{option('report_time', table.names[reports[0]])}."
        )
    raise Refusal(f"{cause}: {table.titles(found)}. {advice}")


def _with_numbered_rows(table: Table, reading: Reading) -> Table:
    """Add a column of times to a table that holds only counts, one interval to a row."""
    if reading.interval not in ("day", "week"):
        raise Refusal(
            "The table has numbers, but no times. If each row holds the count of one interval, in "
            "order, give --interval day or --interval week to number the rows; a first date can "
            "then be given to --from."
            + " If each is the day on which one case fell ill, give --line-list."
            * (not reading.count and table.names == ["1"])
        )
    # An empty line among the counts is a missing one, unless the file is double-spaced.
    numbers = [row.number - table.rows[0].number for row in table.rows]
    if 2 * sum(b - a > 1 for a, b in pairwise(numbers)) >= len(numbers):
        numbers = list(range(len(numbers)))
    name, times = reading.interval, [str(k + 1) for k in numbers]
    if reading.from_ and date_parts(reading.from_):
        first = parse_dates({reading.from_: "--from"}, reading.without_notes())[reading.from_]
        step = datetime.timedelta(7 if name == "week" else 1)
        name, times = "start", [str(first + k * step) for k in numbers]
    reading.say(f"The table has no times, so its rows are {reading.interval}s from {times[0]}.")
    rows = [Row(n, [*cells, time]) for (n, cells), time in zip(table.rows, times, strict=True)]
    return replace(table, names=[*table.names, name], rows=rows)


def _found_count(table: Table, free: Kinds, reading: Reading) -> int:
    """Find the one column that can hold the counts, or refuse if there are none or several."""
    columns = [k for k in free if free[k] != "time" and not table.suggests(k, "identifier")]
    named = [k for k in columns if table.suggests(k, "count")]
    likely = [k for k in columns if table.suggests(k, "likely count")]
    masked = [k for k in (likely if named else columns) if _is_masked(table, k)]
    numeric = [k for k in columns if free[k] == "number" or k in masked]
    # R and pandas write row numbers into a first column without a name.
    numeric = [k for k in numeric if k or table.names[0] != "1" or table.names[1:2] in ([], ["2"])]
    unlikely = [k for k in numeric if table.suggests(k, "time", "age", "delay") and k not in likely]
    unnamed = [k for k in numeric if k not in named and k not in unlikely]
    found = sorted(
        named + [k for k in unnamed if not (named and k == 0 and numbers_the_rows(table, k))]
    )
    if len(found) > 1:
        titles = table.titles(found)
        names_given = ",".join(table.names[k] if len(found) <= 12 else str(k + 1) for k in found)
        as_groups = f" If each holds a group's counts, give {option('group', names_given)}."
        may_be_groups = len(found) <= MAX_GROUPS and not (reading.by or reading.report_time)
        first = next((k for k, delay in delay_columns(table).items() if delay == 0), NO_COLUMN)
        if first in found and not reading.report_time:
            as_groups += (
                " If they hold the reports of each delay, as in a reporting triangle, give "
                f"{option('report_time', table.names[first])}."
            )
        raise Refusal(
            f"Several columns could hold the counts: {titles}. Choose one with --count."
            + as_groups * (may_be_groups and not table.group_columns)
        )
    if not found:
        other = " Else name one with --count." * ("number" in free.values())
        raise Refusal(f"No column of counts among {table.titles()}. {IF_CASES}" + other)
    if passed := [k for k in numeric if k != found[0]]:
        reading.say(f"Not used: the numbers in {table.titles(passed)}; --count sets this.")
    return found[0]


def _is_masked(table: Table, column: int) -> bool:
    """Whether a column holds counts of which most are hidden."""
    cells = set(sample(table.cells(column)))
    marks = {cell for cell in cells if kind_of(cell) != "number"}
    is_plain = marks < cells or all(mark[0] in "<*\u2264" for mark in marks)
    return 0 < len(marks) <= 3 and is_plain and all(map(is_mask, marks))


def numbers_the_rows(table: Table, column: int) -> bool:
    """Whether a column numbers the rows, in any order and with a few left out."""
    numbers = [int(c) for c in table.cells(column) if c.isdecimal() and len(c) < 15]
    is_whole = len(set(numbers)) == len(numbers) >= max(len(table.rows) - 1, 4 - (column == 0))
    return is_whole and max(numbers) - min(numbers) < 1.1 * len(numbers)
