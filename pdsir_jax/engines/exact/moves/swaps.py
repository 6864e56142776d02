"""Metropolis steps in which two individuals of one group swap an event, a report or a label.

A swapped event takes all later ones with it. The compartments and the counts stay as they are, so
only the two periods that end at the event enter the ratio. This is how people move from one count
to another.
"""

from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import BySlot, ByStep, SlotIndex, SlotMask
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.moves.event_times import redraw_event_times
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.windows import accept_windows, cut_windows, most_windows
from pdsir_jax.engines.exact.randomness import side_key, uniforms
from pdsir_jax.engines.exact.state import Adapted, Kernel, Outcome, single_outcome
from pdsir_jax.engines.exact.streams import seen_times, stream_fields
from pdsir_jax.model.periods import Law
from pdsir_jax.runtime.arrays import count_below, materialise, select, sorting_order, take


def swap_events(
    key: Array,
    position: Position,
    steps: ByStep,
    adapted: Adapted,
    problem: ExactProblem,
    *,
    event: int,
) -> tuple[Position, Outcome]:
    """Swap the times at index ``event`` of the timeline, with the later labels and reports."""
    params, path, _ = position
    law, (start, end) = problem.stages[event - 1].law(params), path.timeline[event - 1 : event + 1]
    source, outcome = _trade(key, path, path.has_event[event], _by_periods(law, start, end))
    return _swapped(position, source, event, problem), outcome


def swap_weighted_removals(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    """Under superspreading, a swap of removals changes I(t) between them.

    So only removals in one window are paired, and each window then accepts its swaps by its
    likelihood ratio, in a surrogate transition (Liu 2001).
    """
    params, path, sufficient = position
    shared, _ = uniforms(side_key(key, 64), 1 + most_windows(problem))
    windows = cut_windows(shared[0], steps[0], path, adapted, problem, loose=False)
    window = windows.of_gap(sufficient.located.gaps[-1])
    by_periods = _by_periods(problem.stages[-1].law(params), *path.timeline[-2:])

    def log_ratios(partner: SlotIndex) -> BySlot:
        return jnp.where(take(window, partner) == window, by_periods(partner), -jnp.inf)

    source, _ = _trade(key, path, path.in_use, log_ratios)
    _, candidate, stale = _swapped(position, source, len(problem.stages), problem)
    proposed = position_of(params, candidate, problem, stale.located)
    accepted, acceptance, sufficient = accept_windows(
        shared[1:], windows, jnp.zeros(path.capacity), position, proposed, problem
    )
    path = select(take(accepted, window), candidate, path)
    return Position(params, path, sufficient), single_outcome(acceptance, acceptance)


def _swapped(position: Position, source: SlotIndex, event: int, problem: ExactProblem) -> Position:
    """The position in which each slot has this event, and all later ones, from its ``source``."""
    params, path, sufficient = position
    path = path.with_timeline(
        take(times, source) if k >= event else times for k, times in enumerate(path.timeline)
    )
    fields = [name for s in problem.streams if s.event >= event for name in stream_fields(s)]
    if event < len(problem.stages):  # It belongs to the infectious period, which goes along.
        fields.append("log_infectiousness")
    gaps = tuple(
        take(g, source) if k >= event else g for k, g in enumerate(sufficient.located.gaps, 1)
    )
    sufficient = sufficient._replace(located=sufficient.located._replace(gaps=gaps))
    return Position(params, _taken(path, fields, source), sufficient)


def redraw_and_swap_removals(
    key: Array,
    position: Position,
    steps: ByStep,
    adapted: Adapted,
    problem: ExactProblem,
    *,
    swaps: int,
    swapping: Kernel,
) -> tuple[Position, Outcome]:
    """Redraw the removals and then swap them, so that who goes uncounted can change.

    Only a third of the pairings join people at a distance that is accepted, so it makes several.
    """
    event = len(problem.stages)
    position, outcome = redraw_event_times(key, position, steps, adapted, problem, event=event)

    def swap(turn: Array, at: Position) -> Position:
        return swapping(side_key(key, 2 + turn), at, steps, adapted, problem)[0]

    return lax.fori_loop(0, swaps, swap, position), outcome


def swap_reports(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    params, path, _ = position
    stream, law = problem.observation, problem.delays[0].law(params)
    log_ratios = _by_periods(law, path.timeline[stream.event], seen_times(stream, path))
    source, outcome = _trade(key, path, path.has_event[stream.event], log_ratios)
    return position._replace(path=_taken(path, stream_fields(stream), source)), outcome


def swap_labels(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    """Where both streams count removals, those of one interval trade their second label."""
    path = position.path
    interval = count_below(problem.edges[1:], path.removal_times)

    def log_ratios(partner: SlotIndex) -> BySlot:
        return jnp.where(take(interval, partner) == interval, 0, -jnp.inf)

    source, outcome = _trade(key, path, path.in_use, log_ratios)
    return position._replace(path=_taken(path, stream_fields(problem.streams[-1]), source)), outcome


def _by_periods(law: Law, start: BySlot, end: BySlot) -> Callable[[SlotIndex], BySlot]:
    def log_ratios(partner: SlotIndex) -> BySlot:
        traded = take(end, partner) - start
        return jnp.where(traded > 0, law.log_density_ratio(traded, law, end - start), -jnp.inf)

    return log_ratios


def _trade(
    key: Array, path: Path, eligible: SlotMask, log_ratios: Callable[[SlotIndex], BySlot]
) -> tuple[SlotIndex, Outcome]:
    """Pair the slots at a random distance, and accept each pair on its own. Returns each slot's
    source.
    """
    (scale, pattern, shift), (tests,) = uniforms(key, 3, path.capacity)
    reach = 2 ** jnp.ceil(scale * jnp.log2(2.0 * jnp.maximum(path.size, 1)))
    offset, mask = materialise(
        [x.astype(jnp.int32) for x in (shift * reach, 1 + pattern * (reach - 1))]
    )
    partner = ((path.slots + offset) ^ mask) - offset
    if path.group is not None:
        partner = _within_groups(partner, path.group, path)
    paired = eligible & eligible.at[partner].get(mode="fill", fill_value=False) & (partner >= 0)
    partner = materialise(jnp.where(paired, partner, path.slots))
    own = materialise(log_ratios(partner))
    # Both read one slot's decision, so that rounding can never split a pair.
    accepted = materialise(tests < jnp.exp(own + take(own, partner)))
    swapped = paired & take(accepted, jnp.minimum(path.slots, partner))
    acceptance = swapped.sum() / jnp.maximum(paired.sum(), 1).astype(float)
    return jnp.where(swapped, partner, path.slots), single_outcome(acceptance, acceptance)


def _within_groups(partner: SlotIndex, group: SlotIndex, path: Path) -> SlotIndex:
    """The same pairing among the people lined up by group, with -1 for pairs across two groups."""
    order = sorting_order(jnp.where(path.in_use, 1.0 + group, jnp.inf))
    other = order.at[partner].get(mode="clip")
    valid = (partner >= 0) & (partner < path.size) & (take(group, other) == take(group, order))
    return jnp.zeros_like(order).at[order].set(jnp.where(valid, other, -1))


def _taken(path: Path, fields: Iterable[str], source: SlotIndex) -> Path:
    own = {name: getattr(path, name) for name in fields}
    return path._replace(**jax.tree.map(lambda values: take(values, source), own))
