"""The rows in use: those asked for, a wide table made long, and no totals or undated cases."""

import functools
import re
from itertools import pairwise

from pdsir_jax.data.reading.cells import folded, is_blank
from pdsir_jax.data.reading.cells.group_names import loose_name
from pdsir_jax.data.reading.cells.kinds import form_of, is_day, usual_form
from pdsir_jax.data.reading.cells.names import is_total, suggests
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import Reading, Refusal, counted, listed, quoted
from pdsir_jax.data.reading.table import Table


def select_rows(table: Table, reading: Reading) -> Table:
    """Keep the rows that ``where`` asks for."""
    for name, values in reading.where.items():
        column = table.find(name, "--where")
        title, present = table.titles([column]), dict.fromkeys(table.cells(column))
        kept: set[str] = set()
        for value in values:
            found = [cell for cell in present if folded(cell) == folded(value)]
            found = found or [cell for cell in present if loose_name(cell) == loose_name(value)]
            if not found:
                raise Refusal(
                    f"No row has {quoted(value)} in column {title}. Give --where one of "
                    f"{listed(map(quoted, present), 40)}."
                )
            kept.update(found)
        if not kept:
            raise Refusal(f"where gives no value for column {title}.")
        # In a line list, a row lost to a stray spelling leaves no gap that would show it.
        words = [rf"{re.escape(folded(value))}\b" for value in values if value]
        alike = [
            c for c in present if c not in kept and any(re.search(w, folded(c)) for w in words)
        ]
        if reading.line_list and alike:
            reading.warn(f"Left out: similar values in {title}, {listed(map(quoted, alike))}.")
        if "" in present and "" not in kept:
            blanks = sum(cell == "" for cell in table.cells(column))
            reading.warn(
                f"Left out: {counted(blanks, 'row')} with nothing in column {title}. If these "
                "are merged cells, repeat the value in every row."
            )
        table = table.with_rows(row for row in table.rows if row.cells[column] in kept)
        reading.say(f"Kept the rows where {title} is {' or '.join(map(quoted, sorted(kept)))}.")
    return table


def dated_rows(table: Table, reading: Reading) -> Table:
    """Keep the rows that have a time. Note the totals and undated cases that are dropped."""
    rows, count = table.rows, None if reading.line_list else table.count
    if table.form.startswith("year") and count is not None:
        year, unit = table.times[:2]
        for above, row in pairwise(rows):  # a year is often written only where it changes
            if row.cells[unit] and not row.cells[year]:
                row.cells[year] = above.cells[year]
                reading.say("A row without a year takes the one above it.")
    columns = table.by_group.get("count", [table.count])
    amounts = [1 if count is None else sum(plain_count(r.cells[k]) for k in columns) for r in rows]
    usual = usual_form(map(table.label, rows))
    lacks_time = functools.cache(lambda cell: is_blank(cell) or is_total(cell))
    # Words in place of a time are a footer's below the last time, and a mistake above it.
    timed = (k for k in reversed(range(len(rows))) if re.search(r"\d", table.label(rows[k])))
    last = next(timed, len(rows))
    dated, totals, undated = [], [], []
    whole = run = length = 0  # the sum so far, and the sum and rows since the last total
    for k, (row, amount) in enumerate(zip(rows, amounts, strict=True)):
        cells = [row.cells[column] for column in table.times]
        timeless = k > last or any(map(lacks_time, cells))
        if count is None:
            is_sum = (
                k == len(rows) - 1 and str(k) in row.cells and not re.search(r"\d", row.cells[0])
            )
        elif k == 0:
            is_sum = 2 * amount == sum(amounts) and len(rows) > 2
        else:
            is_sum = amount in (whole, run) and (length > 1 or k == len(rows) - 1)
            is_sum |= k > last and reading.running and amount == amounts[last]
        is_odd = timeless or form_of(table.label(row)) != usual
        is_named = is_odd and any(map(is_total, [next(filter(None, row.cells), ""), *cells]))
        is_named |= count is None and row is rows[-1] and folded(row.cells[0]) == "total"
        if is_named or (is_sum and amount and (timeless or _is_no_time(table.label(row), usual))):
            totals.append(k)
            run = length = 0
            continue
        whole, run, length = whole + amount, run + amount, length + 1
        if not timeless:
            dated.append(row)
        elif count is None or not all(is_blank(row.cells[column]) for column in columns):
            undated.append(k)
    if not dated:
        raise Refusal(f"No row has a time in {table.titles(table.times)}.")
    if totals:
        reading.say(f"Rows skipped as totals: {listed(rows[k].number for k in totals)}.")
    if len(totals) == 1 and count is not None:
        stated, others = amounts[totals[0]], amounts[: totals[0]] + amounts[totals[0] + 1 :]
        if stated not in (0, whole, max(others)):  # the largest is a cumulative column's total
            reading.warn(f"The stated total is {stated:,}, but the rows add up to {whole:,}.")
    if undated:
        where = listed(f"row {rows[k].number} ({quoted(table.label(rows[k]))})" for k in undated)
        if count is not None and len(undated) >= len(dated):
            raise Refusal(f"No time in {where}. If cells are merged, repeat it in every row.")
        cases = counted(sum(amounts[k] for k in undated), "undated case")
        reading.warn(f"Left out: {cases}, in {where}.")
    return table.with_rows(dated)


def plain_count(cell: str) -> int:
    """Read a cell roughly, for checks only: its value if it is a whole number, and else 0."""
    whole = re.fullmatch(r"(-?\d{1,15})(?:\.0+)?|(\d{1,3}(?:[,. ']\d{3}){1,4})", cell)
    return int(whole[1] or re.sub(r"\D", "", whole[2])) if whole else 0


def _is_no_time(label: str, usual: str | None) -> bool:
    """Whether a label is neither like the other times nor a date, even a mistyped one."""
    form = form_of(label)
    is_mistyped = form is None and re.fullmatch(r"\d+(\D{1,2}\d+)+\D?", label)
    return (form is None or form != usual) and not is_day(label) and not is_mistyped


def stack(table: Table, reading: Reading) -> Table:
    """Turn a wide table into a long one, with a row for each time."""
    times = table.time_headed
    labels = sorted(set(range(len(table.names))) - set(times))
    span = f"from {table.titles(times[:1])} to {table.titles(times[-1:])}"
    rows = table.rows
    if reading.count is not None:
        rows = [row for row in rows if any(row.cells[k] == reading.count for k in labels)]
    if reading.line_list or reading.further or not rows:
        given = ["count"] * (not rows) + ["line-list"] * reading.line_list + [*reading.further]
        raise Refusal(
            f"The table is wide, with times {span}, so its series are rows, not columns. Leave out "
            f"--{given[0]}."
        )
    reading.say(f"The table is wide: times are the names of {len(times):,} columns, {span}.")
    counts = [[plain_count(row.cells[k]) for k in times] for row in rows]
    for k in labels:
        name, amounts = table.names[k], [plain_count(row.cells[k]) for row in rows]
        near = k > times[0] or (k == times[0] - 1 > 0 and re.search(r"\d", name))
        known = is_total(name) or suggests(name, "identifier", "other number")
        if near and any(amounts) and not known and amounts != list(map(sum, counts)):
            reading.warn(f"Left out: column {quoted(name)}, which holds numbers but is no time.")
    # Among groups, totals are told apart later, by more than their place.
    sums = [] if reading.group or reading.stated_groups or reading.by else rows
    totals = {row.number for row in sums if any(is_total(row.cells[k]) for k in labels[:1])}
    parts = [each for row, each in zip(rows, counts, strict=True) if row.number not in totals]
    is_sum = len(parts) > 2 and parts[-1] == list(map(sum, zip(*parts[:-1], strict=True)))
    if sums and is_sum and any(parts[-1]) and not totals and not reading.where:
        totals = {rows[-1].number}
    if totals and parts:
        reading.say(f"Rows skipped as totals: {listed(sorted(totals))}.")
        rows = [row for row in rows if row.number not in totals]
    names = [table.names[k] for k in labels]
    # In a table turned on its side, the corner cell names the times.
    corner = names[0] if len(names) == 1 and suggests(names[0], "time") else "time"
    stacked = [
        Row(row.number, [*(row.cells[k] for k in labels), table.names[time], row.cells[time]])
        for row in rows
        for time in times
    ]
    time = len(names)
    return Table([*names, corner, "count"], stacked, stacked=True, times=(time,), count=time + 1)
