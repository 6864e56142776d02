"""The event loop of an exact simulation, by the next reaction method (Anderson 2007)."""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, Real

from pdsir_jax.engines.exact.axes import BySlot, SlotIndex, SlotMask
from pdsir_jax.engines.exact.by_group import drawn_groups, members_of, sum_in_groups
from pdsir_jax.model.axes import ByBreak, Count, Flag, Scalar
from pdsir_jax.model.force import Force
from pdsir_jax.model.parts.arrivals import Arrivals
from pdsir_jax.model.periods import exponentials
from pdsir_jax.model.problem import Problem
from pdsir_jax.runtime.arrays import count_below, take

_ARRIVED = -1.0  # In place of the latent period of someone who arrives.


class Events(NamedTuple):
    """Times per slot, infinite in unused ones, and whether the slots ran out."""

    infection_times: BySlot
    onset_times: BySlot
    removal_times: BySlot
    truncated: Flag
    arrived: SlotMask | None
    group: SlotIndex | None


class Members(NamedTuple):
    """The groups of the initial slots and of the arrivals, and a uniform to draw each case's."""

    initial: SlotIndex
    arriving: SlotIndex | None
    variates: BySlot


class _Clock(NamedTuple):
    time: Scalar
    size: Count
    infectious: Real[Array, "*group"]
    piece: Count
    budget: Scalar
    infection_times: BySlot
    due: Float[Array, "block place"]
    block_due: Float[Array, " block"]
    arrivals: Count
    latent: BySlot
    cases: Int[Array, "*group"]
    group: SlotIndex | None


def run_epidemic(
    key: Array,
    force: Force,
    breaks: ByBreak,
    latent: BySlot,
    duration: BySlot,
    infected: Count,
    end: Scalar,
    arrivals: BySlot | None = None,
    members: Members | None = None,
    infectiousness: BySlot | None = None,
) -> Events:
    """Simulate from time 0 to ``end``.

    The first ``infected`` slots are infected at time 0. Each slot becomes infectious ``latent``
    after its infection, for ``duration``. An infection happens each time the integral of
    the intensity uses up a unit exponential. More slots change nothing but ``truncated``.
    At the times ``arrivals``, in order and then infinite, someone takes a slot and is infectious.
    ``infectiousness`` is each slot's weight in I, if that is not 1.
    """
    capacity = len(latent)
    # The next event is found in two steps, among blocks and then inside one: O(sqrt n).
    width = math.isqrt(capacity) + 1
    thresholds = exponentials(key, capacity)
    changes = jnp.append(breaks, jnp.inf)
    present = jnp.arange(capacity) < infected
    due = jnp.where(present, jnp.where(latent > 0, latent, duration), jnp.inf)
    due = jnp.append(due, jnp.full(width * width - capacity, jnp.inf)).reshape(width, width)
    groups = len(force.mixing.susceptible) if force.mixing else 1
    owners = members.initial == jnp.arange(groups)[:, None] if members else True
    weights = jnp.ones(capacity, jnp.int32) if infectiousness is None else infectiousness
    infectious = (weights * (owners & present & (latent == 0))).sum(axis=-1, dtype=weights.dtype)
    start = _Clock(
        time=jnp.zeros(()),
        size=jnp.asarray(infected, jnp.int32),
        infectious=infectious,
        piece=jnp.int32(0),
        budget=thresholds[infected],
        infection_times=jnp.where(present, jnp.zeros(capacity), jnp.inf),
        due=due,
        block_due=due.min(axis=1),
        arrivals=jnp.int32(0),
        latent=latent,
        cases=jnp.zeros(infectious.shape, jnp.int32),
        group=members and members.initial,
    )

    def goes_on(clock: _Clock) -> Flag:
        return (clock.time < end) & (clock.size < capacity)

    def next_event(_: int, clock: _Clock) -> _Clock:
        """After the last event it changes nothing."""
        block = jnp.argmin(clock.block_due)
        place = jnp.argmin(clock.due[block])
        scheduled, change = clock.block_due[block], changes[clock.piece]
        arrival = jnp.inf if arrivals is None else arrivals[clock.arrivals]
        horizon = jnp.minimum(jnp.minimum(scheduled, change), jnp.minimum(arrival, end))
        going = goes_on(clock)
        horizon = jnp.where(going, horizon, clock.time)
        rates = force.at(clock.piece).intensity(clock.cases, clock.infectious)
        rate = rates.sum()
        pressure = rate * (horizon - clock.time)
        infects = going & (pressure > clock.budget)
        time = jnp.where(infects, clock.time + clock.budget / rate, horizon)
        progresses = going & ~infects & (scheduled == horizon)
        arrives = going & ~infects & ~progresses & (arrival == horizon)
        enters = infects | arrives

        slot = jnp.where(enters, clock.size, jnp.minimum(block * width + place, capacity - 1))
        infection = jnp.where(enters, time, clock.infection_times[slot])
        lag = jnp.where(arrives, _ARRIVED, clock.latent[slot])
        onset = infection + jnp.maximum(lag, 0)
        removal = onset + duration[slot]
        # The state of the slot's owner from now on: exposed, infectious or removed.
        was_exposed = enters | (scheduled < removal)
        exposed = infects & (onset > time)
        becomes_infectious = was_exposed & ~exposed & (removal > time)
        following = jnp.where(exposed, onset, jnp.where(becomes_infectious, removal, jnp.inf))
        acts = enters | progresses
        row, column = slot // width, slot % width
        due = clock.due.at[row, column].set(jnp.where(acts, following, clock.due[row, column]))
        removed = progresses & ~was_exposed & (scheduled > onset)
        size, group, one = clock.size + enters, clock.group, jnp.int32(1)
        if members and group is not None:
            own = jnp.where(infects, drawn_groups(rates, members.variates[slot]), group[slot])
            if members.arriving is not None:
                own = jnp.where(arrives, members.arriving[clock.arrivals], own)
            group, one = group.at[slot].set(own), one * (jnp.arange(groups) == own)
        change_of_state = (acts & becomes_infectious).astype(jnp.int32) - removed
        return _Clock(
            time=time,
            size=size,
            infectious=jnp.maximum(clock.infectious + one * weights[slot] * change_of_state, 0),
            piece=clock.piece + (going & ~acts & (change == horizon)),
            budget=jnp.where(infects, thresholds[size], clock.budget - pressure),
            infection_times=clock.infection_times.at[slot].set(infection),
            due=due,
            block_due=clock.block_due.at[row].set(due[row].min()),
            arrivals=clock.arrivals + arrives,
            latent=latent if arrivals is None else clock.latent.at[slot].set(lag),
            cases=clock.cases + one * infects,
            group=group,
        )

    # Each turn of the outer loop makes the host wait for an accelerator, and under vmap copies
    # the whole clock.
    last = lax.while_loop(goes_on, partial(lax.fori_loop, 0, 2 * width, next_event), start)
    onsets = last.infection_times + jnp.maximum(last.latent, 0)
    arrived = None if arrivals is None else last.latent == _ARRIVED
    times = last.infection_times, onsets, onsets + duration
    return Events(*times, last.size >= capacity, arrived, last.group)


def count_events(
    times: Array, counted: Array, edges: Array, group: SlotIndex | None = None, groups: int = 1
) -> Array:
    """How many ``counted`` times fall in each interval ``(edges[k], edges[k + 1]]`` and group."""
    places = count_below(edges, times)
    return sum_in_groups(counted.astype(int), places, len(edges) + 1, group, groups).T[1:-1]


def _unsorted_arrivals(uniforms: BySlot, problem: Problem) -> BySlot:
    places = jnp.arange(len(uniforms), dtype=jnp.int32)
    k = members_of(problem.arrivals, places)
    times = take(problem.edges, k) + uniforms * take(jnp.diff(problem.edges), k)
    return jnp.where(places < problem.arrivals.sum(), times, jnp.inf)


def arrival_times(uniforms: BySlot, problem: Problem) -> BySlot | None:
    """Any known arrivals in order, each uniform in its interval, and then infinity."""
    return jnp.sort(_unsorted_arrivals(uniforms, problem)) if problem.playing(Arrivals) else None


def arrival_groups(uniforms: BySlot, problem: Problem) -> SlotIndex | None:
    """The group of each of those."""
    if not problem.playing(Arrivals):
        return None
    places = jnp.argsort(_unsorted_arrivals(uniforms, problem))
    return members_of(problem.apart.arrivals.T.ravel(), places) % problem.groups
