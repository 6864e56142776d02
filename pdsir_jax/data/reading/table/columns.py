"""Choose the columns that hold the times and the counts."""

import re
from collections import Counter
from dataclasses import replace

from pdsir_jax.data.reading.cells import folded, is_blank
from pdsir_jax.data.reading.cells.group_names import may_mean_everyone
from pdsir_jax.data.reading.cells.kinds import NUMBERED, is_mask, kind_of, sample, usual_kind
from pdsir_jax.data.reading.cells.names import names, number_of
from pdsir_jax.data.reading.messages import Reading, Refusal, located, option, shell_word
from pdsir_jax.data.reading.table import Table

Kinds = dict[int, str | None]
Times = tuple[str, tuple[int, ...]]  # a table's form, and its time columns

_IF_CASES = "If each row is one case, give --line-list."
_CASE_ID = re.compile(r"(?i)#?[a-z]{1,8}[-_/ ]?\d[\d_/-]*")
_SEX = re.compile(r"(?i)[mfwhvk]|(fe)?male")


def choose_columns(table: Table, reading: Reading) -> Table:
    """Return the table with its ``times``, ``form``, ``count`` and ``further`` set."""
    taken = {table.find(name, "--where") for name in reading.where}
    taken.update(table.find(name, "--add") for name in reading.add)
    count, further, given = _named_columns(table, reading)
    kinds = {k: usual_kind(table.cells(k)) for k in range(len(table.names)) if k not in given}
    free = {k: kind for k, kind in kinds.items() if k not in taken}
    together = _combinations(table, kinds, reading.line_list)
    if reading.time:
        form, times = _named_times(table, together, reading.time)
    else:
        form, times = _found_times(table, together, free, reading)
    if twice := [k for k in given if [*given, *times].count(k) > 1]:
        raise Refusal(f"Column {table.titles(twice[:1])} is given for two things. Choose one.")
    table = replace(table, form=form, times=times, further=further)
    free = {k: kind for k, kind in free.items() if k not in times}
    source = f"column{'s' * (len(times) > 1)} {table.titles(times)}"
    if reading.line_list:
        reading.say(f"Each row is one case, with its time in {source}.")
        _check_line_list(table, free, reading)
        return table
    if count is None:
        count = _found_count(table, free, reading)
    counts = table.by_group.get("count", [count])
    reading.say(
        f"Times are in {source}, and counts in column{'s' * (len(counts) > 1)} "
        f"{table.titles(counts)}."
    )
    unused = [k for k in free if free[k] == "number" and not may_mean_everyone(table.names[k])]
    if table.by_group and unused:
        reading.warn(f"Left out: the numbers in {table.titles(unused)}, not named as groups.")
    return replace(table, count=count)


def _named_columns(table: Table, reading: Reading) -> tuple[int | None, dict[str, int], list[int]]:
    """The counts, the further columns, and every column that an option gives a use."""
    if table.by_group:
        further = {option: columns[0] for option, columns in table.by_group.items()}
        shares = set(table.by_group.get("completeness", ()))  # which groups may have in common
        own = [k for name, each in table.by_group.items() if name != "completeness" for k in each]
        return further.pop("count"), further, [*own, *shares]
    count = None if reading.count is None else table.find(reading.count, "--count")
    further = {option: table.find(name, f"--{option}") for option, name in reading.further.items()}
    counts = [] if count is None else [count]
    return count, further, [*further.values(), *counts, *table.group_columns]


def _combinations(table: Table, kinds: Kinds, line_list: bool) -> list[Times]:
    """The sets of columns that give a time together."""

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
    # Where the headers are in an unknown language, years beside month names show themselves.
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
    if len(given) == 1 and not table.matches(given[0]):
        given = tuple(name.strip() for name in given[0].split(","))
    columns = tuple(table.find(name, "--time") for name in given)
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
    # A column named as a date that could not be read deserves its own error, not a stand-in.
    found = dated or [k for k in named if k in numeric] or named
    needs_counts = not (reading.line_list or reading.count or table.by_group)
    if not found and len(numeric) == 1 + needs_counts:
        found = [k for k in numeric if not table.suggests(k, "count", "identifier")][:1]
    if len(found) == 1:
        return "single", (found[0],)
    cause = "Several columns hold times" if found else "No column clearly holds the times"
    may_be_cases = needs_counts and not reading.running
    advice = "Choose one with --time." + f" {_IF_CASES}" * may_be_cases
    raise Refusal(f"{cause}: {table.titles(found)}. {advice}")


def _found_count(table: Table, free: Kinds, reading: Reading) -> int:
    """The one column that can hold the counts. A line list's ages or numbers must not pass."""
    columns = [k for k in free if free[k] != "time" and not table.suggests(k, "identifier")]
    named = [k for k in columns if table.suggests(k, "count")]
    likely = [k for k in columns if table.suggests(k, "likely count")]
    masked = [k for k in (likely if named else columns) if _is_masked(table, k)]
    numeric = [k for k in columns if free[k] == "number" or k in masked]
    # R and pandas write row numbers into a first column without a name.
    numeric = [k for k in numeric if k or table.names[0] != "1" or table.names[1:2] == ["2"]]
    unlikely = [k for k in numeric if table.suggests(k, "time", "age") and k not in likely]
    unnamed = [k for k in numeric if k not in named and k not in unlikely]
    found = sorted(named + [k for k in unnamed if not (named and k == 0 and _is_serial(table, k))])
    if len(found) > 1:
        titles = table.titles(found)
        names_given = shell_word(
            ",".join(table.names[k] for k in found[:6]) + ",..." * bool(found[6:])
        )
        as_groups = f" If each holds a group's counts, give --group {names_given}."
        raise Refusal(
            f"Several columns could hold the counts: {titles}. Choose one with --count."
            + as_groups * (not table.group_columns)
        )
    if not found:
        other = " Else name one with --count." * ("number" in free.values())
        raise Refusal(f"No column of counts among {table.titles()}. {_IF_CASES}" + other)
    count, title = found[0], table.titles(found)
    others = {k: sample(table.cells(k)) for k in free if k != count and free[k] != "time"}
    varied = {k: cells for k, cells in others.items() if len(set(cells)) > 1}
    if table.suggests(count, "count", "likely count", "cumulative") or reading.running:
        varied = {}
    advice = f"{_IF_CASES} If it does hold them, give {option('count', table.names[count])}."
    if people := [k for k, cells in varied.items() if _describes_people(table, k, cells)]:
        sign = f"as {table.titles(people)} seems to describe single people"
        raise Refusal(f"Column {title} may not hold counts, {sign}. {advice}")
    full = [k for k, cells in varied.items() if len(cells) >= min(len(table.rows) - 1, 200)]
    labels = [k for k in full if not free[k] and folded(varied[k][0]) not in names("en", "days")]
    is_unnamed = count not in named + likely
    numbers_rows = _is_serial(table, count) and (count < table.times[0] or is_unnamed)
    if numbers_rows or (labels and not reading.add_rows) or table.suggests(count, "other number"):
        reading.doubt(f"Column {title} is read as the counts, but may not hold them. {advice}")
    elif passed := [k for k in numeric if k != count]:
        reading.say(f"Not used: the numbers in {table.titles(passed)}; --count sets this.")
    return count


def _is_masked(table: Table, column: int) -> bool:
    """Whether a column holds counts of which most are hidden."""
    cells = set(sample(table.cells(column)))
    marks = {cell for cell in cells if kind_of(cell) != "number"}
    is_plain = marks < cells or all(mark[0] in "<*\u2264" for mark in marks)
    return 0 < len(marks) <= 3 and is_plain and all(map(is_mask, marks))


def _is_serial(table: Table, column: int) -> bool:
    """Whether a column numbers the rows, in any order and with a few left out."""
    numbers = [int(c) for c in table.cells(column) if c.isdecimal() and len(c) < 15]
    is_whole = len(set(numbers)) == len(numbers) >= max(len(table.rows) - 1, 4 - (column == 0))
    return is_whole and max(numbers) - min(numbers) < 1.1 * len(numbers)


def _describes_people(table: Table, column: int, cells: list[str]) -> bool:
    if table.suggests(column, "sex", "age") or all(map(_SEX.fullmatch, cells)):
        rows_by_time = set(Counter(map(table.label, table.rows)).values())
        return rows_by_time != {len(set(cells))}  # unlike counts by sex or age group
    is_id = table.suggests(column, "person") or all(map(_CASE_ID.fullmatch, cells))
    return is_id and len(set(cells)) == len(cells) > 2


def _check_line_list(table: Table, free: Kinds, reading: Reading) -> None:
    """Look for counts that are not used, and for cases that are listed twice."""
    if counts := [k for k in free if free[k] == "number" and table.suggests(k, "count")]:
        reading.warn(f"Column {table.titles(counts)} may hold counts, but is not used.")
    for k in free:
        if free[k] == "time" or table.suggests(k, "age", "shared", "time", "count"):
            continue
        ids = Counter(folded(cell) for cell in table.cells(k) if not is_blank(cell))
        is_named = table.suggests(k, "identifier", "person", "serial")
        is_id = is_named or all(map(_CASE_ID.fullmatch, sample(ids))) or (k == 0 and free[k])
        if is_id and (0.5 if is_named else 0.75) * len(table.rows) <= len(ids) < ids.total():
            places = table.places(k)
            where = located((cell for cell in places if ids[folded(cell)] > 1), places, 6)
            reading.warn(f"A case may be listed twice, and every row is counted: {where}.")
