"""A delay from each counted event to its report.

Everyone carries the time of their report. So the chance of a report's interval,
F(edges[k + 1] - t) - F(edges[k] - t), is never worked out, and a family needs no F.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp

from pdsir_jax.model.axes import BySlot, Params, SlotMask
from pdsir_jax.model.logarithm import log
from pdsir_jax.model.parts.part import Use
from pdsir_jax.model.parts.progression import Period
from pdsir_jax.model.path import Path

if TYPE_CHECKING:
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class Delay(Period):
    argument = "delay"
    mean, shape = "mean_delay", "delay_shape"

    def lengths(self, path: Path, problem: Problem) -> tuple[Any, SlotMask]:
        event = problem.observation.event
        return path.report - path.timeline[event], path.has_event[event]  # type: ignore[operator]

    def _limits(self, path: Path, problem: Problem) -> tuple[BySlot, BySlot]:
        """The shortest and the longest delay that keep each label."""
        times = path.timeline[problem.observation.event]
        low, high = problem.observation.bounds(path, problem)
        return jnp.maximum(low - times, 0), jnp.maximum(high - times, 0)

    def redrawn(self, uniforms: BySlot, path: Path, params: Params, problem: Problem) -> Path:
        """The path with reports from the stand-in, each inside the interval of its label."""
        delays = self.law(params).propose(uniforms, *self._limits(path, problem))
        return path._replace(report=path.timeline[problem.observation.event] + delays)

    def log_weights(self, path: Path, params: Params, problem: Problem) -> BySlot:
        """Each delay's log density over that with which :meth:`redrawn` proposes it.

        On average, the weight is the chance that the report falls in its label's interval.
        """
        law, (delays, _) = self.law(params), self.lengths(path, problem)
        first, last = (law.hazard(limit) for limit in self._limits(path, problem))
        log_mass = log(-jnp.expm1(first - last)) - first
        low, high = problem.observation.bounds(path, problem)
        inside = (delays > 0) & (path.report > low) & (path.report <= high)  # type: ignore[operator]
        return jnp.where(inside, law.log_weight(delays) + log_mass, -jnp.inf)

    def moves(self, problem: Problem) -> dict[str, Use]:
        return {"report-swaps": Use()}
