"""A non-centred update (Papaspiliopoulos, Roberts and Sköld 2007) of the periods' parameters.

Given the path, a mean period is known far more precisely than given the counts, so Gibbs steps mix
slowly. This move changes it and rescales everyone's period to match, as Neal and Roberts (2005) do.
Beta is shifted to suit the new path. The jump is symmetric and beta's shift has no Jacobian, so the
ratio is that of the priors and the transmission terms, times the Jacobian of the jump's scale and
the factor from ``proposals/rescaling.py``.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.acceptance import decide
from pdsir_jax.engines.exact.proposals.jumps import (
    after_jump,
    expected_progress,
    random_jump,
    sometimes_reflected,
    straightened,
)
from pdsir_jax.engines.exact.proposals.rates import shift_rates
from pdsir_jax.engines.exact.proposals.rescaling import Carry
from pdsir_jax.engines.exact.randomness import side_key, uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome
from pdsir_jax.runtime.arrays import materialise


def update_non_centred(
    key: Array,
    position: Position,
    steps: ByStep,
    adapted: Adapted,
    problem: ExactProblem,
    *,
    carry: Carry,
) -> tuple[Position, Outcome]:
    """One Metropolis-Hastings step, in which ``carry`` maps the path to the new parameters."""
    shared, _ = uniforms(key, 4)
    jump, tried = random_jump(shared, steps, adapted.covariance)
    chosen, offsets = jnp.argmax(tried), straightened(position.params, problem) - adapted.centre
    axis = chosen % len(jump)
    spans = steps[chosen] ** 2 > adapted.covariance[axis, axis]
    step, reflected = sometimes_reflected(shared[3], jump[axis], offsets[axis], spans)
    jump = materialise(jump * (step / jump[axis]))
    params, log_jacobian = after_jump(position.params, jump, problem)
    proposed, log_ratio, overflowed = carry(side_key(key), position, params, adapted, problem)
    proposed = shift_rates(position, proposed, problem)
    position, probability = decide(shared[2], position, proposed, log_ratio + log_jacobian, problem)
    tried, progress = tried * ~reflected, expected_progress(jump, probability, adapted) * ~reflected
    return position, Outcome(tried, tried * probability, progress, overflowed)
