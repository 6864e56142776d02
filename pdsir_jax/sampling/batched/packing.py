"""A pytree of many small arrays as a few large ones. The host's time for a call goes by arrays."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax

from pdsir_jax.model.unknowns import namespace

_LARGE = 1 << 14  # Such an array is not worth copying.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    """``places`` has for each leaf its array, its start there, and its shape."""

    arrays: list[Any]
    tree: Any = field(metadata={"static": True})
    places: tuple[tuple[int, int, tuple[int, ...]], ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, values: Any, axes: int) -> "Packed":
        """All leaves share their first ``axes`` axes, which the arrays keep."""
        leaves, tree = jax.tree.flatten(values)
        groups: dict[Any, list[Any]] = {}
        places = []
        for number, leaf in enumerate(leaves):
            size = math.prod(leaf.shape[axes:])
            kind = number if size >= _LARGE else leaf.dtype.name
            group = groups.setdefault(kind, [])
            start = sum(other.shape[-1] for other in group)
            places.append((list(groups).index(kind), start, leaf.shape[axes:]))
            group.append(leaf.reshape(*leaf.shape[:axes], size))
        arrays = [namespace(*group).concatenate(group, axis=-1) for group in groups.values()]
        return cls(arrays, tree, tuple(places))

    def unpacked(self) -> Any:
        def leaf(number: int, start: int, shape: tuple[int, ...]) -> Any:
            values = self.arrays[number][..., start : start + math.prod(shape)]
            return values.reshape(values.shape[:-1] + shape)

        return self.tree.unflatten([leaf(*place) for place in self.places])
