"""Turn a reporting triangle with a column for each delay, or each release, into a long table."""

import re
from collections import defaultdict
from dataclasses import replace

from pdsir_jax.data.reading.cells import is_blank
from pdsir_jax.data.reading.cells.kinds import kind_of, usual_kind
from pdsir_jax.data.reading.cells.names import suggests
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import Reading, Refusal, option
from pdsir_jax.data.reading.table import Table

_NUMBERED = re.compile(r"(\D*?)(?:[>\u2265]=? ?)?(\d{1,3})\+?(\D*?)\+?")


def stack_triangle(table: Table, reading: Reading) -> Table | None:
    """If the columns are a triangle's, return a table with a row for each time and report."""
    if reading.line_list or table.by_group:
        return None
    named = set(table.matches(reading.report_time) if reading.report_time else ())
    delays = delay_columns(table)
    if named & set(delays) or (not reading.report_time and _are_surely_delays(table, reading)):
        first, *_, last = delays
        if not named and not table.is_own_output:
            reading.warn(
                f"The columns from {table.titles([first])} to {table.titles([last])} are read as "
                "a reporting triangle: the reports of each time, by their delay."
            )
        name = f"delay{_unit_in(table.names[first])}"
        return _stacked(table, {k: str(delay) for k, delay in delays.items()}, name)
    if named & set(table.time_headed):
        return _stacked(table, {k: table.names[k] for k in table.time_headed}, "as of")
    if table.time_headed and not reading.report_time:
        _refuse_times_on_both_sides(table)
    return None


def _refuse_times_on_both_sides(table: Table) -> None:
    for k in sorted(set(range(len(table.names))) - set(table.time_headed)):
        has_times = usual_kind(table.cells(k)) == "time" and len(set(table.cells(k))) > 1
        if has_times and _has_empty_corner(table, table.time_headed):
            by_row = table.suggests(k, "release", "report")
            raise Refusal(
                f"Both the header and column {table.titles([k])} hold times, as in a reporting "
                f"triangle. If each {'row' if by_row else 'column'} is a release, give "
                f"{option('report_time', table.names[k if by_row else table.time_headed[0]])}."
            )


def _unit_in(name: str) -> str:
    """The unit of the delay in a name such as ``value_0w`` or ``0 days``, to follow "delay"."""
    words = re.sub(r"[\d_]", " ", name)
    for unit in ("week", "day"):
        if suggests(words, unit) or unit[0] in words.lower().split():
            return f" in {unit}s"
    return ""


def delay_columns(table: Table) -> dict[int, int]:
    """The columns that may hold the reports of each delay, in order, each with that delay.

    Either their names differ only in a number that starts from 0 or 1, or their blanks show it.
    """
    alike: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for k, name in enumerate(table.names):
        if (part := _NUMBERED.fullmatch(name)) and (name != str(k + 1) or "0" in table.names):
            is_above = ">" in name and "=" not in name  # The column >4 begins at 5.
            alike[part[1], part[3]][k] = int(part[2]) + is_above
    for delays in alike.values():
        if len(set(delays.values())) == len(delays) > 1 and min(delays.values()) <= 1:
            return dict(sorted(delays.items(), key=lambda item: item[1]))
    return {k: delay for delay, k in enumerate(_staircase(table))}


def _staircase(table: Table) -> list[int]:
    """Three or more columns of numbers, each of which ends one row before the one on its left."""
    for rows in (table.rows[::-1], table.rows):
        blank = [k for k, cell in enumerate(rows[0].cells) if is_blank(cell)]
        columns = [blank[0] - 1, *blank] if 1 < len(blank) < len(rows) and blank[0] else []
        if columns and all(
            kind_of(rows[delay].cells[k]) == "number"
            and all(is_blank(row.cells[k]) for row in rows[:delay])
            for delay, k in enumerate(columns)
        ):
            return [] if set(columns) & set(table.time_headed) else columns
    return []


def _are_surely_delays(table: Table, reading: Reading) -> bool:
    """Whether some columns are delays beyond doubt, so that no option need say so."""
    delays = delay_columns(table)
    if not delays or reading.count or reading.group or reading.stated_groups or reading.further:
        return False
    others = [k for k in range(len(table.names)) if k not in delays]
    has_times = table.is_own_output or any(
        usual_kind(table.cells(k)) == "time" or table.suggests(k, "time") for k in others
    )
    has_corner = min(delays.values()) == 0 and _has_empty_corner(table, tuple(delays))
    is_named = table.suggests(min(delays), "delay")
    return has_times and (is_named or has_corner or _staircase(table) == list(delays))


def _has_empty_corner(table: Table, columns: tuple[int, ...]) -> bool:
    """Whether the blanks lie at one end of the rows, and differ in number from row to row."""
    patterns = {
        "".join(" " if is_blank(row.cells[k]) else "x" for k in columns) for row in table.rows
    }
    return len(patterns) > min(2, len(columns) - 1) and not any(" " in p.strip() for p in patterns)


def _stacked(table: Table, reports: dict[int, str], name: str) -> Table:
    total = table.names.index("count") if table.is_own_output else None
    kept = [k for k in range(len(table.names)) if k not in reports and k != total]
    rows: list[Row] = []
    for number, cells in table.rows:
        pairs = [(report, cells[k]) for k, report in reports.items()]
        if all(is_blank(count) for _, count in pairs):
            pairs = [("", "" if total is None else cells[total])]
        rows += (Row(number, [*(cells[k] for k in kept), *pair]) for pair in pairs)
    names = [*(table.names[k] for k in kept), name, "count"]
    long = Table(names, rows, stacked=True, report=len(kept), count=len(kept) + 1)
    return replace(long, is_own_output=table.is_own_output)
