"""The numbers of hidden individuals by class, whose posterior moments warm-up learns.

Those who will be seen after the end of the data form one class, ``PENDING``. The others go by the
stretch of time in which they were infected.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from pdsir_jax.engines.exact.axes import SlotIndex
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.births import is_hidden
from pdsir_jax.engines.exact.proposals.jumps import straightened
from pdsir_jax.engines.exact.state import cell_of
from pdsir_jax.engines.exact.streams import seen_times

# More classes would follow the epidemic curve better, but warm-up would learn each one worse.
PENDING = 8  # The classes before it are the stretches. Their number divides every grid's size.
CLASSES = PENDING + 1


def stretch_of(cells: Array, problem: ExactProblem) -> Array:
    return cells >> (problem.grid_size // PENDING).bit_length() - 1


def class_of(path: Path, problem: ExactProblem) -> SlotIndex:
    pending = seen_times(problem.observation, path) > problem.end
    return jnp.where(pending, PENDING, stretch_of(cell_of(path.infection_times, problem), problem))


def regressor_count(problem: ExactProblem) -> int:
    """The classes are regressed on each non-centred unknown, and on their own total."""
    return len(problem.non_centred) + 1


def class_sizes(path: Path, problem: ExactProblem) -> Float[Array, " class"]:
    members = is_hidden(path) & (class_of(path, problem) == jnp.arange(CLASSES)[:, None])
    return members.sum(axis=1, dtype=jnp.int32).astype(float)


def hidden_summaries(position: Position, problem: ExactProblem) -> Float[Array, " regressor+class"]:
    """The regressors' values, and then the size of each class."""
    sizes = class_sizes(position.path, problem)
    return jnp.hstack([straightened(position.params, problem), sizes.sum(), sizes])
