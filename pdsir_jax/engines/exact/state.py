"""What a chain carries from one step to the next."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from pdsir_jax.engines.exact.axes import ByCell, BySlot, ByStep, NonCentred
from pdsir_jax.engines.exact.by_group import Group, take_in_groups
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.model.axes import Count, Flag, Scalar
from pdsir_jax.model.parameters import named_values
from pdsir_jax.runtime.arrays import index_of, materialise, take
from pdsir_jax.runtime.logarithm import log


class HiddenMoments(NamedTuple):
    """The means of ``hidden_summaries``, and the regressors' covariances with all of them."""

    centre: Float[Array, " regressor+class"]
    covariance: Float[Array, "regressor regressor+class"]


class Adapted(NamedTuple):
    """Averages from warm-up that shape the proposals. The moves are exact whatever their values.

    Attributes:
        slot_time: The infection time in each slot. It must not decrease.
        slot_hazard: The cumulative hazard of each slot's infectious period, whose prior mean is 1.
        tilt: At each grid node, the gain in log-likelihood from one more infective until then.
        incidence: In each grid cell, beta S I times the reporting probability.
        depletion: In each cell, the gain in log-likelihood from one susceptible fewer after it.
        centre, covariance: The moments of the non-centred unknowns, on the scale of the jumps.
        hidden: Their moments with the numbers of hidden individuals, if a move needs them.
        elasticity: The power of its mean's factor by which to rescale a period backwards.
        shares: With groups, each one's share of the incidence.
    """

    slot_time: BySlot
    slot_hazard: BySlot
    tilt: Float[Array, "*group cell+1"]
    incidence: ByCell
    depletion: Float[Array, "*group cell"]
    centre: NonCentred
    covariance: Float[Array, "unknown unknown"]
    hidden: HiddenMoments | None = None
    elasticity: Float[Array, "wait class"] | None = None
    shares: Float[Array, "group cell"] | None = None

    def shifted(self, slots: Count | None, sign: int = 1) -> "Adapted":
        """The averages with so many slots put in front or, if ``sign`` is -1, taken away.

        They are stored without the slots of an unknown number of initial infectives, so that each
        entry stays with the same case as that number changes.
        """
        if slots is None:
            return self
        source = jnp.arange(len(self.slot_time), dtype=jnp.int32) - sign * slots
        time, hazard = (take(x, jnp.clip(source, 0, len(x) - 1)) for x in self[:2])
        return self._replace(
            slot_time=jnp.where(source < 0, 0, time), slot_hazard=jnp.where(source < 0, 1, hazard)
        )


class Tuning(NamedTuple):
    """Per move: the log of its step sizes, its uses per sweep, and its average progress."""

    log_steps: dict[str, ByStep]
    repeats: dict[str, Scalar]
    progress: dict[str, Scalar]
    adapted: Adapted


class Outcome(NamedTuple):
    """What a move did; the first two have one entry per step size.

    Attributes:
        tried: How often each step size was used.
        accepted: The sum of the acceptance probabilities.
        progress: The share of its target's variance that the move renewed, added up over uses.
        overflowed: Whether a proposal needed more slots than the path has.
    """

    tried: ByStep
    accepted: ByStep
    progress: Scalar
    overflowed: Flag


Kernel = Callable[[Array, Position, ByStep, Adapted, ExactProblem], tuple[Position, Outcome]]


def single_outcome(
    acceptance: Scalar, progress: Scalar, overflowed: Flag | bool = False
) -> Outcome:
    """The outcome of one use of a move that has one step size."""
    return Outcome(jnp.ones(1), acceptance[None], progress, jnp.asarray(overflowed))


class Info(NamedTuple):
    """Diagnostics of one step.

    Attributes:
        moves: The outcome of each move, by name.
        overflowed: A proposal was refused for lack of slots. Draws from here on are of a
            truncated posterior: go back, and continue from ``grow(state, capacity)``.
    """

    moves: dict[str, Outcome]
    overflowed: Flag


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class State:
    """One chain, with everything that its next step needs."""

    position: Position
    tuning: Tuning
    problem: ExactProblem
    iteration: Count
    sampler: str = field(default="auto", metadata={"static": True})
    fixed_rho: bool = field(default=False, metadata={"static": True})

    @property
    def parameters(self) -> dict[str, Array]:
        """The current ``beta``, ``lam``, ``R0``, ``mean_period`` and other unknowns.

        Values by interval are padded to a fixed length, by repeating the last.
        """
        return named_values(self.position.params, self.problem)


def cell_of(times: Array, problem: ExactProblem) -> Array:
    """The grid cell of each time; the last one for times past the end."""
    return index_of(times * (1 / problem.cell_width), problem.grid_size - 1)


def tilt_at(times: Array, group: Group, adapted: Adapted, problem: ExactProblem) -> Array:
    """``adapted.tilt`` at the nearest node."""
    node = index_of(times * (1 / problem.cell_width) + 0.5, problem.grid_size)
    return take_in_groups(adapted.tilt, node, group)


def log_shares(cells: Array, group: Group, adapted: Adapted) -> Array | float:
    """The log of the chance that a birth in these cells is drawn with this group."""
    return (
        0.0
        if adapted.shares is None
        else take_in_groups(materialise(log(adapted.shares)), cells, group)
    )
