"""Proposals for the non-centred unknowns, on a scale on which their posterior is nearly normal."""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep, NonCentred
from pdsir_jax.engines.exact.problem import DURATION, ExactProblem
from pdsir_jax.engines.exact.randomness import symmetric_step
from pdsir_jax.engines.exact.state import Adapted
from pdsir_jax.model.axes import Flag, Params, Scalar
from pdsir_jax.model.parts.progression import Stage

_REFLECTED_SHARE = 0.55  # The other jumps tune the step, and reach what no reflection does.
_REFLECTION_NOISE = 0.15  # In steps. Without it, two reflections would cancel.


def direction_count(problem: ExactProblem) -> int:
    """Each unknown moves alone and, if there are several, with the others regressed on it."""
    size = len(problem.non_centred)
    return 1 if size == 1 else 2 * size


def random_jump(uniform: Array, steps: ByStep, covariance: Array) -> tuple[NonCentred, ByStep]:
    """A jump in a random direction with that direction's step size, and which was chosen."""
    following = covariance / jnp.diag(covariance)[:, None]
    directions = jnp.concatenate([jnp.eye(len(covariance)), following])
    chosen = (uniform[0] * len(steps)).astype(jnp.int32)
    jump = steps[chosen] * symmetric_step(uniform[1]) * directions[chosen]
    return jump, (jnp.arange(len(steps)) == chosen).astype(float)


def sometimes_reflected(
    uniform: Scalar, step: Scalar, offset: Scalar, spans: Flag
) -> tuple[Scalar, Flag]:
    """Where a step ``spans`` the posterior, often reflect about the posterior mean instead.

    ``offset`` is the distance from that mean. This is the mirror move of Thawornwattana, Dalquen
    and Yang (2018), which is symmetric too, and goes further than a random walk can. It tunes no
    step size.
    """
    reflected = spans & (uniform < _REFLECTED_SHARE)
    return jnp.where(reflected, _REFLECTION_NOISE * step - 2 * offset, step), reflected


def expected_progress(jump: NonCentred, probability: Scalar, adapted: Adapted) -> Scalar:
    """The mean squared jump, as a share of that between independent draws."""
    return probability * (jump**2 / jnp.diag(adapted.covariance)).sum() / max(2 * len(jump), 1)


def non_centred_values(params: Params, problem: ExactProblem) -> NonCentred:
    return jnp.array([params[name] for name in problem.non_centred], float)


def with_non_centred(params: Params, values: NonCentred, problem: ExactProblem) -> Params:
    return params | dict(zip(problem.non_centred, values, strict=True))


def _long_tailed(problem: ExactProblem) -> int | None:
    has_tail = problem.observation.hidden and Stage.mean in problem.non_centred
    return problem.non_centred.index(Stage.mean) if has_tail else None


def straightened(params: Params, problem: ExactProblem) -> NonCentred:
    """The non-centred unknowns on the scale of the jumps.

    With hidden cases, the counts barely tell apart mean infectious periods that outlast the
    outbreak, so the posterior has a long flat tail. The scale y = -log(1 + duration / mean)
    shortens it.
    """
    values, at = non_centred_values(params, problem), _long_tailed(problem)
    if at is None:
        return values
    return values.at[at].set(-jnp.logaddexp(0, problem.constants[DURATION] - values[at]))


def after_jump(params: Params, jump: NonCentred, problem: ExactProblem) -> tuple[Params, Scalar]:
    """The unknowns after a jump on that scale, and its log Jacobian.

    The slope of y in the log mean is 1 - exp(y). A jump past y = 0 gets minus infinity.
    """
    values, at = non_centred_values(params, problem), _long_tailed(problem)
    if at is None:
        return with_non_centred(params, values + jump, problem), jnp.zeros(())
    old = straightened(params, problem)[at]
    new = old + jump[at]
    log_mean = problem.constants[DURATION] - jnp.log(jnp.expm1(-new))
    log_jacobian = jnp.where(new < 0, jnp.log(jnp.expm1(old) / jnp.expm1(new)), -jnp.inf)
    values = jnp.where(new < 0, (values + jump).at[at].set(log_mean), values)
    return with_non_centred(params, values, problem), log_jacobian
