"""A second stream of counts, of removals: recoveries, isolations or deaths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arguments import REMOVAL_REPORTING
from pdsir_jax.model.axes import Constants
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.parts.removal_checks import check_removals
from pdsir_jax.model.parts.stream import Stream

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

REMOVALS, _OBSERVED = "removals", "removals_observed"  # Among a problem's constants.


@dataclass(frozen=True)
class Removals(Stream):
    """``whole`` says that every removal up to the end of the data is counted."""

    whole: bool = False

    probability = REMOVAL_REPORTING

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        estimated = not isinstance(model.removal_reporting, float)
        certain = not estimated and model.removal_reporting == 1
        if certain and (data is None or data.removals is None):
            return None
        uneven = data is not None and not data.removals_observed.all()
        return cls(len(model.stages), estimated, uneven, whole=certain and not uneven)

    def check(self, model: Model, data: Incidence) -> None:
        check_removals(model, data)

    def series(self, data: Incidence) -> Constants:
        counts, observed = data.filled_removals, data.removals_observed
        return {REMOVALS: counts, _OBSERVED: observed.astype(float)}

    def counts(self, problem: Problem) -> Array:
        return problem.constants[REMOVALS]

    def weights(self, problem: Problem) -> Array:
        return problem.constants[_OBSERVED]
