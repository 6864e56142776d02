"""Doubts about what a column or a row means, as a list of independent checks.

Every check sees the same table and options, before the counts are read. It yields a ``Doubt`` for
each warning, or raises a ``Refusal`` that names the option that settles the matter. To catch a new
kind of misreading, write one such function and add it to ``CHECKS``.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from pdsir_jax.data.reading.doubts import columns, dates, rows
from pdsir_jax.data.reading.doubts.evidence import Doubt, Evidence
from pdsir_jax.data.reading.messages import Reading
from pdsir_jax.data.reading.table import NO_COLUMN, Table
from pdsir_jax.data.reading.times import Timeline

CHECKS: list[Callable[[Evidence], Iterable[Doubt]]] = [
    dates.dates_far_from_the_rest,
    dates.years_of_another_calendar,
    dates.weeks_dated_by_their_last_day,
    dates.dates_that_follow_their_week,
    columns.numbers_that_are_no_counts,
    rows.reports_of_one_time,
    rows.cases_listed_twice,
    rows.overlapping_age_bands,
    rows.total_among_the_series,
    rows.groups_spelled_alike,
    columns.counts_that_are_not_used,
    columns.counts_that_are_running_totals,
    columns.releases_of_a_running_total,
    columns.running_totals_beside_the_counts,
    columns.prevalence,
    columns.sums_over_a_moving_window,
    columns.imported_cases_within_the_counts,
]


def run_checks(table: Table, timeline: Timeline, reading: Reading) -> Table:
    """Record every doubt in ``reading``, and return the table without the series to leave out."""
    evidence, doubts = Evidence(table, timeline, reading), []
    for check in CHECKS:
        for doubt in check(evidence):
            warn = reading.doubt if doubt.may_cause_refusal else reading.warn
            (warn if doubt.is_warning else reading.say)(doubt.text)
            doubts.append(doubt)
    for doubt in doubts:
        for name, value in doubt.options.items():
            setattr(reading, name, value)
        if doubt.leaves_out:
            table = _without(table, *doubt.leaves_out)
    return table


def _without(table: Table, column: int, name: str) -> Table:
    if column != NO_COLUMN:
        return table.with_rows(row for row in table.rows if row.cells[column] != name)
    kept = [g for g, k in enumerate(table.by_group["count"]) if table.names[k] != name]
    by_group = {option: tuple(each[g] for g in kept) for option, each in table.by_group.items()}
    return replace(table, by_group=by_group)
