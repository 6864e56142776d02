"""Births and deaths of individuals whom no count includes.

The unreported, those in unobserved intervals and those whose counted event lies past the end
are all handled alike. The proposal is reversible for a Poisson process that imitates their
posterior: each is dropped with some probability, and newcomers arrive at the matching rate.
The ratio is then the posterior's over the imitation's. The periods' densities and the chance of
going unseen are in both, which leaves the infections' terms over the imitation of them.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.by_group import take_in_groups
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.path import joined
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.births import (
    draw_births,
    is_hidden,
    log_period_weights,
    merge,
    most_births,
)
from pdsir_jax.engines.exact.randomness import accept, side_key, uniforms
from pdsir_jax.engines.exact.state import (
    Adapted,
    Outcome,
    cell_of,
    log_shares,
    single_outcome,
    tilt_at,
)
from pdsir_jax.engines.exact.streams import chance_at, seen_times
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.model.arguments import REPORTING
from pdsir_jax.runtime.arrays import materialise, select, take
from pdsir_jax.runtime.logarithm import log


def birth_and_death(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    """Replace about the share ``steps[0]`` of the hidden individuals."""
    params, path, sufficient = position
    share = problem.value(REPORTING, params)
    (test,), (lots,) = uniforms(key, 1, path.capacity)
    intensity = adapted.incidence / share
    expected = intensity.sum() * problem.cell_width
    rho = jnp.minimum(jnp.minimum(steps[0], 1), most_births(expected, problem) / expected)
    newcomers, new_lots = draw_births(
        side_key(key), rho * intensity, params, path, adapted, problem
    )

    # `weight` is the imitation's intensity over the one that newcomers were drawn from.
    everyone, split = materialise(joined(path, newcomers)), path.capacity
    cell, group = cell_of(everyone.infection_times, problem), everyone.group
    tilt = take_in_groups(adapted.depletion, cell, group)
    tilt += tilt_at(everyone.removal_times, group, adapted, problem)
    tilt -= tilt_at(everyone.onset_times, group, adapted, problem)
    weight = jnp.exp(tilt + log_period_weights(everyone, params, problem))
    for stream in problem.streams:
        weight *= 1 - chance_at(stream, seen_times(stream, everyone), group, params, problem)
    dropped = is_hidden(path) & (lots * jnp.maximum(weight[:split], 1) < rho)
    born = newcomers.in_use & (new_lots < weight[split:])
    candidate, fits, overflowed = merge(
        path, sufficient.located.lookup, dropped, newcomers, born, problem
    )

    proposed = position_of(params, candidate, problem)
    imitation = take(materialise(log(intensity)), cell) + log_shares(cell, group, adapted) + tilt
    log_ratio = (
        log_terms(proposed, problem, problem.transmission, problem.start)
        - log_terms(position, problem, problem.transmission, problem.start)
        - jnp.where(born, imitation[split:], 0).sum()
        + jnp.where(dropped, imitation[:split], 0).sum()
    )
    accepted, probability = accept(test, jnp.where(fits, log_ratio, -jnp.inf))
    progress = jnp.where(is_hidden(path).any(), rho * probability, 1)
    return select(accepted, proposed, position), single_outcome(probability, progress, overflowed)
