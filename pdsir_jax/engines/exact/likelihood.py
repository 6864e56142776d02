"""The likelihood of the infections, computed with no sort and at no cost per susceptible.

Time is cut into gaps: gap ``j`` ends at the infection in slot ``j``. S is constant on a gap, so the
likelihood needs only I at its end and the integral of I over it. Both follow from the gap in which
each onset and removal falls, which is one short search each.

With superspreading, I is the sum of the infectives' infectiousness. With groups, the statistics go
by group, and the contacts weigh them into the I that each susceptible is exposed to.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from pdsir_jax.engines.exact.axes import BySlot, SlotIndex
from pdsir_jax.engines.exact.by_group import running_in_groups, sum_in_groups
from pdsir_jax.engines.exact.index import Index, gap_of, index_infections
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.model.axes import ByPiece, Params
from pdsir_jax.model.force import Force
from pdsir_jax.model.problem import Problem
from pdsir_jax.runtime.arrays import (
    count_below,
    log_count,
    previous,
    running_count,
    running_sum,
    sum_by,
    take,
)
from pdsir_jax.runtime.logarithm import log

_ROUNDING = 1e-11


def without_rounding(infectious: Array) -> Array:
    """I, with 0 for the rounding error that adding and subtracting weights leaves of nobody."""
    return jnp.where(infectious > _ROUNDING, infectious, 0)


class Located(NamedTuple):
    """The gap of each individual's onset (SEIR only) and removal, and the means to find it."""

    lookup: Index
    gaps: tuple[SlotIndex, ...]


class Sufficient(NamedTuple):
    """A path's sufficient statistics for the rates. None of them depends on a rate.

    Attributes:
        infectious: I at the end of each gap.
        person_time: The integral of I over each gap.
        before_break: The integral of I from the start of each break's gap to the break.
    """

    located: Located
    infectious: Float[Array, "*group slot"]
    person_time: Float[Array, "*group slot"]
    before_break: Float[Array, "*group piece-1"]


class Position(NamedTuple):
    """The unknowns and the path, with the path's sufficient statistics cached."""

    params: Params
    path: Path
    sufficient: Sufficient


def locate(path: Path, problem: Problem, index: Index | None = None) -> Located:
    """Find each onset and removal. Pass the ``index`` if the infection times are unchanged."""
    infections, *later = path.timeline
    index = index or index_infections(infections, problem.breaks, problem.end)
    return Located(index, tuple(gap_of(t, infections, index, problem.end) for t in later))


def position_of(
    params: Params, path: Path, problem: Problem, located: Located | None = None
) -> Position:
    """Compute a path's sufficient statistics. ``located`` spares the search, if it is at hand."""
    problem = problem.at(params)
    located = located or locate(path, problem)
    infections, starts = path.infection_times, previous(path.infection_times)
    by_gap = partial(_count_and_sum, places=path.capacity, path=path, problem=problem)
    removed, removal_sums = by_gap(path.removal_times, located.gaps[-1])
    running = running_count if path.is_uniform else running_in_groups
    if len(located.gaps) > 1:
        begun, onset_sums = by_gap(path.onset_times, located.gaps[0])
        removed, removal_sums = removed - begun, removal_sums - onset_sums
        infectious = -running(removed)
    elif path.is_uniform:  # Each gap but the first begins with an onset.
        infectious = path.slots - running(removed)
    else:
        begun = previous(path.infectiousness)
        if path.group is not None:
            begun *= previous(path.group) == jnp.arange(problem.groups)[:, None]
        infectious = running(begun - removed)
    person_time = infectious * (infections - starts) + removal_sums - removed * starts
    if path.log_infectiousness is not None:
        infectious = without_rounding(infectious)
    head = _before_breaks(path, located, person_time, problem)
    return Position(params, path, Sufficient(located, infectious, person_time, head))


def _count_and_sum(
    times: BySlot, place: SlotIndex, *, places: int, path: Path, problem: Problem
) -> list[Array]:
    terms = path.infectiousness, path.infectiousness * times
    return [sum_in_groups(x, place, places, path.group, problem.groups) for x in terms]


def _before_breaks(path: Path, located: Located, person_time: Array, problem: Problem) -> Array:
    """The integral of I up to a time is the time since each onset, less that since each removal."""
    breaks, gaps = problem.breaks, located.lookup.gap_of_break
    if not len(breaks):
        return person_time[..., :0]

    def by_piece(times: BySlot) -> Array:
        pieces = count_below(breaks, times)
        return jnp.stack(
            _count_and_sum(times, pieces, places=len(breaks), path=path, problem=problem)
        )

    ended, begun = by_piece(path.removal_times), gaps
    if len(located.gaps) == 1 and path.is_uniform:  # The onsets are the infections, in order.
        person_time += path.onset_times
    else:
        ended, begun = ended - by_piece(path.onset_times), jnp.zeros_like(gaps)
    ended, before_gap = running_in_groups(ended), take(previous(running_sum(person_time.T)), gaps).T
    return (begun - ended[0]) * breaks + ended[1] - before_gap


def lost_reach(rows: Float[Array, "group slot"], path: Path) -> Float[Array, "group slot"]:
    """By the infective's group, the sum of their contact weights with the earlier cases."""
    own = jnp.where(path.is_case, rows, 0)
    return running_in_groups(own) - own


def as_felt(force: Force, path: Path, sufficient: Sufficient) -> Sufficient:
    """The sufficient statistics of a single population that would have the same likelihood.

    Its I is the one that each slot's group is exposed to, and its integrals are of the average of
    that over the remaining susceptibles. Running sums make this O(slots x groups).
    """
    if force.mixing is None:
        return sufficient
    rows = take(force.mixing.reach, path.group).T  # type: ignore[arg-type]
    left = force.credited(force.mixing.susceptible)[:, None] - lost_reach(rows, path)
    people, gaps = (
        jnp.maximum(force.susceptible - path.cases_before, 1),
        sufficient.located.lookup.gap_of_break,
    )
    return Sufficient(
        sufficient.located,
        jnp.where(path.is_case, (rows * sufficient.infectious).sum(axis=0), 1),
        (left * sufficient.person_time).sum(axis=0) / people,
        (left[:, gaps] * sufficient.before_break).sum(axis=0) / people[gaps],
    )


def pressure_by_gap(force: Force, sufficient: Sufficient) -> Float[Array, "*group slot"]:
    """The integral of the rate times I over each gap."""
    index, rate = sufficient.located.lookup, jnp.exp(force.log_rate)
    pressure = take(rate, index.piece) * sufficient.person_time
    if len(rate) > 1:  # Before a break inside the gap, the rate was that of the piece before.
        earlier = (jnp.diff(rate) * sufficient.before_break).T
        pressure -= sum_by(earlier, index.gap_of_break, pressure.shape[-1]).T
    return pressure


def gap_log_likelihoods(force: Force, path: Path, sufficient: Sufficient) -> BySlot:
    """Each gap's share of the log of ``prod (beta S(0) I + m) * exp(-integral of the intensity)``.

    Every move adds this up, over a window or the whole path. The product of S / S(0) that completes
    the likelihood depends on the number of cases alone, and is in ``terms.py``.
    """
    sufficient, piece = as_felt(force, path, sufficient), sufficient.located.lookup.piece
    pressure = pressure_by_gap(force, sufficient)
    if force.outside is not None:
        log_rates = log(
            take(jnp.exp(force.log_rate), piece) * sufficient.infectious + force.outside
        )
        pressure += force.outside * path.gap_lengths
    elif path.is_uniform:
        log_rates = take(force.log_rate, piece) + log_count(sufficient.infectious, path.capacity)
    else:
        log_rates = take(force.log_rate, piece) + log(sufficient.infectious)
    return jnp.where(path.is_case, log_rates, 0) - force.remaining(path.cases_before) * pressure


def piece_statistics(force: Force, path: Path, sufficient: Sufficient) -> tuple[ByPiece, ByPiece]:
    """The cases and the integral of I S / S(0) in each piece, which are sufficient for its rate."""
    weights = [force.remaining(path.cases_before)]
    cases, exposure = piece_totals(path.is_case, weights, as_felt(force, path, sufficient))
    return cases, exposure


def piece_totals(
    counts: BySlot, weights: Sequence[BySlot], sufficient: Sufficient
) -> Float[Array, "sum piece"]:
    """By piece: the sum of ``counts`` over slots, and the integral of I times each weight."""
    gaps, columns = sufficient.located.lookup.gap_of_break, jnp.stack(weights, axis=1)
    terms = jnp.column_stack([counts, columns * sufficient.person_time[:, None]])
    heads = jnp.pad(take(columns, gaps) * sufficient.before_break[:, None], ((0, 0), (1, 0)))
    return sums_by_piece(terms, heads, gaps)


def sums_by_piece(
    terms: Float[Array, "slot sum"], heads: Float[Array, "piece-1 sum"], gaps: Array
) -> Float[Array, "sum piece"]:
    """Add up terms by gap. ``heads`` are the parts of the breaks' ``gaps`` that precede them."""
    if not len(gaps):
        return terms.sum(axis=0)[:, None]
    sums = running_sum(jnp.pad(terms, ((1, 0), (0, 0))))
    ends = jnp.vstack([take(sums, gaps) + heads, sums[-1]])
    return jnp.maximum(jnp.diff(ends, axis=0, prepend=0), 0).T
