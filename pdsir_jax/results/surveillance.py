"""What a fit with the pieces of surveillance learned of the reporting and of the season."""

import numpy as np
import pandas as pd

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.calendar import CALENDAR, WEEKDAYS, calendar
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parts.batches import WAIT, Batches
from pdsir_jax.model.parts.season import PHASES
from pdsir_jax.results.record import Record
from pdsir_jax.results.tables import interval_columns

MONTHS = (
    "January", "February", "March", "April", "May", "June", "July", "August", "September",
    "October", "November", "December",
)  # fmt: skip
_YEAR = 365.25


def waits_of(model: Model | None, data: Incidence) -> np.ndarray:
    """In the shape of the counts: the intervals until the report of each, if taken as a batch."""
    part = None if model is None else Batches.of(model, data)
    return np.asarray(part.series(data)[WAIT] if part else 0 * data.filled_counts)


def batch_table(record: Record) -> pd.DataFrame:
    data = record.data
    waits = waits_of(record.model, data).reshape(len(data.counts), -1)
    intervals, groups = np.nonzero(waits)
    reports = intervals + waits[intervals, groups]
    columns = {"group": np.array(data.groups)[groups]} if data.groups else {}
    columns |= interval_columns(data, data.edges[intervals], data.edges[intervals + 1])
    table = pd.DataFrame(columns, pd.Index(intervals, name="interval"))
    starts = interval_columns(data, data.edges[reports], data.edges[reports])["start"]
    table["reported_with"] = starts
    table["reported_with"] = table["reported_with"].where(reports < len(data.counts))
    return table


def draws_of(record: Record, name: str) -> np.ndarray:
    """Those of a parameter with one axis, by ``(draw, entry)``."""
    values = record.posterior[name].values
    return values.reshape(-1, values.shape[-1])


def weekday_names(data: Incidence) -> list[str]:
    """Without dates, the days of the week are counted from time 0."""
    return list(WEEKDAYS) if data.start_date else [f"day {k + 1}" for k in range(len(WEEKDAYS))]


def has_months(record: Record) -> bool:
    """Whether the twelfths of the season are the calendar's months."""
    return record.data.start_date is not None and abs(record.model.season - _YEAR) < 0.1


def next_phases(record: Record) -> np.ndarray:
    """The first time after the data at which each twelfth of the season is at its middle."""
    data, period = record.data, record.model.season
    now = calendar(data)[CALENDAR] + np.ptp(data.edges)
    return data.edges[-1] + (period * (np.arange(PHASES) + 0.5) / PHASES - now) % period
