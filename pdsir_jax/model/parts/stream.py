"""A stream of counts.

An event that is seen at the time t is counted with the chance p w(t), where p is the stream's
probability and w the weight of t's interval: its completeness, and 0 if it was not observed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from jax import Array

from pdsir_jax.model.axes import ByInterval, Params
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.unknowns import Unknown

if TYPE_CHECKING:
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class Stream(Part):
    """What the counts and the second stream, of removals, share.

    Attributes:
        event: The number of periods that pass from an infection to the event that is counted.
        estimated: Whether the probability is unknown.
        uneven: Whether any weight is below 1.
        delayed: Whether an event is seen at the time of its report, and not at its own.
    """

    event: int = 0
    estimated: bool = False
    uneven: bool = False
    delayed: bool = False

    probability: ClassVar[Unknown]

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (self.probability,) if self.estimated else ()

    def counts(self, problem: Problem) -> Array:
        raise NotImplementedError

    def weights(self, problem: Problem) -> Array:
        """By interval, with 0 in the padding."""
        raise NotImplementedError

    def chances(self, params: Params, problem: Problem) -> ByInterval:
        return problem.value(self.probability, params) * self.weights(problem)
