"""Find the columns that hold groups: one of names, or one of counts for each group."""

import re
from collections import defaultdict
from dataclasses import replace

from pdsir_jax.data.groups import MAX_GROUPS
from pdsir_jax.data.reading.cells import folded
from pdsir_jax.data.reading.cells.group_names import name_in, spelled_as_in
from pdsir_jax.data.reading.cells.kinds import sample, usual_kind
from pdsir_jax.data.reading.cells.numbers import is_number
from pdsir_jax.data.reading.messages import Reading, Refusal, listed, quoted
from pdsir_jax.data.reading.table import GROUPED_HEADER, Table


def with_counts_by_group(table: Table, reading: Reading) -> Table:
    """Set ``by_group``, if the options name a column of counts for each group."""
    columns = _columns_of_counts(table, reading)
    if not columns:
        return table
    check_number_of_groups(len(columns), "--group")
    is_text = [k for k in columns if sample(table.cells(k)) and not _has_numbers(table, k)]
    if reading.line_list or reading.count or (is_text and not reading.masked):
        raise Refusal(
            f"The groups are given as the columns {table.titles(columns)}, which must then hold "
            "their counts, with no --count or --line-list. Otherwise give --group the one column "
            "that holds the groups' names."
        )
    by_group = {"count": columns}
    for option, text in reading.further.items():
        found = _listed_columns(table, (text,), f"--{option}")
        by_group[option] = (
            found * len(columns) if option == "completeness" and not found[1:] else found
        )
        if len(by_group[option]) != len(columns):
            raise Refusal(
                f"Each group has a column of counts, so --{option} needs one for each too, with "
                f"commas between them, in the order {table.titles(columns)}."
            )
    # Ages such as 5-9 can pass for dates.
    return replace(table, by_group=by_group, time_headed=())


def with_names_of_groups(table: Table, reading: Reading) -> Table:
    """Set ``group``, if a column holds the names of groups."""
    if table.by_group:
        return table
    if reading.group:
        column = table.find(reading.group[0], "--group")
    elif reading.stated_groups:
        column = _column_with(table, reading.stated_groups)
    elif _is_own_output(table, reading):
        column = GROUPED_HEADER.index("group")
    else:
        return table
    if column in [table.find(name, "--add") for name in reading.add]:
        raise Refusal(
            f"Column {table.titles([column])} is given for --group and --add. Choose one."
        )
    # Totals and unknowns are no groups, so the exact number is checked later.
    if (number := len(set(table.cells(column)))) > 2 * MAX_GROUPS:
        check_number_of_groups(number, f"Column {table.titles([column])}")
    return replace(table, group=column)


def merge_spellings(table: Table, column: int, reading: Reading) -> None:
    """Rewrite names that differ only in case or accents as the first of them.

    Two that have counts for the same time are different series, unless ``susceptible`` names one.
    """
    times = defaultdict(set)
    for row in table.rows:
        times[row.cells[column]].add(table.label(row))
    firsts: dict[str, str] = {}
    merged = {}
    for name in times:
        first = firsts.setdefault(folded(name), name)
        stated = sum(folded(each) == folded(name) for each in reading.stated_groups)
        are_apart = stated > 1 or not (
            stated or reading.line_list or times[name].isdisjoint(times[first])
        )
        if first != name and not are_apart:
            merged[name] = first
            times[first] |= times[name]
            reading.say(f"{quoted(name)} is read as {quoted(first)}.")
    for row in table.rows if merged else ():
        row.cells[column] = merged.get(row.cells[column], row.cells[column])


def omits_zeros(table: Table, count: int, reading: Reading) -> bool:
    """Whether a group's missing row means 0, as it does where no row at all holds a 0."""
    if reading.line_list:
        return True
    if reading.running or reading.gaps == "unobserved":
        return False
    return not any(re.fullmatch(r"0+([.,]0*)?", cell) for cell in set(table.cells(count)))


def check_number_of_groups(number: int, source: str) -> None:
    if number > MAX_GROUPS:
        raise Refusal(
            f"{source} gives {number:,} groups; the limit is {MAX_GROUPS}. Merge the smaller ones, "
            "or keep some with --where."
        )


def _columns_of_counts(table: Table, reading: Reading) -> tuple[int, ...]:
    given = reading.group
    if given and (given[1:] or table.matches(given[0]) or "," in given[0]):
        columns = _listed_columns(table, given, "--group")
        return columns if columns[1:] else ()
    names = [name_in(name) for name in table.names]
    stated = [spelled_as_in(names, name) for name in reading.stated_groups]
    has_header = names != [str(k) for k in range(1, len(names) + 1)]
    if reading.line_list or not has_header or not set(stated) <= set(names):
        return ()
    return tuple(table.find(table.names[names.index(name)], "--group") for name in stated)


def _listed_columns(table: Table, given: tuple[str, ...], flag: str) -> tuple[int, ...]:
    given = table.split_names(given)
    check_number_of_groups(len(given), flag)
    guarded = {name_in(name): name for name in table.names}
    return tuple(table.find(guarded.get(name, name), flag) for name in given)


def _has_numbers(table: Table, column: int) -> bool:
    return usual_kind(table.cells(column)) == "number" or any(map(is_number, table.cells(column)))


def _column_with(table: Table, stated: tuple[str, ...]) -> int:
    """The one column that holds these names. If they are numbers, it may hold no others."""
    wanted = set(map(folded, stated))
    are_numbers = all(map(is_number, stated))
    held = [{folded(name_in(c)) for c in set(table.cells(k))} for k in range(len(table.names))]
    found = [k for k, own in enumerate(held) if (own == wanted if are_numbers else own & wanted)]
    if len(found) != 1:
        raise Refusal(
            f"--susceptible names the groups {listed(map(quoted, stated), 12)}, but the columns "
            f"are {table.titles()}. Use the names of the columns of counts, or give --group the "
            "column that holds the groups' names."
        )
    return found[0]


def _is_own_output(table: Table, reading: Reading) -> bool:
    is_output = table.names[: len(GROUPED_HEADER)] == GROUPED_HEADER
    if not is_output or reading.by or reading.add or reading.add_rows or reading.line_list:
        return False
    times = [tuple(row.cells[:2]) for row in table.rows]
    return len(set(times)) < len(times)
