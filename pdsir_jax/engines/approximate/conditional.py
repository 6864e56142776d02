"""The density of the hidden epidemic given some parameters, which another sampler supplies.

The whitening makes the joint posterior nearly standard normal. Conditioning that normal on the
supplied parameters gives coordinates for the rest that are nearly independent of them. As with the
whitening itself, a poor map only costs time.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from pdsir_jax.engines.approximate.cells import CellProblem
from pdsir_jax.engines.approximate.coordinates import Coordinates, Layout
from pdsir_jax.engines.approximate.posterior import Fixed, epidemic_of, log_density
from pdsir_jax.engines.approximate.whitening import Whitening, whitening_of
from pdsir_jax.model.axes import Params
from pdsir_jax.model.parameters import named_values, reported
from pdsir_jax.model.parts.groups import SUSCEPTIBILITY
from pdsir_jax.model.prior_tree import Priors
from pdsir_jax.model.unknowns import RATE
from pdsir_jax.runtime import lapack, loop_kernels
from pdsir_jax.runtime.compiling import call

_FLAT = 1e9  # A log-normal of this spread is flat in the log, to the last digit.
_FARTHEST = 20.0  # In standard deviations. Beyond it the rest stops following what is supplied.


class Conditional(NamedTuple):
    """A map from standard coordinates, for any values of the supplied parameters.

    Attributes:
        problem: It has no priors on those parameters.
        layout: That of the whitening, in which they still have their places.
        supplied: Their values at the centre, on the sampling scale.
        central: Every parameter at the centre, under its name for users.
        others: The places in the whitened vector of the parameters that are not supplied.
        root: The Cholesky factor of the covariance of the supplied and the other parameters.
        axes: The whitened position that is expected for each score of those.
        local: The square root of the covariance of the local coordinates, given all parameters.
    """

    problem: CellProblem
    layout: Layout
    whitening: Whitening
    supplied: Params
    central: dict[str, np.ndarray]
    others: np.ndarray
    root: Float[np.ndarray, "parameter parameter"]
    axes: Float[np.ndarray, "unknown parameter"]
    local: Float[np.ndarray, "local local"]

    @classmethod
    def of(cls, problem: CellProblem, names: tuple[str, ...]) -> "Conditional":
        """The priors of ``problem`` on ``names`` say only where the centre is."""
        layout, unknowns = Layout.of(problem), [reported(problem)[name] for name in names]
        with lapack.on_one_thread():
            whitening = call(_whitening, problem)
        slopes, (supplied, central) = call(_linearised, problem, whitening, once=True, names=names)
        local, overall, standard = layout.sizes
        owners = [name for name, shape in layout.overall.items() for _ in np.ndindex(shape)]
        others = local + np.flatnonzero(~np.isin(owners, [unknown.name for unknown in unknowns]))
        matrix = whitening.matrix.astype(float)
        axes, root = np.linalg.qr(
            np.vstack([slopes, np.pad(matrix[others], [(0, 0), (0, standard)])]).T
        )
        rows, axes = (
            np.linalg.solve(matrix[:local, :local], matrix[:local]),
            axes[: local + overall],
        )
        values, vectors = np.linalg.eigh(rows @ rows.T - (rows @ axes) @ (rows @ axes).T)
        spread = vectors * np.sqrt(np.maximum(values, 1e-12)) @ vectors.T

        dropped = {name for unknown in unknowns for name in unknown.names}
        priors = {name: prior for name, prior in problem.priors.items() if name not in dropped}
        for name in dropped & {"R0", SUSCEPTIBILITY.name}:  # Their parts insist on a prior.
            priors[name] = dist.LogNormal(0.0, _FLAT)
        bounds = {name: ends for name, ends in problem.bounds.items() if name not in dropped}
        problem = replace(problem, priors=Priors(priors), bounds=bounds)
        whitening = whitening._replace(matrix=matrix)
        return cls(problem, layout, whitening, supplied, central, others, root.T, axes, spread)

    @property
    def size(self) -> int:
        return self.layout.sizes[0] + len(self.others) + self.layout.sizes[2]

    def evaluate(self, supplied: Params, position: Array) -> tuple[Array, dict[str, Array]]:
        """The log density of ``position`` and the counts, and every parameter by its name.

        ``supplied`` is on the sampling scale, in the shapes of the attribute.
        """
        whitening, count = self.whitening, self.layout.sizes[0]
        local, others, standard = jnp.split(position, [count, count + len(self.others)])
        offsets = _joined({n: supplied[n] - x for n, x in self.supplied.items()}, self.problem)
        known = len(offsets)
        scores = np.linalg.inv(self.root[:known, :known]) @ offsets
        expected = self.axes @ jnp.append(_FARTHEST * jnp.tanh(scores / _FARTHEST), others)
        logs = whitening.log_spreads(expected[count:])
        deviation = whitening.matrix[:, :count] @ (jnp.exp(logs) * (self.local @ local))
        vector = whitening.centre + whitening.matrix @ expected + deviation
        free = self.layout.split(jnp.append(vector, standard))
        for unknown in map(reported(self.problem).get, supplied):
            if unknown and unknown.name != RATE:
                del free[unknown.name]
        density, values = _evaluated(
            self.problem, whitening.fixed._replace(supplied=supplied), free
        )
        return density + logs.sum(), values


@jax.jit
def _evaluated(problem: CellProblem, fixed: Fixed, free: Coordinates) -> tuple[Array, Params]:
    """NumPyro runs a model outside ``jit`` at first, which would compile each operation apart."""
    params = epidemic_of(problem, fixed, free).params
    return log_density(problem, fixed, free), named_values(params, problem)


@loop_kernels.preferred_by
def _whitening(problem: CellProblem) -> Whitening:
    return whitening_of(problem)


def _joined(values: Params, problem: CellProblem) -> Array:
    """The entries that are free, in the order of the names."""
    unknowns = reported(problem)
    entries = (values[n].ravel()[int(unknowns[n].is_relative) :] for n in sorted(values))
    return jnp.concatenate([jnp.zeros(0), *entries])


def _linearised(
    problem: CellProblem, whitening: Whitening, *, names: tuple[str, ...]
) -> tuple[Array, tuple[Params, dict[str, Array]]]:
    """At the centre: the slopes of these parameters, their values, and those of all."""
    layout, unknowns = Layout.of(problem), reported(problem)

    def parameters(position: Array) -> tuple[Array, tuple[Params, dict[str, Array]]]:
        free, _ = whitening.coordinates(layout, position)
        values = named_values(epidemic_of(problem, whitening.fixed, free).params, problem)
        own = {n: values[n][0] if unknowns[n].prior_on_first else values[n] for n in names}
        own = {name: unknowns[name].support.free(value) for name, value in own.items()}
        return _joined(own, problem), (own, values)

    return jax.jacrev(parameters, has_aux=True)(jnp.zeros(sum(layout.sizes)))
