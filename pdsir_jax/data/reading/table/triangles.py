"""Turn a reporting triangle with a column for each delay, or each release, into a long table."""

import re
from dataclasses import replace

from pdsir_jax.data.reading.cells import is_blank
from pdsir_jax.data.reading.cells.kinds import usual_kind
from pdsir_jax.data.reading.cells.names import suggests
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import Reading, Refusal, option
from pdsir_jax.data.reading.table import Table

_NUMBERED = re.compile(r"(\D*?)(?:[>\u2265]=? ?)?(\d{1,3})\+?(\D*?)\+?")
_UNITS = {"d": "days", "w": "weeks"}


def stack_triangle(table: Table, reading: Reading) -> Table | None:
    """Return the long table if the columns are a triangle's, with its last two columns new.

    Those hold the delay or the time of report, and the count.
    """
    if reading.line_list or table.by_group:
        return None
    named = table.matches(reading.report_time)[:1] if reading.report_time else []
    delays = delay_columns(table)
    if delays and (
        set(named) & set(delays) if reading.report_time else _is_plain(table, delays, reading)
    ):
        name = table.names[min(delays)]
        words = re.sub(r"(?i)(?<![a-z])[dw](?![a-z])", lambda x: f" {_UNITS[x[0].lower()]} ", name)
        unit = next(
            (f" in {u}s" for u in ("week", "day") if suggests(re.sub(r"\d", " ", words), u)), ""
        )
        if not reading.report_time and not table.is_own_output:
            reading.warn(
                f"The columns from {table.titles([min(delays)])} to {table.titles([max(delays)])} "
                "are read as a reporting triangle: the reports of each time, by their delay."
            )
        return _stacked(table, {k: str(delay) for k, delay in delays.items()}, f"delay{unit}")
    if set(named) & set(table.time_headed):
        return _stacked(table, {k: table.names[k] for k in table.time_headed}, "as of")
    beside = [k for k in range(len(table.names)) if k not in table.time_headed]
    is_open = table.time_headed and not reading.report_time and not reading.where
    if is_open and (dated := [k for k in beside if usual_kind(table.cells(k)) == "time"]):
        first, column = table.names[table.time_headed[0]], dated[0]
        if len(set(table.cells(column))) > 1 and _has_empty_corner(table, table.time_headed):
            by_row = table.suggests(column, "release", "report")
            raise Refusal(
                f"Both the header and column {table.titles([column])} hold times, as in a "
                f"reporting triangle. If each {'row' if by_row else 'column'} is a release, give "
                f"{option('report_time', table.names[column] if by_row else first)}."
            )
    return None


def delay_columns(table: Table) -> dict[int, int]:
    """Neighbouring columns whose names count up from 0 or 1, each mapped to its number."""
    parts = [_NUMBERED.fullmatch(name) for name in table.names]
    for first, start in enumerate(parts):
        if not start or int(start[2]) > 1 or (first == 0 and table.names[0] == "1"):
            continue
        delays = {first: int(start[2])}
        for k in range(first + 1, len(parts)):
            if not (part := parts[k]) or (part[1], part[3]) != (start[1], start[3]):
                break
            is_open = ">" in table.names[k] and "=" not in table.names[k]  # >4 begins at 5.
            delays[k] = int(part[2]) + is_open
        numbers = list(delays.values())
        if len(delays) > 1 and numbers == sorted(set(numbers)) and len(delays) < len(parts):
            return delays
    return {}


def _is_plain(table: Table, delays: dict[int, int], reading: Reading) -> bool:
    """Whether numbered columns are delays beyond doubt, so that no option need say so."""
    others = [k for k in range(len(table.names)) if k not in delays]
    has_times = any(
        usual_kind(table.cells(k)) == "time" or table.suggests(k, "time") for k in others
    )
    if reading.count or reading.group or reading.stated_groups or reading.further or not has_times:
        return False
    return table.suggests(min(delays), "delay") or (
        delays[min(delays)] == 0 and _has_empty_corner(table, tuple(delays))
    )


def _has_empty_corner(table: Table, columns: tuple[int, ...]) -> bool:
    """Whether the blanks lie at one end of the rows, and differ in number from row to row."""
    patterns = {
        "".join(" " if is_blank(row.cells[k]) else "x" for k in columns) for row in table.rows
    }
    return len(patterns) > min(2, len(columns) - 1) and not any(" " in p.strip() for p in patterns)


def _stacked(table: Table, reports: dict[int, str], name: str) -> Table:
    total = table.names.index("count") if table.is_own_output else None
    kept = [k for k in range(len(table.names)) if k not in reports and k != total]
    rows = []
    for number, cells in table.rows:
        pairs = [(report, cells[k]) for k, report in reports.items() if not is_blank(cells[k])]
        for pair in pairs or [("", "" if total is None else cells[total])]:
            rows.append(Row(number, [*(cells[k] for k in kept), *pair]))
    names = [*(table.names[k] for k in kept), name, "count"]
    long = Table(names, rows, stacked=True, report=len(kept), count=len(kept) + 1)
    return replace(long, is_own_output=table.is_own_output)
