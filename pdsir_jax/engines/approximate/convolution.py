"""Sums over the past with weights by lag, in JAX or in NumPy."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.model.unknowns import namespace
from pdsir_jax.runtime import loop_kernels

_NEGLIGIBLE = 1e-10  # Of the largest weight.


def convolve(weights: Any, series: Any) -> Any:
    """``weights`` go by ``(*draw, lag)``, and ``series`` by ``(*draw, group, cell)``."""
    xp, size = namespace(series, weights), series.shape[-1]
    if xp is jnp and loop_kernels.are_wanted():
        return _by_lag(weights, series)
    spectra = [xp.fft.rfft(x, 2 * size) for x in (series, weights[..., None, :])]
    return xp.fft.irfft(spectra[0] * spectra[1])[..., :size]


@jax.custom_vjp
def _by_lag(weights: Array, series: Array) -> Array:
    """A Fourier transform would keep a whole gradient from compiling to one function."""
    padded = jnp.pad(series, [(0, 0), (len(weights), 0)])

    def add(lag: Array, sums: Array) -> Array:
        return sums + _window(weights, lag, 1) * _window(padded, len(weights) - lag, len(weights))

    return lax.fori_loop(0, _lags(weights), add, jnp.zeros(series.shape))


def _backward(saved: tuple[Array, Array], slopes: Array) -> tuple[Array, Array]:
    (weights, series), size = saved, slopes.shape[-1]
    padded = jnp.pad(slopes, [(0, 0), (0, size)])

    def add(lag: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        later = _window(padded, lag, size)
        own = (later * series).sum()[None]
        return (
            lax.dynamic_update_slice_in_dim(sums[0], own, lag, 0, allow_negative_indices=False),
            sums[1] + _window(weights, lag, 1) * later,
        )

    return lax.fori_loop(0, _lags(weights), add, (jnp.zeros(size), jnp.zeros(series.shape)))


_by_lag.defvjp(lambda *both: (_by_lag(*both), both), _backward)


def _window(values: Array, start: Any, size: int) -> Array:
    return lax.dynamic_slice_in_dim(values, start, size, -1, allow_negative_indices=False)


def _lags(weights: Array) -> Array:
    matters = weights > _NEGLIGIBLE * weights.max()
    return jnp.max(jnp.where(matters, jnp.arange(1, len(weights) + 1), 0))
