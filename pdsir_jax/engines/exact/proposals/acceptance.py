"""The last step of a Metropolis-Hastings move that changes the unknowns."""

from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.randomness import accept
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.model.axes import Scalar
from pdsir_jax.model.parameters import log_prior_ratio
from pdsir_jax.runtime.arrays import select


def decide(
    uniform: Scalar, old: Position, new: Position, log_ratio: Scalar | float, problem: ExactProblem
) -> tuple[Position, Scalar]:
    """Add the priors and the transmission to ``log_ratio``, and accept or reject ``new``."""
    now, then = (log_terms(at, problem, problem.transmission) for at in (new, old))
    log_ratio += now - then + log_prior_ratio(new.params, old.params, problem)
    accepted, probability = accept(uniform, log_ratio)
    return select(accepted, new, old), probability
