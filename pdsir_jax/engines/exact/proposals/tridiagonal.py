"""A normal distribution whose precision is tridiagonal. Every operation is one pass."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Vector = Float[Array, " entry"]


class Normal(NamedTuple):
    """The precision is L D L', with ``pivots`` in D, and ``links[k]`` in L below entry k."""

    mean: Vector
    pivots: Vector
    links: Vector

    def scores(self, values: Vector) -> Vector:
        """Independent standard normals, if ``values`` follow this distribution."""
        offset = values - self.mean
        return jnp.sqrt(self.pivots) * (offset + self.links * jnp.roll(offset, -1))

    def values(self, scores: Vector) -> Vector:
        """The inverse of :meth:`scores`."""
        return self.mean + _back_substitute(scores / jnp.sqrt(self.pivots), self.links)


def normal_with(gradient: Vector, diagonal: Vector, below: Vector) -> Normal:
    """The normal with this precision, and log gradient at 0. ``below`` ends in 0."""

    def eliminate(carry: Any, row: Array) -> tuple[Any, Array]:
        pivot, right = row[0] - carry[0], row[2] - carry[1]
        link = row[1] / pivot
        return (link * row[1], link * right), jnp.stack([pivot, link, right / pivot])

    rows = jnp.stack([diagonal, below, gradient], axis=1)
    pivots, links, scaled = lax.scan(eliminate, (jnp.zeros(()), jnp.zeros(())), rows)[1].T
    return Normal(_back_substitute(scaled, links), pivots, links)


def _back_substitute(right: Vector, links: Vector) -> Vector:
    def substitute(later: Array, row: Array) -> tuple[Array, Array]:
        value = row[0] - row[1] * later
        return value, value

    return lax.scan(substitute, jnp.zeros(()), jnp.stack([right, links], axis=1), reverse=True)[1]
