"""Add and drop hidden individuals. No draw depends on the capacity, short of an overflow."""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.kernels.randomness import uniforms
from pdsir_jax.model.arrays import count_below, previous, running_sum, take
from pdsir_jax.model.axes import ByCell, BySlot, Flag, Scalar, SlotMask
from pdsir_jax.model.path import UNCOUNTED, Path, in_order, joined
from pdsir_jax.model.periods import Law
from pdsir_jax.model.problem import Problem

_FEWEST_SLOTS = 64


def most_newcomers(infections: Scalar, problem: Problem) -> Scalar:
    """The largest Poisson mean to propose, where about so many infections are expected.

    It overflows the newcomers' slots of a path that holds them with probability below 1e-12.
    """
    slots = jnp.maximum(jnp.minimum(infections, problem.susceptible) / 2 - 1, _FEWEST_SLOTS)
    return (jnp.sqrt(slots) - 3.6) ** 2


def is_hidden(path: Path) -> SlotMask:
    """Who may be born or dropped: the cases in no count."""
    return path.is_case & (path.interval == UNCOUNTED)


def draw_newcomers(
    key: Array, intensity: ByCell, periods: list[Law], beside: Path, problem: Problem
) -> tuple[Path, BySlot]:
    """A Poisson process of infections with stand-in periods, and a spare uniform for each."""
    room = max(_FEWEST_SLOTS, beside.capacity // 2)
    _, (spare, waits, *draws) = uniforms(key, 0, room, 2 + len(periods))
    arrivals, mass = running_sum(-jnp.log(waits)), intensity * problem.cell_width
    cumulative = running_sum(mass)
    cell = jnp.minimum(count_below(cumulative, arrivals), len(mass) - 1)
    present = arrivals < cumulative[-1]
    within = (arrivals - take(previous(cumulative), cell)) / take(mass, cell)
    timeline = [jnp.where(present, (cell + within) * problem.cell_width, problem.end)]
    for law, uniform in zip(periods, draws, strict=True):
        timeline.append(timeline[-1] + law.propose(uniform))
    blank = beside.map_slots(lambda values: jnp.zeros(room, values.dtype)).with_timeline(timeline)
    interval = jnp.full(room, UNCOUNTED, jnp.int32)
    return blank._replace(interval=interval, size=present.sum(dtype=jnp.int32)), spare


def log_period_weights(path: Path, periods: list[Law]) -> BySlot:
    """Each individual's log density of periods, over that of the stand-ins."""
    weights = [law.log_weight(x) for law, x in zip(periods, path.periods, strict=True)]
    return sum(weights[1:], weights[0])


def merge(
    path: Path, dropped: SlotMask, newcomers: Path, born: SlotMask, problem: Problem
) -> tuple[Path, Flag, Flag]:
    """The path after these changes, whether it fits, and whether more slots would help."""
    present = jnp.append(path.in_use & ~dropped, born)
    merged = in_order(joined(path, newcomers), present, problem.end, path.capacity)
    fits = (merged.size < path.capacity) & (newcomers.size < newcomers.capacity)
    possible = merged.cases <= problem.susceptible
    return merged._replace(size=jnp.minimum(merged.size, path.capacity - 1)), fits, ~fits & possible
