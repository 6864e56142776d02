"""Rescale a path's periods to new parameters: the map of the non-centred updates.

An individual's anchor is the time at which they are seen, or the end of the data if that comes
first. It stays in place, and so does a counted removal. Later times are rescaled forwards, and
earlier ones backwards. With f the factor on a mean period or delay, the maps and their slopes are

    forwards    x' = f x                                      f
    backwards   y' = g y (1 + (g^4 - 1) y^4)^(-1/4)           f (1 + (g^4 - 1) y^4)^(-5/4)

where x is a period or its part past the anchor, y is a lag as a share of the time e at which it
ends, and g = f e / e'. Backwards, f is first raised to a power that depends on the anchor. Each new
time depends on times nearer the anchor alone, so the Jacobian is the product of the slopes. The
move's ratio gains it, and the periods' densities, new over old.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import BySlot, SlotIndex
from pdsir_jax.engines.exact.infectiousness import log_density_ratios
from pdsir_jax.engines.exact.likelihood import Position, locate, position_of
from pdsir_jax.engines.exact.path import Path, in_order
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.state import Adapted
from pdsir_jax.engines.exact.streams import fixed_removals, seen_times
from pdsir_jax.engines.exact.terms import lengths_of, log_terms
from pdsir_jax.model.axes import Flag, Params, Scalar
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.parts.start import SHARE
from pdsir_jax.model.periods import Law
from pdsir_jax.runtime.arrays import index_of, sum_by, take
from pdsir_jax.runtime.logarithm import log

# A period that stayed in its upper 5% through warm-up is needed by the data, and is not rescaled.
_HELD_HAZARD = 3.0
_ANCHOR_CLASSES = 16  # Equal stretches of time: a few for each rise and fall of the counts.
_SHRINKAGE = 3.0  # Each class's mean is shrunk towards 1, with the weight of this many people.


class Carried(NamedTuple):
    """The proposal, and all of the log acceptance ratio but the prior and the transmission."""

    position: Position
    log_ratio: Scalar
    overflowed: Flag


Carry = Callable[[Array, Position, Params, Adapted, ExactProblem], Carried]


def carry_path(
    key: Array, position: Position, new: Params, adapted: Adapted, problem: ExactProblem
) -> Carried:
    """Map the path to the parameters ``new``. Mapping it back undoes this."""
    moved, log_ratios = rescale_periods(position, new, adapted, problem)
    index: Any = position.sufficient.located.lookup
    if problem.waits:  # Infections came before the anchor, and have moved.
        moved, index = in_order(moved, moved.in_use, problem.end), None
    proposed = position_of(new, moved, problem, locate(moved, problem, index))
    parts: list[Part] = [*problem.removal_streams]
    if new.get(SHARE.name) is not position.params.get(SHARE.name):  # A NumPyro model may tie it.
        parts.append(problem.start)
    now, then = (log_terms(at, problem, *parts) for at in (proposed, position))
    return Carried(proposed, log_ratios.sum() + now - then, jnp.asarray(False))


def rescale_periods(
    position: Position, params: Params, adapted: Adapted, problem: ExactProblem
) -> tuple[Path, BySlot]:
    """The rescaled path, and each individual's log ratio of period densities times Jacobian."""
    path, counted = position.path, problem.observation.event
    pinned: Any = False
    for stream in problem.removal_streams:
        pinned = fixed_removals(stream, path)
    moved, log_jacobian = _rescale_to_anchor(position, params, pinned, adapted, problem)

    held = adapted.slot_hazard > _HELD_HAZARD
    # Only where a slot holds the same individual whatever the length of the periods.
    held &= path.slots < (path.initial if problem.observation.hidden else path.size)
    old, new = path.timeline, list(moved.timeline)
    for k, stage in list(enumerate(problem.stages))[counted:]:
        length, movable = lengths_of(stage, path, problem)
        period, log_slope = _keep_quantile(length, stage.law(position.params), stage.law(params))
        if stage is problem.stages[-1]:
            period, log_slope = jnp.where(held, length, period), jnp.where(held, 0, log_slope)
            movable &= jnp.logical_not(pinned)
        new[k + 1] = jnp.where(movable, new[k] + period, old[k + 1])
        log_jacobian += jnp.where(movable, log_slope, 0)
    moved = moved.with_timeline(new)

    def log_ratios() -> Array:
        total = log_jacobian
        for part in (*problem.stages, *problem.delays):
            (length, present), (was, _) = (lengths_of(part, p, problem) for p in (moved, path))
            ratio = part.law(params).log_density_ratio(length, part.law(position.params), was)
            total += jnp.where(present, jnp.where(length > 0, ratio, -jnp.inf), 0)
        return total

    # A NumPyro model may tie the dispersion to the periods, so that it changes with them.
    others = log_density_ratios(path, params, position.params, problem)
    unknown_shape = any(stage.family.shape is None for stage in problem.stages)
    if problem.waits or unknown_shape:
        return moved, log_ratios() + others
    # Under plain scaling each density cancels its Jacobian, which saves a third of the move.
    plain = partial(jnp.zeros, path.capacity)
    return moved, lax.cond((held | pinned).any(), log_ratios, plain) + others


def _rescale_to_anchor(
    position: Position, params: Params, pinned: Any, adapted: Adapted, problem: ExactProblem
) -> tuple[Path, BySlot]:
    """The path with new times up to the one at which it is seen, and the log Jacobian."""
    path, counted, waits = position.path, problem.observation.event, problem.waits
    log_factors = [params[wait.mean] - position.params[wait.mean] for wait in waits]
    old: list[Any] = [*path.timeline[: counted + 1], *[path.report] * len(problem.delays)]
    new, log_jacobian = list(old), jnp.zeros(path.capacity)
    anchor = jnp.minimum(old[-1], problem.end)
    for k in reversed(range(len(waits))):
        movable = path.has_event[k] & (old[k] < anchor)
        if k == len(problem.stages):
            movable &= jnp.logical_not(pinned)
        end, new_end = (jnp.minimum(times[k + 1], anchor) for times in (old, new))
        elasticity = take(adapted.elasticity[k], _anchor_class(old[-1], problem))  # type: ignore[index]
        times, log_slope = _rescale_backwards(old[k], end, new_end, elasticity * log_factors[k])
        new[k] = jnp.where(movable, times, old[k])
        log_jacobian += jnp.where(movable, log_slope, 0)
    for k, wait in enumerate(waits):
        movable = lengths_of(wait, path, problem)[1] & (old[k + 1] > anchor)
        start, new_start = (jnp.maximum(times[k], anchor) for times in (old, new))
        rest = (old[k + 1] - start) * jnp.exp(log_factors[k])
        new[k + 1] = jnp.where(movable, new_start + rest, new[k + 1])
        log_jacobian += jnp.where(movable, log_factors[k], 0)
    moved = path.with_timeline([*new[: counted + 1], *path.timeline[counted + 1 :]])
    return moved._replace(report=new[-1] if problem.delays else None), log_jacobian


def _anchor_class(seen: BySlot, problem: ExactProblem) -> SlotIndex:
    return index_of(seen * (_ANCHOR_CLASSES / problem.end), _ANCHOR_CLASSES)


def elasticities(position: Position, problem: ExactProblem) -> Array | None:
    """For each period before the anchor and each class of anchors: its mean over that of its law.

    Looking back from their end, periods are short while cases rise and long while they fall. To
    first order in the growth rate, the same ratio is the power of f by which they should be
    rescaled.
    """
    params, path, _ = position
    classes, rows = _anchor_class(seen_times(problem.observation, path), problem), []
    for wait in problem.waits:
        ratios = lengths_of(wait, path, problem)[0] * jnp.exp(-params[wait.mean])
        total, number = (
            sum_by(jnp.where(path.is_case, x, 0), classes, _ANCHOR_CLASSES) + _SHRINKAGE
            for x in (ratios, jnp.ones_like(ratios))
        )
        rows.append(jnp.append(jnp.minimum(total / number, 2), 1))  # Plain for those seen later.
    return jnp.stack(rows) if rows else None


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
    times: BySlot, end: BySlot, new_end: BySlot, log_factor: BySlot
) -> tuple[BySlot, BySlot]:
    """Scale the lag from ``times`` to ``end``, easing off so that no time falls below 0.

    With y = lag / end, the odds of y**4 are multiplied: a plain scaling for small y, and a
    one-to-one map of (0, 1) that the reverse move inverts.
    """
    factor = jnp.exp(log_factor) * end / new_end
    share = 1 - times / end
    easing = 1 + (factor**4 - 1) * share**4
    new_share = share * factor / jnp.sqrt(jnp.sqrt(easing))
    return new_end * (1 - new_share), log_factor - 1.25 * log(easing)
