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
    def histogram(places: Array) -> SlotIndex:
        return sum_by(jnp.ones(len(places), jnp.int32), places, len(times))

    counts = histogram(_bin(times, end, len(times)))
    # Time 0 and the end have bins of their own, which the initial slots and the padding fill.
    fullest = jnp.maximum(counts[1:-1].max(), 1)
    gaps, piece = jnp.zeros(0, jnp.int32), jnp.zeros(1, jnp.int32)
    if len(breaks):
        gaps = count_below(times, breaks)
        piece = running_count(histogram(gaps))
    return Index(running_count(counts) - counts, 1 << 31 - lax.clz(fullest), gaps, piece)


def gap_of(events: BySlot, infection_times: BySlot, index: Index, end: Scalar) -> SlotIndex:
    """The number of infection times before each event; the capacity for events past the end."""
    capacity = len(infection_times)
    start = jnp.where(events > end, capacity, take(index.before, _bin(events, end, capacity)))
    return finish_search(infection_times, events, start, index.stride)


def _bin(times: BySlot, end: Scalar, bins: int) -> SlotIndex:
    inner = 1 + index_of(times * ((bins - 2) / end), bins - 3)
    return jnp.where(times > 0, jnp.where(times < end, inner, bins - 1), 0)
