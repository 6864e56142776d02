"""How many rows a batch has, and how they lie on the devices. No result depends on either."""

import math

import jax
import numpy as np
from jax.sharding import Mesh

from pdsir_jax.engines.engine import Needs
from pdsir_jax.sampling.batched.programs import AXES
from pdsir_jax.sampling.batched.rows import Buffers

_REFILLS = 6  # The last rows end at odd times. After so many refills that wastes little.
_SHARE_OF_MEMORY = 0.5
_COPIES = 4  # Of the buffers: before a chunk, in it, after it, and among the prepared rows.
# With fewer numbers than these in an array a device has time to spare, so idle rows cost nothing.
_SIZE_TO_FILL = {"cpu": 1 << 13}
_SIZE_TO_FILL_AN_ACCELERATOR = 1 << 20


def choose_width(
    waiting: int, chains: int, buffers: Buffers, columns: int, needs: Needs, budget: float
) -> int:
    """Rows for so many data sets. ``budget`` is the bytes allowed on a CPU."""
    devices = jax.local_devices()
    if limit := (devices[0].memory_stats() or {}).get("bytes_limit"):
        budget = _SHARE_OF_MEMORY * limit * len(devices)
    kept = 8 * ((buffers.draws + buffers.hidden) * columns + 4 * buffers.hidden * needs.size)
    affordable = budget / (chains * (needs.chain_bytes + _COPIES * kept))
    full = len(devices) * _SIZE_TO_FILL.get(devices[0].platform, _SIZE_TO_FILL_AN_ACCELERATOR)
    useful = max(waiting / _REFILLS, full / (chains * needs.size), len(devices))
    return max(1, int(min(affordable, useful, waiting)))


def lay_out(width: int, chains: int) -> tuple[int, Mesh]:
    """The widest batch up to ``width`` that its devices share evenly, and those devices.

    Devices that would be left without a row take some of each row's chains.
    """
    devices = jax.local_devices()
    down = min(width, len(devices))
    across = math.gcd(chains, len(devices) // down)
    return width - width % down, Mesh(np.array(devices[: down * across]).reshape(down, -1), AXES)
