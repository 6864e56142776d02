"""Counts that leave cases hidden: under-reporting, gaps, delays, and counts of a later event."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.model.axes import ByEdge, Count, OnRidge, Scalar
from pdsir_jax.model.parts.observation import Observation
from pdsir_jax.model.parts.part import Part, Use
from pdsir_jax.model.parts.stream import Stream
from pdsir_jax.model.unknowns import namespace

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

_NEED_OF_COUNTED = 0.3  # Their intervals pin these times, so the parameters depend less on them.


def log_duration(counts: Any, edges: ByEdge) -> Any:
    """Twice the SD of the counted times, with one more spread evenly in case there are none."""
    xp = namespace(edges)
    middles, widths = (edges[1:] + edges[:-1]) / 2, xp.diff(edges)
    weights = counts + widths / widths.sum()
    squares = (middles - xp.average(middles, weights=weights)) ** 2 + widths**2 / 12
    return xp.log(4 * xp.average(squares, weights=weights)) / 2


@dataclass(frozen=True)
class Reporting(Observation):
    """Each event is counted with the chance ``reporting``, times its interval's completeness."""

    in_paper = False
    hidden = True

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        onset = int(model.latent_period is not None)
        event = {"onset": onset, "removal": onset + 1}.get(data.event, 0) if data else 0
        estimated = not isinstance(model.reporting, float)
        uneven, delayed = data is not None and bool(np.any(data.weights < 1)), bool(model.delay)
        partial = estimated or model.reporting < 1 or uneven or delayed
        return cls(event, estimated, uneven, delayed) if event or partial else None

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> dict[str, Any]:
        return {"log_duration": log_duration(data.pooled.filled_counts, edges[: len(data.edges)])}

    def statistics(self, position: Position, problem: Problem) -> Any:
        return Stream.statistics(self, position, problem)

    def settled_slots(self, path: Path) -> Count:
        return path.initial

    def straighten(self, place: OnRidge, problem: Problem) -> OnRidge:
        """The data barely tell apart mean periods that outlast the outbreak, so the ridge bends
        into a long flat tail. The scale y = -log(1 + duration / mean) folds that up.
        """
        at = len(problem.stages) - 1
        return place.at[at].set(-jnp.logaddexp(0, problem.constants["log_duration"] - place[at]))

    def land(self, place: OnRidge, jump: OnRidge, problem: Problem) -> tuple[OnRidge, Scalar]:
        """The slope of y in the log mean is 1 - exp(y). A jump past y = 0 is refused."""
        at = len(problem.stages) - 1
        old = self.straighten(place, problem)[at]
        new = old + jump[at]
        log_mean = problem.constants["log_duration"] - jnp.log(jnp.expm1(-new))
        log_jacobian = jnp.where(new < 0, jnp.log(jnp.expm1(old) / jnp.expm1(new)), -jnp.inf)
        return jnp.where(new < 0, (place + jump).at[at].set(log_mean), place), log_jacobian

    def moves(self, problem: Problem) -> dict[str, Use]:
        ridge = super().moves(problem)["ridge"]._replace(variant="thinning" * self.estimated)
        moves = {"hidden": Use(), "ridge": ridge}
        if self.event + self.delayed <= 1:  # Newcomers can then be drawn given that they hide.
            moves["tide"] = Use()
        if not self.event:
            # Births renew the hidden infections, and no period hangs on the others' exact times.
            return moves | {"infections": Use("windowed", 0.5 if self.delayed else 0.1)}
        moves |= {"swaps": Use(), problem.stages[self.event - 1].move: Use(need=_NEED_OF_COUNTED)}
        moves["infections"] = Use("exposures" if len(problem.stages) > 1 else "windowed")
        return moves | ({"lattice": Use()} if self.event < len(problem.stages) else {})
