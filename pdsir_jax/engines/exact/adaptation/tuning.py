"""Tune the step sizes (Robbins and Monro 1951), and how often each move runs."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.adaptation.averages import adapt_proposals, sweep_weight
from pdsir_jax.engines.exact.catalogue import (
    BIRTH_DEATH,
    JOINT_JUMP,
    MULTIPLE_TRY,
    NON_CENTRED,
    Move,
    moves_of,
)
from pdsir_jax.engines.exact.state import Adapted, Info, State, Tuning
from pdsir_jax.engines.exact.sweep import MOST_REPEATS

_FEWEST_REPEATS = 0.125  # A move that never ran could not show that it has become useful.
# A move that gains less than this is limited by the others, and repeating it would not help.
_LEAST_PROGRESS = 0.03
_LASTING_SHARE = 0.3  # Of a step given the path, since the next path pulls most of it back.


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


def adapt_steps(state: State, info: Info) -> State:
    """The step sizes and the schedule, from the outcomes of any of the moves."""
    moves, tuning = moves_of(state.sampler, state.problem), state.tuning
    gain, weight = 3 / (state.iteration + 10.0) ** 0.6, sweep_weight(state)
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
    """The moves, with a lower ``need`` for those that turn out to matter little for these data."""
    needs: dict[str, Any] = {name: move.need for name, move in moves.items()}
    if (moments := state.tuning.adapted.hidden) is not None:
        total, size = len(state.problem.non_centred), state.position.path.size + 1
        hidden = moments.covariance[total, total] / size  # If Poisson, their share.
        needs[JOINT_JUMP] *= jnp.minimum(3 * hidden, 1.5)
        needs[BIRTH_DEATH] /= 1 + 9 * jnp.minimum(hidden, 1)  # The joint jump renews them too.
    costs = {name: move.cost for name, move in moves.items() if move.cost is not None}
    path_cost = sum(cost for name, cost in costs.items() if not moves[name].changes)
    plain_pace = _LASTING_SHARE * progress.get("parameters", 0.0) / path_cost
    for name in (name for name in costs if moves[name].changes):
        # Steps given the path change the same unknowns, so a move does only its share of that.
        pace = jnp.maximum(progress[name], 1e-9) / costs[name]
        needs[name] *= (pace / (pace + plain_pace)) ** 4
    return {name: replace(move, need=needs[name]) for name, move in moves.items()}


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
        # Both non-centred updates serve one purpose, so the better takes the work.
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
