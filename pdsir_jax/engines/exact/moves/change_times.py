"""Random-walk Metropolis on the time of one change point, with the rates shifted to suit it.

The posterior of such a time often has several modes. So some steps span its prior's whole range,
and only the others are tuned. Both kinds are symmetric, so the ratio is that of the priors and of
the transmission terms.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.index import with_breaks
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.acceptance import decide
from pdsir_jax.engines.exact.proposals.rates import shift_rates
from pdsir_jax.engines.exact.randomness import uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome
from pdsir_jax.model.parts.change_points import CHANGE_POINTS
from pdsir_jax.model.supports import support_bounds

_LONG_SHARE = 0.25


def update_change_time(
    key: Array,
    position: Position,
    steps: ByStep,
    adapted: Adapted,
    problem: ExactProblem,
    *,
    follow: bool,
) -> tuple[Position, Outcome]:
    """``steps`` are shares of each prior's range."""
    (pick, kind, size, test), _ = uniforms(key, 4)
    params, path, sufficient = position
    name, chosen = CHANGE_POINTS.name, jnp.arange(len(steps)) == jnp.floor(pick * len(steps))
    low, high = support_bounds(problem.priors[name])
    is_long = kind < _LONG_SHARE
    times = params[name] + chosen * (2 * size - 1) * (high - low) * jnp.where(is_long, 1, steps)
    inside = ((times > low) & (times < high)).all()
    new = params | {name: jnp.where(inside, times, params[name])}

    lookup = with_breaks(sufficient.located.lookup, path.infection_times, problem.at(new).breaks)
    proposed = position_of(new, path, problem, sufficient.located._replace(lookup=lookup))
    proposed = shift_rates(position, proposed, problem) if follow else proposed
    position, chance = decide(test, position, proposed, jnp.where(inside, 0, -jnp.inf), problem)
    tried = (chosen & ~is_long).astype(float)
    return position, Outcome(tried, tried * chance, chance, jnp.asarray(False))
