"""An error of its own on each count, which does not feed into transmission."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arguments import REPORTING_NOISE, estimated
from pdsir_jax.model.axes import Params
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.randomness import Randomness
from pdsir_jax.model.unknowns import Unknown, namespace

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

DEGREES = 4  # The usual choice for robust regression (Lange, Little and Taylor 1989).


@dataclass(frozen=True)
class ReportingNoise(Part):
    """Each count's mean has a factor F, where sqrt(F) - 1 / sqrt(F) = noise x Student's t.

    For small errors that is log F = noise x t. Unlike exp(t), the factor has a finite mean.
    """

    estimated: tuple[Unknown, ...] = ()

    argument = REPORTING_NOISE.name
    distorts_counts = True

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return None if model.reporting_noise is None else cls(estimated(model, REPORTING_NOISE))

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return self.estimated

    def count_errors(
        self, params: Params, problem: Problem, randomness: Randomness, counts: int
    ) -> Any:
        scores = randomness.normal(self.argument, counts, padded=False)
        logs = randomness.log_gamma(f"{self.argument}_scale", np.full(counts, DEGREES / 2))
        xp = namespace(scores)
        half = problem.value(REPORTING_NOISE, params)[..., None] * scores * xp.exp(-logs / 2) / 2
        return xp.exp(2 * xp.arcsinh(half))
