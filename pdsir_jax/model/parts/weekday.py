"""A weekly rhythm in daily counts, which transmission does not have."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arguments import WEEKDAY, estimated
from pdsir_jax.model.axes import ByEdge, ByInterval, Params, Scalar
from pdsir_jax.model.calendar import CALENDAR, WEEKDAYS, calendar, is_daily, weekdays
from pdsir_jax.model.parts.batches import WAIT, Batches
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.randomness import Randomness
from pdsir_jax.model.unknowns import Unknown, namespace

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

WEEKDAY_EFFECT = Unknown.called("weekday_effect", axis="day_of_week", is_drawn=True)
_SOURCES, _HARDLY_EVER = "weekday_sources", 0.7


@dataclass(frozen=True)
class Weekday(Part):
    """Seven log-normal factors, divided by their mean. Counts that are not daily have none."""

    estimated: tuple[Unknown, ...] = ()

    argument = WEEKDAY.name
    distorts_counts = True

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        applies = model.weekday is not None and (data is None or is_daily(data))
        return cls(estimated(model, WEEKDAY)) if applies else None

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (*self.estimated, WEEKDAY_EFFECT)

    def axes(self, problem: Problem) -> dict[str, int]:
        return {"day_of_week": len(WEEKDAYS)}

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> dict[str, Any]:
        """A weekday that hardly ever has a report shares the factor of the day that reports it."""
        days, sources = weekdays(calendar(data)[CALENDAR], len(data.counts)), np.arange(7)
        if batches := Batches.of(model, data):
            waits = np.asarray(batches.series(data.pooled)[WAIT])
            for day in np.unique(days):
                if np.mean(waits[days == day] > 0) > _HARDLY_EVER:
                    sources[day] = (day + np.median(waits[days == day])) % 7
        return calendar(data) | {_SOURCES: sources}

    def named(self, params: Params, problem: Problem) -> Params:
        logs = params[WEEKDAY_EFFECT.name][..., problem.constants[_SOURCES]]
        xp = namespace(logs)
        logs = logs - xp.log(xp.exp(logs).mean(axis=-1, keepdims=True))
        return super().named(params | {WEEKDAY_EFFECT.name: logs}, problem)

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        spread, logs = problem.value(WEEKDAY, params), params[WEEKDAY_EFFECT.name]
        terms = (logs / spread) ** 2 / 2 + namespace(logs).log(spread)
        return super().log_prior(params, problem) - terms.sum()

    def draw(self, params: Params, problem: Problem, randomness: Randomness) -> Params:
        if WEEKDAY_EFFECT.name in params:
            return {}
        scores = randomness.normal(WEEKDAY_EFFECT.name, len(WEEKDAYS), padded=False)
        return {WEEKDAY_EFFECT.name: problem.value(WEEKDAY, params)[..., None] * scores}

    def count_factors(self, params: Params, problem: Problem) -> ByInterval:
        logs = self.named(params, problem)[WEEKDAY_EFFECT.name]
        days = weekdays(problem.constants[CALENDAR], len(problem.edges) - 1)
        return namespace(logs).exp(logs)[..., days]
