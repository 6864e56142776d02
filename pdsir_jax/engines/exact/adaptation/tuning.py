"""Warm-up: step sizes, the adapted and the schedule of moves, all learnt from the chain."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.adaptation.hidden_classes import hidden_summaries, regressor_count
from pdsir_jax.engines.exact.axes import NonCentred
from pdsir_jax.engines.exact.by_group import running_in_groups, sum_in_groups
from pdsir_jax.engines.exact.catalogue import (
    BIRTH_DEATH,
    JOINT_JUMP,
    MULTIPLE_TRY,
    NON_CENTRED,
    Move,
    moves_of,
)
from pdsir_jax.engines.exact.infectives import unknown_infectives
from pdsir_jax.engines.exact.likelihood import Position, as_felt
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.jumps import straightened
from pdsir_jax.engines.exact.proposals.rescaling import elasticities
from pdsir_jax.engines.exact.state import Adapted, HiddenMoments, Info, State, Tuning, cell_of
from pdsir_jax.engines.exact.sweep import MOST_REPEATS
from pdsir_jax.model.arguments import REPORTING
from pdsir_jax.model.parameters import laws
from pdsir_jax.runtime.arrays import count_below

_LEAST_INFECTIOUS = 0.02  # So that newcomers can be proposed where nobody was infectious.
_FEWEST_REPEATS = 0.125  # A move that never ran could not show that it has become useful.
# A move that gains less than this is limited by the others, and repeating it would not help.
_LEAST_PROGRESS = 0.03
_LASTING_SHARE = 0.3  # Of a step given the path. The path lags behind, and pulls the rest back.


def first_tuning(moves: dict[str, Move], adapted: Adapted, spread: Array) -> Tuning:
    """``spread`` is a guess at the posterior's, for the moves that have no first step."""
    return Tuning(
        {
            name: jnp.log(jnp.full(move.step_sizes, move.first_step or spread, float))
            for name, move in moves.items()
        },
        {name: jnp.asarray(move.repeats, float) for name, move in moves.items()},
        {name: jnp.asarray(0.2, float) for name in moves},
        adapted,
    )


def adapt(state: State, info: Info) -> State:
    """Improve the tuning after a step. For warm-up only: draws made meanwhile are not exact."""
    return adapt_proposals(adapt_steps(state, info))


def _weight(state: State) -> Array:
    """That of one sweep, in averages that mostly forget the first half of warm-up."""
    return 4 / (state.iteration + 12.0)


def adapt_steps(state: State, info: Info) -> State:
    """The step sizes and the schedule, from the outcomes of any of the moves."""
    moves, tuning = moves_of(state.sampler, state.problem), state.tuning
    gain, weight = 3 / (state.iteration + 10.0) ** 0.6, _weight(state)  # Robbins and Monro's.
    log_steps, progress = dict(tuning.log_steps), dict(tuning.progress)
    for name, outcome in info.moves.items():
        move, uses = moves[name], outcome.tried.sum()
        if move.acceptance is not None and not (name == "block" and state.fixed_rho):
            miss = (outcome.accepted - move.acceptance * outcome.tried) / jnp.maximum(
                outcome.tried, 1
            )
            log_steps[name] = jnp.clip(
                log_steps[name] + gain * miss, -14, jnp.log(move.largest_step)
            )
        if move.cost is not None or name == "parameters":
            uses = uses if move.cost else jnp.ones(())
            surprise = outcome.progress - uses * progress[name]
            progress[name] += weight * surprise / jnp.maximum(uses, 1)
    if state.sampler != "auto":
        return replace(state, tuning=tuning._replace(log_steps=log_steps))
    repeats = tuning.repeats | _schedule(_with_needs_seen(moves, progress, state), progress)
    return replace(state, tuning=Tuning(log_steps, repeats, progress, tuning.adapted))


def _with_needs_seen(
    moves: dict[str, Move], progress: dict[str, Array], state: State
) -> dict[str, Move]:
    """The moves, with less need of those that turn out to matter little for these data."""
    needs: dict[str, Any] = {name: move.need for name, move in moves.items()}
    if (crowd := state.tuning.adapted.hidden) is not None:
        total, size = len(state.problem.non_centred), state.position.path.size + 1
        hidden = crowd.covariance[total, total] / size  # Near their share, if they are Poisson.
        needs[JOINT_JUMP] *= jnp.minimum(3 * hidden, 1.5)
        needs[BIRTH_DEATH] /= 1 + 9 * jnp.minimum(
            hidden, 1
        )  # Among many, the tide does their work.
    costs = {name: move.cost for name, move in moves.items() if move.cost is not None}
    path_cost = sum(cost for name, cost in costs.items() if not moves[name].changes)
    plain_pace = _LASTING_SHARE * progress["parameters"] / path_cost
    for name in (name for name in costs if moves[name].changes):
        # Steps given the path change the same unknowns, so a move does only its share of that.
        pace = jnp.maximum(progress[name], 1e-9) / costs[name]
        needs[name] *= (pace / (pace + plain_pace)) ** 4
    return {name: replace(move, need=needs[name]) for name, move in moves.items()}


def adapt_proposals(state: State, sweeps: int = 1) -> State:
    """Take the current position into the adapted, with the weight of so many sweeps."""
    if state.sampler != "auto":
        return state
    adapted, weight = state.tuning.adapted, 1 - (1 - _weight(state)) ** sweeps
    seen = observe(state.position, adapted.centre, state.problem)
    if adapted.hidden is not None:
        figures = hidden_summaries(state.position, state.problem)
        seen = seen._replace(hidden=_moments(figures, adapted.hidden.centre, state.problem))
    seen = seen.shifted(unknown_infectives(state.position.path, state.problem), -1)
    adapted = jax.tree.map(lambda old, new: old + weight * (new - old), adapted, seen)
    return replace(state, tuning=state.tuning._replace(adapted=adapted))


def _moments(figures: Array, centre: Array, problem: ExactProblem) -> HiddenMoments:
    leaders, offset = regressor_count(problem), figures - centre
    floor = jnp.eye(leaders, len(figures)) * jnp.append(jnp.full(leaders - 1, 1e-10), 0.1)[:, None]
    return HiddenMoments(figures, jnp.outer(offset[:leaders], offset) + floor)


def first_hidden_moments(
    position: Position, variance: Array, problem: ExactProblem
) -> HiddenMoments:
    """As if each class were Poisson, and the unknowns of the ridge on their own."""
    figures, unknowns = hidden_summaries(position, problem), len(problem.non_centred)
    with_total = jnp.where(jnp.arange(len(figures)) < unknowns, 0, figures + 0.1)
    return HiddenMoments(
        figures, jnp.vstack([variance * jnp.eye(unknowns, len(figures)), with_total])
    )


def _schedule(moves: dict[str, Move], progress: dict[str, Array]) -> dict[str, Array]:
    """Uses per sweep of each move, from a fixed cost model and never from the clock.

    If a move used r times renews the share r p of what it moves, an effective draw takes about
    sum 1 / (r p) sweeps of cost sum r c. The product is least for r in proportion to
    1 / sqrt(p c).
    """
    tuned = {name: (move, move.cost) for name, move in moves.items() if move.cost is not None}
    wanted = {
        name: jnp.sqrt(move.need / (jnp.clip(progress[name], _LEAST_PROGRESS, 1) * cost))
        / move.tries
        for name, (move, cost) in tuned.items()
    }
    unit = jnp.max(jnp.stack([wanted[name] for name in wanted if not moves[name].changes]))
    if MULTIPLE_TRY in tuned:
        # Both ridge moves serve one purpose, so the better takes the work.
        better = (
            progress[MULTIPLE_TRY] / tuned[MULTIPLE_TRY][1]
            > progress[NON_CENTRED] / tuned[NON_CENTRED][1]
        )
        wanted[MULTIPLE_TRY] *= better
        wanted[NON_CENTRED] *= ~better
    return {
        name: jnp.clip(uses / unit, _FEWEST_REPEATS / moves[name].tries, MOST_REPEATS)
        for name, uses in wanted.items()
    }


def observe(position: Position, centre: NonCentred, problem: ExactProblem) -> Adapted:
    """The quantities that the adapted averages, on one position."""
    params, path, sufficient = position
    cells = problem.grid_size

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

    ones = jnp.ones(path.capacity)
    cases = by_node(path.infection_times, path.is_case.astype(float))
    infectious = by_cell(by_node(path.onset_times, ones) - by_node(path.removal_times, ones))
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
