"""Rows that share a time: parts of its count, which are added up, or repeats, which are refused."""

from collections import defaultdict

from pdsir_jax.data.reading.cells import folded
from pdsir_jax.data.reading.cells.group_names import may_mean_everyone
from pdsir_jax.data.reading.cells.kinds import usual_kind
from pdsir_jax.data.reading.counts import Entry, added, whole_counts
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import (
    Reading,
    Refusal,
    listed,
    option,
    quoted,
    where_option,
)
from pdsir_jax.data.reading.table import NO_COLUMN, Table
from pdsir_jax.data.reading.times import Period, Timeline

RowsByPeriod = dict[Period, list[Row]]
EntriesByPeriod = dict[Period, dict[tuple[str, ...], Entry]]  # by time, then by series


def read_entries(
    table: Table, by_period: RowsByPeriod, labels: list[int], timeline: Timeline, reading: Reading
) -> EntriesByPeriod:
    """Return the count of each series in each period, in order of time."""
    table = table.with_rows(row for rows in by_period.values() for row in rows)
    values, all_labels = whole_counts(table, reading), label_columns(table, by_period, labels)

    def entry(period: Period, row: Row) -> Entry:
        cell, place = row.cells[table.count], table.place([row], table.count)
        return Entry(period, values.get(cell), place, hidden=values.get(cell, 0) is None)

    found: EntriesByPeriod = {}
    sizes = set()
    for period, rows in sorted(by_period.items()):
        by_series, found[period] = defaultdict(list), {}
        for row in rows:
            by_series[tuple(folded(row.cells[k]) for k in labels)].append(row)
        for series, repeats in by_series.items():
            entries = [entry(period, row) for row in repeats]
            if repeats[1:] and not reading.add_rows:
                agree = len({each.cases for each in entries}) == 1
                is_corrected = reading.corrections and all_labels == labels
                if not reading.running or not (agree or is_corrected):
                    time = timeline.show(period)
                    raise _repeat_refusal(table, by_period, labels, repeats, time, reading)
                reading.say("Of the running totals that are given for one time, the last is read.")
                entries = entries[-1:]
            found[period][series] = added(entries, 1, reading)
            sizes.add((series, len(entries)))
    parts = len({series for series, _ in sizes})
    if reading.running and len(sizes) > parts:
        raise Refusal(
            "Running totals cannot be added where some times have more rows than others. Name "
            "the columns that tell the series apart with --add, and leave out --add-rows."
        )
    if reading.add_rows:
        reading.say("Rows that share a time are added up.")
    elif (parts := len({series[table.report != NO_COLUMN :] for series, _ in sizes})) > 1:
        titles = table.titles(k for k in labels if k != table.report)
        reading.warn(
            f"Added up {parts} series that differ in {titles}. A case that is in "
            "more than one of them is counted more than once."
        )
    return found


def label_columns(table: Table, by_period: RowsByPeriod, known: list[int]) -> list[int]:
    """``known`` and the further columns of recurring labels that tell rows of one time apart."""
    rows = [(period, row.cells) for period, rows in by_period.items() for row in rows]
    most = max(map(len, by_period.values()))

    def told_apart(columns: list[int]) -> int:
        return len({(period, *(cells[k] for k in columns)) for period, cells in rows})

    found, distinct = list(known), told_apart(known)
    taken = {*table.times, table.count, *table.further.values(), *table.group_columns}
    kinds = {k: usual_kind(table.cells(k)) for k in range(len(table.names))}
    for k in sorted(
        kinds.keys() - taken, key=lambda k: ([None, "number", "time"].index(kinds[k]), k)
    ):
        values = len(set(table.cells(k)))
        is_label = (
            values <= most if kinds[k] == "number" else values < len(rows) or len(by_period) == 1
        )
        if distinct < len(rows) and is_label and (more := told_apart([*found, k])) > distinct:
            found, distinct = [*found, k], more
    return found


def _repeat_refusal(
    table: Table,
    by_period: RowsByPeriod,
    known: list[int],
    repeats: list[Row],
    time: str,
    reading: Reading,
) -> Refusal:
    if table.stacked and len({row.number for row in repeats}) == 1:
        return Refusal(f"Two columns are headed by the same time, {time}. Correct the header.")
    labels = label_columns(table, by_period, known)
    values = {k: list(dict.fromkeys(table.cells(k))) for k in labels if k not in known}
    text = f"The time {time} is repeated, in rows {listed(row.number for row in repeats)}."
    if values:
        shown = (f"{table.titles([k])} ({listed(map(quoted, values[k]), 4)})" for k in values)
        where = {table.names[k]: [repeats[0].cells[k]] for k in values}
        text += f" Rows differ in {listed(shown, 4)}."
    keys = [(p, *(row.cells[k] for k in labels)) for p, rows in by_period.items() for row in rows]
    has_total = any(may_mean_everyone(cell) for cells in values.values() for cell in cells)
    if values and (has_total or len(set(keys)) == len(keys)):
        text += f" Keep one series, as with {where_option(where)}"
        text += f", or add them up with {option('add', *where)}" * (not has_total) + "."
        groups_by = option("group", table.names[min(values, key=lambda k: len(values[k]))])
        may_be_groups = not table.group_columns and table.report == NO_COLUMN and not reading.by
        return Refusal(text + f" To fit them as groups, give {groups_by}." * may_be_groups)
    if reading.running:
        fix = "To use the last, give --corrections carry"
        fix = f"Keep one series, as with {where_option(where)}" if values else fix
        return Refusal(f"{text} The totals disagree. {fix}.")
    if table.suggests(table.count, "cumulative"):
        return Refusal(f"{text} If the counts are running totals, give --cumulative.")
    is_sure = (
        reading.count or table.stacked or table.by_group or table.suggests(table.count, "count")
    )
    text += " If each row is one case, give --line-list." * (not is_sure)
    return Refusal(f"{text} If no row is a copy or has a mistyped time, give --add-rows.")
