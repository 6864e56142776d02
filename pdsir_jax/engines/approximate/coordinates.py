"""The vector that is sampled, and the parameters and infections for which it stands.

Its unknowns are the infections, not shocks that are run forward. The counts tell infections nearly
directly, so the posterior stays well conditioned however large they are.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.engines.approximate.cells import ByCell, ByGroupAndInterval, CellProblem
from pdsir_jax.engines.approximate.densities import gamma_shape, log_dirichlet
from pdsir_jax.model.axes import Params
from pdsir_jax.model.parts.groups import SIZES
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.parts.noise import FACTORS
from pdsir_jax.model.parts.start import SHARE
from pdsir_jax.model.periods import Law
from pdsir_jax.model.supports import log_mass, support_bounds
from pdsir_jax.model.unknowns import RATE, Unknown

HIDDEN, SPLIT, INITIAL_SPLIT = "hidden", "split", "initial_split"
Coordinates = dict[str, Array]
# The knots of the prior on I(0) are the whole numbers at first, and 0.6% apart up to 10^11.
KNOTS, _KNOT_SCALE = 3800, 180.0


class Layout(NamedTuple):
    """The shapes in the vector, in three blocks.

    Attributes:
        local: The infections, and other unknowns of which there are many.
        overall: The parameters. Those that are the spread of something come last.
        standard: Normal scores of the rates by interval, given the rest. They need no whitening.
    """

    local: dict[str, tuple[int, ...]]
    overall: dict[str, tuple[int, ...]]
    standard: dict[str, tuple[int, ...]]

    @classmethod
    def of(cls, problem: CellProblem) -> "Layout":
        each = (problem.groups, problem.intervals)
        local: dict[str, tuple[int, ...]] = {SPLIT: (*each, problem.per_interval - 1)}
        if problem.observation.hidden or not problem.thins:
            local[HIDDEN] = each
        if INFECTIOUS in problem.unknowns:
            local[INITIAL_SPLIT] = (problem.groups - 1,)
        layout = cls(local, {}, {})
        for unknown in sorted(problem.unknowns, key=lambda unknown: unknown.is_spread):
            shape = problem.shape_of(unknown.axis)
            if unknown.axis == "interval":
                layout.standard[unknown.name] = shape
            elif unknown.is_drawn:
                (layout.local if shape else layout.overall)[unknown.name] = shape
            elif unknown.name == RATE or problem.priors.keys() & unknown.names:
                layout.overall[unknown.name] = problem.shape_of_prior(unknown)
        return layout

    @property
    def sizes(self) -> list[int]:
        return [sum(map(math.prod, block.values())) for block in self]

    def split(self, vector: Array) -> Coordinates:
        shapes = self.local | self.overall | self.standard
        pieces = jnp.split(vector, np.cumsum(list(map(math.prod, shapes.values())))[:-1])
        return {n: x.reshape(shapes[n]) for n, x in zip(shapes, pieces, strict=True)}

    def joined(self, values: Coordinates) -> Array:
        """The inverse of :meth:`split`, with zeros for what is not given."""
        shapes = self.local | self.overall | self.standard
        return jnp.concatenate(
            [(values.get(n, 0) + jnp.zeros(s)).ravel() for n, s in shapes.items()]
        )


def bounded(value: Array, low: Any, high: Any, softness: float = 1.0) -> tuple[Array, Array]:
    """Map the real line into ``(low, high)``, as the identity far inside. With the log Jacobian."""
    below, above = (low - value) / softness, (value - high) / softness
    under, over = jax.nn.softplus(below), jax.nn.softplus(above)
    slopes = jnp.log(-jnp.expm1((low - high) / softness)) - under - over
    return value + softness * (under - over), slopes.sum()


def standard_normal(scores: Array, where: Any) -> Array:
    """The log density of the coordinates that stand for nothing, such as those of the padding."""
    return -(jnp.where(where, scores, 0) ** 2).sum() / 2


def sampled_unknowns(problem: CellProblem, free: Coordinates) -> list[Unknown]:
    """Those that map to parameters directly. A shape comes before its period's mean."""
    skipped = (RATE, FACTORS.name, SHARE.name, INFECTIOUS.name)
    unknowns = [u for u in problem.unknowns if u.name in free and u.name not in skipped]
    return sorted(unknowns, key=lambda unknown: unknown.is_duration)


def parameters_of(problem: CellProblem, free: Coordinates) -> tuple[Params, Any]:
    """Those parameters inside their priors' supports, and the log Jacobian."""
    periods = [*problem.stages, *problem.delays]
    params: Params = {p.mean: jnp.log(problem.constants[p.mean]) for p in periods if p.fixed}
    total: Any = 0.0
    for unknown in sampled_unknowns(problem, free):
        value, ends = free[unknown.name], problem.bounds.get(unknown.name)
        for stage in problem.stages:
            if stage.mean == unknown.name and stage.lam in problem.bounds:
                shape = stage.family.shape or jnp.exp(params[stage.shape])
                low, high = problem.bounds[stage.lam]
                ends = tuple(Law.from_lam(stage.family, x, shape).log_mean for x in (high, low))  # type: ignore[assignment]
        if ends and unknown.is_time:
            total += (jax.nn.log_sigmoid(value) + jax.nn.log_sigmoid(-value)).sum()
            value = ends[0] + (ends[1] - ends[0]) * jax.nn.sigmoid(value)
        elif ends:
            value, slope = bounded(value, *ends)
            total += slope
        params[unknown.name] = jnp.append(0, value) if unknown.is_relative else value
    return params, total


def with_supplied(problem: CellProblem, params: Params, supplied: Params) -> Params:
    """Add those of the supplied parameters that are not the rate, which depends on the others."""
    unknowns = [u for u in problem.unknowns if u.name != RATE and u.name in supplied]
    params = params | {unknown.name: supplied[unknown.name] for unknown in unknowns}
    for stage in problem.stages:
        if stage.lam in supplied:
            params |= stage.encode(params | supplied, params, problem)
    return params


class Infections(NamedTuple):
    """Those of each interval, with the part that is in no count, and those of each cell."""

    totals: ByGroupAndInterval
    hidden: ByGroupAndInterval
    log_shares: Array
    by_cell: ByCell


def counted_share(problem: CellProblem, params: Params) -> ByGroupAndInterval:
    """The chance that an infection is in the count of its own interval."""
    chances = problem.with_groups(problem.observation.chances(params, problem.apart))
    return chances * problem.counts_infections


def infections_of(problem: CellProblem, free: Coordinates, params: Params) -> Infections:
    """The hidden infections go with 1 / reporting, so that a change in it keeps to the counts."""
    counted = problem.with_groups(problem.apart.counts) * problem.counts_infections
    hidden = jnp.zeros(counted.shape)
    if HIDDEN in free:
        reporting = problem.value(problem.observation.probability, params)
        hidden = jnp.exp(free[HIDDEN]) * (1 - counted_share(problem, params)) / reporting
    totals = (counted + hidden) * problem.has_interval
    logs = _log_shares(free[SPLIT])
    by_cell = (totals[..., None] * jnp.exp(logs)).reshape(problem.groups, -1)
    return Infections(totals, hidden, logs, by_cell)


def _log_shares(ratios: Array) -> Array:
    """From the log ratios to the first entry."""
    if not ratios.shape[-1]:
        return jnp.zeros((*ratios.shape[:-1], 1))
    return jax.nn.log_softmax(jnp.pad(ratios, [(0, 0)] * (ratios.ndim - 1) + [(1, 0)]))


def susceptible_share(
    problem: CellProblem, free: Coordinates, infections: Infections
) -> tuple[Params, Any]:
    """An unknown share is kept above that of the people who were infected."""
    if SHARE.name not in free:
        return {}, 0.0
    low, high = problem.bounds[SHARE.name]
    cases = infections.totals.sum(axis=-1, keepdims=True) - 0.5
    infected = jnp.max(cases / problem.with_groups(problem.apart.susceptible))
    least = SHARE.support.free(jnp.clip(infected, 1e-15, 1 - 1e-9))
    share, slope = bounded(
        free[SHARE.name], jnp.minimum(jnp.maximum(low, least), high - 1e-6), high
    )
    return {SHARE.name: share.reshape(())}, slope


def initial_masses(problem: CellProblem) -> Array | None:
    """The log prior of an unknown I(0) at each knot."""
    if INFECTIOUS not in problem.unknowns:
        return None
    prior = problem.priors[INFECTIOUS.name]
    knots = np.round(_KNOT_SCALE * np.sinh(np.arange(KNOTS) / _KNOT_SCALE))
    return jnp.maximum(log_mass(prior, jnp.clip(knots, *support_bounds(prior))), -1e12)


def initial_infectives(
    problem: CellProblem, free: Coordinates, masses: Array | None
) -> tuple[Params, Array, Any]:
    """I(0) as a whole number and as real ones by ``(group, 1)``, and their log density."""
    if masses is None:
        return {}, problem.with_groups(problem.apart.infectious), 0.0
    logs, total = free[INFECTIOUS.name], jnp.zeros(())
    if INFECTIOUS.name in problem.bounds:
        logs, total = bounded(logs, *problem.bounds[INFECTIOUS.name])
    # The numbers from n to n + 1 stand for n, and the log of the prior is linear between knots.
    value = jnp.exp(logs).reshape(())
    place = _KNOT_SCALE * jnp.arcsinh(jnp.maximum(value - 0.5, 0) / _KNOT_SCALE)
    knot = jnp.minimum(place.astype(np.int32), len(masses) - 2)
    pair = jax.lax.dynamic_slice_in_dim(masses, knot, 2)
    total += (pair[0] + (place - knot) * (pair[1] - pair[0]) + logs).sum()
    people, shares = value**3 / (value**2 + value / 2 + 1 / 4), jnp.ones(1)
    if problem.by_group:  # Each is in a group with a chance in proportion to its size.
        means = problem.constants[SIZES] / problem.constants[SIZES].sum()
        log_shares = _log_shares(free[INITIAL_SPLIT] + jnp.log(means[1:] / means[0]))
        concentration = problem.groups * gamma_shape(people / problem.groups, 1.0, 0.0)
        total, shares = total + log_dirichlet(log_shares, means, concentration), jnp.exp(log_shares)
    return {INFECTIOUS.name: jnp.floor(value)}, people * shares[:, None], total
