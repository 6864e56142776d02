"""Ratios of gamma functions, in forms that keep their precision for arguments up to 1e12."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from pdsir_jax.runtime.logarithm import log

_SHIFT = 8  # From here on, five terms of Stirling's series are exact to 1e-12.


def log_normaliser(shape: Any) -> Array:
    """``a log a - a - log Gamma(a)``, which is small where its terms are huge.

    Small shapes are first raised by Gamma's recurrence. This is a fifth of ``gammaln``'s code.
    """
    small = shape < _SHIFT
    low, raised = jnp.minimum(shape, _SHIFT), jnp.where(small, shape + _SHIFT, shape)
    series, inverse = jnp.zeros(()), 1 / raised
    for coefficient in (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        series = series * inverse**2 + coefficient
    rising = math.prod(inverse * (low + k) for k in range(_SHIFT))
    lowered = low * log(low * inverse) + log(rising) + _SHIFT
    return log(raised / (2 * jnp.pi)) / 2 - series * inverse + jnp.where(small, lowered, 0)


def log_falling_share(size: Any, count: Any) -> Array:
    """The log of the product of ``1 - j / size`` over j below ``count``."""
    taken = jnp.minimum(count, size)
    left = size - taken + 1
    value = left * jnp.log1p(taken / left) + taken * (jnp.log1p(1 / size) - 1)
    value -= jnp.diff(log_normaliser(jnp.stack([left, size + 1.0])), axis=0)[0]
    return jnp.where(count <= size, value, -jnp.inf)


def log_gamma_poisson(shape: Array, count: Array, mean: Array) -> Array:
    """The log of the mean of ``f**count * exp(-f * mean)``, over gamma factors f of mean 1.

    With a for the shape, n for the count and m for the mean, that is the negative binomial term
    a^a Gamma(a + n) / (Gamma(a) (a + m)^(a + n)).
    """
    terms = log_normaliser(shape) - log_normaliser(shape + count) - count
    return terms + (shape + count) * jnp.log1p((count - mean) / (shape + mean))
