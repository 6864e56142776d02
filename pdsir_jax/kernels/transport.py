"""Carry a path along with a change of parameters, so that it stays as typical as it was.

Each individual's counted event stays in place, or the end of the data if that comes first: the
anchor. Times after it are rescaled forwards, and times before it backwards. With f the factor on
a mean period, the maps and their slopes are

    forwards    x' = f x                                      f
    backwards   y' = g y (1 + (g^4 - 1) y^4)^(-1/4)           f (1 + (g^4 - 1) y^4)^(-5/4)

where x is a period or its part past the anchor, y is a lag as a share of the time e at which it
ends, and g = f e / e'. Each new time depends on times nearer the anchor alone, so the Jacobian is
the product of the slopes. The move's ratio gains it, and the periods' densities, new over old.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.kernels.state import Guide
from pdsir_jax.model.axes import BySlot, Flag, Params, Scalar
from pdsir_jax.model.likelihood import Position, locate, position_of
from pdsir_jax.model.parameters import laws
from pdsir_jax.model.path import Path, in_order
from pdsir_jax.model.periods import Law
from pdsir_jax.model.problem import Problem

# A period this far in its tail (5%) is there because the data need it, so it is left alone.
_HELD_HAZARD = 3.0


class Carried(NamedTuple):
    """The proposal, and all of the log acceptance ratio but the prior and the transmission."""

    position: Position
    log_ratio: Scalar
    overflowed: Flag


Carry = Callable[[Array, Position, Params, Guide, Problem], Carried]


def carry_path(
    key: Array, position: Position, new: Params, guide: Guide, problem: Problem
) -> Carried:
    """Map the path to the parameters ``new``. Mapping it back undoes this."""
    moved, log_ratios = rescale_periods(position, new, guide, problem)
    index: Any = position.tally.located.lookup
    if problem.observation.event:  # Infections came before the anchor, and have moved.
        moved, index = in_order(moved, moved.in_use, problem.end), None
    proposed = position_of(new, moved, problem, locate(moved, problem, index))
    return Carried(proposed, log_ratios.sum(), jnp.asarray(False))


def rescale_periods(
    position: Position, params: Params, guide: Guide, problem: Problem
) -> tuple[Path, BySlot]:
    """The rescaled path, and each individual's log ratio of period densities times Jacobian."""
    path, before, after = position.path, laws(position.params, problem), laws(params, problem)
    old, present, counted = path.timeline, path.has_period, problem.observation.event
    held = guide.slot_hazard > _HELD_HAZARD
    held &= path.slots < problem.observation.settled_slots(path)
    new, log_jacobian = list(old), jnp.zeros(path.capacity)

    anchor = jnp.minimum(old[counted], problem.end)
    for stage in reversed(range(counted)):
        log_factor = after[stage].log_mean - before[stage].log_mean
        movable = path.has_event[stage] & (old[stage] < anchor)
        end, new_end = (jnp.minimum(times[stage + 1], anchor) for times in (old, new))
        times, log_slope = _rescale_backwards(old[stage], end, new_end, log_factor)
        new[stage] = jnp.where(movable, times, old[stage])
        log_jacobian += jnp.where(movable, log_slope, 0)
    for stage, (was, now) in enumerate(zip(before, after, strict=True)):
        log_factor = now.log_mean - was.log_mean
        if stage < counted:
            movable = present[stage] & (old[stage + 1] > anchor)
            start, new_start = (jnp.maximum(times[stage], anchor) for times in (old, new))
            period, log_slope = (old[stage + 1] - start) * jnp.exp(log_factor), log_factor
            unmoved = new[stage + 1]
        else:
            movable, new_start = present[stage], new[stage]
            period, log_slope = _keep_quantile(old[stage + 1] - old[stage], was, now)
            unmoved = old[stage + 1]
            if stage == len(before) - 1:
                period = jnp.where(held, old[stage + 1] - old[stage], period)
                log_slope = jnp.where(held, 0, log_slope)
        new[stage + 1] = jnp.where(movable, new_start + period, unmoved)
        log_jacobian += jnp.where(movable, log_slope, 0)

    moved = path.with_timeline(new)

    def log_ratios() -> Array:
        total = log_jacobian
        for stage, (was, now) in enumerate(zip(before, after, strict=True)):
            ratio = now.log_density_ratio(moved.periods[stage], was, path.periods[stage])
            ratio = jnp.where(moved.periods[stage] > 0, ratio, -jnp.inf)
            total += jnp.where(present[stage], ratio, 0)
        return total

    if counted or any(law.family.shape is None for law in after):
        return moved, log_ratios()
    # Under plain scaling each density cancels its Jacobian, which saves a third of the move.
    return moved, lax.cond(held.any(), log_ratios, lambda: jnp.zeros(path.capacity))


def _keep_quantile(periods: BySlot, was: Law, now: Law) -> tuple[BySlot, Array]:
    """New periods and the log slope of the map. A new shape stretches the periods' logs."""
    if now.family.shape is not None:
        log_factor = now.log_mean - was.log_mean
        return periods * jnp.exp(log_factor), log_factor
    power = jnp.divide(now.family.log_spread(now.shape), was.family.log_spread(was.shape))
    centre, new_centre = (jnp.log(law.inverse_hazard(jnp.ones(()))) for law in (was, now))
    log_periods = jnp.log(periods)
    stretched = new_centre + power * (log_periods - centre)
    return jnp.exp(stretched), jnp.log(power) + stretched - log_periods


def _rescale_backwards(
    times: BySlot, end: BySlot, new_end: BySlot, log_factor: Scalar
) -> tuple[BySlot, BySlot]:
    """Scale the lag from ``times`` to ``end``, easing off so that no time falls below 0.

    With y = lag / end, the odds of y**4 are multiplied: a plain scaling for small y, and a
    one-to-one map of (0, 1) that the reverse move inverts.
    """
    factor = jnp.exp(log_factor) * end / new_end
    share = 1 - times / end
    easing = 1 + (factor**4 - 1) * share**4
    new_share = share * factor / jnp.sqrt(jnp.sqrt(easing))
    return new_end * (1 - new_share), log_factor - 1.25 * jnp.log(easing)
