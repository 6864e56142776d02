"""The log posterior density of the approximate model.

An interval's infections have the mean that the renewal equation gives them. Those that are counted
are Poisson, those that are hidden are gamma with the same mean and variance, and their split among
the interval's cells is Dirichlet. Later events are counted around their expectation. A Gaussian
copula adds the correlations that random periods bring.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.engines.approximate import coordinates
from pdsir_jax.engines.approximate.cells import ByCell, CellProblem
from pdsir_jax.engines.approximate.coordinates import HIDDEN, SPLIT, Coordinates, Infections
from pdsir_jax.engines.approximate.covariance import Covariance, Series, covariance_of
from pdsir_jax.engines.approximate.densities import (
    Term,
    gamma_shape,
    gamma_term,
    log_dirichlet,
    poisson_term,
)
from pdsir_jax.engines.approximate.flows import (
    Depletion,
    Flows,
    depletion,
    extra_variation,
    flows_of,
    passages,
    periods_of,
    variation_of,
)
from pdsir_jax.engines.approximate.periods import Histogram, blank_histogram, histogram
from pdsir_jax.engines.approximate.rates import Evidence, cell_rates, rates_of
from pdsir_jax.engines.approximate.reporting import log_reported
from pdsir_jax.model.axes import Params
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.parts.start import Unlimited
from pdsir_jax.model.unknowns import RATE

# The relative error that cells leave, which no count may be taken to beat. Where rates change
# from one interval to the next, the course within an interval is known less well than its total.
ERROR_IF_CONSTANT, ERROR_IF_RANDOM, _ERROR_WITHIN = 0.001, 0.005, 8.0


class Fixed(NamedTuple):
    """What the density takes as given.

    Attributes:
        laws: The histogram of each period whose shape is known.
        initial: The log prior of an unknown I(0), as a table.
        error: The relative error of the cells.
        covariance: It is left out where the counts have errors of their own, which dwarf it.
        supplied: Parameters that have no coordinates, by their names for users.
    """

    laws: list[Histogram | None]
    initial: Array | None
    error: Array
    covariance: Covariance | None = None
    supplied: Params | None = None

    @classmethod
    def of(cls, problem: CellProblem) -> "Fixed":
        families = [period.family for period in periods_of(problem)]
        laws = [family.shape and histogram(family, family.shape) for family in families]
        error = jnp.asarray(ERROR_IF_RANDOM if problem.is_random else ERROR_IF_CONSTANT)
        return cls(laws, coordinates.initial_masses(problem), error)

    @classmethod
    def blank(cls, problem: CellProblem) -> "Fixed":
        """Zeros in its shapes."""
        laws = [blank_histogram() if p.family.shape else None for p in periods_of(problem)]
        shape = (
            len(problem.streams) + problem.observation.hidden,
            problem.groups,
            problem.intervals,
        )
        initial = np.zeros(coordinates.KNOTS) if INFECTIOUS in problem.unknowns else None
        size = math.prod(shape)
        zeros: Any = map(np.zeros, (shape, (size, size), (), size))
        return cls(laws, initial, np.zeros(()), Covariance(*zeros) if problem.thins else None)  # type: ignore[arg-type]


class Epidemic(NamedTuple):
    """All that follows from the coordinates.

    Attributes:
        infectious: I(0) by ``(group, 1)``.
        effect: The infections that one unit of exposure causes.
        local, imported: The infections that are expected from within, and from outside.
        excess: The variance of an interval's infections over their mean, less 1.
        log_density: That of the prior, with the Jacobians of the coordinates.
    """

    params: Params
    infections: Infections
    infectious: Array
    laws: list[Histogram]
    flows: Flows
    reach: Array
    depletion: Depletion
    effect: ByCell
    local: ByCell
    imported: ByCell
    excess: Any
    log_density: Array


def epidemic_of(problem: CellProblem, fixed: Fixed, free: Coordinates) -> Epidemic:
    params, total = coordinates.parameters_of(problem, free)
    supplied = fixed.supplied or {}
    params = coordinates.with_supplied(problem, params, supplied)
    infections = coordinates.infections_of(problem, free, params)
    share, bend = coordinates.susceptible_share(problem, free, infections)
    whole, infectious, log_initial = coordinates.initial_infectives(problem, free, fixed.initial)
    params |= share | whole
    params |= problem.mixing.derived(params, problem)
    laws = [
        law or histogram(period.family, period.law(params).shape)
        for law, period in zip(fixed.laws, periods_of(problem), strict=True)
    ]
    flows = flows_of(problem, passages(problem, laws, params), infections.by_cell, infectious)

    force = problem.force(params | {RATE: jnp.zeros(problem.shape_of(problem.transmission.axis))})
    reach = jnp.ones((1, 1)) if force.mixing is None else force.mixing.reach
    depleted = Depletion(jnp.ones(flows.exposure.shape), 0.0)
    if not isinstance(problem.start, Unlimited):
        depleted = depletion(force, infections.by_cell, problem)
    exposure = depleted.remaining * force.felt(flows.exposure) * (problem.widths > 0)
    imported = depleted.remaining * force.outside_rate * problem.widths
    counted = coordinates.counted_share(problem, params)
    # Without the covariances, each interval gets the variance that a generation has in all.
    excess = fixed.covariance.excess[0] if fixed.covariance else variation_of(problem, laws, params)
    dispersion = 1 + excess + fixed.error**2 * infections.totals
    evidence = Evidence(infections.by_cell, exposure, imported, counted, dispersion)
    params, jacobian = rates_of(problem, free, params, evidence, supplied)

    parts = (part for part in problem.parts if part is not problem.infectives)
    total += bend + log_initial + jacobian + sum(part.log_prior(params, problem) for part in parts)
    rates = cell_rates(problem, params)
    found = (depleted, rates * depleted.remaining, rates * exposure, imported)
    return Epidemic(params, infections, infectious, laws, flows, reach, *found, excess, total)


def _series(
    problem: CellProblem, free: Coordinates, epidemic: Epidemic
) -> list[tuple[Series, Any]]:
    """Each series with what was found of it: any hidden infections first, and then the counts."""
    params, flows, apart = epidemic.params, epidemic.flows, problem.apart
    expected = problem.added(epidemic.local + epidemic.imported)
    series = []
    if HIDDEN in free:
        hiding = (1 - coordinates.counted_share(problem, params)) * problem.has_interval
        series.append((Series("infections", hiding, expected), epidemic.infections.hidden))
    first = ("infections", expected) if problem.counts_infections else ("reports", flows.reports)
    for stream, (kind, means) in zip(
        problem.streams, [first, ("removals", flows.removals)], strict=False
    ):
        means = means if kind == "infections" else jnp.maximum(problem.added(means), 0)
        chances = problem.with_groups(stream.chances(params, apart))
        series.append((Series(kind, chances, means), problem.with_groups(stream.counts(apart))))
    return series


def covariance_at(problem: CellProblem, fixed: Fixed, free: Coordinates) -> Covariance:
    epidemic = epidemic_of(problem, fixed, free)
    felt = problem.added(epidemic.reach @ epidemic.flows.exposure)
    effect = problem.added(epidemic.local) / jnp.where(problem.has_interval, felt, 1)
    return covariance_of(
        problem,
        epidemic.laws,
        epidemic.params,
        epidemic.flows,
        epidemic.infectious,
        effect[:, None] * epidemic.reach[..., None],
        [series for series, _ in _series(problem, free, epidemic)],
        fixed.error,
    )


def log_density(problem: CellProblem, fixed: Fixed, free: Coordinates) -> Array:
    epidemic = epidemic_of(problem, fixed, free)
    total = epidemic.log_density + _log_within(problem, fixed, free, epidemic)
    residuals: list[Array] = []
    for number, ((_, share, means), found) in enumerate(_series(problem, free, epidemic)):
        used = share > 0
        mean = jnp.where(used, share * means + 1e-9, 1)
        excess = (
            fixed.covariance.excess[number] if fixed.covariance else epidemic.excess * (not number)
        )
        dispersion = 1 + share * excess
        if number == 0 and HIDDEN in free:
            shape = gamma_shape(mean, dispersion, fixed.error)
            term = gamma_term(jnp.where(used, found / mean, 1), shape)
            total += coordinates.standard_normal(free[HIDDEN], ~used)
        elif number == 1 and not problem.thins:
            total += log_reported(problem, epidemic.params, share * means, fixed.error)
            continue
        else:
            term = poisson_term(found, mean, dispersion + fixed.error**2 * found)
        term = Term(*(jnp.where(used, values, 0) for values in term))
        total, residuals = total + term.log_density.sum(), [*residuals, term.residual.ravel()]
    if fixed.covariance:
        extra = extra_variation(problem, epidemic.params)
        total += fixed.covariance.log_copula(jnp.concatenate(residuals), extra)
    return total


def _log_within(problem: CellProblem, fixed: Fixed, free: Coordinates, epidemic: Epidemic) -> Array:
    """The split of each interval's infections among its cells, and the cells' effect on themselves.

    A cell's expectation counts its own infections. By Kendall's identity, of which the
    Borel-Tanner law is the Poisson case, the density then has a factor: the share of the
    expectation that does not come from them. Depletion works the other way.
    """
    used, infections = problem.widths > 0, epidemic.infections
    means = jnp.where(used, epidemic.local + epidemic.imported + 1e-100, 1)
    own = epidemic.effect * jnp.diag(epidemic.reach)[:, None] * epidemic.flows.own_exposure
    total = jnp.log(
        jnp.where(used, 1 - own / means + epidemic.depletion.elasticity + 1e-12, 1)
    ).sum()
    if (cells := problem.per_interval) > 1:
        means = problem.by_interval(means)
        error = fixed.error * (_ERROR_WITHIN if problem.is_random else 1)
        concentration = cells * gamma_shape(infections.totals / cells, 1.0, error)
        shares = means / means.sum(axis=-1, keepdims=True)
        terms = log_dirichlet(infections.log_shares, shares, concentration)
        total += jnp.where(problem.has_interval, terms, 0).sum()
        total += coordinates.standard_normal(free[SPLIT], ~problem.has_interval[:, None])
    return total
