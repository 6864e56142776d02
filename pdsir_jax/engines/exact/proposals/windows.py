"""Windows of time whose changes are accepted or rejected separately, in one vector pass.

A few infections are pinned, which means held fixed, and a window runs from one to the next. While
every event stays in its window, S and I at the pinned times do not change, so the likelihood is a
product with one factor per window. Which infections are pinned depends on slot numbers alone, which
such moves preserve.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from pdsir_jax.engines.exact.axes import BySlot, ByWindow, SlotIndex, SlotMask
from pdsir_jax.engines.exact.likelihood import Position, Sufficient, gap_log_likelihoods
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.randomness import accept
from pdsir_jax.engines.exact.state import Adapted
from pdsir_jax.model.axes import Scalar
from pdsir_jax.runtime.arrays import (
    count_below,
    index_of,
    materialise,
    previous,
    running_sum,
    sum_by,
    take,
)


class Windows(NamedTuple):
    """The window of each gap, which slots are pinned, and each window's first and last time.

    Attributes:
        last_slot: The slot that closes each window, or the capacity if none does.
    """

    of_slot: SlotIndex
    pinned: SlotMask
    start: ByWindow
    end: ByWindow
    last_slot: Int[Array, " window"]

    def of_gap(self, gap: Array) -> Array:
        """The window of events in these gaps. The last window has no end."""
        return take(self.of_slot, jnp.minimum(gap, len(self.of_slot) - 1))


def most_windows(problem: ExactProblem) -> int:
    """At least one for each interval, since the grid has four cells for each."""
    return problem.grid_size // 4


def cut_windows(
    offset: Scalar,
    width: Scalar,
    path: Path,
    adapted: Adapted,
    problem: ExactProblem,
    *,
    loose: bool = True,
) -> Windows:
    """Pin an infection about every ``width`` (a share of the data's span), from ``offset``.

    ``loose`` pins at most every other slot, so that a lone case is free half of the time. Moves
    that leave the infections where they are can do without.
    """
    most = most_windows(problem)
    ticks = adapted.slot_time * (1 / (problem.end * jnp.maximum(width, 1 / (most - 2))))
    if loose:
        ticks = running_sum(jnp.where(path.is_later, jnp.clip(ticks - previous(ticks), 0, 0.5), 0))
    else:
        last = jnp.where(path.is_later, ticks, 0).max()
        ticks = jnp.where(path.slots < path.initial, 0, jnp.minimum(ticks, last))
    following = index_of(offset + ticks, most - 1)
    of_slot = previous(following)
    last_slot = count_below(following, jnp.arange(1, most + 1, dtype=jnp.int32))
    pins = take(path.infection_times, jnp.minimum(last_slot, path.capacity - 1))
    end = jnp.where(last_slot < path.capacity, pins, jnp.inf)
    start, end = materialise((previous(end), end))
    return Windows(of_slot, following != of_slot, start, end, last_slot)


def accept_windows(
    uniform: ByWindow,
    windows: Windows,
    corrections: BySlot,
    position: Position,
    proposed: Position,
    problem: ExactProblem,
    among: SlotMask | None = None,
) -> tuple[Array, Array, Sufficient]:
    """Accept each window by its likelihood ratio and the ``corrections`` of its gaps.

    Returns the decisions, the mean acceptance probability ``among`` some people or all, and the
    sufficient statistics that result. A move of infection times must then renew their ``located``.
    """
    params, path, sufficient = position
    force = problem.force(params)
    change = gap_log_likelihoods(force, proposed.path, proposed.sufficient)
    change -= gap_log_likelihoods(force, path, sufficient)
    log_ratios = sum_by(change + corrections, windows.of_slot, len(uniform))
    accepted, probability = accept(uniform, log_ratios)

    # The mean is over individuals, since nearly empty windows would hide a full one that is stuck.
    if among is None:
        people = jnp.diff(jnp.minimum(windows.last_slot + 1, path.size), prepend=0)
    else:
        people = sum_by(among.astype(jnp.int32), windows.of_slot, len(uniform))
    acceptance = 1 - (people * (1 - probability)).sum() / jnp.maximum(people.sum(), 1)
    accepted = materialise(accepted)
    in_slot = take(accepted, windows.of_slot)
    at_break = take(accepted, windows.of_gap(sufficient.located.lookup.gap_of_break))
    new = proposed.sufficient
    gaps = tuple(
        old if found is old else jnp.where(take(accepted, windows.of_gap(old)), found, old)
        for found, old in zip(new.located.gaps, sufficient.located.gaps, strict=True)
    )
    merged = Sufficient(
        sufficient.located._replace(gaps=gaps),
        jnp.where(in_slot, new.infectious, sufficient.infectious),
        jnp.where(in_slot, new.person_time, sufficient.person_time),
        jnp.where(at_break, new.before_break, sufficient.before_break),
    )
    return accepted, acceptance, merged
