"""A change of variables under which the posterior is close to a standard normal.

Newton's method finds the centre of a Laplace approximation in which the local unknowns are
integrated out (Tierney and Kadane 1986), and the Cholesky factor of the Hessian there whitens all
unknowns. The spread of each local unknown also follows the parameters, to first order, which
straightens the funnels of a hierarchical model. The sampler is exact for its density under any
such map: a poor one only costs time.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from pdsir_jax.engines.approximate.cells import CellProblem
from pdsir_jax.engines.approximate.coordinates import Coordinates, Layout
from pdsir_jax.engines.approximate.guess import first_guess
from pdsir_jax.engines.approximate.posterior import Fixed, covariance_at, log_density
from pdsir_jax.runtime import loop_kernels

_PROBE = 0.1  # The step of the finite differences, in standard deviations.
_WIDEST = 2.0  # No log of an unknown is taken to have a larger standard deviation.
_LONGEST_STEP, _STEP_LENGTHS = 2.0, 0.5 ** np.arange(12)
_MOST_ITERATIONS, _TOLERANCE = 80, 1.0
_FIRST_ERROR = 0.1  # Large counts are blurred at first, which widens the way to the centre.
_PROBES_AT_ONCE = 16


class Whitening(NamedTuple):
    """The map from standard coordinates, with what the density takes as given.

    Attributes:
        matrix: In it, the parameters depend on the overall coordinates alone. It gives only
            small offsets, so single precision serves, at twice the speed.
        slopes: Of the log spread of each local coordinate, in each overall one.
        is_finite: Whether the density is, at the centre.
        iterations: Those that Newton's method took.
    """

    fixed: Fixed
    centre: Float[Array, " unknown"]
    matrix: Float[Array, "unknown unknown"]
    slopes: Float[Array, "local overall"]
    is_finite: Array
    iterations: Array

    def log_spreads(self, overall: Array) -> Array:
        """Those of the local coordinates, at these overall ones."""
        return self.slopes @ (4 * jnp.tanh(overall / 4))

    def coordinates(self, layout: Layout, position: Array) -> tuple[Coordinates, Array]:
        """With the log Jacobian, up to a constant."""
        local, overall, standard = jnp.split(position, np.cumsum(layout.sizes[:2]))
        logs = self.log_spreads(overall)
        scaled = jnp.concatenate([local * jnp.exp(logs), overall]).astype(self.matrix.dtype)
        vector = self.centre + jnp.matmul(self.matrix, scaled, precision="highest")
        return layout.split(jnp.concatenate([vector, standard])), logs.sum()

    def potential(self, problem: CellProblem, position: Array) -> Array:
        free, jacobian = self.coordinates(Layout.of(problem), position)
        return -log_density(problem, self.fixed, free) - jacobian


def blank_whitening(problem: CellProblem) -> Whitening:
    """Zeros in the shapes of a whitening."""
    local, overall, _ = Layout.of(problem).sizes
    size = local + overall
    zeros: Any = np.zeros(size), np.zeros((size, size), np.float32), np.zeros((local, overall))
    return Whitening(Fixed.blank(problem), *zeros, np.bool_(0), np.int32(0))  # type: ignore[arg-type, call-arg]


def whitening_of(problem: CellProblem) -> Whitening:
    layout, blank = Layout.of(problem), blank_whitening(problem)
    fixed = Fixed.of(problem)._replace(covariance=blank.fixed.covariance)
    local, overall, standard = layout.sizes
    centre = layout.joined(first_guess(problem, layout))[: local + overall]
    spreads = {u.name: 1.0 for u in problem.unknowns if u.is_spread}
    is_spread = layout.joined(spreads)[local : local + overall]  # type: ignore[arg-type]
    least_error = fixed.error

    def free_at(vector: Array) -> Coordinates:
        return layout.split(jnp.pad(vector, (0, standard)))

    def potential(fixed: Fixed, vector: Array) -> Array:
        return -log_density(problem, fixed, free_at(vector))

    def improve(carry: tuple[Whitening, Array]) -> tuple[Whitening, Array]:
        now, count = carry[0], carry[0].iterations
        error = _FIRST_ERROR * 0.5**count * problem.thins
        given = now.fixed._replace(error=jnp.maximum(error, least_error))
        renews = (count % 3 == 0) | (carry[1] < _TOLERANCE)
        if problem.thins:
            renewed = partial(covariance_at, problem, given, free_at(now.centre))
            given = given._replace(covariance=lax.cond(renews, renewed, lambda: given.covariance))
        if spreads:
            now = now._replace(matrix=_in_principal_axes(now.matrix, local))
        now, distance = _newton_step(partial(potential, given), now, is_spread)
        is_final = (error <= least_error) & (renews | (not problem.thins))
        distance = jnp.where(is_final, distance, jnp.maximum(distance, _TOLERANCE))
        return now._replace(fixed=given, iterations=count + 1), distance

    first = blank._replace(fixed=fixed, centre=centre, matrix=0.01 * jnp.eye(len(centre)))
    last = lax.while_loop(
        lambda carry: (carry[1] >= _TOLERANCE) & (carry[0].iterations < _MOST_ITERATIONS),
        improve,
        (first, jnp.asarray(jnp.inf)),
    )[0]
    return last._replace(matrix=last.matrix.astype(np.float32))


def _each(function: Callable[[Array], Array], points: Array) -> Array:
    if loop_kernels.are_wanted():
        return lax.map(function, points)
    padded = jnp.pad(points, [(0, -len(points) % _PROBES_AT_ONCE), (0, 0)], mode="edge")
    return lax.map(function, padded, batch_size=_PROBES_AT_ONCE)[: len(points)]


def _in_principal_axes(matrix: Array, local: int) -> Array:
    """The local coordinates then go by frequency, and a spread acts on each of them alone."""
    columns = matrix[:, :local]
    return matrix.at[:, :local].set(columns @ jnp.linalg.eigh(columns.T @ columns)[1])


def _newton_step(
    potential: partial[Array], now: Whitening, is_spread: Array
) -> tuple[Whitening, Array]:
    """The next whitening, and the squared distance that was left, in standard deviations."""
    centre, matrix, (local, _) = now.centre, now.matrix, now.slopes.shape
    size = len(centre)
    offsets = _PROBE * jnp.concatenate([matrix.T, -matrix.T, jnp.zeros((1, size))])
    found = _each(jax.grad(potential), centre + offsets)
    found = jnp.where(jnp.isfinite(found), found, found[2 * size]) @ matrix
    ahead, behind, gradient = found[:size], found[size : 2 * size], found[2 * size]
    hessian = (ahead - behind) / (2 * _PROBE)

    # Second differences give the slope of each local curvature in each parameter.
    bends = (ahead + behind - 2 * gradient)[:local, local:] / _PROBE**2
    own = matrix[local:, local:]
    slopes = -bends / (2 * jnp.maximum(jnp.diag(hessian)[:local, None], 1e-3))
    slopes = jnp.clip(solve_triangular(own, slopes.T, trans="T").T, -1, 1)
    pull = jnp.pad(slopes.sum(axis=0), (local, 0))
    # A variance that is a share s of the total gives the log determinant the curvature 2 s (1 - s).
    extra = jnp.pad(2 * is_spread * (abs(slopes) - slopes**2).sum(axis=0), (local, 0))
    hessian = (hessian + hessian.T) / 2 + matrix.T * extra @ matrix
    floor = matrix.T @ matrix / _WIDEST**2

    def by_absolute_values() -> Array:
        """Away from the centre the Hessian need not be positive (Dauphin and others, 2014)."""
        values, vectors = jnp.linalg.eigh(hessian)
        return jnp.linalg.cholesky(vectors * abs(values) @ vectors.T + floor)

    root = jnp.linalg.cholesky(hessian + floor / 2)
    root = lax.cond(jnp.isfinite(root).all(), lambda: root, by_absolute_values)
    root = jnp.where(jnp.isfinite(root).all(), root, 2 * jnp.eye(size))
    scores = solve_triangular(root, gradient - pull @ matrix, lower=True)
    matrix = solve_triangular(root, matrix.T, lower=True).T
    step = -matrix @ scores
    step /= jnp.maximum(1, abs(step).max() / _LONGEST_STEP)
    steps = jnp.append(_STEP_LENGTHS, 0)[:, None] * step
    values = _each(potential, centre + steps) - steps @ pull
    best = jnp.argmin(jnp.where(jnp.isfinite(values), values, jnp.inf))
    is_finite = jnp.isfinite(values[best]) & jnp.isfinite(matrix).all()
    centre = jnp.where(is_finite, centre + steps[best], centre)
    slopes = jnp.clip(slopes @ matrix[local:, local:], -0.5, 0.5)
    change = abs(jnp.log(jnp.diag(root))).max()
    distance = jnp.where(values[-1] - values[best] < 0.02, 0, scores @ scores) + change**2
    return now._replace(centre=centre, matrix=matrix, slopes=slopes, is_finite=is_finite), distance
