"""Rows that share a time: parts of the count, repeats, or totals of other rows."""

import random
from collections import Counter, defaultdict
from itertools import accumulate

from pdsir_jax.data.reading.cells import folded
from pdsir_jax.data.reading.cells.group_names import may_mean_everyone
from pdsir_jax.data.reading.cells.kinds import usual_kind
from pdsir_jax.data.reading.cells.names import is_total
from pdsir_jax.data.reading.counts import Entry, added, whole_counts
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import (
    Reading,
    Refusal,
    listed,
    located,
    option,
    quoted,
    shell_word,
)
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.times import Period, Timeline

Groups = dict[Period, list[Row]]
Reports = dict[Period, dict[tuple[str, ...], Entry]]  # by time, then by series


def read_reports(
    table: Table, groups: Groups, labels: list[int], timeline: Timeline, reading: Reading
) -> Reports:
    """Return what each series says of each period, in order of time."""
    table = table.with_rows(row for rows in groups.values() for row in rows)
    values, all_labels = whole_counts(table, reading), label_columns(table, groups, labels)

    def entry(period: Period, row: Row) -> Entry:
        cell, place = row.cells[table.count], table.place([row], table.count)
        return Entry(period, values.get(cell), place, hidden=values.get(cell, 0) is None)

    reports: Reports = {}
    sizes = set()
    for period, rows in sorted(groups.items()):
        by_series, reports[period] = defaultdict(list), {}
        for row in rows:
            by_series[tuple(folded(row.cells[k]) for k in labels)].append(row)
        for series, twins in by_series.items():
            entries = [entry(period, row) for row in twins]
            if twins[1:] and not reading.add_rows:
                agree = len({each.cases for each in entries}) == 1
                is_corrected = reading.corrections and all_labels == labels
                if not reading.running or not (agree or is_corrected):
                    time = timeline.show(period)
                    raise _repeat_refusal(table, groups, labels, twins, time, reading)
                reading.say("Of the running totals that are given for one time, the last is read.")
                entries = entries[-1:]
            reports[period][series] = added(entries, 1, reading)
            sizes.add((series, len(entries)))
    parts = len({series for series, _ in sizes})
    if reading.running and len(sizes) > parts:
        raise Refusal(
            "Running totals cannot be added where some times have more rows than others. Name "
            "the columns that tell the series apart with --add, and leave out --add-rows."
        )
    if reading.add_rows:
        reading.say("Rows that share a time are added up.")
    elif parts > 1:
        reading.warn(
            f"Added up {parts} series that differ in {table.titles(labels)}. A case that is in "
            "more than one of them is counted more than once."
        )
    for label in all_labels if reading.add_rows else labels:
        _look_for_totals(table, groups, label, {c: n or 0 for c, n in values.items()}, reading)
    return reports


def label_columns(table: Table, groups: Groups, known: list[int]) -> list[int]:
    """``known`` and the further columns of recurring labels that tell rows of one time apart."""
    rows = [(period, row.cells) for period, rows in groups.items() for row in rows]
    most = max(map(len, groups.values()))

    def told_apart(columns: list[int]) -> int:
        return len({(period, *(cells[k] for k in columns)) for period, cells in rows})

    found, distinct = list(known), told_apart(known)
    taken = {*table.times, table.count, *table.further.values(), *table.group_columns}
    kinds = {k: usual_kind(table.cells(k)) for k in range(len(table.names))}
    for k in sorted(kinds.keys() - taken, key=lambda k: (bool(kinds[k]), k)):
        values = len(set(table.cells(k)))
        is_label = values <= most if kinds[k] else values < len(rows) or len(groups) == 1
        if distinct < len(rows) and is_label and (more := told_apart([*found, k])) > distinct:
            found, distinct = [*found, k], more
    return found


def _repeat_refusal(
    table: Table, groups: Groups, known: list[int], twins: list[Row], time: str, reading: Reading
) -> Refusal:
    if table.stacked and len({row.number for row in twins}) == 1:
        return Refusal(f"Two columns are headed by the same time, {time}. Correct the header.")
    labels = label_columns(table, groups, known)
    values = {k: list(dict.fromkeys(table.cells(k))) for k in labels if k not in known}
    text = f"The time {time} is repeated, in rows {listed(row.number for row in twins)}."
    if values:
        shown = (f"{table.titles([k])} ({listed(map(quoted, values[k]), 4)})" for k in values)
        where = {table.names[k]: twins[0].cells[k] for k in values}
        flags = " ".join(f"--where {shell_word(f'{name}={where[name]}')}" for name in where)
        text += f" Rows differ in {listed(shown, 4)}."
    keys = [(p, *(row.cells[k] for k in labels)) for p, rows in groups.items() for row in rows]
    has_total = any(may_mean_everyone(cell) for cells in values.values() for cell in cells)
    if values and (has_total or len(set(keys)) == len(keys)):
        text += f" Keep one series, as with {flags} (where={where!r})"
        text += f", or add them up with {option('add', *where)}" * (not has_total) + "."
        groups_by = option("group", table.names[min(values, key=lambda k: len(values[k]))])
        return Refusal(
            text + f" To fit them as groups, give {groups_by}." * (not table.group_columns)
        )
    if reading.running:
        fix = "Choose rows with --where" if values else "To use the last, give --corrections carry"
        return Refusal(f"{text} The totals disagree. {fix}.")
    if table.suggests(table.count, "cumulative"):
        return Refusal(f"{text} If the counts are running totals, give --cumulative.")
    is_sure = reading.count or table.suggests(table.count, "count")
    text += " If each row is one case, give --line-list." * (not is_sure)
    return Refusal(f"{text} If no row is a copy or has a mistyped time, give --add-rows.")


def _look_for_totals(
    table: Table, groups: Groups, label: int, values: dict[str, int], reading: Reading
) -> None:
    """Find a series that is called a total, or is the sum of all others or of its neighbours."""
    places = table.places(label)
    if len(places) > 1 and (totals := list(filter(is_total, places))):
        raise Refusal(
            f"Adding a total to its parts would count cases twice: {located(totals, places, 1)}. "
            "Keep the total or the parts with --where."
        )
    # Under random weights for the times, sums of whole series agree only if they do at every time.
    weights, weighed, seen = random.Random(0), dict.fromkeys(places, 0), Counter[str]()
    for rows in groups.values():
        weight = weights.getrandbits(64)
        for row in rows:
            cases = values.get(row.cells[table.count], 0)
            weighed[row.cells[label]] += weight * cases
            seen[row.cells[label]] += cases > 0
    names = [name for name in weighed if weighed[name]]
    edges = list(accumulate((weighed[name] for name in names), initial=0))
    position = {edge: k for k, edge in enumerate(edges)}
    for k, name in enumerate(names):
        sums_next = position.get(edges[k + 1] + weighed[name], k) > k + 2
        sums_previous = position.get(edges[k] - weighed[name], k) < k - 1
        if seen[name] > 1 and (sums_next or sums_previous or 2 * weighed[name] == edges[-1]):
            reading.warn(
                f"{quoted(name)} in column {table.titles([label])} equals the sum of other added "
                "series, so it may be their total. If so, keep it or its parts with --where."
            )
