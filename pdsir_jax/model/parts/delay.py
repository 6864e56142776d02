"""A delay from each counted event to its report.

Everyone carries the time of their report. So the chance of a report's interval,
F(edges[k + 1] - t) - F(edges[k] - t), is never worked out, and a family needs no F.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pdsir_jax.engines.exact.path import Path
from pdsir_jax.model.axes import SlotMask
from pdsir_jax.model.parts.part import Use
from pdsir_jax.model.parts.progression import Period

if TYPE_CHECKING:
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class Delay(Period):
    argument = "delay"
    mean, shape = "mean_delay", "delay_shape"

    def lengths(self, path: Path, problem: Problem) -> tuple[Any, SlotMask]:
        event = problem.observation.event
        return path.report - path.timeline[event], path.has_event[event]  # type: ignore[operator]

    def moves(self, problem: Problem) -> dict[str, Use]:
        return {"reports": Use(), "report-swaps": Use()}
