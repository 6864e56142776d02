"""Forecasts, simulated from each kept draw's state at the end of the data."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.data.series import MAX_INTERVALS
from pdsir_jax.engines.history import Counts, History, Scenario
from pdsir_jax.results.grouping import Groups, by_name, check_name, joined, rows_of
from pdsir_jax.results.hub import LEVELS, codes_of, hub_table
from pdsir_jax.results.record import Record, once_per_fit
from pdsir_jax.results.scenario import factor_on_beta, future_arrivals, future_completeness
from pdsir_jax.results.streams import REMOVALS_PREFIX
from pdsir_jax.results.tables import central_range, check_size, interval_columns, prefixed
from pdsir_jax.runtime.checks import (
    InputError,
    positive_number,
    probability,
    whole_number,
)
from pdsir_jax.runtime.keys import key_words

_DEFAULT_INTERVALS = 4
_FEWEST_DRAWS, USUAL_DRAWS = 100, 2000
_USUAL_COUNTS = USUAL_DRAWS * MAX_INTERVALS


@dataclass(frozen=True, eq=False)
class Forecast:
    """Future counts of the kind that the data hold, after under-reporting and any delay.

    Attributes:
        table: A row per interval: ``start`` and ``end`` (dates if the data have them), ``mean``,
            ``lower``, ``median`` and ``upper``, and the last three again for the running
            total, as ``total_lower`` and so on. A second stream has the same columns, from
            ``removals_mean`` on. With groups it is indexed by ``(group, interval)``, and the group
            ``"total"`` is their sum.
        draws: The simulated counts, by ``(draw, interval)`` and any group.
        edges: The intervals' edges, on the scale of the data's.
        level: The probability between ``lower`` and ``upper``.
        scale_beta: The factor on transmission.
        event: What is counted.
        removal_draws: Those of the second stream, from the same futures as ``draws``.
        completeness: The factor on each interval's reports, if one was given.
        groups: The names of the groups, if there are any.
        engine: The engine of the fit.
    """

    table: pd.DataFrame
    draws: np.ndarray = field(repr=False)
    edges: np.ndarray = field(repr=False)
    level: float
    scale_beta: float
    _: KW_ONLY
    event: str = "infection"
    removal_draws: np.ndarray | None = field(default=None, repr=False)
    completeness: np.ndarray | None = field(default=None, repr=False)
    groups: Groups = None
    engine: str = "exact"

    def _by_name(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return by_name(values if self.groups else values[..., None], self.groups)

    def of_group(self, name: str) -> "Forecast":
        """One group's forecast, or for ``"total"`` that of their sum, as one without groups."""
        check_name(self.groups, name)
        if not self.groups:
            return self
        series = {"draws": self.draws, "removal_draws": self.removal_draws}
        own: Any = {n: self._by_name(x)[name] for n, x in series.items() if x is not None}
        if self.completeness is not None:
            shares = self._by_name(self.completeness)[name]
            own["completeness"] = shares / len(self.groups) if name == TOTAL else shares
        return replace(self, table=rows_of(self.table, self.groups, name), groups=None, **own)

    @property
    def warnings(self) -> list[str]:
        """A sentence if ``mean`` says more about a few draws than about the rest."""
        ordered = np.sort(self._by_name(self.draws)[TOTAL], axis=0)
        few = max(1, len(ordered) // 100)
        mean, largest = ordered.mean(axis=0), ordered[-few:].sum(axis=0) / len(ordered)
        if len(ordered) < _FEWEST_DRAWS or not np.any((largest > mean / 4) & (largest > 1)):
            return []
        return [
            "A few simulated futures grow far beyond the others, and inflate the forecast's mean. "
            "Quote the median and the range instead."
        ]

    def to_hub(
        self,
        *,
        location: str = "unspecified",
        target: str | None = None,
        reference_date: Any = None,
        quantiles: Any = LEVELS,
        stream: str = "counts",
        locations: Mapping[str, str] | bool | None = None,
    ) -> pd.DataFrame:
        """A row per interval and quantile, in the forecast hubs' (hubverse) layout.

        ``target_end_date`` is an interval's last day, and lies ``horizon`` intervals after
        ``reference_date``. For counts without dates, both columns hold times. With groups, the
        column ``group`` holds each name and ``total``; no hub takes that, so give ``locations``.

        Args:
            location: The hub's code for the place.
            target: The hub's name for what is counted; by default, such as ``wk inc infection``.
            reference_date: The last day of some interval; by default, that of the data.
            quantiles: Increasing levels; by default, the hubs' usual 23.
            stream: ``"counts"``, or ``"removals"`` for the second stream.
            locations: The hub's code for each group to submit, and for any ``"total"``. ``True``
                submits each group under its own name. The table then has no column ``group``.
        """
        targets = {"counts": (self.draws, self.event)}
        if self.removal_draws is not None:
            targets["removals"] = self.removal_draws, "removal"
        if not isinstance(stream, str) or stream not in targets:
            raise InputError(
                f"stream (--stream) is {stream!r}, but this forecast has {' and '.join(targets)}. "
                "A fit forecasts removals if its data have them (--removals)."
            )
        draws, event = targets[stream]
        by_group, intervals = self._by_name(draws), rows_of(self.table, self.groups, TOTAL)
        labels = {"target": target, "reference_date": reference_date, "quantiles": quantiles}
        if locations is None or locations is False:
            return hub_table(by_group, intervals, event, location=location, **labels)
        if location != "unspecified":
            raise InputError("Give either location (--location) or locations (--locations).")
        tables = [
            hub_table({name: by_group[name]}, intervals, event, location=code, **labels)
            for name, code in codes_of(self.groups, locations).items()
        ]
        return pd.concat(tables, ignore_index=True)


def make_forecast(
    record: Record,
    key: Any,
    horizon: float | None = None,
    *,
    interval: float | None = None,
    **options: Any,
) -> Forecast:
    return forecast_over(record, key, future_edges(record.data, horizon, interval), **options)


def forecast_over(
    record: Record,
    key: Any,
    edges: np.ndarray,
    *,
    scale_beta: float = 1.0,
    level: float = 0.9,
    num_draws: int | None = None,
    imported: Any = 0,
    completeness: Any = None,
) -> Forecast:
    """A forecast for any intervals, the first of which starts at the end of the data."""
    history, data = record.history, record.data
    rng = np.random.default_rng(key_words(key))
    level, scale_beta = probability("level", level), factor_on_beta(scale_beta)
    intervals = len(edges) - 1
    arrivals = future_arrivals(imported, intervals, data.groups)
    if completeness is not None:
        completeness = future_completeness(completeness, intervals, data.groups)
    scenario = Scenario(edges, scale_beta, arrivals, completeness)
    num_draws = number_of_draws(history, rng, scenario, num_draws)
    counts = history.simulate(rng, history.spread(num_draws), scenario).counts

    def shown(values: np.ndarray | None) -> Any:
        return values if data.groups or values is None else values[..., 0]

    draws, removals = (*counts, None)[:2]
    return Forecast(
        _table(data, edges, counts, level),
        shown(draws),
        edges,
        level,
        scale_beta,
        event=data.event,
        removal_draws=shown(removals),
        completeness=shown(completeness),
        groups=data.groups,
        engine=record.engine,
    )


def number_of_draws(
    history: History,
    rng: np.random.Generator,
    scenario: Scenario,
    wanted: int | None,
    usual: int = USUAL_DRAWS,
) -> int:
    """The number that was asked for, if it is within the limit, or else an affordable one."""
    intervals = len(scenario.edges) - 1
    if wanted is None:
        affordable = history.affordable_draws(rng.spawn(1)[0], scenario)
        affordable = min(affordable, _USUAL_COUNTS // (intervals * history.groups))
        wanted = int(np.clip(affordable, _FEWEST_DRAWS, usual))
    wanted = whole_number("num_draws", wanted, 1)
    check_size(wanted, intervals, history.groups, "Lower num_draws, or use longer intervals.")
    return wanted


def _table(data: Incidence, edges: np.ndarray, counts: Counts, level: float) -> pd.DataFrame:
    tables = {}
    for name, own in by_name(counts, data.groups).items():
        columns = interval_columns(data, edges[:-1], edges[1:])
        for prefix, draws in zip(("", REMOVALS_PREFIX), own, strict=False):
            totals = prefixed("total_", central_range(draws.cumsum(axis=1), level))
            figures = {"mean": draws.mean(axis=0)} | central_range(draws, level) | totals
            columns |= prefixed(prefix, figures)
        tables[name] = pd.DataFrame(columns).rename_axis("interval" if data.groups else None)
    return joined(tables)


@once_per_fit
def default_forecast(record: Record) -> Forecast:
    """The forecast that the findings, plots and report show. It is the same every time."""
    data = record.data
    is_daily = data.start_date and np.ptp(data.edges[-2:]) == 1
    horizon = 7 if is_daily else None  # People plan by the week.
    return make_forecast(record, np.zeros(2, np.uint32), horizon)


def future_edges(data: Incidence, horizon: float | None, interval: float | None) -> np.ndarray:
    end = data.edges[-1]
    width = end - data.edges[-2] if interval is None else positive_number("interval", interval)
    length = _DEFAULT_INTERVALS * width if horizon is None else positive_number("horizon", horizon)
    if length > MAX_INTERVALS * width:
        raise InputError(
            f"A horizon of {length:g} makes more than {MAX_INTERVALS:,} intervals of {width:g}. "
            "Shorten the horizon, or give a longer interval."
        )
    if not end < end + min(length, width) <= end + length < np.inf or (
        data.start_date and length > 1e6
    ):
        raise InputError(
            f"A horizon of {length:g} in intervals of {width:g} is out of all proportion to the "
            "data. Give both in the data's unit of time."
        )
    whole = max(1, math.ceil(length / width - 1e-6))  # Rounding must not add a sliver.
    return end + np.append(np.arange(whole) * width, length)
