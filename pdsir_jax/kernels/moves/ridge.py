"""Move along the ridge of the posterior: the parameters, the path and beta together.

Given the path, a mean period is known far better than the data know it, so Gibbs steps crawl.
This move changes it and carries the path along. Beta keeps its place in its gamma full
conditional, which under a gamma prior is the same as integrating it out. The jump is
symmetric and beta's shift has no Jacobian, so the ratio is that of the priors and the
transmission terms, times the Jacobian of the jump's scale and the factor from ``transport.py``.
"""

from jax import Array

from pdsir_jax.kernels.jumps import (
    expected_progress,
    land,
    mirror_sometimes,
    random_jump,
    straightened,
)
from pdsir_jax.kernels.randomness import accept, side_key, uniforms
from pdsir_jax.kernels.state import Guide, Outcome
from pdsir_jax.kernels.transport import Carry
from pdsir_jax.model.arrays import select
from pdsir_jax.model.axes import ByStep, Scalar
from pdsir_jax.model.likelihood import Position
from pdsir_jax.model.parameters import log_prior, log_terms
from pdsir_jax.model.problem import Problem


def move_along_ridge(
    key: Array, position: Position, steps: ByStep, guide: Guide, problem: Problem, *, carry: Carry
) -> tuple[Position, Outcome]:
    """One Metropolis-Hastings step."""
    shared, _ = uniforms(key, 4)
    jump, tried = random_jump(shared, steps, guide.covariance)
    place = straightened(position.params, problem)
    jump, mirrored = mirror_sometimes(shared[3], jump, tried, place, steps, guide)
    params, log_jacobian = land(position.params, jump, problem)
    proposed, log_ratio, overflowed = carry(side_key(key), position, params, guide, problem)
    position, probability = follow_and_decide(
        shared[2], position, proposed, log_ratio + log_jacobian, problem
    )
    tried, progress = tried * ~mirrored, expected_progress(jump, probability, guide) * ~mirrored
    return position, Outcome(tried, tried * probability, progress, overflowed)


def follow_and_decide(
    uniform: Scalar, old: Position, new: Position, log_ratio: Scalar, problem: Problem
) -> tuple[Position, Scalar]:
    """Let each part follow the proposal; complete the ratio by the priors and the transmission."""
    for part in problem.parts:
        new = new._replace(params=new.params | part.follow(old, new, problem))
    now, then = (
        log_terms(at, problem, problem.transmission) + log_prior(at.params, problem)
        for at in (new, old)
    )
    accepted, probability = accept(uniform, log_ratio + now - then)
    return select(accepted, new, old), probability
