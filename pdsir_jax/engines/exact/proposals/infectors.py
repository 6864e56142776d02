"""Draw who infected whom, given a path, for all cases at once in O(n log n).

An individual is infectious at the infections of one range of slots, from s to l. A case's infector
is drawn in proportion to infectiousness among those whose range holds the case. To find them, the
ranges are put in an interval tree (Edelsbrunner 1980), laid out as arrays.

At level v the slots are cut into blocks of 2^v. A range belongs to the lowest level at which it
lies in one block, so that s is in that block's left half and l in its right. It is entered at both.
The ranges of that block that hold a case in the left half are then those entered from the block's
start up to the case, and likewise in the right half from the case to the block's end. Either way
they are neighbours once all entries are sorted, and a running sum gives their total weight.
"""

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import BySlot, SlotIndex
from pdsir_jax.engines.exact.by_group import drawn_groups, running_in_groups, take_in_groups
from pdsir_jax.engines.exact.likelihood import Position, lost_reach
from pdsir_jax.model.force import Force
from pdsir_jax.model.problem import Problem
from pdsir_jax.runtime.arrays import (
    count_below,
    running_count,
    running_sum,
    sorting_order,
    sum_by,
    take,
)


def draw_offspring(variates: Array, position: Position, force: Force, groups: int) -> BySlot:
    """How many cases each individual infected. ``variates`` has two rows of uniforms by slot."""
    _, path, sufficient = position
    size, gaps = path.capacity, sufficient.located.gaps
    levels = (size - 1).bit_length() + 1
    first = gaps[0] if len(gaps) > 1 else path.slots + 1
    last = jnp.minimum(gaps[-1], size) - 1
    level, present = 32 - lax.clz(first ^ last), path.in_use & (first <= last)
    row = level if path.group is None else level + levels * path.group
    cells = groups * levels * size
    entered = jnp.append(present, present & (level > 0))
    places = jnp.where(entered, jnp.append(row * size + first, row * size + last), cells)
    people = sorting_order(places + 1.0) % size
    totals = jnp.append(0, running_sum(take(path.infectiousness, people)))
    before = jnp.append(0, running_count(sum_by(jnp.ones_like(places), places, cells)))

    # By group, level and case: the span of that running sum in which the case's infectors lie.
    within = (1 << jnp.arange(levels, dtype=jnp.int32))[:, None] - 1
    is_left = (path.slots & within) <= within >> 1
    low = jnp.where(is_left, path.slots & ~within, path.slots)
    high = jnp.where(is_left, path.slots, jnp.minimum(path.slots | within, size - 1))
    rows = size * jnp.arange(groups * levels, dtype=jnp.int32).reshape(groups, levels, 1)
    start, stop = (take(totals, take(before, rows + end)) for end in (low, high + 1))
    weights = stop - start
    if force.mixing is not None:
        weights *= take(force.mixing.reach, jnp.asarray(path.group)).T[:, None]

    outside = force.outside_rate / force.at(sufficient.located.lookup.piece).local(jnp.ones(size))
    chosen = drawn_groups(jnp.vstack([weights.reshape(-1, size), outside]), variates[0])
    is_local = path.is_case & (chosen < groups * levels)
    start, stop = (take(x.ravel(), is_local * chosen * size + path.slots) for x in (start, stop))
    entry = count_below(totals[1:-1], start + variates[1] * (stop - start))
    return sum_by(is_local.astype(float), take(people, entry), size)


def expected_offspring(position: Position, force: Force, problem: Problem) -> BySlot:
    """How many each individual would infect on average, with an infectiousness of 1."""
    _, path, sufficient = position
    starts, rates = jnp.append(0, problem.breaks), jnp.exp(force.log_rate)
    at_starts = jnp.append(0, running_sum(rates[:-1] * jnp.diff(starts)))

    def integral(times: BySlot) -> BySlot:
        """That of the rate, up to these times or the end."""
        times = jnp.minimum(times, problem.end)
        piece = count_below(starts, times).clip(1) - 1
        return take(at_starts, piece) + take(rates, piece) * (times - take(starts, piece))

    # In each gap: the share of susceptibles left, as an infective of each group meets them.
    left = force.remaining(path.cases_before)
    if force.mixing is not None:
        lost = lost_reach(take(force.mixing.reach, jnp.asarray(path.group)).T, path)
        left = (force.credited(force.mixing.susceptible)[:, None] - lost) / force.susceptible
    at_infections = integral(path.infection_times)
    so_far = running_in_groups(left * jnp.diff(at_infections, prepend=0))

    def until(times: BySlot, gap: SlotIndex) -> BySlot:
        gap = jnp.minimum(gap, path.capacity - 1)
        total, share = (take_in_groups(table, gap, path.group) for table in (so_far, left))
        return total - share * (take(at_infections, gap) - integral(times))

    *onset_gaps, removal_gaps = sufficient.located.gaps
    began = until(path.onset_times, onset_gaps[0] if onset_gaps else path.slots)
    return jnp.where(
        path.in_use, jnp.maximum(until(path.removal_times, removal_gaps) - began, 0), 0
    )
