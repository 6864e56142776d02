"""The series of counts that a fit has seen, and what they leave out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pdsir_jax.model.parts import parts_of
from pdsir_jax.results.record import Record

REMOVALS_PREFIX = "removals_"


class Series(NamedTuple):
    """One stream by interval. Its columns in a table begin with ``prefix``."""

    name: str
    prefix: str
    counts: np.ndarray
    observed: np.ndarray

    def columns_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """The intervals and this stream's columns, without their prefix."""
        is_own = table.columns.str.startswith(REMOVALS_PREFIX) == bool(self.prefix)
        own = table.loc[:, is_own | table.columns.isin(["group", "start", "end"])]
        return own.rename(columns=lambda name: name.removeprefix(self.prefix))


def streams(record: Record) -> list[Series]:
    """The counts, and then any removals."""
    data = record.data
    found = [Series(counted(record), "", data.filled_counts, data.observed)]
    if data.removals is not None:
        name = "reported " * (record.model.removal_reporting != 1.0) + "removals"
        name += " (second stream)" * (data.event == "removal")
        found.append(Series(name, REMOVALS_PREFIX, data.filled_removals, data.removals_observed))
    return found


def counted(record: Record) -> str:
    """What the counts are of, such as ``reported onsets``, or the user's own word."""
    model, data = record.model, record.data
    is_late = (
        has_late_reports(record) if model.incubation is None else data.completeness is not None
    )
    event = data.event if model.incubation is None else "onset"
    is_reported = model.reporting != 1.0 or is_late or not is_plain_share(record)
    return record.run.get("counted") or "reported " * is_reported + f"{event}s"


def events(record: Record) -> str:
    """The events that the counts are of, whether or not they are reported."""
    if record.model.incubation is not None:  # The onset is then what makes an infection known.
        return "infections"
    return record.run.get("counted") or f"{record.data.event}s"


def follows_counted(record: Record) -> bool:
    """Whether the model's people are just those who get counted, such as the admitted.

    Routine counts, and those for which the user has a word, are seldom of all who were infected.
    """
    return ("counted" in record.run or not is_plain_share(record)) and record.model.reporting == 1.0


def infections(record: Record) -> str:
    """What to call the model's infections."""
    return counted(record) if follows_counted(record) else "infections"


def has_late_reports(record: Record) -> bool:
    """Whether there is a delay, a completeness or a triangle, and so a nowcast to show."""
    data = record.data
    return any(x is not None for x in (record.model.delay, data.completeness, data.reports))


def is_plain_share(record: Record) -> bool:
    """Whether the counts are some or all of the events, with no errors or rhythm of their own."""
    return not any(part.distorts_counts for part in parts_of(record.model, record.data))


def counts_every_event(record: Record) -> bool:
    """Whether the counts are the numbers of events themselves."""
    model, data = record.model, record.data
    is_prompt = model.delay is None
    is_plain = is_plain_share(record)
    return model.reporting == 1.0 and is_prompt and is_plain and bool(np.all(data.weights == 1))
