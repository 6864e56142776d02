"""Births and deaths (Geyer and Møller 1994) of the hidden individuals, whom no count includes.

They are the unreported, those in unobserved intervals, and those whose counted event lies past the
end. A Poisson process, learnt in warm-up, approximates their posterior. Each is deleted with some
probability and others are born at the matching rate, so that the proposal is reversible for that
process. The acceptance ratio is then the posterior's over the process's. Both have the periods'
densities and the chance of going uncounted, so only the terms of the infections remain.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.by_group import take_in_groups
from pdsir_jax.engines.exact.infectiousness import tilt_weight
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
    (test,), (variates,) = uniforms(key, 1, path.capacity)
    intensity = adapted.incidence / share
    expected = intensity.sum() * problem.cell_width
    rho = jnp.minimum(jnp.minimum(steps[0], 1), most_births(expected, problem) / expected)
    births, new_variates = draw_births(
        side_key(key), rho * intensity, params, path, adapted, problem
    )

    # `weight` is the intensity of the approximating process over that of the births.
    everyone, split = materialise(joined(path, births)), path.capacity
    cell, group = cell_of(everyone.infection_times, problem), everyone.group
    tilt = take_in_groups(adapted.depletion, cell, group)
    tilt += tilt_weight(everyone) * tilt_at(everyone.removal_times, group, adapted, problem)
    tilt -= tilt_weight(everyone) * tilt_at(everyone.onset_times, group, adapted, problem)
    weight = jnp.exp(tilt + log_period_weights(everyone, params, problem))
    for stream in problem.streams:
        weight *= 1 - chance_at(stream, seen_times(stream, everyone), group, params, problem)
    dropped = is_hidden(path) & (variates * jnp.maximum(weight[:split], 1) < rho)
    born = births.in_use & (new_variates < weight[split:])
    candidate, fits, overflowed = merge(
        path, sufficient.located.lookup, dropped, births, born, problem
    )

    proposed = position_of(params, candidate, problem)
    approximate = take(materialise(log(intensity)), cell) + log_shares(cell, group, adapted) + tilt
    log_ratio = (
        log_terms(proposed, problem, problem.transmission, problem.start)
        - log_terms(position, problem, problem.transmission, problem.start)
        - jnp.where(born, approximate[split:], 0).sum()
        + jnp.where(dropped, approximate[:split], 0).sum()
    )
    accepted, probability = accept(test, jnp.where(fits, log_ratio, -jnp.inf))
    progress = jnp.where(is_hidden(path).any(), rho * probability, 1)
    return select(accepted, proposed, position), single_outcome(probability, progress, overflowed)
