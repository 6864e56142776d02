"""What random periods add to the variance of the infections and of the counts.

This is the linear noise approximation (van Kampen 1961; Kurtz 1971) for periods of any law. Each
person's time infectious, report and removal are independent of other people's, so the covariances
add up over people. They change little across the posterior, so they are computed at its centre.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from pdsir_jax.engines.approximate.cells import ByGroupAndInterval, CellProblem
from pdsir_jax.engines.approximate.flows import Flows, extra_variation, periods_of
from pdsir_jax.engines.approximate.periods import Histogram
from pdsir_jax.model.axes import Params
from pdsir_jax.model.parts.dispersion import Dispersion

_PEOPLE = 96  # From each cell, by quasi-Monte Carlo.
_STEPS = 1 / 1.1673039782614187 ** np.arange(1, 5)  # Roberts's (2018) sequence in four dimensions.
_FEW = 1.0  # Where fewer are expected, the counts are taken as independent and Poisson.
_NUGGET = 0.02  # Of the mean reports. It allows for their covariance away from the centre.


class Series(NamedTuple):
    """A share of the infections, reports or removals, whose deviations enter the density."""

    kind: str
    share: ByGroupAndInterval
    mean: ByGroupAndInterval


class Covariance(NamedTuple):
    """The law of the residuals of all series.

    Attributes:
        excess: By series: the variance over the mean is 1 + share x excess.
        rotation: It makes the residuals independent, with variance 1.
        extra, loads: The variance of infectiousness at the centre, and the slope in it of each
            rotated residual's variance.
    """

    excess: Float[Array, "series group interval"]
    rotation: Float[Array, "residual residual"]
    extra: Array
    loads: Float[Array, " residual"]

    def log_copula(self, residuals: Array, extra: Any) -> Array:
        """``extra`` is the variance of infectiousness, which may differ from that at the centre."""
        variances = jnp.maximum(1 + (extra - self.extra) * self.loads, 1e-9)
        rotated = (self.rotation @ residuals) ** 2 / variances + jnp.log(variances)
        return (residuals**2 - rotated).sum() / 2


def covariance_of(
    problem: CellProblem,
    laws: Sequence[Histogram],
    params: Params,
    flows: Flows,
    infectious: Array,
    effect: Float[Array, "group source interval"],
    series: Sequence[Series],
    error: Array,
) -> Covariance:
    """``effect`` is the infections that a unit of time infectious causes."""
    kinds = list(dict.fromkeys(each.kind for each in series))
    squares, squared_means = _moments(problem, laws, params, flows, infectious, kinds)
    own = jnp.eye(problem.groups)[..., None] + jnp.zeros(problem.intervals)
    effects = jnp.stack([effect if each.kind == "infections" else own for each in series])
    places = np.array([kinds.index(each.kind) for each in series])
    means, shares = (jnp.stack([getattr(s, name) for s in series]) for name in ("mean", "share"))
    shape, means, shares = means.shape, jnp.maximum(means, 1e-12).ravel(), shares.ravel()
    scale, roots = 1 / jnp.sqrt(means + _FEW), jnp.sqrt(shares)

    def of_series(by_person: Array) -> Array:
        chosen = by_person[:, places][:, :, :, places]
        total = jnp.einsum("aghk,hakbl,bfhl->agkbfl", effects, chosen, effects)
        return scale[:, None] * total.reshape(len(means), -1) * scale

    # Given the infections, the later events have no Poisson variance: only their times are random.
    kind = np.repeat([each.kind for each in series], np.prod(shape[1:]))
    later, nugget = kind != "infections", _NUGGET * (kind == "reports")
    excess = of_series(squares - squared_means) + jnp.diag(nugget - later * means * scale**2)
    extra = extra_variation(problem, params) + jnp.zeros(())
    if superspreading := problem.playing(Dispersion):
        spreading = ~later[:, None] * of_series(squares) * ~later
        excess += extra * spreading
    matrix = jnp.diag(1 + error**2 * shares * means) + roots[:, None] * excess * roots
    root = jnp.linalg.cholesky(matrix)
    rotation = solve_triangular(root, jnp.eye(len(means)), lower=True)
    loads = jnp.zeros(len(means))
    if any(part.estimated for part in superspreading):
        loads, axes = jnp.linalg.eigh(rotation * roots @ spreading @ (rotation * roots).T)
        rotation = axes.T @ rotation
    rotation *= jnp.sqrt(jnp.diag(matrix))
    return Covariance(jnp.diag(excess).reshape(shape), rotation, extra, loads)


def _moments(
    problem: CellProblem,
    laws: Sequence[Histogram],
    params: Params,
    flows: Flows,
    infectious: Array,
    kinds: list[str],
) -> list[Float[Array, "group kind interval kind interval"]]:
    """Of what one person adds to each interval: the mean products, and the products of the means.

    Both are added up over each group's people.
    """
    edges, stages, event = problem.edges, len(problem.stages), problem.observation.event
    # The sources are each cell's cases, each interval's arrivals, the exposed and the infectious.
    arrivals = problem.added(flows.arrivals)
    exposed = problem.with_groups(problem.apart.exposed)
    people = jnp.concatenate([flows.infections, arrivals, exposed, infectious], axis=1)
    starts = jnp.concatenate([problem.nodes[:-1], edges[:-1], jnp.zeros(2)])
    widths = jnp.concatenate([problem.widths, jnp.diff(edges), jnp.zeros(2)])
    is_case = np.repeat([True, False, False, False], [problem.cells, problem.intervals, 1, 1])
    has_latent = is_case | (np.arange(len(is_case)) == len(is_case) - 2)
    is_counted = (is_case, *[has_latent] * (stages - 1), True)[event]
    means = [jnp.exp(params[period.mean]) for period in periods_of(problem)]

    def inside(times: Array) -> Array:
        return ((times[:, None] > edges[:-1]) & (times[:, None] <= edges[1:])).astype(float)

    def add_one(sums: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], None]:
        levels = (0.5 + (np.arange(len(starts)) * _PEOPLE + number) * _STEPS[:, None]) % 1
        lengths = [law.quantiles(u, m) for law, u, m in zip(laws, levels[1:], means, strict=False)]
        times = [starts + widths * levels[0]]
        times += [times[0] + has_latent * latent for latent in lengths[: stages - 1]]
        onset, removal = times[-1], times[-1] + lengths[stages - 1]
        report = [*times, removal][event] + sum(lengths[stages:])
        adds = {
            "infections": jnp.diff(jnp.clip(edges, onset[:, None], removal[:, None])),
            "reports": inside(jnp.where(is_counted, report, -1)),
            "removals": inside(removal),
        }
        vectors = jnp.concatenate([adds[kind] for kind in kinds], axis=1)
        return (sums[0] + vectors, sums[1] + squares(vectors)), None

    def squares(vectors: Array) -> Array:
        return jnp.einsum("gs,sa,sb->gab", people, vectors, vectors)

    size = len(kinds) * problem.intervals
    zeros = jnp.zeros((len(starts), size)), jnp.zeros((problem.groups, size, size))
    (first, second), _ = lax.scan(add_one, zeros, jnp.arange(_PEOPLE))
    shape = (-1, *[len(kinds), problem.intervals] * 2)
    return [x.reshape(shape) for x in (second / _PEOPLE, squares(first / _PEOPLE))]
