"""The forecasts of many places as one file that a forecast hub accepts."""

import warnings
from collections import defaultdict
from statistics import mode
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdsir_jax.data.groups import listed
from pdsir_jax.data.incidence import Incidence, clean_date
from pdsir_jax.results import flusight
from pdsir_jax.results.forecast import future_edges
from pdsir_jax.results.hub import LEVELS, hub_table
from pdsir_jax.results.tables import interval_columns
from pdsir_jax.runtime.checks import InputError

_DAY, _WEEK = pd.Timedelta(days=1), pd.Timedelta(days=7)


class Series(NamedTuple):
    """A place's counts, and the draws and edges of its forecast."""

    data: Incidence
    draws: np.ndarray
    edges: np.ndarray


def check_submission(
    places: dict[str, Incidence | InputError], horizon: float | None, target: Any, reference: Any
) -> None:
    """Refuse, before any fit, what would keep every place out of the hub's file."""
    series = {}
    for name, data in places.items():
        if isinstance(data, Incidence):
            edges = future_edges(data, usual_horizon(data) if horizon is None else horizon, None)
            series[name] = Series(data, np.zeros((1, len(edges) - 1), int), edges)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if series:
            submission(series, target, reference, LEVELS)


def usual_horizon(data: Incidence) -> float:
    """Four weeks, as hubs ask for, in whole intervals. Without dates, four intervals."""
    width = float(data.edges[-1] - data.edges[-2])
    return width * (max(round(28 / width), 1) if data.start_date else 4)


def submission(
    series: dict[str, Series], target: str | None, reference: Any, levels: Any
) -> pd.DataFrame:
    """See :meth:`Overview.to_hub`. A place that does not suit the hub is left out, and named."""
    ends = [_last_day(data) for data, *_ in series.values() if data.start_date]
    if reference is not None:
        reference = pd.Timestamp(clean_date(reference))
    elif ends:
        reference = mode(sorted(ends, reverse=True))
    if target == flusight.TARGET and ends:
        flusight.check_task(reference, list(series))
    tables, faults = [], defaultdict(list)
    for name, own in series.items():
        try:
            tables.append(_quantiles(name, own, target, reference, levels))
        except InputError as error:
            faults[str(error)].append(name)
            continue
        if target == flusight.TARGET:
            try:
                tables.append(_rate_changes(tables[-1], own, reference))
            except InputError as error:
                faults[str(error)].append(name)
    if not tables:
        raise InputError(next(iter(faults)))
    for fault, names in faults.items():
        warnings.warn(f"The hub table lacks rows for {listed(names)}. {fault}", stacklevel=3)
    # As objects, whole numbers stay whole in a file when they share a column with chances.
    mixed = {"value": object} if target == flusight.TARGET else {}
    return pd.concat([table.astype(mixed) for table in tables], ignore_index=True)


def _last_day(data: Incidence) -> pd.Timestamp:
    return pd.Timestamp(data.dates(data.edges[-1])) - _DAY


def _quantiles(
    name: str, series: Series, target: str | None, reference: Any, levels: Any
) -> pd.DataFrame:
    data, draws, edges = series
    intervals = pd.DataFrame(interval_columns(data, edges[:-1], edges[1:]))
    if data.start_date and isinstance(target, str) and target.startswith("wk "):
        weeks = _by_week(series, reference)
        weeks = {end: values for end, values in weeks.items() if end > _last_day(data)}
        if target == flusight.TARGET:
            wanted = [reference + horizon * _WEEK for horizon in flusight.HORIZONS]
            weeks = {end: values for end, values in weeks.items() if end in wanted}
        if not weeks:
            raise InputError(
                f"The forecast covers no whole week that the hub takes for {reference.date()}. "
                "Check reference_date (--reference-date) and the horizon. If your weeks are dated "
                "by their last day, read them so (--date-marks end)."
            )
        draws, ends = np.stack(list(weeks.values()), axis=1), pd.DatetimeIndex(list(weeks)) + _DAY
        intervals = pd.DataFrame({"start": ends - _WEEK, "end": ends})
    if data.susceptible is not None:  # A hub refuses a count that is not below the population.
        draws = np.minimum(draws, data.susceptible - 1)
    labels = {"location": name, "target": target, "reference_date": reference}
    return hub_table({name: draws}, intervals, data.event, quantiles=levels, **labels)


def _by_week(series: Series, reference: pd.Timestamp) -> dict[pd.Timestamp, np.ndarray]:
    """Draws of each week's count, by its last day. They are of counts as far as those go.

    Weeks end on the weekday of ``reference``. Those that hold a missing count are left out.
    """
    data, draws, edges = series
    recent = slice(max(int(np.searchsorted(data.edges, data.edges[-1] - 28)) - 1, 0), None)
    known = np.where(data.observed, data.filled_counts, np.nan)[recent]
    values = np.hstack([np.tile(known, (len(draws), 1)), draws])
    days = pd.DatetimeIndex(data.dates(np.append(data.edges[recent], edges[1:]))) - _DAY
    weeks = {}
    for end, day in enumerate(days):
        if not (day - reference) % _WEEK and day - _WEEK in days:
            total = values[:, days.get_loc(day - _WEEK) : end].sum(axis=1)
            if not np.isnan(total).any():
                weeks[day] = total.astype(np.int64)
    return weeks


def _rate_changes(quantiles: pd.DataFrame, series: Series, reference: pd.Timestamp) -> pd.DataFrame:
    """FluSight's categories of each week's change since the week before the reference date."""
    if (people := series.data.susceptible) is None:
        raise InputError(f"{flusight.RATE_CHANGE!r} needs the population (--population).")
    weeks = _by_week(series, reference)
    if (baseline := weeks.get(reference - _WEEK)) is None:
        day = (reference - _WEEK).date()
        raise InputError(f"{flusight.RATE_CHANGE!r} needs the count of the week to {day}.")
    tasks = quantiles[quantiles["horizon"] >= 0].drop_duplicates("horizon")
    chances = [
        flusight.rate_change_chances(weeks[end] - baseline, people, horizon, reference)
        for horizon, end in zip(tasks["horizon"], tasks["target_end_date"], strict=True)
    ]
    return tasks.loc[tasks.index.repeat(len(flusight.CATEGORIES))].assign(
        target=flusight.RATE_CHANGE,
        output_type="pmf",
        output_type_id=flusight.CATEGORIES * len(tasks),
        value=np.ravel(chances),
    )
