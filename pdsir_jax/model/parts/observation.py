"""The counts: which event they are of, and whether they miss any cases."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arguments import REPORTING
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.parts.stream import Stream

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class Observation(Stream):
    """Each event is counted with the chance ``reporting``, times its interval's completeness.

    Attributes:
        hidden: Whether the counts leave the number of infections unknown. They do unless every
            infection is counted when it happens.
    """

    hidden: bool = False

    probability = REPORTING

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        onset = int(model.latent_period is not None)
        event = {"onset": onset, "removal": onset + 1}.get(data.event, 0) if data else 0
        estimated = not isinstance(model.reporting, float)
        uneven, delayed = data is not None and bool(np.any(data.weights < 1)), bool(model.delay)
        hidden = bool(event) or estimated or model.reporting < 1 or uneven or delayed
        return cls(event, estimated, uneven, delayed, hidden)

    def counts(self, problem: Problem) -> Array:
        return problem.counts

    def weights(self, problem: Problem) -> Array:
        return problem.weights
