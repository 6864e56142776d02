"""Known numbers of people who arrive infectious, each at a uniform time in their interval."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arrays import count_below, take
from pdsir_jax.model.axes import ByEdge, BySlot
from pdsir_jax.model.parts.part import Part, Use

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class NoArrivals(Part):
    in_paper = True

    def counts(self, problem: Problem) -> Any:
        """The arrivals in each interval."""
        return np.zeros(len(problem.counts), np.int32)

    def times(self, uniforms: BySlot, problem: Problem) -> BySlot | None:
        """Times of arrival in order, and then infinity."""
        return None


@dataclass(frozen=True)
class Arrivals(NoArrivals):
    """They take slots like cases, marked in ``path.arrived``. Their times have a flat density."""

    in_paper = False

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return cls() if data and data.imported is not None else None

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> dict[str, Any]:
        padding = (0, len(edges) - len(data.edges))
        return {"imported": np.pad(data.imported, padding).astype(np.int32)}

    def counts(self, problem: Problem) -> Any:
        return problem.constants["imported"]

    def times(self, uniforms: BySlot, problem: Problem) -> BySlot:
        ends, places = jnp.cumsum(self.counts(problem)), jnp.arange(len(uniforms), dtype=jnp.int32)
        k = jnp.minimum(count_below(ends, places + 1), len(ends) - 1)
        times = take(problem.edges, k) + uniforms * take(jnp.diff(problem.edges), k)
        return jnp.sort(jnp.where(places < ends[-1], times, jnp.inf))

    def moves(self, problem: Problem) -> dict[str, Use]:
        # Counted infections are no longer neighbours in the slots, as their usual move needs.
        infections = {} if problem.observation.event else {"infections": Use("windowed", 0.3)}
        return {"arrivals": Use(need=0.3)} | infections
