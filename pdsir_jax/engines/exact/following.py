"""Complete a proposal by letting the rates keep up with it, and decide it."""

from typing import Any

from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.randomness import accept
from pdsir_jax.model.arrays import select
from pdsir_jax.model.axes import Scalar
from pdsir_jax.model.parameters import log_prior_ratio, log_terms
from pdsir_jax.model.problem import Problem


def followed(old: Position, new: Position, problem: Problem) -> Position:
    """Each part's shift, which has no Jacobian."""
    for part in problem.parts:
        new = new._replace(params=new.params | part.follow(old, new, problem))
    return new


def decide(
    uniform: Scalar, old: Position, new: Position, log_ratio: Any, problem: Problem
) -> tuple[Position, Scalar]:
    """Complete ``log_ratio`` by the priors and the transmission, and accept or refuse."""
    now, then = (log_terms(at, problem, problem.transmission) for at in (new, old))
    log_ratio += now - then + log_prior_ratio(new.params, old.params, problem)
    accepted, probability = accept(uniform, log_ratio)
    return select(accepted, new, old), probability
