"""Add and delete hidden individuals. No draw depends on the capacity, short of an overflow."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByCell, BySlot, SlotMask
from pdsir_jax.engines.exact.by_group import drawn_groups
from pdsir_jax.engines.exact.index import Index, gap_of
from pdsir_jax.engines.exact.infectiousness import with_infectiousness
from pdsir_jax.engines.exact.path import Path, in_order, joined
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.randomness import side_key, uniforms
from pdsir_jax.engines.exact.state import Adapted
from pdsir_jax.engines.exact.terms import log_weights
from pdsir_jax.model.axes import Flag, Params, Scalar
from pdsir_jax.model.parameters import laws
from pdsir_jax.runtime.arrays import (
    count_below,
    materialise,
    previous,
    running_count,
    running_sum,
    take,
)
from pdsir_jax.runtime.logarithm import log

_FEWEST_SLOTS = 64


def most_births(infections: Scalar, problem: ExactProblem, one_in: int = 2) -> Scalar:
    """The largest Poisson mean to propose, where about so many infections are expected.

    The births have one slot for every ``one_in`` of the path's. With this mean they overflow those
    with probability below 1e-12.
    """
    slots = jnp.maximum(jnp.minimum(infections, problem.susceptible) / one_in - 1, _FEWEST_SLOTS)
    return (jnp.sqrt(slots) - 3.6) ** 2


def is_hidden(path: Path) -> SlotMask:
    """Who may be born or deleted: the cases in no count."""
    return path.is_case & path.is_unlabelled


def draw_births(
    key: Array,
    intensity: ByCell,
    params: Params,
    beside: Path,
    adapted: Adapted,
    problem: ExactProblem,
    one_in: int = 2,
) -> tuple[Path, BySlot]:
    """A Poisson process of infections with proposed periods, and a spare uniform for each."""
    room, periods = max(_FEWEST_SLOTS, beside.capacity // one_in), laws(params, problem)
    _, (spare, waits, *draws) = uniforms(key, 0, room, 2 + len(periods) + len(problem.delays))
    arrivals, mass = running_sum(-log(waits)), intensity * problem.cell_width
    cumulative = running_sum(mass)
    cell = jnp.minimum(count_below(cumulative, arrivals), len(mass) - 1)
    present = arrivals < cumulative[-1]
    before, mass = (take(values, cell) for values in materialise((previous(cumulative), mass)))
    times = (cell + (arrivals - before) / mass) * problem.cell_width
    timeline = [jnp.where(present, times, problem.end)]
    for law, uniform in zip(periods, draws, strict=False):
        timeline.append(timeline[-1] + law.propose(uniform))
    births = beside.blank(room).with_timeline(timeline)
    for delay in problem.delays:
        report = timeline[problem.observation.event] + delay.law(params).propose(draws[-1])
        births = births._replace(report=report)
    if adapted.shares is not None:
        _, (variates,) = uniforms(side_key(key, 64), 0, room)
        births = births._replace(group=drawn_groups(take(adapted.shares.T, cell).T, variates))
    births = with_infectiousness(side_key(key, 4), births, present, params, problem)
    return births._replace(size=present.sum(dtype=jnp.int32)), spare


def log_period_weights(path: Path, params: Params, problem: ExactProblem) -> BySlot:
    """Each individual's log density of periods and delay, less that of their proposal laws."""
    return log_weights(path, [*problem.stages, *problem.delays], params, problem)


def merge(
    path: Path,
    index: Index | None,
    dropped: SlotMask,
    births: Path,
    born: SlotMask,
    problem: ExactProblem,
) -> tuple[Path, Flag, Flag]:
    """The path after these changes, whether it fits, and whether more slots would help.

    ``index`` is that of the path's infections, or ``None`` if they are no longer in order.
    """
    kept = path.in_use & ~dropped
    if index is None:
        present = jnp.append(kept, born)
        merged = in_order(joined(path, births), present, problem.end, path.capacity)
    else:
        merged = _interleaved(path, index, kept, births, born, problem)
    fits = (merged.size < path.capacity) & (births.size < births.capacity)
    possible = merged.cases <= problem.susceptible
    return merged._replace(size=jnp.minimum(merged.size, path.capacity - 1)), fits, ~fits & possible


def _interleaved(
    path: Path, index: Index, kept: SlotMask, births: Path, born: SlotMask, problem: ExactProblem
) -> Path:
    """Both are in order already, so each person's new slot is a count of those before them."""
    spare = path.capacity - 1  # Always padding, so it can take whoever is left out.
    gaps = gap_of(births.infection_times, path.infection_times, index, problem.end)
    gaps = jnp.clip(gaps, path.initial, path.size)
    staying, coming = kept.astype(jnp.int32), born.astype(jnp.int32)
    old_slots = running_count(staying.at[gaps].add(coming)) - 1
    new_slots = take(running_count(staying) - staying, gaps) + running_count(coming) - 1
    old_slots, new_slots = (
        jnp.where(present, jnp.minimum(slots, spare), spare)
        for present, slots in ((kept, old_slots), (born, new_slots))
    )

    def placed(old: Array, new: Array) -> Array:
        options: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
        return (
            jnp.zeros_like(old).at[old_slots].set(old, **options).at[new_slots].set(new, **options)
        )

    size = staying.sum(dtype=jnp.int32) + coming.sum(dtype=jnp.int32)
    merged = path.map_slots(placed, births)._replace(size=jnp.minimum(size, spare))
    return merged.padded(problem.end)._replace(size=size)
