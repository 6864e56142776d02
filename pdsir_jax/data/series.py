"""Checks of the series that have one entry per interval."""

from typing import Any

import numpy as np

from pdsir_jax.runtime.checks import InputError, real_number, whole_number

MAX_EVENTS = 10**10
MAX_INTERVALS = 20_000


def clean_counts(counts: Any, name: str = "counts") -> np.ndarray:
    """Check that counts are whole numbers, or ``None`` where nobody observed."""
    if np.asarray(counts, dtype=object).ndim != 1 or len(counts) == 0:
        raise InputError(f"{name} must be a flat list with one count per interval, and not empty.")
    if len(counts) > MAX_INTERVALS:
        raise InputError(
            f"{name} has {len(counts):,} intervals; the limit is {MAX_INTERVALS:,}. "
            "Add them up over longer intervals."
        )
    entries = counts.tolist() if hasattr(counts, "tolist") else list(counts)
    cleaned: list[Any] = []
    for k, count in enumerate(entries):
        if isinstance(count, float | np.floating) and np.isnan(count):
            raise InputError(
                f"{name}[{k}] is missing (NaN). Write 0 if there were no cases, or None if "
                "nobody observed that interval."
            )
        cleaned.append(None if count is None else whole_number(f"{name}[{k}]", count))
        if (cleaned[-1] or 0) > MAX_EVENTS:
            raise InputError(
                f"{name}[{k}] is {cleaned[-1]:,}; the limit for all counts together is "
                f"{MAX_EVENTS:,}. Check that they are not running totals."
            )
    return np.array(cleaned, dtype=object if None in cleaned else np.int64)


def is_observed(counts: Any) -> np.ndarray:
    return np.not_equal(np.asarray(counts), None)  # type: ignore[call-overload]


def clean_removals(removals: Any, intervals: int) -> np.ndarray:
    cleaned = clean_counts(removals, "removals")
    _check_length("removals", cleaned, intervals, "None where nobody observed them")
    return cleaned


def clean_completeness(completeness: Any, intervals: int) -> np.ndarray:
    entries = np.asarray(completeness, dtype=object)
    if entries.ndim != 1:
        raise InputError("completeness must be a flat list with one share for each interval.")
    _check_length("completeness", entries, intervals, "1 where the count is complete")
    shares = np.array([real_number(f"completeness[{k}]", x) for k, x in enumerate(entries)])
    for k in np.flatnonzero((shares < 0) | (shares > 1))[:1]:
        raise InputError(
            f"completeness[{k}] is {shares[k]:g}, but is the share of interval {k}'s reports that "
            "are in, from 0 to 1. For 80%, write 0.8."
        )
    return shares


def _check_length(name: str, values: np.ndarray, intervals: int, filler: str) -> None:
    if len(values) != intervals:
        lacking = name if len(values) < intervals else "counts"
        raise InputError(
            f"{name} has {len(values):,} entries and counts has {intervals:,}, so interval "
            f"{min(len(values), intervals):,} has no {lacking}. Give one for each interval, with "
            f"{filler}."
        )


def clean_arrivals(imported: Any, intervals: int) -> np.ndarray:
    if np.asarray(imported, dtype=object).shape != (intervals,):
        raise InputError(
            f"imported must be a flat list with one number for each of the {intervals} intervals. "
            "Write 0 where nobody arrived."
        )
    numbers = []
    for k, number in enumerate(np.asarray(imported, dtype=object).tolist()):
        try:
            numbers.append(whole_number(f"imported[{k}]", number))
            if numbers[-1] > MAX_EVENTS:
                raise InputError(f"imported[{k}] is {numbers[-1]:,}; the limit is {MAX_EVENTS:,}.")
        except InputError as error:
            raise InputError(
                f"{error} Give the number of people known to have arrived infectious; for an "
                "average rate of infection from outside, use imports= (--imports) instead."
            ) from None
    return np.array(numbers, np.int64)
