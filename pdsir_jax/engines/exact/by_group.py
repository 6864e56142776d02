"""Arithmetic on arrays that go by group.

Such an array has the group as its first axis. Without groups it has no such axis, and a path has
``None`` for its slots' groups, so the same calls serve both.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import SlotIndex
from pdsir_jax.runtime.arrays import count_below, running_sum, sum_by, take

Group = SlotIndex | None


def sum_in_groups(values: Array, index: Array, size: int, group: Group, groups: int) -> Array:
    """:func:`sum_by`, with a row for each group."""
    if group is None:
        return sum_by(values, index, size)
    return sum_by(values, index * groups + group, size * groups).reshape(size, groups).T


def take_in_groups(table: Array, index: Array, group: Group) -> Array:
    """:func:`take`, from the row of each one's group if the table has rows."""
    if group is None or table.ndim == 1:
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
