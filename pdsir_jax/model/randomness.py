"""Sources of random numbers, so that each part states its law once for JAX, NumPy and NumPyro."""

import zlib
from typing import Any, Protocol

import jax
import numpy as np


class Randomness(Protocol):
    """Draws by interval. ``name`` says what they are for."""

    def normal(self, name: str, size: int, *, padded: bool = True) -> Any:
        """Standard normals. ``padded`` says that they go by interval, with the padding."""

    def log_gamma(self, name: str, shapes: Any) -> Any:
        """The logs of gamma variables with mean 1."""


class FromKey:
    def __init__(self, key: jax.Array) -> None:
        self._key = key

    def normal(self, name: str, size: int, *, padded: bool = True) -> Any:
        # In 32 bits, so that the 64-bit flag changes no draw beyond rounding.
        return jax.random.normal(self._key_for(name), (size,), np.float32).astype(float)

    def log_gamma(self, name: str, shapes: Any) -> Any:
        return jax.random.loggamma(self._key_for(name), shapes) - jax.numpy.log(shapes)

    def _key_for(self, name: str) -> jax.Array:
        return jax.random.fold_in(self._key, zlib.crc32(name.encode()) >> 1)


class FromGenerator:
    """Its values have a leading axis of ``draws``."""

    def __init__(self, generator: np.random.Generator, draws: int) -> None:
        self._generator, self._draws = generator, draws

    def normal(self, name: str, size: int, *, padded: bool = True) -> Any:
        return self._generator.standard_normal((self._draws, size))

    def log_gamma(self, name: str, shapes: Any) -> Any:
        variates = self._generator.standard_gamma(shapes, (self._draws, shapes.shape[-1]))
        return np.log(np.maximum(variates / shapes, 1e-300))
