"""Random-walk Metropolis on an unknown of the force of infection, such as the imports.

The rates are shifted to suit it. No case is marked by its source, and the step is symmetric, so the
ratio is that of the priors and of the transmission terms.
"""

from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.acceptance import decide
from pdsir_jax.engines.exact.proposals.rates import shift_rates
from pdsir_jax.engines.exact.randomness import symmetric_step, uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome, single_outcome


def walk(
    key: Array,
    position: Position,
    steps: ByStep,
    adapted: Adapted,
    problem: ExactProblem,
    *,
    name: str,
) -> tuple[Position, Outcome]:
    (size, test), _ = uniforms(key, 2)
    params = position.params | {name: position.params[name] + steps[0] * symmetric_step(size)}
    if problem.mixing.dependents({name}, problem):
        params |= problem.mixing.derived(params, problem)
    proposed = shift_rates(position, position._replace(params=params), problem)
    position, probability = decide(test, position, proposed, 0.0, problem)
    return position, single_outcome(probability, probability)
