"""Jumps of the parameters for the ridge moves, on a scale on which the ridge is nearly straight."""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.randomness import symmetric_step
from pdsir_jax.engines.exact.state import Guide
from pdsir_jax.model.axes import ByStep, Flag, OnRidge, Params, Scalar
from pdsir_jax.model.parameters import at_place, ridge_place
from pdsir_jax.model.problem import Problem

_MIRRORED_SHARE = 0.55  # The other jumps tune the step, and reach what no mirror image does.
_MIRROR_NOISE = 0.15  # In steps. Without it, two mirror jumps would cancel.


def direction_count(problem: Problem) -> int:
    """Each unknown moves alone and, if there are several, with the others following it."""
    size = len(problem.ridge)
    return 1 if size == 1 else 2 * size


def random_jump(uniform: Array, steps: ByStep, covariance: Array) -> tuple[OnRidge, ByStep]:
    """A jump in a random direction with that direction's step size, and which was chosen."""
    following = covariance / jnp.diag(covariance)[:, None]
    directions = jnp.concatenate([jnp.eye(len(covariance)), following])
    chosen = (uniform[0] * len(steps)).astype(jnp.int32)
    jump = steps[chosen] * symmetric_step(uniform[1]) * directions[chosen]
    return jump, (jnp.arange(len(steps)) == chosen).astype(float)


def mirror_sometimes(
    uniform: Scalar, step: Scalar, offset: Scalar, spans: Flag
) -> tuple[Scalar, Flag]:
    """Where a step ``spans`` the posterior, often jump to near the mirror image instead.

    ``offset`` is the distance from the posterior's centre. That jump is symmetric too, and goes
    further than a random walk can. It tunes no step size.
    """
    mirrored = spans & (uniform < _MIRRORED_SHARE)
    return jnp.where(mirrored, _MIRROR_NOISE * step - 2 * offset, step), mirrored


def expected_progress(jump: OnRidge, probability: Scalar, guide: Guide) -> Scalar:
    """The mean squared jump, as a share of that between independent draws."""
    return probability * jnp.mean(jump**2 / jnp.diag(guide.covariance)) / 2


def straightened(params: Params, problem: Problem) -> OnRidge:
    """The unknowns of the ridge on the scale of the jumps."""
    return problem.observation.straighten(ridge_place(params, problem), problem)


def land(params: Params, jump: OnRidge, problem: Problem) -> tuple[Params, Scalar]:
    """The unknowns after a jump, and its log Jacobian: -inf if it leaves the scale."""
    place, log_jacobian = problem.observation.land(ridge_place(params, problem), jump, problem)
    return at_place(params, place, problem), log_jacobian
