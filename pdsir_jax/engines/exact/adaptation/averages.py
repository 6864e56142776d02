"""The running averages that shape proposals, as in adaptive MCMC (Andrieu and Thoms 2008)."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.adaptation.hidden_classes import hidden_summaries, regressor_count
from pdsir_jax.engines.exact.axes import NonCentred
from pdsir_jax.engines.exact.by_group import running_in_groups, sum_in_groups
from pdsir_jax.engines.exact.infectives import unknown_infectives
from pdsir_jax.engines.exact.likelihood import Position, as_felt
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.jumps import straightened
from pdsir_jax.engines.exact.proposals.rescaling import elasticities
from pdsir_jax.engines.exact.state import Adapted, HiddenMoments, State, cell_of
from pdsir_jax.model.arguments import REPORTING
from pdsir_jax.model.parameters import laws
from pdsir_jax.runtime.arrays import count_below

_LEAST_INFECTIOUS = 0.02  # So that births can be proposed where nobody was infectious.


def sweep_weight(state: State) -> Array:
    """The weight of one sweep, in averages that mostly forget the first half of warm-up."""
    return 4 / (state.iteration + 12.0)


def adapt_proposals(state: State, sweeps: int = 1) -> State:
    """Add the current position to the averages, with the weight of so many sweeps."""
    if state.sampler != "auto":
        return state
    adapted, weight = state.tuning.adapted, 1 - (1 - sweep_weight(state)) ** sweeps
    seen = observe(state.position, adapted.centre, state.problem)
    if adapted.hidden is not None:
        values = hidden_summaries(state.position, state.problem)
        seen = seen._replace(hidden=_moments(values, adapted.hidden.centre, state.problem))
    seen = seen.shifted(unknown_infectives(state.position.path, state.problem), -1)
    adapted = jax.tree.map(lambda old, new: old + weight * (new - old), adapted, seen)
    return replace(state, tuning=state.tuning._replace(adapted=adapted))


def _moments(values: Array, centre: Array, problem: ExactProblem) -> HiddenMoments:
    regressors, offset = regressor_count(problem), values - centre
    floor = (
        jnp.eye(regressors, len(values)) * jnp.append(jnp.full(regressors - 1, 1e-10), 0.1)[:, None]
    )
    return HiddenMoments(values, jnp.outer(offset[:regressors], offset) + floor)


def first_hidden_moments(
    position: Position, variance: Array, problem: ExactProblem
) -> HiddenMoments:
    """Moments as if each class were Poisson, and independent of the non-centred unknowns."""
    values, unknowns = hidden_summaries(position, problem), len(problem.non_centred)
    with_total = jnp.where(jnp.arange(len(values)) < unknowns, 0, values + 0.1)
    return HiddenMoments(
        values, jnp.vstack([variance * jnp.eye(unknowns, len(values)), with_total])
    )


def observe(position: Position, centre: NonCentred, problem: ExactProblem) -> Adapted:
    """The quantities that warm-up averages, at one position."""
    params, path, sufficient = position
    cells, problem = problem.grid_size, problem.at(params)

    def by_node(times: Array, weights: Array) -> Array:
        cell = jnp.where(times < problem.end, cell_of(times, problem) + (times > 0), cells + 1)
        return running_in_groups(
            sum_in_groups(weights, cell, cells + 1, path.group, problem.groups)
        )

    def by_cell(at_nodes: Array) -> Array:
        return (at_nodes[..., 1:] + at_nodes[..., :-1]) / 2

    def integral(per_cell: Array) -> Array:
        sums = running_in_groups(per_cell * problem.cell_width)
        return jnp.concatenate([jnp.zeros_like(sums[..., :1]), sums], axis=-1)

    weights = path.infectiousness
    cases = by_node(path.infection_times, path.is_case.astype(float))
    infectious = by_cell(by_node(path.onset_times, weights) - by_node(path.removal_times, weights))
    infectious = jnp.maximum(infectious, 0)
    force = problem.force(params)
    remaining = force.remaining_by_group(by_cell(cases))
    at_cases, felt = (
        force.at(sufficient.located.lookup.piece),
        as_felt(force, path, sufficient).infectious,
    )
    credit = jnp.where(path.is_case, at_cases.local(1) / at_cases.pressure(felt), 0)
    centres = (jnp.arange(cells) + 0.5) * problem.cell_width
    force = force.at(count_below(jnp.append(problem.breaks, jnp.inf), centres))
    # Half a susceptible more keeps the logs finite when everyone has been infected.
    padded, pressure = remaining + 0.5 / force.susceptible, force.pressure(force.felt(infectious))
    escape = by_cell(integral(pressure)) / force.susceptible + jnp.log(padded)
    incidence, shares = (
        padded * force.pressure(force.felt(infectious + _LEAST_INFECTIOUS / problem.groups)),
        None,
    )
    if problem.by_group:
        incidence, shares = incidence.sum(axis=0), incidence / incidence.sum(axis=0)
    gains = by_node(path.infection_times, credit) - integral(force.local(1) * remaining)
    hazard = laws(params, problem)[-1].hazard(path.periods[-1])
    place = straightened(params, problem)
    offset = place - centre
    return Adapted(
        slot_time=path.infection_times,
        slot_hazard=jnp.where(path.in_use, hazard, 1),
        tilt=force.credited(gains),
        incidence=problem.value(REPORTING, params) * incidence,
        depletion=escape[..., -1:] - escape,
        centre=place,
        covariance=jnp.outer(offset, offset) + 1e-10 * jnp.eye(len(offset)),
        elasticity=elasticities(position, problem),
        shares=shares,
    )
