"""A second stream of counts, of removals: recoveries, isolations or deaths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.path import UNCOUNTED, Path
from pdsir_jax.model.arguments import REMOVAL_REPORTING
from pdsir_jax.model.axes import Params, SlotMask
from pdsir_jax.model.parts.part import Part, Use
from pdsir_jax.model.parts.removal_checks import check_removals
from pdsir_jax.model.parts.seeds import INFECTIOUS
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
    label = "removal_interval"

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

    def series(self, data: Incidence) -> dict[str, Any]:
        counts, observed = data.filled_removals, data.removals_observed
        return {REMOVALS: counts.astype(np.int32), _OBSERVED: observed.astype(float)}

    def counts(self, problem: Problem) -> Any:
        return problem.constants[REMOVALS]

    def weights(self, problem: Problem) -> Any:
        return problem.constants[_OBSERVED]

    def pinned(self, path: Path) -> SlotMask:
        """Whose removal must stay where it is when the periods are rescaled."""
        return (self.labels(path) != UNCOUNTED) | self.whole

    def matching(self, position: Position, problem: Problem) -> Params:
        if not self.estimated:
            return {}
        missed = (self.statistics(position, problem) * self._reach(problem)).sum()
        return {self.probability.name: jnp.log((self.counts(problem).sum() + 1) / (missed + 1))}

    def _reach(self, problem: Problem) -> Any:
        return self.weights(problem.apart) if self.uneven else 1

    def moves(self, problem: Problem) -> dict[str, Use]:
        if problem.observation.event == self.event:
            return {"label-swaps": Use()}
        moves = {"removals": Use("all counted" if self.whole else "some counted")}
        if not problem.observation.hidden:  # The usual move would carry removals along.
            moves["infections"] = Use("windowed", 0.15)
        if self.whole and not problem.waits:  # No period can be rescaled.
            moves["ridge"] = Use(need=0.0)
        return moves | ({"relay": Use()} if INFECTIOUS in problem.unknowns else {})
