"""How many rows a batch has, and how they lie on the devices. No result depends on either."""

import math

import jax
import numpy as np
from jax.sharding import Mesh

from pdsir_jax.sampling.batched.programs import AXES
from pdsir_jax.sampling.batched.rows import Columns, Room
from pdsir_jax.sampling.executors import chain_bytes

_REFILLS = 6  # The last rows end at odd times. After so many refills that wastes little.
_SHARE_OF_MEMORY = 0.5
_COPIES = 4  # Of the buffers: before a round, in it, after it, and in the stock.
# With fewer slots than these a device has time to spare, so idle rows cost nothing.
_SLOTS_TO_FILL = {"cpu": 1 << 13}
_SLOTS_TO_FILL_AN_ACCELERATOR = 1 << 20


def choose_width(
    waiting: int, chains: int, room: Room, columns: Columns, budget: float, groups: int = 1
) -> int:
    """Rows for so many data sets. ``budget`` is the bytes allowed on a CPU."""
    devices, numbers = jax.local_devices(), len(columns.names)
    if limit := (devices[0].memory_stats() or {}).get("bytes_limit"):
        budget = _SHARE_OF_MEMORY * limit * len(devices)
    buffers = 8 * ((room.draws + room.paths) * numbers + 4 * room.paths * room.capacity)
    affordable = budget / (chains * (chain_bytes(room.capacity, groups) + _COPIES * buffers))
    slots = len(devices) * _SLOTS_TO_FILL.get(devices[0].platform, _SLOTS_TO_FILL_AN_ACCELERATOR)
    useful = max(waiting / _REFILLS, slots / (chains * room.capacity), len(devices))
    return max(1, int(min(affordable, useful, waiting)))


def lay_out(width: int, chains: int) -> tuple[int, Mesh]:
    """The widest batch up to ``width`` that its devices share evenly, and those devices.

    Devices that would be left without a row take some of each row's chains.
    """
    devices = jax.local_devices()
    down = min(width, len(devices))
    across = math.gcd(chains, len(devices) // down)
    return width - width % down, Mesh(np.array(devices[: down * across]).reshape(down, -1), AXES)
