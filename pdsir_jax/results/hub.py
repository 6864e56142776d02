"""A forecast as a table of quantiles in the layout of the forecast hubs (the hubverse)."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdsir_jax.data.groups import as_cell
from pdsir_jax.data.incidence import clean_date
from pdsir_jax.results.grouping import Groups, check_name
from pdsir_jax.runtime.checks import InputError, increasing_times, probability

LEVELS = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)
_DAY = pd.Timedelta(days=1)


def hub_table(
    draws: dict[str, np.ndarray],
    intervals: pd.DataFrame,
    event: str,
    *,
    location: str,
    target: str | None,
    reference_date: Any,
    quantiles: Any,
) -> pd.DataFrame:
    """``intervals`` has the ``start`` and the ``end`` of each column of each group's ``draws``."""
    given = increasing_times("quantiles", quantiles)
    # Hubs match levels as text, so what arithmetic or 32 bits left on 0.15 must go.
    levels = [probability("Each quantile", float(f"{level:.6g}")) for level in given]
    if len(set(levels)) < len(levels):
        raise InputError("Some quantiles are the same to six digits. Give each level once.")
    if not levels:
        raise InputError("quantiles is empty. Give levels such as [0.05, 0.5, 0.95].")
    lengths = intervals["end"] - intervals["start"]
    start, width = intervals["start"].iloc[0], lengths.iloc[0]
    whole = int((lengths / width > 1 - 1e-6).sum())
    if whole < len(intervals):
        warnings.warn(
            "The last interval is cut short, so the hub table leaves it out. To keep it, make the "
            "horizon a whole number of intervals.",
            stacklevel=3,
        )
    steps = np.arange(1, whole + 1)
    if isinstance(start, pd.Timestamp):
        reference, horizons = _dated_reference(start, width, reference_date, steps)
        ends = intervals["end"] - _DAY
        period = {1: "day", 7: "wk"}.get(width.days, f"{width.days} day")
    elif reference_date is None:
        reference, horizons, ends, period = start, steps, intervals["end"], "interval"
    else:
        raise InputError(
            "These counts have no dates, so the table holds times in their place. Leave out "
            "reference_date (--reference-date), or fit counts with dates."
        )
    target = f"{period} inc {event}" if target is None else target
    labels = {
        "reference_date": reference,
        "target": _plain_text("target", target),
        "horizon": horizons.repeat(len(levels)),
        "target_end_date": ends.to_numpy()[:whole].repeat(len(levels)),
        "location": _plain_text("location", location),
    }
    tables = []
    for name, own in draws.items():
        values = np.quantile(own[:, :whole], levels, axis=0, method="inverted_cdf")
        group = {"group": as_cell(name)} if len(draws) > 1 else {}
        output = {"output_type": "quantile", "output_type_id": np.tile(levels, whole)}
        tables.append(pd.DataFrame(labels | group | output | {"value": values.T.ravel()}))
    return pd.concat(tables, ignore_index=True)


def codes_of(groups: Groups, locations: Mapping[str, str] | bool) -> dict[str, str]:
    """The hub's code for each group that is to be submitted."""
    if not groups:
        raise InputError("This forecast has no groups. Give its place as location (--location).")
    codes = {name: name for name in groups} if locations is True else locations
    if not isinstance(codes, Mapping) or not codes:
        raise InputError("locations must map groups to the hub's codes, as in {'Ohio': '39'}.")
    for name in codes:
        check_name(groups, name)
    if len({_plain_text("location", code) for code in codes.values()}) < len(codes):
        raise InputError("Two groups have the same code in locations. Give each its own.")
    return dict(codes)


def _dated_reference(
    start: pd.Timestamp, width: pd.Timedelta, wanted: Any, steps: np.ndarray
) -> tuple[pd.Timestamp, np.ndarray]:
    """The date and horizons for which target_end_date = reference_date + horizon x width."""
    if width % _DAY or start != start.normalize():
        raise InputError(
            "The hubs' targets are whole calendar days, but this forecast's intervals last "
            f"{width / _DAY:g} days from {start}. End the data with a whole day, and forecast "
            "with interval=1 or 7 (--interval)."
        )
    last_day = start - _DAY
    reference = last_day if wanted is None else pd.Timestamp(clean_date(wanted))
    shift, rest = divmod((reference - last_day).days, width.days)
    if rest:
        raise InputError(
            f"reference_date must be the last day of an interval, such as {last_day.date()} or "
            f"{(last_day + width).date()}, but is {reference.date()}. If the hub's weeks end on "
            "another day than yours, count daily cases by its weeks (--week-system). If your "
            "weeks are dated by their last day, read them so (--date-marks end)."
        )
    return reference, steps - shift


def _plain_text(name: str, text: Any) -> str:
    if not isinstance(text, str) or not text.strip() or not text.isprintable():
        raise InputError(f"{name} must be one line of text, such as '06', but is {text!r}.")
    if text.lstrip()[0] in "=+-@":
        raise InputError(
            f"{name} is {text!r}, which a spreadsheet would run as a formula. Begin it with a "
            "letter or a digit."
        )
    return text
