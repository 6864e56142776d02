"""The force of infection in SEIR, as a step function of time.

When few are infectious, beta I(t) is zero between short stretches, and every infection must lie in
one of those. No warm-up average could approximate that, so it is computed from the current onsets
and removals.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from pdsir_jax.engines.exact.by_group import running_in_groups
from pdsir_jax.engines.exact.likelihood import without_rounding
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.model.force import Force
from pdsir_jax.runtime.arrays import count_below, previous, running_sum, sorting_order, take


class Pressure(NamedTuple):
    """The infectives' part of the force: its ``rate`` after each knot, and its integral up to each.

    With groups, both go by the infectives' group, and ``reach`` weighs them for each slot.
    """

    knots: Float[Array, " knot"]
    rate: Float[Array, " knot *group"]
    total: Float[Array, " knot *group"]
    reach: Float[Array, "slot group"] | None

    def at(self, times: Array, outside: Any, scale: Any = 1.0) -> tuple[Array, Array]:
        """The whole pressure and its integral at positive times, with this part scaled."""
        knot = jnp.maximum(count_below(self.knots, times) - 1, 0)
        rate, total = take(self.rate, knot), take(self.total, knot)
        if self.reach is not None:
            rate, total = ((self.reach * values).sum(axis=-1) for values in (rate, total))
        total += rate * (times - take(self.knots, knot))
        return scale * rate + outside, scale * total + outside * times


def pressure_of(path: Path, force: Force, problem: ExactProblem) -> Pressure:
    """``force.local`` over time, up to the end of the data."""
    times = jnp.concatenate([*path.timeline[1:], problem.breaks])
    order, reach = sorting_order(times), None
    knots = jnp.append(0, jnp.minimum(take(times, order), problem.end))
    change = jnp.where(order < path.capacity, 1.0, jnp.where(order < 2 * path.capacity, -1.0, 0))
    if path.log_infectiousness is not None:
        change *= take(path.infectiousness, order % path.capacity)
    if force.mixing and path.group is not None:
        change *= take(path.group, order % path.capacity) == jnp.arange(problem.groups)[:, None]
        reach = take(force.mixing.reach, path.group)
    is_break = (order >= 2 * path.capacity).astype(jnp.int32)
    piece = running_sum(is_break) if len(problem.breaks) else 0
    rate = force.at(piece).local(without_rounding(running_in_groups(change))).T
    rate = jnp.concatenate([jnp.zeros_like(rate[:1]), rate])
    steps = previous(rate).T * jnp.maximum(knots - previous(knots), 0)
    return Pressure(knots, rate, running_sum(steps.T), reach)
