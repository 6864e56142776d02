"""Array primitives for inner loops, each in the form that suits the back end."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_FUSED_LEVELS = 8  # A search this shallow is quicker as one pass than as a loop.


def take(values: Array, index: Array) -> Array:
    """Gather without bounds checks: ``index`` must be in range."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def sum_by(values: Array, index: Array, size: int) -> Array:
    """Add up ``values`` by ``index``, ignoring any index of ``size`` or more."""
    totals = jnp.zeros((size, *values.shape[1:]), values.dtype)
    return totals.at[index].add(values, mode="drop", wrap_negative_indices=False)


def previous(values: Array, first: Any = 0) -> Array:
    """Shift ``values`` one place to the right."""
    return jnp.concatenate([jnp.full((1, *values.shape[1:]), first, values.dtype), values[:-1]])


def index_of(values: Array, last: int) -> Array:
    """Round float64 ``values`` down, to indices from 0 to ``last``.

    Beside 2**52, a whole number fills a float's last bits. ``astype`` would not vectorise on CPU.
    """
    whole = jnp.floor(jnp.clip(values, 0, last)) + 2.0**52
    return lax.bitcast_convert_type(whole, jnp.int64).astype(jnp.int32)


def select(condition: Array, new: Any, old: Any) -> Any:
    """Choose between two pytrees, leaf by leaf."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), new, old)


@jax.jit
def materialise(value: Any) -> Any:
    """``value``, worked out once. XLA's CPU compiler would copy its formula into every use."""

    def through_a_loop(value: Any) -> Any:
        blank = jax.tree.map(jnp.zeros_like, value)
        return lax.fori_loop(0, lax.optimization_barrier(1), lambda *_: value, blank)

    return lax.platform_dependent(value, cpu=through_a_loop, default=lax.optimization_barrier)


@jax.jit
def count_below(ordered: Array, queries: Array) -> Array:
    """Count the entries of ``ordered`` below each query."""
    levels, count = len(ordered).bit_length(), jnp.zeros(queries.shape, jnp.int32)
    if levels > _FUSED_LEVELS:
        return finish_search(ordered, queries, count, jnp.int32(1 << levels - 1))
    for level in reversed(range(levels)):
        count = _refined(ordered, queries, count, 1 << level)
    return count


def _refined(ordered: Array, queries: Array, count: Array, stride: Any) -> Array:
    more = jnp.minimum(count + stride, len(ordered))
    return count + (more - count) * (take(ordered, more - 1) < queries)


@jax.jit
def finish_search(ordered: Array, queries: Array, least: Array, stride: Array) -> Array:
    """``count_below``, given that each count exceeds ``least`` by less than twice ``stride``.

    A binary search with one pass over all queries per level. Without branches it takes half
    the time of ``jnp.searchsorted`` on CPU.
    """

    def refine(search: tuple[Array, Any]) -> tuple[Array, Array]:
        return _refined(ordered, queries, *search), search[1] >> 1

    def as_far_as_needed() -> Array:
        return lax.while_loop(lambda search: search[1] > 4, refine, (least, stride))[0]

    def every_level() -> Array:
        """The host would have to wait for an accelerator at each turn of that loop."""
        count = least
        for level in reversed(range(3, len(ordered).bit_length())):
            count, _ = refine((count, 1 << level))
        return count

    count = lax.platform_dependent(cpu=as_far_as_needed, default=every_level)
    for last in (4, 2, 1):  # Unrolled, these fuse into one pass. Most searches need no others.
        count, _ = refine((count, last))
    return count


@jax.jit
def running_sum(values: Array) -> Array:
    """Cumulative sum: a plain loop on CPU, a parallel scan on accelerators."""
    return lax.platform_dependent(values, cpu=_looped_sum, default=lambda x: x.cumsum(axis=0))


@jax.jit
def running_count(counts: Array) -> Array:
    """:func:`running_sum` of whole numbers, whose order of addition cannot matter."""

    def in_lanes(sums: Array) -> Array:
        for lag in (1, 2, 4):  # Each entry then holds 8, and the loop takes an eighth of the turns.
            sums += jnp.pad(sums[:-lag], (lag, 0))
        return _looped_sum(sums.reshape(-1, 8)).ravel()

    if len(counts) % 8:
        return running_sum(counts)
    return lax.platform_dependent(counts, cpu=in_lanes, default=jnp.cumsum)


def _looped_sum(values: Array) -> Array:
    def add(k: Array, sums: Array) -> Array:
        pair = lax.dynamic_slice_in_dim(sums, k - 1, 2, allow_negative_indices=False)
        total = pair[:1] + pair[1:]
        return lax.dynamic_update_slice_in_dim(sums, total, k, 0, allow_negative_indices=False)

    return lax.fori_loop(1, len(values), add, values) if len(values) > 1 else values


def log_count(counts: Array, most: int) -> Array:
    """The log of whole numbers up to ``most``, and -inf below 1. A small table beats ``log``."""
    if most > 1 << 16:
        return jnp.log(jnp.maximum(counts, 0))
    table = jnp.asarray(np.append(-np.inf, np.log(np.arange(1, most + 1))))
    return take(table, index_of(counts, most))


def sorting_order(values: Array) -> Array:
    """The stable order of non-negative float64 ``values``.

    Each index replaces the last bits of its value, so that one integer sort does the work of
    ``argsort`` in a fraction of its time. Values that differ in those bits alone count as tied.
    """
    mask = (1 << values.shape[0].bit_length()) - 1
    keys = lax.bitcast_convert_type(values, jnp.int64) & ~mask | jnp.arange(values.shape[0])
    return (lax.sort(keys, is_stable=False) & mask).astype(jnp.int32)
