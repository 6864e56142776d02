"""Find the gap between infections in which an event falls, in about three steps."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from pdsir_jax.engines.exact.axes import BySlot, SlotIndex
from pdsir_jax.model.axes import ByBreak, Count, Scalar
from pdsir_jax.runtime.arrays import (
    count_below,
    finish_search,
    index_of,
    running_count,
    sum_by,
    take,
)


class Index(NamedTuple):
    """All that depends on the infection times alone.

    Attributes:
        before: With time cut into as many equal bins as there are slots, the infections in
            earlier bins.
        stride: The first stride of a binary search that spans the fullest bin.
        gap_of_break: The gap in which each break falls.
        piece: The piece of time in which each gap ends; just 0 if there are no breaks.
    """

    before: SlotIndex
    stride: Count
    gap_of_break: Int[Array, " piece-1"]
    piece: Int[Array, " #slot"]


def index_infections(times: BySlot, breaks: ByBreak, end: Scalar) -> Index:
    counts = _histogram(_bin(times, end, len(times)), len(times))
    # Time 0 and the end have bins of their own, which the initial slots and the padding fill.
    stride = 1 << 31 - lax.clz(jnp.maximum(counts[1:-1].max(), 1))
    nowhere, first = jnp.zeros(0, jnp.int32), jnp.zeros(1, jnp.int32)
    index = Index(running_count(counts) - counts, stride, nowhere, first)
    return with_breaks(index, times, breaks) if len(breaks) else index


def with_breaks(index: Index, times: BySlot, breaks: ByBreak) -> Index:
    gaps = count_below(times, breaks)
    return index._replace(gap_of_break=gaps, piece=running_count(_histogram(gaps, len(times))))


def _histogram(places: Array, size: int) -> SlotIndex:
    return sum_by(jnp.ones(len(places), jnp.int32), places, size)


def gap_of(events: BySlot, infection_times: BySlot, index: Index, end: Scalar) -> SlotIndex:
    """The number of infection times before each event; the capacity for events past the end."""
    capacity = len(infection_times)
    start = jnp.where(events > end, capacity, take(index.before, _bin(events, end, capacity)))
    return finish_search(infection_times, events, start, index.stride)


def _bin(times: BySlot, end: Scalar, bins: int) -> SlotIndex:
    inner = 1 + index_of(times * ((bins - 2) / end), bins - 3)
    return jnp.where(times > 0, jnp.where(times < end, inner, bins - 1), 0)
