"""The axes of the exact engine's arrays, by name.

A *slot* holds one individual, and the *gap* of the same number is the time from the previous
infection to theirs. Tables that shape proposals go by equal *cells* of time, between *nodes*. Some
moves accept or reject each *window* of time on its own.
"""

from jaxtyping import Array, Bool, Float, Int

BySlot = Float[Array, " slot"]
SlotIndex = Int[Array, " slot"]
SlotMask = Bool[Array, " slot"]
ByCell = Float[Array, " cell"]
ByNode = Float[Array, " cell+1"]
ByWindow = Float[Array, " window"]
ByStep = Float[Array, " step"]
NonCentred = Float[Array, " unknown"]  # The values of ``ExactProblem.non_centred``, in that order.
