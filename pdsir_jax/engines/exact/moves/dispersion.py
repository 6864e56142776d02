"""A non-centred update (Papaspiliopoulos, Roberts and Sköld 2007) of the dispersion.

Given everyone's infectiousness w, its shape a is known far more precisely than given the counts. So
a takes a random-walk step, and each w keeps its quantile, or nearly. The gamma quantile function is
slow, so the map goes through two more variables. With E1 and E2 fresh unit exponentials,

    B1 = a w / (a w + E1)     B2 = (a w + E1) / G     G = a w + E1 + E2

are independent: Beta(a, 1), Beta(a + 1, 1) and Gamma(a + 2). The uniforms B1^a and B2^(a + 1) are
kept, and so is the score z of G = d (1 + z / sqrt(9 d))^3, where d = a + 2 - 1/3, which is nearly
standard normal whatever a (Wilson and Hilferty 1931). The ratio is then that of the priors and the
transmission terms, times the exact density of each z, new over old.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import BySlot, ByStep
from pdsir_jax.engines.exact.infectiousness import infectiousness_shape
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.acceptance import decide
from pdsir_jax.engines.exact.proposals.rates import shift_rates
from pdsir_jax.engines.exact.randomness import symmetric_step, uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome, single_outcome
from pdsir_jax.model.arguments import DISPERSION
from pdsir_jax.model.axes import Scalar
from pdsir_jax.model.gammas import log_normaliser
from pdsir_jax.runtime.logarithm import log, log1p


def update_dispersion(
    key: Array,
    position: Position,
    steps: ByStep,
    adapted: Adapted,
    problem: ExactProblem,
    *,
    follow: bool,
) -> tuple[Position, Outcome]:
    old, path, sufficient = position
    (size, test), variates = uniforms(key, 2, path.capacity, 2)
    new = old | {DISPERSION.name: old[DISPERSION.name] + steps[0] * symmetric_step(size)}
    a, new_a = (infectiousness_shape(params, problem) for params in (old, new))
    d, new_d = a + 5 / 3, new_a + 5 / 3

    first, second = -log(variates)
    scaled = a * path.infectiousness
    log_scaled = jnp.log(a) + jnp.asarray(path.log_infectiousness)
    log_middle, log_total = log(scaled + first), log(scaled + first + second)
    log_cube = log_total - jnp.log(d)
    new_log_cube = 3 * log1p(jnp.expm1(log_cube / 3) * jnp.sqrt(d / new_d))
    logs = (
        jnp.log(new_d / new_a)
        + new_log_cube
        + (log_scaled - log_middle) * (a / new_a)
        + (log_middle - log_total) * ((a + 1) / (new_a + 1))
    )
    scores = _log_density_of_score(new_log_cube, new_d) - _log_density_of_score(log_cube, d)

    path = path._replace(log_infectiousness=jnp.where(path.in_use, logs, 0))
    proposed = position_of(new, path, problem, sufficient.located)
    proposed = shift_rates(position, proposed, problem) if follow else proposed
    log_ratio = jnp.where(path.in_use, scores, 0).sum()
    position, probability = decide(test, position, proposed, log_ratio, problem)
    return position, single_outcome(probability, probability)


def _log_density_of_score(log_cube: BySlot, d: Scalar) -> BySlot:
    """That of z, where ``log_cube`` is log(G / d) and G is Gamma(d + 1/3), up to a constant."""
    shape = d + 1 / 3
    constant = log_normaliser(shape) + shape * jnp.log1p(-1 / (3 * shape)) - jnp.log(d) / 2
    return d * (log_cube - jnp.expm1(log_cube)) + constant
