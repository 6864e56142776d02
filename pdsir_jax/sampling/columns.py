"""A draw as one vector, which is how compiled programs record it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdsir_jax.engines.engine import AnyEngine, Arrays
from pdsir_jax.model.parameters import reported, unpadded
from pdsir_jax.model.problem import Problem
from pdsir_jax.model.unknowns import namespace
from pdsir_jax.results.diagnostics import scalar_draws


class Columns(NamedTuple):
    """Each reported name with its shape, and then the numbers that the engine watches."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @classmethod
    def of(cls, engine: AnyEngine, intervals: int | None = None) -> "Columns":
        """Values by interval get so many columns; by default, as many as the padded problem has."""
        problem = engine.problem
        shapes = {
            name: (intervals,) if intervals and u.axis == "interval" else problem.shape_of(u.axis)
            for name, u in reported(problem).items()
        }
        return cls(tuple((shapes | dict.fromkeys(engine.watched, ())).items()))

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.shapes)

    def is_whole(self, engine: AnyEngine) -> dict[str, bool]:
        """Each column's label, such as ``R0[3]``, and whether it holds whole numbers."""
        blank = typed({name: np.zeros((1, 1, *shape)) for name, shape in self.shapes}, engine)
        return {label: x.dtype.kind == "i" for label, x in scalar_draws(blank).items()}

    def packed(self, values: Mapping[str, Any]) -> Any:
        """Values by interval are cut to length, or padded by repeating the last."""
        xp = namespace(*values.values())

        def block(values: Any, size: int) -> Any:
            if values.shape[-1] >= size:
                return values[..., :size]
            return values[..., np.minimum(np.arange(size), values.shape[-1] - 1)]

        blocks = [
            block(values[name], *shape) if shape else xp.asarray(values[name])[..., None]
            for name, shape in self.shapes
            if name in values
        ]
        return xp.concatenate(blocks, axis=-1).astype(float)

    def unpacked(self, vectors: np.ndarray, problem: Problem) -> Arrays:
        """The values by name, without padding."""
        values, start = {}, 0
        for name, shape in self.shapes:
            values[name] = vectors[..., slice(start, start + shape[0]) if shape else start]
            start += math.prod(shape)
        return {name: x.copy() for name, x in unpadded(values, problem).items()}


def typed(draws: Arrays, engine: AnyEngine) -> Arrays:
    """The draws in the order of the summary, with whole numbers as integers."""
    whole = {name: unknown.is_whole for name, unknown in reported(engine.problem).items()}
    whole |= dict.fromkeys(engine.watched, True)
    return {name: draws[name].astype(int if whole[name] else float, copy=False) for name in whole}
