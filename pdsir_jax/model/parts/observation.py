"""The paper's observation: every infection is in the count of its interval."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.model.arguments import REPORTING
from pdsir_jax.model.axes import Count, OnRidge
from pdsir_jax.model.parts.part import Use
from pdsir_jax.model.parts.stream import Stream

if TYPE_CHECKING:
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class Observation(Stream):
    probability = REPORTING
    label = "interval"
    in_paper = True
    hidden: ClassVar[bool] = False  # Whether the number of cases is unknown.

    def counts(self, problem: Problem) -> Any:
        return problem.counts

    def weights(self, problem: Problem) -> Any:
        return problem.weights

    def statistics(self, position: Position, problem: Problem) -> Any:
        return 0.0

    def settled_slots(self, path: Path) -> Count:
        """How many slots hold the same individual whatever the length of the periods."""
        return path.size

    def straighten(self, place: OnRidge, problem: Problem) -> OnRidge:
        """The unknowns of the ridge, on a scale on which it is nearly straight."""
        return place

    def land(self, place: OnRidge, jump: OnRidge, problem: Problem) -> tuple[OnRidge, Any]:
        """The place after a jump on that scale, and the log Jacobian."""
        return place + jump, 0.0

    def moves(self, problem: Problem) -> dict[str, Use]:
        # Counts all but fix these times, though not on which side of a change point they fell.
        infections = Use("shaped", 0.5 if "segment" in problem.cuts else 0.07)
        # Jumps gain little until the path is renewed, but two periods take many to trade off.
        periods = len(problem.stages) + len(problem.delays)
        ridge = Use(need=0.35 if periods == 1 and not self.event else 4.0 ** (periods - 1))
        return {"infections": infections, "ridge": ridge}
