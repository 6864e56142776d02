"""Redraw everyone's infectiousness by data augmentation (Tanner and Wong 1987).

Who infected whom is drawn first. An individual with n offspring, where m are expected of one with
an infectiousness of 1, then has the full conditional Gamma(a + n, a + m). With the infectiousness
integrated out, n is negative binomial, and an unknown dispersion takes a few random-walk Metropolis
steps under that likelihood before the infectiousness is drawn. Who infected whom is then forgotten.
"""

from collections.abc import Sequence
from itertools import product

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.infectiousness import infectiousness_shape
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.infectors import draw_offspring, expected_offspring
from pdsir_jax.engines.exact.randomness import (
    accept,
    log_gamma_draws,
    side_key,
    symmetric_step,
    uniforms,
)
from pdsir_jax.engines.exact.state import Adapted, Outcome, single_outcome
from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.gammas import log_gamma_poisson
from pdsir_jax.model.parameters import log_prior_ratio
from pdsir_jax.runtime.arrays import select
from pdsir_jax.runtime.logarithm import log

_TRIES = 2


def update_infectiousness(
    key: Array,
    position: Position,
    steps: ByStep,
    adapted: Adapted,
    problem: ExactProblem,
    *,
    names: Sequence[str],
) -> tuple[Position, Outcome]:
    """``names`` has the dispersion, if that is to be updated too."""
    params, path, sufficient = position
    shared, variates = uniforms(key, 2 * _TRIES, path.capacity, 2)
    force = problem.force(params)
    offspring = draw_offspring(variates, position, force, problem.groups)
    expected = expected_offspring(position, force, problem)

    def log_likelihood(at: Params) -> Scalar:
        terms = log_gamma_poisson(infectiousness_shape(at, problem), offspring, expected)
        return jnp.where(path.in_use, terms, 0).sum()

    chance, current = jnp.ones(()), log_likelihood(params)
    for name, (size, test) in product(names, shared.reshape(_TRIES, 2)):
        new = params | {name: params[name] + steps[0] * symmetric_step(size)}
        proposed = log_likelihood(new)
        accepted, chance = accept(test, proposed - current + log_prior_ratio(new, params, problem))
        params, current = select(accepted, (new, proposed), (params, current))

    shape = infectiousness_shape(params, problem)
    logs = log_gamma_draws(side_key(key), shape + offspring) - log(shape + expected)
    path = path._replace(log_infectiousness=logs)
    return position_of(params, path, problem, sufficient.located), single_outcome(chance, chance)
