"""Redraw SEIR's infection times by independent Metropolis-Hastings steps (Tierney 1994).

The force of infection depends on onsets and removals alone, so given those the infection times are
independent. One at t has the density pressure(t) x exp(-(the integral of the pressure up to t) /
S(0)) x the density of its latent period.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.path import in_order
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.pressure import pressure_of
from pdsir_jax.engines.exact.randomness import uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome, single_outcome
from pdsir_jax.model.parameters import laws


def redraw_exposures(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    """Propose each latent period from its proposal law, backwards from the onset."""
    params, path, _ = position
    _, (draws, tests) = uniforms(key, 0, path.capacity, 2)
    law, (old, onsets, _) = laws(params, problem)[0], path.timeline
    new = onsets - law.propose(draws, onsets - problem.end, onsets)
    times = jnp.stack([new, old])
    force = problem.force(params)
    rate, total = pressure_of(path, force, problem).at(times, force.outside_rate)
    log_weight = law.log_weight(onsets - times) - total / force.susceptible
    odds = rate[0] / rate[1] * jnp.exp(log_weight[0] - log_weight[1])
    inside = (new > 0) & (new < jnp.minimum(onsets, problem.end))
    moved = path.is_case & inside & (tests < odds)
    path = in_order(path.with_times(0, jnp.where(moved, new, old)), path.in_use, problem.end)
    acceptance = moved.sum() / jnp.maximum(path.cases, 1).astype(float)
    return position_of(params, path, problem), single_outcome(acceptance, acceptance)
