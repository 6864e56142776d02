"""A feasible first position for a chain, built in a fixed number of steps."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdsir_jax.data.incidence import MAX_INDIVIDUALS, Incidence
from pdsir_jax.kernels.randomness import fast_key, uniforms
from pdsir_jax.kernels.state import Position, State
from pdsir_jax.kernels.sweep import check_sampler, moves_of, require_x64
from pdsir_jax.kernels.tuning import first_tuning, observe
from pdsir_jax.model.arrays import count_below, previous, running_sum, take
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.likelihood import segment_statistics, tally_path
from pdsir_jax.model.mean_field import MeanField, fit_mean_field, into_support
from pdsir_jax.model.parameters import Params, laws
from pdsir_jax.model.path import UNCOUNTED, Path, in_order
from pdsir_jax.model.problem import Problem, make_problem, padded_size
from pdsir_jax.runtime.checks import InputError, whole_number

MAX_CAPACITY = padded_size(MAX_INDIVIDUALS + 1)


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
    problem = make_problem(model, data)
    check_sampler(sampler, rho, problem)
    least = data.total + int(problem.initial) + 1
    capacity = (
        first_capacity(problem) if capacity is None else whole_number("capacity", capacity, least)
    )
    return _init(key, problem, capacity=capacity, sampler=sampler, rho=rho)


@partial(jax.jit, static_argnames=("capacity", "sampler"))
def _init(key: Array, problem: Problem, *, capacity: int, sampler: str, rho: Any) -> State:
    mean_field = fit_mean_field(problem)
    key = fast_key(key)
    return first_state(key, problem, mean_field, capacity=capacity, sampler=sampler, rho=rho)


def first_capacity(problem: Problem, sizes_per_doubling: int = 4) -> int:
    """Slots for the counted individuals and, with room to spare, for the hidden ones."""
    slots = int(np.sum(problem.counts)) + int(problem.initial) + 1
    if not problem.structure.hidden:
        return padded_size(slots, sizes_per_doubling)
    share = float(problem.reporting) if "reporting" not in problem.priors else 0.5
    seen = np.diff(problem.edges)[np.asarray(problem.observed)].sum() / problem.end
    return capacity_for(
        1.2 * slots / share / max(float(seen), 0.25) + 30, problem, sizes_per_doubling
    )


def capacity_for(slots: float, problem: Problem, sizes_per_doubling: int = 2) -> int:
    """A padded size for this many slots, or for the whole population if that is smaller."""
    slots = min(slots, float(problem.susceptible) + int(problem.initial) + 1)
    if slots > MAX_CAPACITY:
        raise InputError(
            f"The posterior needs room for about {slots:,.0f} infected individuals, hidden ones "
            f"included; the limit is {MAX_INDIVIDUALS:,}. Give a prior that rules out very low "
            "reporting or very long periods, or fit a smaller region or a shorter span."
        )
    return padded_size(slots, sizes_per_doubling)


def first_state(
    key: Array,
    problem: Problem,
    mean_field: MeanField,
    *,
    capacity: int,
    sampler: str = "auto",
    rho: Any = None,
    params: Params | None = None,
) -> State:
    """Start at ``params`` or, spread out by ``key``, around the mean-field fit."""
    dimensions = len(problem.structure.coordinates)
    shared, draws = uniforms(key, len(problem.counts) + dimensions, capacity, 4)
    # About twice the posterior's spread, so that R-hat can see chains that fail to meet.
    spread = jnp.minimum(0.5, 8 / jnp.sqrt(problem.counts.sum() + 1.0))
    start = params
    if start is None:
        coordinates = mean_field.params.coordinates + spread * (4 * shared[:dimensions] - 2) * 0.75
        start = into_support(mean_field.params._replace(coordinates=coordinates), problem)
    path, usual_times = _first_path(shared[dimensions:], draws, start, mean_field, problem)
    tally = tally_path(path, problem)
    if params is None:
        cases, exposure = segment_statistics(path, tally, problem)
        matched = (cases + 1) / (exposure + jnp.exp(-start.log_beta))
        start = start._replace(
            log_beta=into_support(start._replace(log_beta=jnp.log(matched)), problem).log_beta
        )
    position = Position(start, path, tally)

    guide = observe(position, start.coordinates, problem)
    guide = guide._replace(
        slot_time=guide.slot_time if problem.structure.hidden else usual_times,
        slot_hazard=jnp.ones(capacity),
        tilt=jnp.zeros_like(guide.tilt),
        covariance=(spread / 2) ** 2 * jnp.eye(dimensions),
    )
    tuning = first_tuning(moves_of(sampler, problem), guide)
    for name in {"ridge", "parameters"} & set(tuning.log_steps):
        tuning.log_steps[name] = jnp.log(spread / 2) + jnp.zeros_like(tuning.log_steps[name])
    if rho is not None:
        tuning.log_steps["block"] = jnp.log(jnp.full(1, rho, float))
    return State(position, tuning, problem, jnp.zeros((), jnp.int64), sampler, rho is not None)


def _first_path(
    last_spacings: Array, draws: Array, params: Params, mean_field: MeanField, problem: Problem
) -> tuple[Path, Array]:
    """A path that matches the counts, and the mean-field time of each slot's counted event."""
    capacity, event = draws.shape[1], problem.structure.event
    times, usual_times, interval, size = _counted_events(
        last_spacings, draws[0], mean_field, problem
    )
    slots = jnp.arange(capacity)
    periods = laws(params, problem)
    has_latent, is_case = problem.structure.has_latent, slots >= problem.initial
    past_onset = slots < problem.infectious
    # Initial individuals for whom the counts have no event get theirs after the end.
    waiting = (slots >= size) & ~is_case
    times = jnp.where(waiting, problem.end + periods[-1].propose(draws[3]), times)
    size = jnp.maximum(size, problem.initial)
    in_use = slots < size

    def earlier(law: Any, uniform: Array, ends: Array) -> Array:
        lag = law.propose(uniform, jnp.zeros(capacity), ends)
        return ends - jnp.clip(lag, 1e-6 * ends, (1 - 1e-6) * ends)

    # Everyone becomes infectious before all of their predecessors are removed. Someone is then
    # infectious at every infection, however long the runs of zeros.
    if event == "removal":
        removals = times
        onsets = earlier(periods[-1], draws[1], times)
        onsets = jnp.minimum(onsets, previous(times) * (1 - 1e-3 * draws[3]))
        onsets = jnp.where(past_onset, 0, onsets)
    else:
        onsets = times
        if has_latent and event == "infection":
            onsets = jnp.where(past_onset, 0, times + periods[0].propose(draws[2]))
        removals = onsets + jnp.maximum(periods[-1].propose(draws[1]), 1e-9 * problem.end)
        following = jnp.where(slots + 1 < size, jnp.roll(onsets, -1), 0)
        bridge = following + 0.1 * draws[3] * jnp.exp(periods[-1].log_mean)
        removals = jnp.where(lax.cummax(removals) <= following, bridge, removals)
    timeline = [onsets, removals]
    if has_latent:
        infections = times if event == "infection" else earlier(periods[0], draws[2], onsets)
        timeline.insert(0, jnp.where(is_case, infections, 0))
    path = Path(times, None, times, interval, size).with_timeline(timeline)
    return in_order(path, in_use, problem), usual_times


def _counted_events(
    last_spacings: Array, draws: Array, mean_field: MeanField, problem: Problem
) -> tuple[Array, Array, Array, Array]:
    """Sorted times of the counted kind of event, their usual values, labels, and slots used."""
    capacity, counts = len(draws), problem.counts
    nodes = jnp.arange(problem.structure.grid_size + 1) * problem.cell_width
    # Strictly increasing, so that it can be inverted where the fit expects nothing.
    curve = lax.cummax(jnp.nan_to_num(mean_field.cumulative_events)) + 1e-3 * nodes / problem.end
    at_edges = jnp.interp(problem.edges, nodes, curve)
    events = counts
    if problem.structure.hidden:
        everyone = jnp.minimum(0.9 * capacity, problem.susceptible + problem.initial)
        room = jnp.maximum(everyone - problem.first_countable - counts.sum(), 0)
        partial = (problem.reporting < 1) | ("reporting" in problem.priors) | ~problem.observed
        missing = jnp.where(partial, jnp.maximum(jnp.diff(at_edges) - counts, 0), 0)
        missing *= jnp.minimum(1, room / (missing.sum() + 1e-9))
        events += jnp.diff(jnp.floor(jnp.cumsum(missing)), prepend=0).astype(jnp.int32)
    ends = problem.first_countable + jnp.cumsum(events, dtype=jnp.int32)
    slots = jnp.arange(capacity, dtype=jnp.int32)
    k = jnp.minimum(count_below(ends, slots + 1), len(counts) - 1)
    rank, total = slots - take(ends - events, k), take(events, k)
    sums = running_sum(-jnp.log(draws))
    base = previous(sums)[ends - events]
    length = previous(sums)[ends] - base - jnp.log(last_spacings)
    present = (rank >= 0) & (slots < ends[-1])

    def at_quantile(quantile: Array) -> Array:
        low, high = take(problem.edges, k), take(problem.edges, k + 1)
        level = take(at_edges, k) + quantile * take(jnp.diff(at_edges), k)
        shaped = (jnp.interp(level, curve, nodes) - low) / (high - low)
        times = low + (high - low) * (0.999999 * jnp.clip(shaped, 0, 1) + 1e-6 * quantile)
        return jnp.where(present, times, jnp.where(slots < ends[-1], 0, problem.end))

    quantiles = jnp.stack([(sums - take(base, k)) / take(length, k), (rank + 1) / (total + 1.0)])
    times, usual_times = jax.vmap(at_quantile)(quantiles)
    # The counted are spread evenly among the events of their interval.
    share = take(counts, k).astype(jnp.int64)
    counted = (rank + 1) * share // jnp.maximum(total, 1) > rank * share // jnp.maximum(total, 1)
    return times, usual_times, jnp.where(present & counted, k, UNCOUNTED), ends[-1]


def grow(state: State, capacity: int) -> State:
    """The same chain with room for ``capacity`` slots."""
    params, path, _ = state.position
    if capacity < path.capacity:
        raise InputError(f"capacity must be at least {path.capacity}, but is {capacity}.")

    def pad(values: Array, fill: Any) -> Array:
        return jnp.append(values, jnp.full(capacity - path.capacity, fill, values.dtype))

    end, guide = state.problem.end, state.tuning.guide
    padded = path._replace(interval=pad(path.interval, UNCOUNTED))
    padded = padded.with_timeline([pad(times, end) for times in path.timeline])
    guide = guide._replace(
        slot_time=pad(guide.slot_time, end), slot_hazard=pad(guide.slot_hazard, 1)
    )
    position = Position(params, padded, tally_path(padded, state.problem))
    return replace(state, position=position, tuning=state.tuning._replace(guide=guide))
