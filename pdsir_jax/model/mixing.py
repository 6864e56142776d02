"""How groups mix, and the arithmetic of arrays that go by group.

Such an array has the group as its first axis. Without groups it has no such axis, and a path has
``None`` for its slots' groups, so the same calls serve both.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from pdsir_jax.model.arrays import count_below, running_sum, sum_by, take
from pdsir_jax.model.unknowns import namespace

# However close the two largest eigenvalues, the radius is then right to about 1e-8.
_SQUARINGS = 26
_SETTLED = 1e-12  # Most powers change by less after a few.


class Mixing(NamedTuple):
    """Who infects whom.

    Attributes:
        reach: What one infective of ``source`` counts for to a susceptible of ``group``. Under
            even mixing every entry is 1.
        susceptible: S(0) of each group.
    """

    reach: Float[Array, "*draw group source"]
    susceptible: Float[Array, "*draw group"]


def spectral_radius(matrix: Any, linked: Any) -> Any:
    """That of non-negative matrices, in JAX or in NumPy. It has the right slope.

    ``linked`` says which groups can infect each other, both ways; other entries change no
    eigenvalue. A high power gives both eigenvectors, on any device and with no call to LAPACK.
    """
    xp = namespace(matrix)
    matrix = matrix * linked

    def scaled(power: Any) -> Any:
        return power / power.max(axis=(-2, -1), keepdims=True)

    def squared(_: int, power: Any) -> Any:
        return scaled(power @ power)

    power = scaled(matrix) + np.eye(matrix.shape[-1]) / 8  # Lest the powers go round in a cycle.
    if xp is np:
        for turn in range(_SQUARINGS):
            power, before = squared(turn, power), power
            if np.abs(power - before).max() < _SETTLED:
                break
    else:
        power = lax.fori_loop(0, _SQUARINGS, squared, lax.stop_gradient(power))
    left, right = power.sum(axis=-2), power.sum(axis=-1)
    weighted = left[..., :, None] * matrix * right[..., None, :]
    return weighted.sum(axis=(-2, -1)) / (left * right).sum(axis=-1)


def sum_in_groups(values: Array, index: Array, size: int, group: Any, groups: int) -> Array:
    """:func:`sum_by`, with a row for each group."""
    if group is None:
        return sum_by(values, index, size)
    return sum_by(values, index * groups + group, size * groups).reshape(size, groups).T


def take_in_groups(table: Array, index: Array, group: Any) -> Array:
    """:func:`take`, from the row of each one's group if the table has rows."""
    if table.ndim == 1:
        return take(table, index)
    return take(table.ravel(), group * table.shape[1] + index)


def running_in_groups(values: Array) -> Array:
    return running_sum(values.T).T


def members_of(sizes: Array, ranks: Array) -> Array:
    """The group of each rank, if the groups stand one after the other."""
    return jnp.minimum(count_below(jnp.cumsum(sizes), ranks + 1), len(sizes) - 1)


def drawn_groups(weights: Array, uniform: Array) -> Array:
    """A group for each uniform. ``weights`` goes by group, and perhaps then by uniform."""
    sums = running_sum(weights)
    sums = sums.reshape(len(sums), *[1] * uniform.ndim) if sums.ndim == 1 else sums
    return (sums[:-1] < uniform * sums[-1]).sum(axis=0, dtype=jnp.int32)
