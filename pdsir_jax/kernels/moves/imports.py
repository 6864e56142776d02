"""A random walk on the rate of imports, with no case marked as one and the local rates following.

The step is symmetric, so the ratio is that of the priors and of the transmission terms.
"""

from jax import Array

from pdsir_jax.kernels.following import decide, followed
from pdsir_jax.kernels.randomness import symmetric_step, uniforms
from pdsir_jax.kernels.state import Guide, Outcome, single_outcome
from pdsir_jax.model.arguments import IMPORTS
from pdsir_jax.model.axes import ByStep
from pdsir_jax.model.likelihood import Position
from pdsir_jax.model.problem import Problem


def walk_imports(
    key: Array, position: Position, steps: ByStep, guide: Guide, problem: Problem
) -> tuple[Position, Outcome]:
    (size, test), _ = uniforms(key, 2)
    stepped = position.params[IMPORTS.name] + steps[0] * symmetric_step(size)
    proposed = position._replace(params=position.params | {IMPORTS.name: stepped})
    position, probability = decide(
        test, position, followed(position, proposed, problem), 0.0, problem
    )
    return position, single_outcome(probability, probability)
