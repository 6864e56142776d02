"""Logarithms for the sampler's inner loops.

On CPU, XLA calls the C library for each float64 log, which also keeps everything around the call
from being vectorised. Plain arithmetic is three times as fast, and as exact to three roundings.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """``jnp.log``."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    return lax.platform_dependent(x, cpu=lambda x: _by_series(x, None), default=jnp.log)


log.defjvps(lambda tangent, _, x: tangent / x)


@jax.custom_jvp
@jax.jit
def log1p(x: Array) -> Array:
    """``jnp.log1p``."""
    if x.dtype != jnp.float64:
        return jnp.log1p(x)
    return lax.platform_dependent(x, cpu=lambda x: _by_series(1 + x, x), default=jnp.log1p)


log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


def softplus(x: Array) -> Array:
    """``log(1 + exp(x))``."""
    return jnp.maximum(x, 0) + log1p(jnp.exp(-jnp.abs(x)))


def _by_series(x: Array, less_one: Array | None) -> Array:
    """With x = m 2**e and m within a factor sqrt(2) of 1, log m = 2 atanh((m - 1) / (m + 1))."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    excess = mantissa - 1 if less_one is None else jnp.where(exponent == 0, less_one, mantissa - 1)
    ratio, series = excess / (mantissa + 1), jnp.zeros_like(x)
    for power in range(19, 0, -2):
        series = series * (ratio * ratio) + 2 / power
    value = exponent.astype(jnp.int32) * math.log(2) + ratio * series
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, jnp.inf, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, special)
