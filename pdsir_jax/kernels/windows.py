"""Windows of time whose changes are accepted or rejected one by one, in one vector pass.

A few infections are pinned, and a window runs from one pin to the next. While every event
stays in its window, S and I at the pins stay as they are, and the likelihood is a product with
one factor per window. The pins depend on slot numbers alone, which such moves preserve.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pdsir_jax.kernels.randomness import accept
from pdsir_jax.kernels.state import Guide
from pdsir_jax.model.arrays import previous, running_sum, sum_by, take
from pdsir_jax.model.axes import ByWindow, Scalar, SlotIndex, SlotMask
from pdsir_jax.model.likelihood import Position, Tally, gap_log_likelihoods
from pdsir_jax.model.path import Path
from pdsir_jax.model.problem import Problem


class Windows(NamedTuple):
    """The window of each gap, which slots are pinned, and each window's first and last time."""

    of_slot: SlotIndex
    pinned: SlotMask
    start: ByWindow
    end: ByWindow

    def of_gap(self, gap: Array) -> Array:
        """The window of events in these gaps. The last window has no end."""
        return take(self.of_slot, jnp.minimum(gap, len(self.of_slot) - 1))


def most_windows(problem: Problem) -> int:
    """At least one for each interval, since the grid has four cells for each."""
    return problem.grid_size // 4


def cut_windows(
    offset: Scalar, width: Scalar, path: Path, guide: Guide, problem: Problem
) -> Windows:
    """Pin an infection about every ``width`` (a share of the data's span), from ``offset``."""
    most = most_windows(problem)
    spacing = (guide.slot_time - previous(guide.slot_time)) / problem.end
    # At most every other slot is pinned, so that a lone case is free half of the time.
    ticks = jnp.clip(spacing / jnp.maximum(width, 1 / (most - 2)), 0, 0.5)
    clock = offset + running_sum(jnp.where(path.is_later, ticks, 0))
    following = jnp.minimum(clock.astype(jnp.int32), most - 1)
    of_slot = previous(following)
    pinned = following != of_slot
    pins = jnp.where(pinned, path.infection_times, jnp.inf)
    end = jnp.full(most, jnp.inf).at[of_slot].min(pins, mode="drop", wrap_negative_indices=False)
    return Windows(of_slot, pinned, previous(end), end)


def accept_windows(
    uniform: ByWindow,
    windows: Windows,
    corrections: ByWindow,
    position: Position,
    proposed: Position,
    problem: Problem,
    among: SlotMask | None = None,
) -> tuple[Array, Array, Tally]:
    """Decide each window from its likelihood ratio and its entry of ``corrections``.

    Returns the decisions, the mean acceptance probability ``among`` some people or all, and the
    tally that follows from them. A move of infection times must then renew its ``located``.
    """
    params, path, tally = position
    force = problem.force(params)
    change = gap_log_likelihoods(force, proposed.path, proposed.tally)
    change -= gap_log_likelihoods(force, path, tally)
    accepted, probability = accept(
        uniform, sum_by(change, windows.of_slot, len(uniform)) + corrections
    )
    # By individual, not by window: nearly empty windows would hide a full one that is stuck.
    among, number = (path.in_use, path.size) if among is None else (among, among.sum())
    refused = jnp.where(among, 1 - take(probability, windows.of_slot), 0).sum()
    acceptance = 1 - refused / jnp.maximum(number, 1)

    in_slot = take(accepted, windows.of_slot)
    at_break = take(accepted, windows.of_gap(tally.located.lookup.gap_of_break))
    new = proposed.tally
    gaps = tuple(
        old if found is old else jnp.where(take(accepted, windows.of_gap(old)), found, old)
        for found, old in zip(new.located.gaps, tally.located.gaps, strict=True)
    )
    merged = Tally(
        tally.located._replace(gaps=gaps),
        jnp.where(in_slot, new.infectious, tally.infectious),
        jnp.where(in_slot, new.person_time, tally.person_time),
        jnp.where(at_break, new.before_break, tally.before_break),
    )
    return accepted, acceptance, merged
