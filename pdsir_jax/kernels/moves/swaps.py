"""Let pairs of individuals trade their counted event and everything after it.

The compartments stay as they are, so only the two periods enter the ratio. This is how the
people present at the start move from one count to another.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.kernels.randomness import accept, uniforms
from pdsir_jax.kernels.state import Guide, Outcome, single_outcome
from pdsir_jax.model.arrays import take
from pdsir_jax.model.axes import ByStep
from pdsir_jax.model.likelihood import Position
from pdsir_jax.model.parameters import laws
from pdsir_jax.model.problem import Problem


def swap_events(
    key: Array, position: Position, steps: ByStep, guide: Guide, problem: Problem
) -> tuple[Position, Outcome]:
    """Pair the slots at a random distance, and decide every pair on its own."""
    params, path, tally = position
    (scale, pattern, shift), (tests,) = uniforms(key, 3, path.capacity)
    reach = 2 ** jnp.ceil(scale * jnp.log2(2.0 * jnp.maximum(path.size, 1)))
    offset = (shift * reach).astype(jnp.int32)
    partner = ((path.slots + offset) ^ (1 + pattern * (reach - 1)).astype(jnp.int32)) - offset
    stage = problem.observation.event - 1
    eligible = path.has_period[stage]
    paired = eligible & eligible.at[partner].get(mode="fill", fill_value=False) & (partner >= 0)
    partner = jnp.where(paired, partner, path.slots)

    timeline = path.timeline
    law, start, end = laws(params, problem)[stage], timeline[stage], timeline[stage + 1]
    traded = take(end, partner) - start
    own = jnp.where(traded > 0, law.log_density_ratio(traded, law, end - start), -jnp.inf)
    accepted, _ = accept(take(tests, jnp.minimum(path.slots, partner)), own + take(own, partner))
    # Both read one slot's decision, so that rounding can never split a pair.
    swapped = paired & take(accepted, jnp.minimum(path.slots, partner))
    source = jnp.where(swapped, partner, path.slots)

    path = path.with_timeline(
        take(times, source) if k > stage else times for k, times in enumerate(timeline)
    )
    path = path._replace(interval=take(path.interval, source))
    gaps = tuple(take(g, source) if k >= stage else g for k, g in enumerate(tally.located.gaps))
    acceptance = swapped.sum() / jnp.maximum(paired.sum(), 1).astype(float)
    position = Position(params, path, tally._replace(located=tally.located._replace(gaps=gaps)))
    return position, single_outcome(acceptance, acceptance)
