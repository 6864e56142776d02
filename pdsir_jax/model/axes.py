"""The axes of arrays, by name.

A *slot* holds one individual, and the *gap* of the same number ends at their infection. Counts go
by *interval*, between *edges*. Transmission is constant on a *piece* of time, between *breaks*.
Tables that guide the moves go by equal *cells*, between *nodes*. Moves decide by *window*.
Where a model has groups, ``*group`` stands for their axis, and otherwise for none.
"""

from jaxtyping import Array, Bool, Float, Int

Scalar = Float[Array, ""]
Count = Int[Array, ""]
Flag = Bool[Array, ""]
BySlot = Float[Array, " slot"]
SlotIndex = Int[Array, " slot"]
SlotMask = Bool[Array, " slot"]
ByInterval = Float[Array, " interval"]
ByEdge = Float[Array, " interval+1"]
ByPiece = Float[Array, "*draw piece"]
ByBreak = Float[Array, " piece-1"]
ByCell = Float[Array, " cell"]
ByNode = Float[Array, " cell+1"]
ByWindow = Float[Array, " window"]
ByStep = Float[Array, " step"]
OnRidge = Float[Array, " ridge"]

# Unknowns by name, on the scale on which they are sampled. Each has the axis that it declares.
Params = dict[str, Array]
