"""The density of counts that are no plain share of the events: those of routine surveillance."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.engines.approximate.cells import ByGroupAndInterval, CellProblem
from pdsir_jax.engines.approximate.densities import log_noisy_count, poisson_term
from pdsir_jax.model.arguments import REPORTING_NOISE
from pdsir_jax.model.axes import Params
from pdsir_jax.model.parts.batches import WAIT
from pdsir_jax.model.parts.reporting_noise import ReportingNoise
from pdsir_jax.model.parts.triangle import REPORTS, REPORTS_IN, SCATTER, Triangle


class Lateness(NamedTuple):
    """The share of each count's reports that is in, and the count's variance over its mean."""

    completeness: Array | float = 1.0
    dispersion: Array | float = 1.0


def lateness(problem: CellProblem, params: Params) -> Lateness:
    for part in problem.playing(Triangle):
        completeness = part.completeness(params, problem)
        return Lateness(completeness, 1 + jnp.exp(params[SCATTER.name]) * (1 - completeness))
    return Lateness()


def log_reported(
    problem: CellProblem, params: Params, events: ByGroupAndInterval, error: Array
) -> Array:
    """``events`` are those expected in each count, before the factors of its reporting."""
    apart, (completeness, dispersion) = problem.apart, lateness(problem, params)
    counts, used = problem.with_groups(apart.counts), problem.with_groups(apart.weights) > 0
    means = events * problem.count_factors(params) * completeness
    if WAIT in apart.constants:
        waits = problem.with_groups(apart.constants[WAIT]).astype(np.int32)
        places = np.arange(problem.groups)[:, None], np.arange(problem.intervals) + waits
        means, used = jnp.zeros(means.shape).at[places].add(means, mode="drop"), used & (waits == 0)
    means = jnp.where(used, means + 1e-9, 1)
    if problem.playing(ReportingNoise):
        noise = jnp.hypot(problem.value(REPORTING_NOISE, params), error)
        terms = log_noisy_count(counts, means, dispersion, noise)
    else:
        terms = poisson_term(counts, means, dispersion + error**2 * counts).log_density
    total = jnp.where(used, terms, 0).sum()
    return total + sum(_log_delays(problem, params, part) for part in problem.playing(Triangle))


def _log_delays(problem: CellProblem, params: Params, part: Triangle) -> Array:
    """The split of each count among the lags that are in: a multinomial with extra variance."""
    reports, is_in = (problem.constants[name] for name in (REPORTS, REPORTS_IN))
    totals, shares = reports.sum(axis=1), part.shares(params, problem)
    means = shares * (totals / part.completeness(params, problem))[:, None] + 1e-9
    # Where few reports are expected the scatter has no room to show, so those cells are Poisson.
    usual = totals[:, None] * (reports.sum(axis=0) + 0.5) / ((is_in.T @ totals) + 1)
    dispersion = 1 + jnp.exp(params[SCATTER.name]) * usual / (usual + 10)
    terms = is_in * poisson_term(reports, means, dispersion).log_density
    return terms.sum() + jnp.log(dispersion[:, 0]).sum() / 2
