"""A reporting triangle, from which the delay of reports is learned.

The log of the share of an interval's events that is reported d intervals late is a random walk in
d. As in an age-period-cohort model, the other two directions of the triangle add to it. By the time
of the event, the weights of short, middling and long delays each drift. By the time of the report,
the pace of reporting drifts, and for daily counts depends on the weekday (compare Günther and
others, 2021). The pace to come is unknown, and is much of the doubt in a nowcast.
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
PACE_STEP = Unknown.called("report_drift", is_drawn=True, is_spread=True)
_PACE = Unknown("report_pace", (), axis="report_knot", is_drawn=True)
_TILT = Unknown("report_tilt", (), axis="event_knot_and_band", is_drawn=True)
_BY_WEEKDAY = Unknown("report_weekday", (), axis="weekday_and_lag", is_drawn=True)
# Standard deviations a priori. The walk's steps shrink with the lag, as a delay's tail is smooth.
_FIRST_STEP, _TILT_STEP, _WEEKDAY_SPREAD = 1.5, 0.1, 0.7
_USUAL_PACE_STEP, _PACE_STEP_SPREAD = 0.1, 0.7
_BANDS = 3  # Short, middling and long delays.
_PROMPT_LAGS = 2  # Reports that come at once are routine work, with a weekly rhythm of their own.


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
        return (REPORT_DELAY, SCATTER, PACE_STEP, _PACE, _TILT, *[_BY_WEEKDAY] * self.is_daily)

    @property
    def _spacing(self) -> int:
        """What drifts is linear between knots, which lie so many intervals apart."""
        return len(WEEKDAYS) if self.is_daily else 2

    def _between_knots(self, knots: Array, intervals: int) -> Array:
        before, past = np.divmod(np.arange(intervals), self._spacing)
        return knots[..., before] + past / self._spacing * jnp.diff(knots)[..., before]

    def check(self, model: Model, data: Incidence) -> None:
        if np.ptp(np.diff(data.edges)) > 0.15 * np.diff(data.edges).min():
            raise InputError(
                "A triangle counts its delays in intervals, so these must be about equally long. "
                "Count by day, by week or by month throughout, or leave out reports."
            )

    def axes(self, problem: Problem) -> dict[str, int]:
        intervals, lags = problem.constants[REPORTS].shape[-2:]
        return {
            "lag": lags,
            "report_knot": (intervals + lags) // self._spacing + 2,
            "event_knot_and_band": _BANDS * (intervals // self._spacing + 2),
            "weekday_and_lag": (1 + _PROMPT_LAGS) * len(WEEKDAYS),
        }

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> Constants:
        padding = [(0, len(edges) - len(data.edges)), (0, 0)]
        tables = {REPORTS: data.filled_reports, REPORTS_IN: data.reports_observed}
        return calendar(data) | {n: np.pad(x, padding).astype(float) for n, x in tables.items()}

    def named(self, params: Params, problem: Problem) -> Params:
        """The delay is that of the last interval, at a steady pace and without the weekdays."""
        return super().named(
            params | {REPORT_DELAY.name: jax.nn.log_softmax(params[REPORT_DELAY.name])}, problem
        )

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        logs, tilt = params[REPORT_DELAY.name], params[_TILT.name].reshape(_BANDS, -1)
        pace, log_step = params[_PACE.name], params[PACE_STEP.name]
        scores = [
            logs[:1],
            jnp.diff(logs) / (_FIRST_STEP / np.sqrt(np.arange(1, len(logs)))),
            jnp.diff(tilt, prepend=0.0).ravel() / _TILT_STEP,
            jnp.diff(pace, prepend=0.0) / jnp.exp(log_step),
            (log_step[None] - np.log(_USUAL_PACE_STEP)) / _PACE_STEP_SPREAD,
            params[SCATTER.name][None] / 1.5,
            *[params[_BY_WEEKDAY.name] / _WEEKDAY_SPREAD for _ in range(self.is_daily)],
        ]
        return -(jnp.concatenate(scores) ** 2).sum() / 2 - len(pace) * log_step

    def shares(self, params: Params, problem: Problem) -> Float[Array, "interval lag"]:
        """Of each interval's reports, those that come at each lag."""
        intervals, lags = problem.constants[REPORTS].shape
        tilt = self._between_knots(params[_TILT.name].reshape(_BANDS, -1), intervals)
        places = np.log1p(np.arange(lags)) / np.log(max(lags, 2)) * (_BANDS - 1)
        bands = np.maximum(1 - abs(places - np.arange(_BANDS)[:, None]), 0)
        logs = params[REPORT_DELAY.name] + (tilt.T - tilt[:, problem.num_intervals - 1]) @ bands
        pace = self._between_knots(params[_PACE.name], intervals + lags)
        if self.is_daily:
            days = weekdays(problem.constants[CALENDAR], intervals + lags)
            usual, *prompt = params[_BY_WEEKDAY.name].reshape(-1, len(WEEKDAYS))[:, days]
            pace += usual
            for lag, own in enumerate(prompt):
                logs += own[lag : lag + intervals, None] * (np.arange(lags) == lag)
        weights = jnp.exp(logs + pace[np.indices((intervals, lags)).sum(axis=0)])
        return weights / weights.sum(axis=1, keepdims=True)

    def completeness(self, params: Params, problem: Problem) -> ByInterval:
        """The share of each interval's reports that is in. Counts without a row are complete."""
        is_in = problem.constants[REPORTS_IN]
        return jnp.where(is_in.any(axis=1), (self.shares(params, problem) * is_in).sum(axis=1), 1)
