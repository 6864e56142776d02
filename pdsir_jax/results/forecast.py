"""Forecasts by exact simulation from the state of each kept path at the end of the data."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.data.series import MAX_INDIVIDUALS, MAX_INTERVALS
from pdsir_jax.engines.exact.history.continuation import (
    MOST_PEOPLE_AT_ONCE,
    Continuation,
    Sightings,
)
from pdsir_jax.engines.exact.history.kept_paths import KeptPaths
from pdsir_jax.results.grouping import Groups, and_total, check_name, draws_of, joined, rows_of
from pdsir_jax.results.hub import LEVELS, hub_table
from pdsir_jax.results.record import Record
from pdsir_jax.results.scenario import future_arrivals, future_completeness
from pdsir_jax.results.streams import REMOVALS_PREFIX
from pdsir_jax.results.tables import central_range, check_size, interval_columns, prefixed
from pdsir_jax.runtime.checks import (
    InputError,
    positive_number,
    probability,
    real_number,
    whole_number,
)
from pdsir_jax.runtime.keys import key_words

_DEFAULT_INTERVALS = 4
_TRIAL_DRAWS, _FEWEST_DRAWS, _USUAL_DRAWS = 8, 100, 2000
_USUAL_PEOPLE, _MOST_PEOPLE = 5_000_000, 200 * MAX_INDIVIDUALS
_USUAL_COUNTS = _USUAL_DRAWS * MAX_INTERVALS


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

    def of_group(self, name: str) -> "Forecast":
        """One group's forecast, or for ``"total"`` that of their sum, as one without groups."""
        check_name(self.groups, name)
        if not self.groups:
            return self
        series = {"draws": self.draws, "removal_draws": self.removal_draws}
        own: Any = {n: draws_of(x, self.groups, name) for n, x in series.items() if x is not None}
        if self.completeness is not None:
            shares = draws_of(self.completeness, self.groups, name)
            own["completeness"] = shares / len(self.groups) if name == TOTAL else shares
        return replace(self, table=rows_of(self.table, self.groups, name), groups=None, **own)

    @property
    def warnings(self) -> list[str]:
        """A sentence if ``mean`` says more about a few draws than about the rest."""
        ordered = np.sort(draws_of(self.draws, self.groups, TOTAL), axis=0)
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
    ) -> pd.DataFrame:
        """A row per interval and quantile, in the forecast hubs' (hubverse) layout.

        ``target_end_date`` is an interval's last day, and lies ``horizon`` intervals after
        ``reference_date``. For counts without dates, both columns hold times. With groups, the
        column ``group`` holds each name and ``total``.

        Args:
            location: The hub's code for the place.
            target: The hub's name for what is counted; by default, such as ``wk inc infection``.
            reference_date: The last day of some interval; by default, that of the data.
            quantiles: Increasing levels; by default, the hubs' usual 23.
            stream: ``"counts"``, or ``"removals"`` for the second stream.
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
        return hub_table(
            {name: draws_of(draws, self.groups, name) for name in and_total(self.groups)},
            rows_of(self.table, self.groups, TOTAL),
            event,
            location=location,
            target=target,
            reference_date=reference_date,
            quantiles=quantiles,
        )


def make_forecast(
    record: Record,
    key: Any,
    horizon: float | None = None,
    *,
    interval: float | None = None,
    **options: Any,
) -> Forecast:
    return forecast_over(record, key, _future_edges(record.data, horizon, interval), **options)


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
    paths, data = KeptPaths(record), record.data
    rng = np.random.default_rng(key_words(key))
    level, scale_beta = probability("level", level), real_number("scale_beta", scale_beta)
    if scale_beta < 0:
        raise InputError(f"scale_beta must be 0 or more, but is {scale_beta:g}. 0.5 halves beta.")
    intervals, groups = len(edges) - 1, math.prod(paths.group_axis)
    arrivals = future_arrivals(imported, intervals, data.groups)
    if completeness is not None:
        completeness = future_completeness(completeness, intervals, data.groups)
    futures = partial(_futures, paths=paths, edges=edges, scale=scale_beta, arrivals=arrivals)
    if num_draws is None:  # A few draws, then discarded, tell how many are affordable.
        trial = futures(rng.spawn(1)[0], paths.spread(_TRIAL_DRAWS))
        sizes = sum(np.bincount(seen.outbreak, minlength=_TRIAL_DRAWS) for _, seen in trial)
        each = 1 + (np.median if paths.is_random else np.mean)(sizes)
        affordable = min(_USUAL_PEOPLE // each, _USUAL_COUNTS // (intervals * groups))
        num_draws = int(np.clip(affordable, _FEWEST_DRAWS, _USUAL_DRAWS))
    num_draws = whole_number("num_draws", num_draws, 1)
    check_size(num_draws, intervals, groups, "Lower num_draws, or use longer intervals.")

    path, simulated = paths.spread(num_draws), 0
    streams = 1 + (data.removals is not None)
    events = np.zeros((streams, num_draws, len(edges) + 1, *paths.group_axis), np.int64)
    for weight, (draw, group, *times) in futures(rng, path):
        for tally, seen in zip(events.reshape(streams, num_draws, -1), times, strict=False):
            np.add.at(tally, (draw, paths.cells(np.searchsorted(edges, seen), group)), weight)
        if (simulated := simulated + len(draw)) > _MOST_PEOPLE:
            raise InputError(
                f"The {num_draws:,} draws of this forecast together passed the limit of "
                f"{_MOST_PEOPLE:,} infections. Shorten the horizon, or lower num_draws."
            )
    path = path.reshape(-1, *[1] * arrivals.ndim)
    chances = paths.reporting[path] * (1 if completeness is None else completeness)
    draws, removals = rng.binomial(events[0, :, 1:-1], chances), None
    if data.removals is not None:
        removals = rng.binomial(events[1, :, 1:-1], paths.removal_reporting[path])
    details = {"event": data.event, "removal_draws": removals, "completeness": completeness}
    table = _table(data, edges, draws, removals, level)
    return Forecast(table, draws, edges, level, scale_beta, groups=data.groups, **details)


def _table(
    data: Incidence, edges: np.ndarray, draws: np.ndarray, removals: np.ndarray | None, level: float
) -> pd.DataFrame:
    tables = {}
    for name in and_total(data.groups):
        columns = interval_columns(data, edges[:-1], edges[1:])
        for prefix, stream in (("", draws), (REMOVALS_PREFIX, removals)):
            if stream is not None:
                columns |= prefixed(prefix, _columns(draws_of(stream, data.groups, name), level))
        tables[name] = pd.DataFrame(columns).rename_axis("interval" if data.groups else None)
    return joined(tables)


def _columns(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    totals = prefixed("total_", central_range(draws.cumsum(axis=1), level))
    return {"mean": draws.mean(axis=0)} | central_range(draws, level) | totals


def default_forecast(record: Record, level: float = 0.9) -> Forecast:
    """The forecast that plots and the report show. It is the same every time."""
    return make_forecast(record, np.zeros(2, np.uint32), level=level)


def _future_edges(data: Incidence, horizon: float | None, interval: float | None) -> np.ndarray:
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


def _futures(
    rng: np.random.Generator,
    path: np.ndarray,
    *,
    paths: KeptPaths,
    edges: np.ndarray,
    scale: float,
    arrivals: np.ndarray,
) -> Iterator[tuple[np.ndarray, Sightings]]:
    """People in batches, with the weight of each. Their outbreak is their draw."""
    cases = paths.cases_by(edges[:1])[:, 0]
    step = max(1, 8 * MOST_PEOPLE_AT_ONCE // (paths.infection.shape[1] + arrivals.sum() + 1))
    for first in range(0, len(path), step):
        some = path[first : first + step]
        start, end, most = (np.full(len(some), x) for x in (edges[0], edges[-1], MAX_INDIVIDUALS))
        # Under drift or noise a few draws always run away, and must not cost the forecast.
        limit = None if paths.is_random else most
        course, draw = paths.future(rng, some, edges[-1]), np.arange(len(some))
        outbreaks = Continuation(paths, some, course, draw, start, end, cases[some], limit, scale)
        # Their stored times past the end are posterior draws, so elapsed time is respected.
        present = paths.present(some, edges[:1])
        each = (np.tile(x.ravel(), len(some)) for x in (edges[:-1], edges[1:], arrivals))
        arriving = paths.arrivals(rng, np.repeat(some, len(arrivals)), *each)
        arriving = arriving._replace(outbreak=arriving.outbreak // len(arrivals))
        pending = paths.pending(some, edges[:1])
        for seen in outbreaks.sightings(rng, present, arriving, pending):
            if outbreaks.abandoned.any():
                raise InputError(
                    f"A draw of this forecast passed the limit of {MAX_INDIVIDUALS:,} infections, "
                    "or has rates too extreme to simulate. Shorten the horizon, or lower "
                    "scale_beta."
                )
            yield outbreaks.weight[seen.outbreak], seen._replace(outbreak=first + seen.outbreak)
