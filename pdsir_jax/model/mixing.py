"""How groups mix."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array, lax
from jaxtyping import Float

from pdsir_jax.model.unknowns import namespace

# However close the two largest eigenvalues, the radius is then right to about 1e-8.
_SQUARINGS = 26
_SETTLED = 1e-12  # Most powers change by less after a few.


class Mixing(NamedTuple):
    """Who infects whom.

    Attributes:
        reach: The weight of one infective of ``source`` in the force on a susceptible of
            ``group``. Under even mixing every entry is 1.
        susceptible: S(0) of each group.
    """

    reach: Float[Array, "*draw group source"]
    susceptible: Float[Array, "*draw group"]


def spectral_radius(matrix: Any, linked: Any) -> Any:
    """The spectral radius of non-negative matrices, in JAX or NumPy, with its true gradient.

    ``linked`` says which groups can infect each other, both ways; other entries change no
    eigenvalue. A high power gives both eigenvectors, on any device and with no call to LAPACK.
    """
    xp = namespace(matrix)
    matrix = matrix * linked

    def scaled(power: Any) -> Any:
        return power / power.max(axis=(-2, -1), keepdims=True)

    def squared(_: int, power: Any) -> Any:
        return scaled(power @ power)

    power = scaled(matrix) + np.eye(matrix.shape[-1]) / 8  # This makes the matrix aperiodic.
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
