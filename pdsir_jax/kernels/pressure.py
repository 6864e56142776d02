"""The exact force of infection in SEIR, as a step function.

When few are infectious, beta I(t) is a row of narrow blocks that no average can imitate, and
every infection has to stay on one. So it is read off the current onsets and removals.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from pdsir_jax.model.arrays import count_below, previous, running_sum, sorting_order, take
from pdsir_jax.model.force import Force
from pdsir_jax.model.path import Path
from pdsir_jax.model.problem import Problem


class Pressure(NamedTuple):
    """The infectives' part at ``knots``: its ``rate`` after each, and its integral up to each."""

    knots: Float[Array, " knot"]
    rate: Float[Array, " knot"]
    total: Float[Array, " knot"]

    def at(self, times: Array, outside: Any, scale: Any = 1.0) -> tuple[Array, Array]:
        """The whole pressure and its integral at positive times, with this part scaled."""
        knot = jnp.maximum(count_below(self.knots, times) - 1, 0)
        rate = take(self.rate, knot)
        total = take(self.total, knot) + rate * (times - take(self.knots, knot))
        return scale * rate + outside, scale * total + outside * times


def pressure_of(path: Path, force: Force, problem: Problem) -> Pressure:
    """``force.local`` over time, up to the end of the data."""
    times = jnp.concatenate([*path.timeline[1:], problem.breaks])
    order = sorting_order(times)
    knots = jnp.minimum(take(times, order), problem.end)
    change = jnp.where(order < path.capacity, 1.0, jnp.where(order < 2 * path.capacity, -1.0, 0))
    is_break = (order >= 2 * path.capacity).astype(jnp.int32)
    piece = running_sum(is_break) if len(problem.breaks) else 0
    knots, rate = jnp.append(0, knots), jnp.append(0, force.at(piece).local(running_sum(change)))
    return Pressure(
        knots, rate, running_sum(previous(rate) * jnp.maximum(knots - previous(knots), 0))
    )
