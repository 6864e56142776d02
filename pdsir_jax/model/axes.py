"""The axes of arrays, by name.

Counts go by *interval*, between *edges*. Transmission is constant on a *piece* of time, between
*breaks*. Where a model has groups, ``*group`` stands for their axis, and otherwise for none.
"""

from typing import TypeAlias

import numpy as np
from jaxtyping import Array, Bool, Float, Int

Scalar = Float[Array, ""]
Count = Int[Array, ""]
Flag = Bool[Array, ""]
ByInterval = Float[Array, " interval"]
ByEdge = Float[Array, " interval+1"]
ByPiece = Float[Array, "*draw piece"]
ByBreak = Float[Array, " piece-1"]

# Unknowns by name, on the scale on which they are sampled. Each has the axis that it declares.
Params = dict[str, Array]
# Fixed numbers by name, in NumPy unless they follow from traced edges.
Constants: TypeAlias = dict[str, Array | np.ndarray | np.float64]
