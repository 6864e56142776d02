"""One step of a chain: each of its moves, as often as the tuning says."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.catalogue import Move, moves_of
from pdsir_jax.engines.exact.infectives import unknown_infectives
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.randomness import fast_key, key_of_move
from pdsir_jax.engines.exact.state import Info, Outcome, State
from pdsir_jax.model.axes import Count
from pdsir_jax.runtime.checks import InputError

MOST_REPEATS = 8  # Beyond that, the other moves limit the chain.


def require_x64() -> None:
    if jax.dtypes.canonicalize_dtype(float) != jnp.float64:
        raise InputError(
            "pdsir_jax.kernels and pdsir_jax.numpyro need 64-bit floats. Call "
            "jax.config.update('jax_enable_x64', True) at the start of your program."
        )


def step(key: Array, state: State) -> tuple[State, Info]:
    """One sweep of the sampler. Its tuning is fixed, so it keeps the posterior exactly."""
    require_x64()
    return run_moves(fast_key(key), state, moves_of(state.sampler, state.problem))


def run_moves(key: Array, state: State, moves: dict[str, Move]) -> tuple[State, Info]:
    """Run each of ``moves`` as often as the tuning says, with a key of the fast generator."""
    # A fraction of a use per sweep is spread evenly over the sweeps.
    repeats = jnp.stack([state.tuning.repeats[name] for name in moves])
    done, due = (jnp.floor((state.iteration + k) * repeats).astype(jnp.int64) for k in (0, 1))
    uses = jnp.minimum(due - done, MOST_REPEATS)
    state, info = use_moves(key, state, moves, dict(zip(moves, uses, strict=True)))
    return replace(state, iteration=state.iteration + 1), info


def use_moves(
    key: Array, state: State, moves: dict[str, Move], uses: Mapping[str, Count | int]
) -> tuple[State, Info]:
    """Run those of ``moves`` that ``uses`` names, each so many times."""
    position, outcomes = state.position, {}
    for place, (name, move) in enumerate(moves.items()):
        if name in uses:
            position, outcomes[name] = _repeat(key, place, name, move, uses[name], position, state)
    overflowed = jnp.any(jnp.stack([outcome.overflowed for outcome in outcomes.values()]))
    return replace(state, position=position), Info(outcomes, overflowed)


def _repeat(
    key: Array,
    place: int,
    name: str,
    move: Move,
    uses: Count | int,
    position: Position,
    state: State,
) -> tuple[Position, Outcome]:
    tuning = state.tuning

    def use(count: Count | int, carry: tuple[Position, Outcome]) -> tuple[Position, Outcome]:
        own_key = key_of_move(key, jnp.asarray(place * MOST_REPEATS + count))
        steps = jnp.exp(tuning.log_steps[name])
        adapted = tuning.adapted.shifted(unknown_infectives(carry[0].path, state.problem))
        problem = state.problem.at(carry[0].params)
        position, outcome = move.kernel(own_key, carry[0], steps, adapted, problem)
        return position, jax.tree.map(jnp.add, carry[1], outcome)

    none = jnp.zeros_like(tuning.log_steps[name])
    nothing = Outcome(none, none, jnp.zeros(()), jnp.asarray(False))
    if isinstance(uses, int) and uses == 1:
        return use(0, (position, nothing))
    return lax.fori_loop(0, uses, use, (position, nothing))
