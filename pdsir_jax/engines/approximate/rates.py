"""The rates of transmission, as normal scores given the infections.

Given the infections, large counts fix the rates almost exactly, while the priors on ``drift`` and
``noise`` tie them to each other. So each rate is sampled as its distance from its conditional mean,
in conditional standard deviations, under a Laplace approximation with a tridiagonal precision
(Knorr-Held and Rue 2002). That is only a change of variables, and its Jacobian is in the density.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.approximate.cells import ByCell, ByGroupAndInterval, CellProblem
from pdsir_jax.engines.approximate.coordinates import Coordinates, bounded, standard_normal
from pdsir_jax.engines.approximate.densities import gamma_shape
from pdsir_jax.model.axes import ByInterval, Params
from pdsir_jax.model.parts.drift import Drift
from pdsir_jax.model.parts.noise import FACTORS, Noise
from pdsir_jax.model.parts.progression import Stage
from pdsir_jax.model.unknowns import RATE

_SOFTNESS = 0.03  # A bounded prior bends the log rate within about so much of its ends.
_PINNED = 1e-7  # The spread with which a drifting log rate keeps to a first value that is supplied.


class Evidence(NamedTuple):
    """What the infections say of the rates.

    Attributes:
        exposure: The local infections expected at the rate 1.
        imported: The infections expected from outside.
        counted: The share of the infections that is counted, and so has a Poisson density.
        dispersion: The variance of an interval's infections over their mean.
    """

    infections: ByCell
    exposure: ByCell
    imported: ByCell
    counted: ByGroupAndInterval
    dispersion: ByGroupAndInterval


def cell_rates(problem: CellProblem, params: Params) -> Array:
    """The average of beta S(0) over each cell."""
    rates = jnp.exp(problem.force(params).log_rate)
    if problem.cuts.keys() <= {"interval"}:
        return problem.spread(rates + jnp.zeros(problem.intervals))
    return _overlaps(problem, problem.at(params).breaks) @ rates


def _overlaps(problem: CellProblem, breaks: Array) -> Array:
    """By ``(cell, piece)``: the share of the cell that lies between two breaks."""
    widths = jnp.where(problem.widths > 0, problem.widths, 1)[:, None]
    before = jnp.clip((breaks - problem.nodes[:-1, None]) / widths, 0, 1)
    return jnp.diff(before, prepend=0.0, append=1.0)


def rates_of(
    problem: CellProblem, free: Coordinates, params: Params, evidence: Evidence, supplied: Params
) -> tuple[Params, Any]:
    """``params`` with the rates and any noise factors, and the log Jacobian."""
    part = problem.transmission
    params = params | {RATE: jnp.zeros(problem.shape_of(part.axis)) - params[Stage.mean]}
    at_one = evidence.exposure * cell_rates(problem, params)
    name = next(filter(supplied.__contains__, part.unknowns[0].names), part.prior_name(problem))
    offset = (part.named(params, problem)[name] + 0 * params[RATE]).ravel()[0]
    low, high = (end - offset for end in problem.bounds.get(name, (0, 0)))
    variances = sum(1 / noise.shapes(params, problem) for noise in problem.playing(Noise))

    if isinstance(part, Drift):
        slope, precision = _normal_likelihood(problem, evidence, at_one)
        damping = 1 / (1 + precision * variances)
        centre, spread = (supplied[name], _PINNED) if name in supplied else problem.rate_moments
        log_R0, total = _drifting(
            problem,
            free[RATE],
            (slope + precision * variances / 2) * damping,
            precision * damping,
            part.steps(params, problem),
            (centre - offset, spread),
        )
        if name in supplied:
            total += standard_normal(free[RATE][0], True)
        elif name in problem.bounds:
            first, bend = bounded(log_R0[0], low, high, _SOFTNESS)
            log_R0, total = log_R0.at[0].set(first.reshape(())), total + bend
        slope -= precision * log_R0
        params[RATE] += log_R0
    else:
        log_R0, total = free[RATE] + _estimates(problem.at(params), evidence, at_one), jnp.zeros(())
        if name in supplied:
            log_R0 = supplied[name] - offset
        elif name in problem.bounds:
            log_R0, total = bounded(log_R0, low, high, _SOFTNESS)
        params[RATE] += log_R0.reshape(params[RATE].shape)
        if FACTORS.name in free:
            local = evidence.exposure * cell_rates(problem, params)
            slope, precision = _normal_likelihood(problem, evidence, local)

    if FACTORS.name in free:
        scores, precision = free[FACTORS.name], precision + 1 / variances
        logs = (slope - 0.5) / precision + scores * lax.rsqrt(precision)
        params[FACTORS.name] = jnp.where(problem.has_interval, logs, 0)
        total += standard_normal(scores, ~problem.has_interval)
        total -= (problem.has_interval * jnp.log(precision)).sum() / 2
    return params, total


def _estimates(problem: CellProblem, evidence: Evidence, at_one: ByCell) -> Array:
    """Log R0 in each segment, from its infections and those expected if R0 were 1."""
    pair = jnp.stack([evidence.infections, at_one + evidence.imported]).sum(axis=1)
    if problem.transmission.axis is None:
        found, expected = pair.sum(axis=1)
    else:
        found, expected = pair @ _overlaps(problem, problem.cuts[problem.transmission.axis])
    return jnp.log((found + 1) / (expected + 1))


def _normal_likelihood(
    problem: CellProblem, evidence: Evidence, local: ByCell
) -> tuple[ByInterval, ByInterval]:
    """For the log of a factor on ``local`` in each interval: the slope at 0, and the precision.

    They come from one step of Fisher scoring, from the factor that matches the infections.
    """
    found, local, imported = (
        problem.added(x) for x in (evidence.infections, local, evidence.imported)
    )
    counted, dispersion = evidence.counted, evidence.dispersion
    prior = jnp.maximum(counted.max(axis=0), 1e-3)  # A count of 0 says little; real numbers do.
    within = found.sum(axis=0) ** 2 / (found.sum(axis=0) + imported.sum(axis=0) + 1e-300 + prior)
    factor = (within + prior) / (local.sum(axis=0) + prior)
    mean = factor * local + imported + 1e-100
    share = 1 - imported / mean
    hidden = (counted < 1) * gamma_shape((1 - counted) * mean, dispersion, 0.0)
    weight = share * (counted * mean / dispersion + hidden) * problem.has_interval
    precision = (share * weight).sum(axis=0)
    miss = 2 * (found - mean) / (found + mean)
    return (weight * miss).sum(axis=0) + precision * jnp.log(factor), precision


def _drifting(
    problem: CellProblem,
    scores: ByInterval,
    slope: ByInterval,
    precision: ByInterval,
    steps: tuple[Array, Array],
    first: tuple[Any, Any],
) -> tuple[ByInterval, Array]:
    """Log R0 by interval, by forward filtering and backward sampling."""
    (factor, spread), used = steps, problem.has_interval
    tie = used[1:] / spread**2
    start = jnp.zeros(len(scores)).at[0].set(1 / first[1] ** 2)
    diagonal = precision + start + jnp.append(factor**2 * tie, 0) + jnp.append(0, tie) + ~used

    def eliminate(carry: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], Array]:
        pivot, right = row[0] - carry[0], row[2] - carry[1]
        link = row[1] / pivot
        return (link * row[1], link * right), jnp.stack([pivot, link, right / pivot])

    def substitute(later: Array, row: Array) -> tuple[Array, Array]:
        return (row[0] - row[1] * later,) * 2

    rows = jnp.stack([diagonal, jnp.append(-factor * tie, 0), slope + start * first[0]], axis=1)
    pivots, links, means = lax.scan(eliminate, (jnp.zeros(()),) * 2, rows)[1].T
    rows = jnp.stack([means + scores * lax.rsqrt(pivots), links], axis=1)
    curve = lax.scan(substitute, jnp.zeros(()), rows, reverse=True)[1]
    return curve, standard_normal(scores, ~used) - jnp.log(pivots).sum() / 2
