"""Map a path to another reporting probability, by thinning or superposing hidden individuals.

At reporting p, infections come at about the rate u(t) / p, where u is the reported incidence that
warm-up learnt. Take p above q, and e = 1 / q - 1 / p. Going down to q adds a Poisson process of
rate e u, after the periods are rescaled. Going up deletes each hidden individual, before that, with
the chance d = e / (1 / q - the weight of the interval in which they are seen). Going down, the
ratio of this reversible jump (Green 1995) has the factor

    exp(the integral of e u) x the product over births of d w / (e u)
    x the product over the other hidden individuals of (1 - d)

where w is the density of their periods over that of the proposal laws and, with groups, over their
group's share of u. Going up inverts it.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import BySlot
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.births import (
    draw_births,
    is_hidden,
    log_period_weights,
    merge,
    most_births,
)
from pdsir_jax.engines.exact.proposals.rescaling import Carried, rescale_periods
from pdsir_jax.engines.exact.randomness import side_key, uniforms
from pdsir_jax.engines.exact.state import Adapted, cell_of, log_shares
from pdsir_jax.engines.exact.streams import at_times, seen_times
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.model.arguments import REPORTING
from pdsir_jax.model.axes import Params
from pdsir_jax.runtime.arrays import take
from pdsir_jax.runtime.logarithm import log, log1p


def carry_and_thin(
    key: Array, position: Position, new: Params, adapted: Adapted, problem: ExactProblem
) -> Carried:
    old, path, sufficient = position
    moved, log_ratios = rescale_periods(position, new, adapted, problem)
    share, new_share = (problem.value(REPORTING, params) for params in (old, new))
    stream, least = problem.observation, jnp.minimum(share, new_share)
    extra, adding = jnp.abs(1 / new_share - 1 / share), new_share < share
    counted = adapted.incidence.sum() * problem.cell_width
    intensity = jnp.where(adding, extra, 0) * adapted.incidence
    births, _ = draw_births(side_key(key, 2), intensity, new, path, adapted, problem)

    def drop_chance(people: Path) -> BySlot:
        return extra / (
            1 / least - at_times(stream, problem.weights, seen_times(stream, people), problem)
        )

    def log_birth_ratio(people: Path, params: Params) -> BySlot:
        cells = cell_of(people.infection_times, problem)
        weights = log_period_weights(people, params, problem) - log_shares(
            cells, people.group, adapted
        )
        return log(drop_chance(people) / (extra * take(adapted.incidence, cells))) + weights

    hidden, born = is_hidden(path), births.in_use
    _, (variates,) = uniforms(key, 0, path.capacity)
    dropped = hidden & ~adding & (variates < drop_chance(path))
    spared = jnp.where(hidden & ~dropped, log1p(-drop_chance(path)), 0).sum()

    index = None if problem.waits else sufficient.located.lookup
    merged, fits, overflowed = merge(moved, index, dropped, births, born, problem)
    proposed = position_of(new, merged, problem)
    log_ratio = (
        jnp.where(adding, 1, -1) * (extra * counted + spared)
        + jnp.where(born, log_birth_ratio(births, new), 0).sum()
        + jnp.where(dropped, -log_birth_ratio(path, old), log_ratios).sum()
        + log_terms(proposed, problem, problem.start, *problem.streams)
        - log_terms(position, problem, problem.start, *problem.streams)
    )
    # The same bound holds in both directions, so refusing large jumps keeps the balance.
    allowed = extra * counted < most_births(counted / least, problem)
    return Carried(proposed, jnp.where(fits & allowed, log_ratio, -jnp.inf), overflowed & allowed)
