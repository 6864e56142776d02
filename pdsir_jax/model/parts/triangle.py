"""A reporting triangle, from which the delay of reports is learned.

The log of the share of an interval's events that is reported d intervals late is a random walk in
d. To that come a tilt towards short or long delays, which drifts over time, and for daily counts a
factor for the weekday of the report (compare Günther and others, 2021).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.axes import ByEdge, ByInterval, Constants, Params, Scalar
from pdsir_jax.model.calendar import CALENDAR, WEEKDAYS, calendar, is_daily, weekdays
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.unknowns import Unknown
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

REPORTS, REPORTS_IN = "reports", "reports_in"  # Among a problem's constants, by interval and lag.
REPORT_DELAY = Unknown.called("report_delay", axis="lag", is_drawn=True)
SCATTER = Unknown.called("report_scatter", is_drawn=True)
_TILT = Unknown("report_tilt", (), axis="event_interval", is_drawn=True)
_BY_WEEKDAY = Unknown("report_weekday", (), axis="day_of_week", is_drawn=True)
# Standard deviations a priori. The walk's steps shrink with the lag, as a delay's tail is smooth.
_FIRST_STEP, _TILT_STEP, _WEEKDAY_SPREAD = 1.5, 0.04, 0.7


@dataclass(frozen=True)
class Triangle(Part):
    """Reports scatter around their shares with 1 + ``report_scatter`` times Poisson's variance."""

    is_daily: bool = False

    argument = REPORTS
    distorts_counts = True

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return cls(is_daily(data)) if data and data.reports is not None else None

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (REPORT_DELAY, SCATTER, _TILT, *[_BY_WEEKDAY] * self.is_daily)

    def check(self, model: Model, data: Incidence) -> None:
        if np.ptp(np.diff(data.edges)) > 0.15 * np.diff(data.edges).min():
            raise InputError(
                "A triangle counts its delays in intervals, so these must be about equally long. "
                "Count by day, by week or by month throughout, or leave out reports."
            )

    def axes(self, problem: Problem) -> dict[str, int]:
        intervals, lags = problem.constants[REPORTS].shape[-2:]
        return {"event_interval": intervals, "lag": lags, "day_of_week": len(WEEKDAYS)}

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> Constants:
        padding = [(0, len(edges) - len(data.edges)), (0, 0)]
        tables = {REPORTS: data.filled_reports, REPORTS_IN: data.reports_observed}
        return calendar(data) | {n: np.pad(x, padding).astype(float) for n, x in tables.items()}

    def named(self, params: Params, problem: Problem) -> Params:
        """The delay is that of the last interval, without the weekdays."""
        return super().named(
            params | {REPORT_DELAY.name: jax.nn.log_softmax(params[REPORT_DELAY.name])}, problem
        )

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        logs, tilt = params[REPORT_DELAY.name], params[_TILT.name]
        scores = [
            logs[:1],
            jnp.diff(logs) / (_FIRST_STEP / np.sqrt(np.arange(1, len(logs)))),
            tilt[-1:] / _TILT_STEP,
            jnp.diff(tilt) / _TILT_STEP,
            params[SCATTER.name][None] / 1.5,
            *[params[_BY_WEEKDAY.name] / _WEEKDAY_SPREAD for _ in range(self.is_daily)],
        ]
        return -(jnp.concatenate(scores) ** 2).sum() / 2

    def shares(self, params: Params, problem: Problem) -> Float[Array, "interval lag"]:
        """Of each interval's reports, those that come at each lag."""
        intervals, lags = problem.constants[REPORTS].shape
        tilt = params[_TILT.name] - params[_TILT.name][problem.num_intervals - 1]
        weights = jnp.exp(params[REPORT_DELAY.name] + tilt[:, None] * np.log1p(np.arange(lags)))
        if self.is_daily:
            days = (weekdays(problem.constants[CALENDAR], 7)[:, None] + np.arange(lags)) % 7
            week = jnp.exp(params[_BY_WEEKDAY.name])[days]
            weights *= jnp.tile(week, (intervals // 7 + 1, 1))[:intervals]
        return weights / weights.sum(axis=1, keepdims=True)

    def completeness(self, params: Params, problem: Problem) -> ByInterval:
        """The share of each interval's reports that is in. Counts without a row are complete."""
        is_in = problem.constants[REPORTS_IN]
        return jnp.where(is_in.any(axis=1), (self.shares(params, problem) * is_in).sum(axis=1), 1)
