"""Known numbers of people who arrive infectious, each at a uniform time in their interval."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arrays import take
from pdsir_jax.model.axes import BySlot, SlotIndex
from pdsir_jax.model.mixing import members_of
from pdsir_jax.model.parts.part import Part, Use

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class NoArrivals(Part):
    in_paper = True

    def counts(self, problem: Problem) -> Any:
        """The arrivals in each interval."""
        return np.zeros(problem.counts.shape, np.int32)

    def times(self, uniforms: BySlot, problem: Problem) -> BySlot | None:
        """Times of arrival in order, and then infinity."""
        return None

    def groups(self, uniforms: BySlot, problem: Problem) -> SlotIndex | None:
        """The group of each of those."""
        return None


@dataclass(frozen=True)
class Arrivals(NoArrivals):
    """They take slots like cases, marked in ``path.arrived``. Their times have a flat density."""

    in_paper = False

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return cls() if data and data.imported is not None else None

    def series(self, data: Incidence) -> dict[str, Any]:
        return {"imported": data.imported.astype(np.int32)}

    def counts(self, problem: Problem) -> Any:
        return problem.constants["imported"]

    def _drawn(self, uniforms: BySlot, problem: Problem) -> BySlot:
        counts, places = self.counts(problem), jnp.arange(len(uniforms), dtype=jnp.int32)
        k = members_of(counts, places)
        times = take(problem.edges, k) + uniforms * take(jnp.diff(problem.edges), k)
        return jnp.where(places < counts.sum(), times, jnp.inf)

    def times(self, uniforms: BySlot, problem: Problem) -> BySlot:
        return jnp.sort(self._drawn(uniforms, problem))

    def groups(self, uniforms: BySlot, problem: Problem) -> SlotIndex:
        places = jnp.argsort(self._drawn(uniforms, problem))
        return members_of(self.counts(problem.apart).T.ravel(), places) % problem.groups

    def moves(self, problem: Problem) -> dict[str, Use]:
        # Counted infections are no longer neighbours in the slots, as their usual move needs.
        infections = {} if problem.observation.event else {"infections": Use("windowed", 0.3)}
        return {"arrivals": Use(need=0.3)} | infections
