"""The column that says which share of each count is in so far."""

import re
from bisect import bisect_left, bisect_right
from fractions import Fraction

from pdsir_jax.data.reading.cells import is_blank
from pdsir_jax.data.reading.cells.numbers import is_number, parse_numbers
from pdsir_jax.data.reading.counts import Entry
from pdsir_jax.data.reading.messages import Reading, Refusal, counted, listed, refuse
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.times import Period, Timeline, span_of
from pdsir_jax.data.reading.times.spacing import rows_by_period

_SAYS_PERCENT = re.compile(r"(?i)%|per ?cent|pct|prozent|pourcent|porcent")
_GIVE_SHARES = "Write the share of the count that is in so far, as 0.8 or 80%."


def read_completeness(
    table: Table, entries: list[Entry], timeline: Timeline, reading: Reading
) -> list[float]:
    """Return the completeness of each of the counts' intervals."""
    title = table.titles([table.further["completeness"]])
    if all(map(is_blank, table.cells(table.further["completeness"]))):
        raise Refusal(f"Column {title} is blank. {_GIVE_SHARES} Or leave out --completeness.")
    given = _shares_by_period(table, span_of(e.period for e in entries), timeline, reading)
    periods = sorted(given)
    starts, ends = [p.start for p in periods], [p.end for p in periods]
    # People fill in the last rows only. After a share below 1, a blank could be anything.
    doubtful_from = min((p.start for p in periods if given[p] < 1), default=float("inf"))
    shares, lacking, mixed = [], [], []
    for period, cases, *_ in entries:
        within = periods[bisect_right(ends, period.start) : bisect_left(starts, period.end)]
        parts = [(period.clip(p), given[p]) for p in within]
        rest = period.length - sum(part.length for part, _ in parts)
        open_part = period.end - max(period.start, doubtful_from)
        open_part -= sum(part.length for part, _ in parts if part.start >= doubtful_from)
        if cases is not None and open_part > 0:
            lacking.append(timeline.show(period))
        if cases is not None and len({share for _, share in parts} | ({1} if rest else set())) > 1:
            mixed.append(timeline.show(period))
        shares.append(float((rest + sum(part.length * x for part, x in parts)) / period.length))
    if lacking:
        raise Refusal(
            f"Column {title} has no completeness for {listed(lacking, 4)}, after a count that is "
            f"incomplete. {_GIVE_SHARES} Write 1 for a complete count."
        )
    if mixed:
        reading.warn(
            f"Completeness differs within {listed(mixed, 4)}. Its mean is used, which is right "
            "only if events fall evenly over the interval."
        )
    incomplete = [
        f"{timeline.show(entry.period)} ({100 * share:.3g}%)"
        for entry, share in zip(entries, shares, strict=True)
        if share < 1 and entry.cases is not None
    ]
    reading.say(
        f"Column {title} marks {counted(len(incomplete), 'count')} as incomplete"
        f"{f': {listed(incomplete)}' * bool(incomplete)}. Any other is taken as complete."
    )
    if reading.running:
        reading.warn(f"Column {title} is read as the share of the new cases, not of the total.")
    return shares


def _shares_by_period(
    table: Table, span: Period, timeline: Timeline, reading: Reading
) -> dict[Period, Fraction]:
    """The share that the rows of each period give. Periods with only blanks are left out."""
    column = table.further["completeness"]
    groups = {
        p: rows for p, rows in rows_by_period(table, timeline, reading).items() if span.keeps(p)
    }
    values = _shares(table.with_rows(r for rows in groups.values() for r in rows), column, reading)
    shares = {}
    for period, rows in groups.items():
        found = {values.get(row.cells[column]) for row in rows}
        if len({1 if share is None else share for share in found}) > 1:
            raise Refusal(
                f"The rows that are added up for {timeline.show(period)} differ in completeness "
                f"({table.place(rows, column)}). Give them the share of their sum, or keep one "
                "series with --where."
            )
        if (share := next((x for x in found if x is not None), None)) is not None:
            shares[period] = share
    return shares


def _shares(table: Table, column: int, reading: Reading) -> dict[str, Fraction]:
    places = {cell: at for cell, at in table.places(column).items() if not is_blank(cell)}
    bare = {cell: cell.removesuffix("%").rstrip() for cell in places}
    refuse(
        [cell for cell in bare if not is_number(bare[cell])], places, "Not a share", _GIVE_SHARES
    )
    numbers = parse_numbers({bare[cell]: places[cell] for cell in places}, reading)
    percents = {cell for cell in places if cell.endswith("%")}
    is_large = any(numbers[bare[cell]] > 1 for cell in places.keys() - percents)
    if is_large and _SAYS_PERCENT.search(table.names[column]):
        percents = set(places)
    shares = {cell: numbers[bare[cell]] / (100 if cell in percents else 1) for cell in places}
    outside = [cell for cell, share in shares.items() if not 0 <= share <= 1]
    in_header = " If all are percentages, put % in the column's name." * is_large
    refuse(outside, places, "A completeness outside 0 to 1", _GIVE_SHARES + in_header)
    return shares
