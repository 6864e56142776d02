"""The likelihood of the infections, without a sort and without the population's size.

Time is cut into gaps: gap ``j`` ends at the infection in slot ``j``. S is constant on a gap,
so the likelihood needs only I at its end and the integral of I over it. Both follow from the
gap in which each onset and removal falls, which is one short search each.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from pdsir_jax.model.arrays import (
    count_below,
    log_count,
    previous,
    running_count,
    running_sum,
    sum_by,
    take,
)
from pdsir_jax.model.axes import ByBreak, ByPiece, BySlot, Params, SlotIndex
from pdsir_jax.model.force import Force
from pdsir_jax.model.index import Index, gap_of, index_infections
from pdsir_jax.model.logarithm import log
from pdsir_jax.model.path import Path

if TYPE_CHECKING:
    from pdsir_jax.model.problem import Problem


class Located(NamedTuple):
    """The gap of each individual's onset (SEIR only) and removal, and the means to find it."""

    lookup: Index
    gaps: tuple[SlotIndex, ...]


class Tally(NamedTuple):
    """What the likelihood needs of a path. None of it depends on a parameter.

    Attributes:
        infectious: I at the end of each gap.
        person_time: The integral of I over each gap.
        before_break: The integral of I from the start of each break's gap to the break.
    """

    located: Located
    infectious: BySlot
    person_time: BySlot
    before_break: ByBreak


class Position(NamedTuple):
    """The unknowns, with the path's tally cached."""

    params: Params
    path: Path
    tally: Tally


def locate(path: Path, problem: "Problem", index: Index | None = None) -> Located:
    """Find each onset and removal. Pass the ``index`` if the infection times are unchanged."""
    infections, *later = path.timeline
    index = index or index_infections(infections, problem.breaks, problem.end)
    return Located(index, tuple(gap_of(t, infections, index, problem.end) for t in later))


def position_of(
    params: Params, path: Path, problem: "Problem", located: Located | None = None
) -> Position:
    """Tally a path. ``located`` spares the search if the caller has its result."""
    located = located or locate(path, problem)
    infections, starts = path.infection_times, previous(path.infection_times)
    removed, removal_sums = _count_and_sum(path.removal_times, located.gaps[-1], path.capacity)
    if len(located.gaps) == 1:  # Each gap but the first begins with an onset.
        infectious = path.slots - running_count(removed)
    else:
        begun, onset_sums = _count_and_sum(path.onset_times, located.gaps[0], path.capacity)
        removed, removal_sums = removed - begun, removal_sums - onset_sums
        infectious = -running_count(removed)
    person_time = infectious * (infections - starts) + removal_sums - removed * starts
    head = _before_breaks(path, located, person_time, problem)
    return Position(params, path, Tally(located, infectious, person_time, head))


def _count_and_sum(times: BySlot, place: SlotIndex, places: int) -> tuple[Array, Array]:
    return sum_by(jnp.ones_like(times), place, places), sum_by(times, place, places)


def _before_breaks(
    path: Path, located: Located, person_time: BySlot, problem: "Problem"
) -> ByBreak:
    """The integral of I up to a time is the time since each onset, less that since each removal."""
    breaks, gaps = problem.breaks, located.lookup.gap_of_break
    if not len(breaks):
        return jnp.zeros(0)

    def by_piece(times: BySlot) -> Array:
        return jnp.stack(_count_and_sum(times, count_below(breaks, times), len(breaks)), axis=1)

    ended, begun = by_piece(path.removal_times), gaps
    if len(located.gaps) == 1:  # The onsets are the infections, which are in order.
        person_time += path.onset_times
    else:
        ended, begun = ended - by_piece(path.onset_times), jnp.zeros_like(gaps)
    ended, before_gap = running_sum(ended), take(previous(running_sum(person_time)), gaps)
    return (begun - ended[:, 0]) * breaks + ended[:, 1] - before_gap


def gap_log_likelihoods(force: Force, path: Path, tally: Tally) -> BySlot:
    """Each gap's share of the log of ``prod (beta S(0) I + m) * exp(-integral of the intensity)``.

    This is the one formula: windows and the whole path add it up. The product of S / S(0) that
    completes the likelihood depends on the number of cases alone, and is the term of the start.
    """
    index, rate = tally.located.lookup, jnp.exp(force.log_rate)
    pressure = take(rate, index.piece) * tally.person_time
    if len(rate) > 1:  # Before a break inside the gap, the rate was that of the piece before.
        pressure -= sum_by(jnp.diff(rate) * tally.before_break, index.gap_of_break, path.capacity)
    if force.outside is None:
        log_rates = take(force.log_rate, index.piece) + log_count(tally.infectious, path.capacity)
    else:
        log_rates = log(take(rate, index.piece) * tally.infectious + force.outside)
        pressure += force.outside * path.gap_lengths
    return jnp.where(path.is_case, log_rates, 0) - force.remaining(path.cases_before) * pressure


def piece_statistics(force: Force, path: Path, tally: Tally) -> tuple[ByPiece, ByPiece]:
    """The cases and the integral of I S / S(0) in each piece: the formula's terms in its rate."""
    cases, exposure = piece_totals(path.is_case, [force.remaining(path.cases_before)], tally)
    return cases, exposure


def piece_totals(
    counts: BySlot, weights: Sequence[BySlot], tally: Tally
) -> Float[Array, "sum piece"]:
    """By piece: the sum of ``counts`` over slots, and the integral of I times each weight."""
    gaps, columns = tally.located.lookup.gap_of_break, jnp.stack(weights, axis=1)
    terms = jnp.column_stack([counts, columns * tally.person_time[:, None]])
    if not len(gaps):
        return terms.sum(axis=0)[:, None]
    sums = running_sum(jnp.pad(terms, ((1, 0), (0, 0))))
    inside = jnp.pad(take(columns, gaps) * tally.before_break[:, None], ((0, 0), (1, 0)))
    ends = jnp.vstack([take(sums, gaps) + inside, sums[-1]])
    return jnp.maximum(jnp.diff(ends, axis=0, prepend=0), 0).T
