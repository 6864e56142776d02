"""Reporting triangles: counts by the interval of the event and the delay until its report."""

from typing import Any

import numpy as np

from pdsir_jax.data.series import is_observed
from pdsir_jax.runtime.checks import InputError, whole_number

MAX_TRIANGLE_CELLS = 2_000_000


def clean_reports(reports: Any, counts: np.ndarray) -> np.ndarray:
    """Check a triangle against its counts, and fill short rows up with ``None``."""
    rows = reports.to_numpy(object) if hasattr(reports, "columns") else reports
    rows = [np.asarray(row, object) for row in rows] if np.iterable(rows) else []
    if len(rows) != len(counts) or any(row.ndim != 1 for row in rows):
        raise InputError(
            f"reports must have a row for each of the {len(counts):,} intervals, and in each row "
            "the events that were reported 0, 1, 2, ... intervals late: reports[k][d]."
        )
    delays = max(map(len, rows))
    check_triangle_size(len(rows), delays)
    table = np.full((len(rows), delays), None)
    for k, row in enumerate(rows):
        table[k, : len(row)] = [_clean_report(n, k, d) for d, n in enumerate(row.tolist())]
    known = is_observed(table)
    if not known.any():
        raise InputError("Every entry of reports is None. Give the reports that are in so far.")
    for k, d in np.argwhere(~known[:, :-1] & known[:, 1:])[:1]:
        raise InputError(
            f"reports[{k}][{d}] is None, which means still to come, but a later report of that "
            "interval is in. Write 0 for a delay at which nothing was reported."
        )
    latest = _report_intervals(table)[known].max()
    for k, count in enumerate(counts):
        if known[k].any() and count != (total := table[k, known[k]].sum()):
            raise InputError(
                f"counts[{k}] is {count}, but reports[{k}] adds up to {total}. Each count must be "
                "the sum of what has been reported so far."
            )
        if not known[k].any() and count is not None and k + delays - 1 > latest:
            raise InputError(
                f"counts[{k}] is {count}, but all of reports[{k}] is still to come. Give its "
                "reports so far, or write None for the count."
            )
    return table.astype(np.int64) if known.all() else table


def check_triangle_size(intervals: int, delays: int) -> None:
    if intervals * delays > MAX_TRIANGLE_CELLS:
        raise InputError(
            f"The reporting triangle has {intervals:,} intervals and {delays:,} delays; the limit "
            f"is {MAX_TRIANGLE_CELLS:,} cells. Look for a mistyped date, or keep a shorter span."
        )


def reports_before(
    reports: np.ndarray, counts: np.ndarray, interval: int
) -> tuple[list[int | None], np.ndarray]:
    """The counts and the triangle without the reports that came in this interval or later."""
    is_in = _report_intervals(reports) < interval
    earlier = np.where(is_in, reports, None)  # type: ignore[call-overload]
    # A count with unknown delays is known only once its longest delay has passed.
    totals = [
        row[seen].sum() if seen.any() else count if is_complete else None
        for row, seen, count, is_complete in zip(
            earlier, is_observed(earlier), counts.tolist(), is_in[:, -1], strict=True
        )
    ]
    return totals[:interval], earlier[:interval]


def _report_intervals(reports: np.ndarray) -> np.ndarray:
    """The interval in which the reports of each cell arrive."""
    return np.indices(reports.shape).sum(axis=0)


def _clean_report(number: Any, k: int, d: int) -> int | None:
    if number is None or (type(number) is int and 0 <= number < 2**53):
        return number
    try:
        return whole_number(f"reports[{k}][{d}]", number)
    except InputError as error:
        raise InputError(
            f"{error} Write None for a report that is still to come, and take a downward "
            "correction from the interval's earlier reports."
        ) from None
