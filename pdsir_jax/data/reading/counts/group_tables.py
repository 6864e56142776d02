"""Split a table into one for each group, leaving out totals and cases of unknown group."""

from collections import Counter, defaultdict
from dataclasses import replace

from pdsir_jax.data.groups import places_of
from pdsir_jax.data.reading.cells import folded
from pdsir_jax.data.reading.cells.group_names import (
    may_mean_everyone,
    may_mean_unknown,
    means_everyone,
    means_unknown,
    name_in,
    spelled_as_in,
)
from pdsir_jax.data.reading.messages import Reading, Refusal, counted, listed, quoted
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.table.groups import check_number_of_groups
from pdsir_jax.data.reading.table.rows import plain_count
from pdsir_jax.data.reading.times import Period, Timeline
from pdsir_jax.runtime.checks import InputError

GroupTables = dict[str, Table]  # each group's own table, which is read like one without groups
Amounts = dict[str, Counter[Period]]  # roughly what each name has at each time in the window


def tables_by_group(table: Table, timeline: Timeline, reading: Reading) -> GroupTables:
    """Each group's own table, in the order of ``susceptible`` or else of the file."""
    tables = _by_column(table) if table.by_group else _by_name(table)
    stated = [spelled_as_in(tables, name) for name in reading.stated_groups]
    amounts = {name: _amounts(own, timeline, reading) for name, own in tables.items()}
    chosen = {folded(value) for values in reading.where.values() for value in values}
    wanted = {*stated, *(name for name in tables if name and folded(name) in chosen)}
    is_unknown = may_mean_unknown if stated else means_unknown
    unknown = [name for name in tables if name not in wanted and is_unknown(name)]
    totals = _totals(amounts, unknown, stated, reading)
    idle = [name for name in tables if not amounts[name] and name not in wanted]
    names = [name for name in tables if name not in {*unknown, *totals, *idle}]
    if not names:
        raise Refusal(f"No group is left among {listed(map(quoted, tables))}. Check --group.")
    source = "--group" if table.by_group else f"Column {table.titles([table.group])}"
    check_number_of_groups(len(names), source)
    for name in unknown:
        _note_unknown(name, amounts[name], reading)
    if idle := [name for name in idle if name not in unknown]:
        reading.say(f"Left out, with no row in the chosen span: {listed(map(quoted, idle))}.")
    if not stated:
        for name in filter(may_mean_unknown, names):
            reading.say(f"{quoted(name)} is read as the name of a group, not as an unknown one.")
        return {name: tables[name] for name in names}
    _check_match(names, stated, reading)
    return {name: tables.get(name, table.with_rows([])) for name in stated}


def _by_column(table: Table) -> GroupTables:
    tables: GroupTables = {}
    for place, column in enumerate(table.by_group["count"]):
        further = {option: columns[place] for option, columns in table.by_group.items()}
        own = replace(table, count=further.pop("count"), further=further)
        if tables.setdefault(name := name_in(table.names[column]), own) is not own:
            raise Refusal(f"Two columns are called {quoted(name)}. Give each a name of its own.")
    return tables


def _by_name(table: Table) -> GroupTables:
    rows = defaultdict(list)
    for row in table.rows:
        rows[name_in(row.cells[table.group])].append(row)
    return {name: table.with_rows(own) for name, own in rows.items()}


def _amounts(table: Table, timeline: Timeline, reading: Reading) -> Counter[Period]:
    periods, amounts = timeline.covered or timeline.periods, Counter[Period]()
    for row in table.rows:
        if timeline.window.keeps(period := periods[table.label(row)]):
            amounts[period] += 1 if reading.line_list else plain_count(row.cells[table.count])
    return amounts


def _totals(amounts: Amounts, unknown: list[str], stated: list[str], reading: Reading) -> list[str]:
    """The names that stand for all groups together, by their wording."""
    parts = [name for name in amounts if not may_mean_everyone(name)]
    known = sum(amounts[name].total() for name in parts if name not in unknown)
    totals = [
        name
        for name in amounts
        if name not in parts
        and len(amounts) > 1
        and (means_everyone(name) or (name not in stated and amounts[name].total() >= known > 0))
    ]
    rest: Counter[Period] = Counter()
    for name in amounts.keys() - totals:
        rest.update(amounts[name])
    for name in totals:
        if name in stated:
            raise Refusal(
                f"{quoted(name)} is the total of the groups, so its cases would count twice. Leave "
                "it out of --susceptible or, if it is a group, rename it."
            )
        reading.say(f"Left out: {quoted(name)}, the total of the groups.")
        if (total := amounts[name].total()) not in (known, rest.total()) and not reading.running:
            reading.warn(f"{quoted(name)} has {total:,} cases, but the rest have {rest.total():,}.")
    return totals


def _note_unknown(name: str, amounts: Counter[Period], reading: Reading) -> None:
    if not amounts:
        return
    cases = counted(max(amounts.values()) if reading.running else amounts.total(), "case")
    if name:
        fix = "If that is a group, name it in --susceptible."
    else:
        fix = "If these are merged cells, repeat the name in every row."
    label = quoted(name) if name else "blank"
    reading.warn(f"Left out: {'up to ' * reading.running}{cases} whose group is {label}. {fix}")


def _check_match(names: list[str], stated: list[str], reading: Reading) -> None:
    """Refuse groups that ``susceptible`` and the file do not share, unless gaps are zeros."""
    absent = [name for name in stated if name not in names]
    may_be_free = absent and reading.omits_zeros and set(names) <= set(stated)
    if may_be_free and reading.gaps == "zero":
        reading.warn(f"No row is of {listed(map(quoted, absent))}, whose counts are all 0.")
        return
    try:
        places_of(names, stated, "susceptible")
    except InputError as error:
        hint = " If a group has no row because it had no case, give --gaps zero."
        raise Refusal(f"{error}{hint if may_be_free else ''}") from None
