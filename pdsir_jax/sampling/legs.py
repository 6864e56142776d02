"""A leg is a short stretch of one chain. These are the pure functions that start and run one."""

from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdsir_jax.engines.exact.catalogue import moves_of
from pdsir_jax.engines.exact.likelihood import position_of
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.start import first_state
from pdsir_jax.engines.exact.start.mean_field import MeanField
from pdsir_jax.engines.exact.sweep import run_moves
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.kernels import Info, State, adapt
from pdsir_jax.model.axes import Flag
from pdsir_jax.model.parameters import into_support, named_params
from pdsir_jax.model.problem import Problem
from pdsir_jax.runtime import loop_kernels
from pdsir_jax.runtime.keys import key_of_step

# A call and its results cost as much as a dozen iterations, so each fills buffers of these sizes.
LONGEST_PIECE = 256
_MOST_PATHS, _MOST_PATH_SLOTS = 16, 1 << 17
INFECTED = "infected"


class Plan(NamedTuple):
    """A leg's length, and the iterations, counted from 1, after which to keep the path."""

    adapting: bool
    iterations: int
    keeping: range = range(0)


class Leg(NamedTuple):
    """What a leg gave: each iteration's parameters and ``INFECTED``, and (accepted, tried)."""

    state: State
    draws: dict[str, np.ndarray]
    acceptance: dict[str, np.ndarray]
    overflowed: bool
    paths: list[Path]


def at_rest(state: State) -> State:
    """Between pieces a state has no sufficient, so what follows depends on stored values alone."""
    return replace(state, position=state.position._replace(sufficient=None))  # type: ignore[arg-type]


def start_chain(
    words: Array,
    problem: Problem,
    mean_field: MeanField,
    rho: Any,
    values: dict[str, Any] | None,
    *,
    capacity: int,
    sampler: str,
) -> tuple[State, Flag]:
    """A first state, and whether its likelihood is finite."""
    params = values and into_support(named_params(values, problem), problem)
    key = key_of_step(words, 0)
    state = first_state(
        key, problem, mean_field, capacity=capacity, sampler=sampler, rho=rho, params=params
    )
    sums = [leaf.sum() for leaf in jax.tree.leaves(state.position[:2])]
    parts = (problem.transmission, problem.start, *problem.streams)
    total = log_terms(state.position, problem, *parts) + sum(sums)
    return at_rest(state), jnp.isfinite(total)


def draw_of(state: State) -> dict[str, Array]:
    return state.parameters | {INFECTED: state.position.path.size.astype(float)}


def with_outcomes(totals: dict[str, Array], info: Info, weight: Any = 1) -> dict[str, Array]:
    """Each move's (accepted, tried) so far, with those of a step added."""
    return totals | {
        name: totals[name] + weight * jnp.stack([outcome.accepted.sum(), outcome.tried.sum()])
        for name, outcome in info.moves.items()
    }


@loop_kernels.preferred_by
def run_piece(
    words: Array, state: State, adapting: Flag, iterations: Array, path_rows: Array
) -> tuple[Any, ...]:
    """Warm-up and sampling share this one compilation. A step's key depends on its number alone.

    Returns the fields of a ``Leg``, with buffers for its draws and paths. Each iteration writes
    its path to the row that ``path_rows`` names, where the last one stays.
    """
    moves = moves_of(state.sampler, state.problem)

    def iterate(row: Array, carry: Any) -> Any:
        changing, draws, totals, overflowed, paths = carry
        before = replace(state, **changing)
        after, info = run_moves(key_of_step(words, before.iteration), before, moves)

        def take_note(notes: Any) -> Any:
            tuning, draws, totals, paths = notes
            now = replace(after, tuning=tuning)
            tuning = lax.cond(adapting, lambda: adapt(now, info).tuning, lambda: tuning)
            draws = {name: draws[name].at[row].set(x) for name, x in draw_of(after).items()}
            paths = jax.tree.map(
                lambda rows, x: lax.dynamic_update_index_in_dim(rows, x, path_rows[row], 0),
                paths,
                after.position.path,
            )
            return tuning, draws, with_outcomes(totals, info), paths

        notes = (after.tuning, draws, totals, paths)
        tuning, draws, totals, paths = loop_kernels.as_one(take_note, notes)
        changing = {"position": after.position, "tuning": tuning, "iteration": after.iteration}
        return changing, draws, totals, loop_kernels.kept_apart(overflowed | info.overflowed), paths

    position = position_of(*state.position[:2], state.problem)
    changing = {"position": position, "tuning": state.tuning, "iteration": state.iteration}
    draws = {name: jnp.zeros((LONGEST_PIECE, *x.shape)) for name, x in draw_of(state).items()}
    rows = _paths_per_piece(state)
    paths = jax.tree.map(lambda x: jnp.zeros((rows, *x.shape), x.dtype), position.path)
    start = (changing, draws, dict.fromkeys(moves, jnp.zeros(2)), jnp.asarray(False), paths)
    changing, *results = lax.fori_loop(0, iterations, iterate, start)
    return at_rest(replace(state, **changing)), *results


def _paths_per_piece(state: State) -> int:
    return min(max(_MOST_PATH_SLOTS // state.position.path.capacity, 1), _MOST_PATHS)


def piece_arguments(state: State) -> tuple[Any, ...]:
    """Arguments of the right types to compile :func:`run_piece` with."""
    rows = np.zeros(LONGEST_PIECE, np.int64)
    return np.zeros(2, np.uint32), state, np.bool_(True), np.int64(0), rows


def run_leg(piece: Any, words: Any, state: State, plan: Plan) -> Leg:
    """Run it in pieces, with a compiled :func:`run_piece`."""
    paths: list[Path] = []
    results, done, room = [], 0, _paths_per_piece(state)
    with jax.enable_x64(True):
        while done < plan.iterations:
            ends = np.array(plan.keeping[len(paths) :][:room], np.int64) - done
            length = min(plan.iterations - done, LONGEST_PIECE, *ends[room - 1 :])
            path_rows = np.searchsorted(ends, 1 + np.arange(LONGEST_PIECE))
            adapting, done = np.bool_(plan.adapting), done + length
            state, *found, kept = piece(words, state, adapting, np.int64(length), path_rows)
            rows, totals, full = jax.tree.map(np.asarray, found)
            results.append(({name: x[:length] for name, x in rows.items()}, totals, full))
            if number := int((ends <= length).sum()):
                kept = jax.tree.map(np.asarray, kept)
                paths += [jax.tree.map(itemgetter(row), kept) for row in range(number)]
    blocks, totals, full = zip(*results, strict=True)
    return Leg(state, chained(blocks, 0), added(totals), any(full), paths)


def stacked(rows: Any) -> Any:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *rows)


def chained(blocks: Any, axis: int) -> dict[str, np.ndarray]:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *blocks)


def added(totals: Any) -> dict[str, np.ndarray]:
    return jax.tree.map(lambda *arrays: sum(arrays), *filter(None, totals))
