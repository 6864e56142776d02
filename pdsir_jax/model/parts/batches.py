"""Intervals with no report, whose events are in the next count."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.axes import Constants
from pdsir_jax.model.calendar import is_daily
from pdsir_jax.model.parts.part import Part

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model

WAIT = "wait_for_report"  # Among a problem's constants: intervals until the next report.
IF_DAILY = "daily"
_LARGE = 8  # A Poisson count of this mean is 0 once in 3,000 times.
_LONGEST_RUN, _LOOK_BACK = 13, 7


def waits_for_report(counts: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """For each zero among large counts, the intervals until the next report; otherwise 0."""
    if counts.ndim > 1:
        return np.column_stack(list(map(waits_for_report, counts.T, observed.T)))
    waits = np.zeros(len(counts), np.int64)
    bounds = np.flatnonzero(np.diff(observed & (counts == 0), prepend=False, append=False))
    for first, end in bounds.reshape(-1, 2):
        recent = slice(max(first - _LOOK_BACK, 0), first)
        before = counts[recent][observed[recent]]
        level = min(before.mean(), before[-1]) if len(before) else 0
        if end < len(counts):  # What follows must be more than a trickle too.
            following = counts[end] if observed[end] else level
            level = max(min(level, following), following / (end - first + 1))
        if level >= _LARGE and end - first <= _LONGEST_RUN:
            waits[first:end] = end - np.arange(first, end)
    return waits


@dataclass(frozen=True)
class Batches(Part):
    """Which intervals had no report is read off the counts, and is then taken as given."""

    argument = "batches"
    distorts_counts = True

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        applies = model.batches is True or (model.batches == IF_DAILY and data and is_daily(data))
        return cls() if applies else None

    def series(self, data: Incidence) -> Constants:
        # A triangle goes by the day of the event, and says itself what is still to come.
        return {WAIT: waits_for_report(data.filled_counts, data.observed & (data.reports is None))}
