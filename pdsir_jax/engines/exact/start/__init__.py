"""A chain's first state, and the number of slots that it needs."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.adaptation.averages import first_hidden_moments, observe
from pdsir_jax.engines.exact.adaptation.tuning import first_tuning
from pdsir_jax.engines.exact.catalogue import JOINT_JUMP, check_sampler, moves_of, uses_of
from pdsir_jax.engines.exact.infectiousness import with_infectiousness
from pdsir_jax.engines.exact.infectives import spare_slots, unknown_infectives
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.problem import (
    MAX_INDIVIDUALS,
    USE_APPROXIMATE,
    ExactProblem,
    exact_problem,
    padded_size,
)
from pdsir_jax.engines.exact.proposals.jumps import non_centred_values, with_non_centred
from pdsir_jax.engines.exact.proposals.rates import likely_rates
from pdsir_jax.engines.exact.randomness import fast_key, side_key, uniforms
from pdsir_jax.engines.exact.start.groups import counted_people, first_path_by_group
from pdsir_jax.engines.exact.start.mean_field import MeanField, fit_mean_field, room_for
from pdsir_jax.engines.exact.start.path import draws_per_slot, first_path
from pdsir_jax.engines.exact.state import State
from pdsir_jax.engines.exact.streams import missed_events
from pdsir_jax.engines.exact.sweep import require_x64
from pdsir_jax.model.arguments import REPORTING
from pdsir_jax.model.axes import Count, Params
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parameters import into_support
from pdsir_jax.model.parts.change_points import CHANGE_POINTS
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.supports import log_mass, support_bounds
from pdsir_jax.model.unknowns import RATE
from pdsir_jax.runtime.checks import InputError, whole_number

MAX_CAPACITY = padded_size(MAX_INDIVIDUALS + 1)
_MOST_SLOTS_OF_GROUPS = 20_000_000  # Slots times groups: about 2 GB a chain.
_LEAST_LOG = -3.0  # Of anyone's infectiousness at the start.
_FEWEST_SLOTS = 448  # They cost a small fit about a tenth of the time that compiling takes.
_SLOTS_WORTH_A_COMPILATION = 4096  # With more, padding wastes more time than compiling takes.


def init(
    key: Array,
    model: Model,
    data: Incidence,
    *,
    sampler: str = "auto",
    rho: float | None = None,
    capacity: int | None = None,
) -> State:
    """A chain's first state, near the mean-field fit.

    Args:
        capacity: Slots for individuals. States of equal shape can be stacked for ``vmap``.
    """
    require_x64()
    problem = exact_problem(model, data)
    check_sampler(sampler, rho, problem)
    least = least_capacity(problem)
    capacity = (
        first_capacity(problem) if capacity is None else whole_number("capacity", capacity, least)
    )
    return _init(key, problem, capacity=capacity, sampler=sampler, rho=rho)


@partial(jax.jit, static_argnames=("capacity", "sampler"))
def _init(
    key: Array, problem: ExactProblem, *, capacity: int, sampler: str, rho: ArrayLike | None
) -> State:
    mean_field = fit_mean_field(problem)
    key = fast_key(key)
    return first_state(key, problem, mean_field, capacity=capacity, sampler=sampler, rho=rho)


def least_capacity(problem: ExactProblem) -> int:
    return int(_needed_slots(problem))


def _needed_slots(problem: ExactProblem) -> Count:
    return counted_people(problem).sum() + _other_slots(problem)


def _other_slots(problem: ExactProblem) -> Count:
    """Those of the initial people and the arrivals, and one of padding."""
    return problem.initial + problem.arrivals.sum() + 1


def first_capacity(problem: ExactProblem, sizes_per_doubling: int = 4) -> int:
    """Slots for the counted individuals and, with room to spare, for the hidden ones."""
    slots: float = least_capacity(problem)
    if problem.observation.hidden:
        share = float(problem.constants.get(REPORTING.name, 0.5))
        weights = np.asarray(problem.weights)
        slots += (problem.counts / np.maximum(weights, 0.1) - problem.counts).sum()
        slots *= 1 + 0.25 * len(problem.delays)  # For those whose reports are still to come.
        seen = np.diff(problem.edges)[weights > 0].sum() / problem.end
        slots = 1.2 * slots / share / max(float(seen), 0.25) + 30
    # Small outbreaks share one size, so that a refit as the counts grow needs no compilation.
    roomy = min(_FEWEST_SLOTS, float(problem.susceptible + _other_slots(problem)))
    return capacity_for(max(slots + spare_slots(problem), roomy), problem, sizes_per_doubling)


def capacity_for(slots: float, problem: ExactProblem, sizes_per_doubling: int = 2) -> int:
    """A padded size for this many slots, or for the whole population if that is smaller."""
    everyone = float(problem.susceptible + _other_slots(problem))
    if not spare_slots(problem):
        slots = min(slots, everyone)
    elif slots < _SLOTS_WORTH_A_COMPILATION:  # Running out would mean compiling again.
        sizes_per_doubling = 1
    if slots > MAX_CAPACITY:
        raise InputError(
            f"The posterior needs room for about {slots:,.0f} infected individuals, hidden ones "
            f"included; the limit is {MAX_INDIVIDUALS:,}. Give a prior that rules out very low "
            "reporting or very long periods, fit a smaller region or a shorter span, or "
            f"{USE_APPROXIMATE}."
        )
    if slots * problem.groups > _MOST_SLOTS_OF_GROUPS:
        raise InputError(
            f"The posterior needs room for about {slots:,.0f} infected individuals, and with "
            f"{problem.groups} groups the limit is {_MOST_SLOTS_OF_GROUPS // problem.groups:,}. "
            f"Merge some groups, fit a smaller region or a shorter span, or {USE_APPROXIMATE}."
        )
    return padded_size(slots, sizes_per_doubling)


def first_state(
    key: Array,
    problem: ExactProblem,
    mean_field: MeanField,
    *,
    capacity: int,
    sampler: str = "auto",
    rho: ArrayLike | None = None,
    params: Params | None = None,
) -> State:
    """Start at ``params`` or, spread out by ``key``, around the mean-field fit."""
    dimensions = len(problem.non_centred)
    loose = [
        u.name for u in problem.unknowns if u.names and u.name not in (RATE, *problem.non_centred)
    ]
    shared, draws = uniforms(
        key, len(problem.counts) + dimensions + len(loose), capacity, draws_per_slot(problem)
    )
    offsets, spacings = jnp.split(shared, [dimensions + len(loose)])
    # About twice the posterior's spread, so that R-hat can see chains that fail to meet.
    spread = jnp.minimum(0.5, 8 / jnp.sqrt(problem.counts.sum() + 1.0))
    start = mean_field.params | (params or {})
    if params is None:
        place = non_centred_values(start, problem) + spread * (3 * offsets[:dimensions] - 1.5)
        for k, name in enumerate(loose):
            low, high = support_bounds(problem.priors[name])
            reach = (high - low) / 4 if name == CHANGE_POINTS.name else 1
            start[name] = start[name] + reach * offsets[-1 - k] - reach / 2
        start |= _first_infectives(offsets[-1:], capacity - _needed_slots(problem), problem)
        start = into_support(with_non_centred(start, place, problem), problem)
    given = replace(problem, infectious=problem.infectives.infectious(start, problem))
    build = first_path_by_group if problem.by_group else first_path
    path, usual_times = build(spacings, draws, start, mean_field, given)
    path = with_infectiousness(side_key(key), path, path.in_use, start, problem)
    if path.log_infectiousness is not None:  # The first path needs each of its infectors.
        path = path._replace(log_infectiousness=path.log_infectiousness.clip(_LEAST_LOG))
    position = position_of(start, path, problem)
    if params is None:
        position = position._replace(params=_likely_params(position, problem.at(start)))

    adapted = observe(position, non_centred_values(start, problem), problem)
    adapted = adapted._replace(
        slot_time=usual_times
        if uses_of(problem)["infections"].variant == "shaped"
        else adapted.slot_time,
        slot_hazard=jnp.ones(capacity),
        tilt=jnp.zeros_like(adapted.tilt),
        covariance=(spread / 2) ** 2 * jnp.eye(dimensions),
    ).shifted(unknown_infectives(path, problem), -1)
    moves = moves_of(sampler, problem)
    if JOINT_JUMP in moves:
        adapted = adapted._replace(
            hidden=first_hidden_moments(position, (spread / 2) ** 2, problem)
        )
    tuning = first_tuning(moves, adapted, spread / 2)
    if rho is not None:
        tuning.log_steps["block"] = jnp.log(jnp.full(1, rho, float))
    return State(position, tuning, problem, jnp.zeros((), jnp.int64), sampler, rho is not None)


def _first_infectives(uniform: Array, room: Count, problem: ExactProblem) -> Params:
    """Any unknown I(0): the likeliest a priori near the guess, at most ``room`` above it."""
    if INFECTIOUS not in problem.unknowns:
        return {}
    usual = jnp.maximum(problem.infectious, 1)
    numbers = jnp.append(jnp.round(usual * jnp.exp(jnp.linspace(0, 3, 32))), problem.infectious)
    pull = 2 * (jnp.log((numbers + 0.1) / usual) - uniform) ** 2
    scores = log_mass(problem.priors[INFECTIOUS.name], numbers) - pull
    scores = jnp.where(numbers <= problem.infectious + room, scores, -jnp.inf)
    return {INFECTIOUS.name: numbers[jnp.argmax(scores)]}


def _likely_params(position: Position, problem: ExactProblem) -> Params:
    """The unknowns, with those that a path fixes closely set to suit this one."""
    params, path, _ = position
    params = params | room_for(path.cases_in(problem.groups), params, problem)
    params |= problem.mixing.derived(params, problem)
    for stream in (stream for stream in problem.removal_streams if stream.estimated):
        weights = stream.weights(problem.apart) if stream.uneven else 1
        missed = (missed_events(stream, path, problem) * weights).sum()
        params[stream.probability.name] = jnp.log((stream.counts(problem).sum() + 1) / (missed + 1))
    params |= likely_rates(position._replace(params=params), problem)
    return params | {RATE: into_support(params, problem)[RATE]}


def grow(state: State, capacity: int) -> State:
    """The same chain with room for ``capacity`` slots."""
    params, path, _ = state.position
    if capacity < path.capacity:
        raise InputError(f"capacity must be at least {path.capacity}, but is {capacity}.")

    def pad(values: Array, fill: Any) -> Array:
        return jnp.append(values, jnp.full(capacity - path.capacity, fill, values.dtype))

    end, adapted = state.problem.end, state.tuning.adapted
    padded = path.map_slots(partial(pad, fill=0)).padded(end)
    adapted = adapted._replace(
        slot_time=pad(adapted.slot_time, end), slot_hazard=pad(adapted.slot_hazard, 1)
    )
    position = position_of(params, padded, state.problem)
    return replace(state, position=position, tuning=state.tuning._replace(adapted=adapted))
