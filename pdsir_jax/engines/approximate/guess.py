"""Where the search for the posterior's centre begins: the priors' modes and smoothed counts."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.engines.approximate.cells import CellProblem
from pdsir_jax.engines.approximate.coordinates import (
    HIDDEN,
    Coordinates,
    Layout,
    parameters_of,
    sampled_unknowns,
)
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.parts.progression import Stage
from pdsir_jax.model.parts.start import SHARE
from pdsir_jax.model.parts.triangle import Triangle
from pdsir_jax.model.periods import Law
from pdsir_jax.model.priors import log_density_of_log
from pdsir_jax.model.unknowns import Unknown

_GRID = np.linspace(-20, 20, 801)


def first_guess(problem: CellProblem, layout: Layout) -> Coordinates:
    free = layout.split(layout.joined({}))
    for unknown in [*sampled_unknowns(problem, free), *[SHARE] * (SHARE.name in free)]:
        for name in filter(problem.priors.__contains__, unknown.names * unknown.is_positive):
            mode = _mode(problem, name, unknown).reshape(-1)[: free[unknown.name].size]
            for stage in problem.stages:
                if name == stage.lam:
                    mode = Law.from_lam(stage.family, mode, stage.law(free).shape).log_mean
            free[unknown.name] += mode.reshape(free[unknown.name].shape if mode.size > 1 else ())
    params = parameters_of(problem, free)[0]

    # A kernel with a heavy tail fills gaps of any length.
    apart, widths = problem.apart, jnp.diff(problem.edges)
    middles, width = problem.edges[:-1] + widths / 2, problem.end / problem.num_intervals
    lag = sum(jnp.exp(params[period.mean]) for period in problem.waits)
    bandwidth = width * (0.7 if problem.thins else 3 / jnp.clip(width, 1, 3))
    distances = (jnp.minimum(middles + lag, problem.end)[:, None] - middles) / bandwidth
    kernel = (1 + distances**2 / 8) ** -8
    weights = problem.with_groups(apart.weights) * widths
    for part in problem.playing(Triangle):
        weights *= part.completeness(params, problem)
    rates = problem.with_groups(apart.counts) @ kernel.T / (weights @ kernel.T + 1e-200)
    free[HIDDEN] = jnp.log(rates * widths + 0.5) * problem.has_interval
    reporting = problem.value(problem.observation.probability, params)
    people = rates[:, 0].sum() * jnp.exp(params[Stage.mean]) / reporting
    return free | {INFECTIOUS.name: jnp.log(people / 2 + 1)}


def _mode(problem: CellProblem, name: str, unknown: Unknown) -> Array:
    grid, support = jnp.asarray(_GRID)[:, None], unknown.support
    density = log_density_of_log(problem.priors[name], support.log_value(grid))
    density = jnp.nan_to_num(density + support.log_slope(grid), nan=-jnp.inf)
    return jnp.where(density.max(axis=0) > -1e300, grid[jnp.argmax(density, axis=0), 0], 0)
