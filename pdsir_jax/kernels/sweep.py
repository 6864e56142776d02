"""The moves that make up one step of each sampler."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.kernels.event_times import redraw_event_times
from pdsir_jax.kernels.gibbs import step_count, update_parameters
from pdsir_jax.kernels.hidden import renew_hidden
from pdsir_jax.kernels.jumps import direction_count
from pdsir_jax.kernels.lattice import DIRECTIONS, STEPS, move_on_lattice
from pdsir_jax.kernels.pdsir import pdsir_step
from pdsir_jax.kernels.pressure import redraw_exposures
from pdsir_jax.kernels.randomness import fast_key, key_of_move
from pdsir_jax.kernels.ridge import move_along_ridge
from pdsir_jax.kernels.shaped_infections import redraw_shaped_infections
from pdsir_jax.kernels.state import Guide, Info, Outcome, Position, State
from pdsir_jax.kernels.swaps import swap_events
from pdsir_jax.model.periods import Weibull
from pdsir_jax.model.problem import Problem
from pdsir_jax.runtime.checks import InputError, positive_number

SAMPLERS = ("auto", "pdsir", "single-site")
MOST_REPEATS = 8
_ERGODIC_STEP_EVERY = 128


@dataclass(frozen=True)
class Move:
    """A kernel and how to tune it.

    Attributes:
        acceptance: The acceptance rate that warm-up aims at; ``None`` if nothing is tuned.
        cost: The relative cost of one try. Warm-up chooses ``repeats`` only if it is given.
        need: How much the parameters depend on what it moves; counts pin the counted times.
        tries: The proposals in one use.
    """

    kernel: Callable[[Array, Position, Array, Guide, Problem], tuple[Position, Outcome]]
    acceptance: float | None = None
    first_step: float = 0.1
    largest_step: float = 4.0
    step_sizes: int = 1
    cost: float | None = None
    need: float = 1.0
    tries: int = 1
    repeats: float = 1.0


def check_sampler(sampler: str, rho: Any, problem: Problem) -> None:
    """Refuse a sampler that does not suit the model, and a rho that it would not use."""
    if sampler not in SAMPLERS:
        raise InputError(f"sampler must be one of {', '.join(SAMPLERS)}, but is {sampler!r}.")
    if sampler != "auto" and not problem.structure.is_plain:
        raise InputError(
            f"sampler={sampler!r} is for SIR with every infection counted, as in the paper. "
            "Use the default sampler for this model."
        )
    if rho is not None and sampler != "pdsir":
        raise InputError(
            "rho belongs to the paper's block sampler. Add sampler='pdsir', or drop rho."
        )
    if rho is not None and positive_number("rho", rho) > 1:
        raise InputError(f"rho is a share of the individuals, at most 1, but is {rho:g}.")


def moves_of(sampler: str, problem: Problem) -> dict[str, Move]:
    """The sampler's moves, in the order in which they run."""
    structure = problem.structure
    gibbs = Move(update_parameters, 0.35, step_sizes=step_count(problem))
    if sampler == "single-site":
        return {"parameters": gibbs, "block": Move(partial(pdsir_step, block="one"))}
    if sampler == "pdsir":
        block = Move(partial(pdsir_step, block="share"), 0.25, largest_step=1)
        return {"parameters": gibbs, "block": block}

    def windowed(event: str, cost: float) -> Move:
        need = 0.3 if event == structure.event else 1.0
        return Move(partial(redraw_event_times, event=event), 0.5, cost=cost, need=need)

    moves = {"removals": windowed("removal", 1.0)}
    if structure.has_latent:
        moves["onsets"] = windowed("onset", 1.5)
    if not structure.hidden:
        # Counts do not say on which side of a change point an infection fell.
        need = 0.5 if len(problem.change_points) else 0.12
        moves["infections"] = Move(redraw_shaped_infections, 0.5, cost=1.6, need=need)
    elif structure.has_latent and structure.event != "infection":
        moves["infections"] = Move(redraw_exposures, cost=3.0)
    else:
        moves["infections"] = windowed("infection", 2.5)
    if structure.hidden:
        moves["hidden"] = Move(renew_hidden, 0.35, largest_step=1, cost=3.0)
    if structure.event != "infection":
        moves["swaps"] = Move(swap_events)
    ridge_cost = 0.5 + (structure.event != "infection") + 2 * ("reporting" in problem.priors)
    # The likelihood is rough along the ridge, so acceptance falls slowly with distance and rare
    # long jumps go furthest. Not so when a jump also adds or drops individuals.
    acceptance = 0.35 if "reporting" in problem.priors else 0.17
    moves["ridge"] = Move(
        move_along_ridge,
        acceptance,
        step_sizes=direction_count(problem),
        cost=ridge_cost,
        need=4.0 if structure.has_latent else 1.0,  # Two periods trade off along the ridge.
    )
    if structure.event == "onset":
        moves["lattice"] = Move(
            move_on_lattice, 0.35, step_sizes=DIRECTIONS, cost=5.0, tries=STEPS, repeats=0.25
        )
    moves["parameters"] = gibbs
    if structure.is_plain and isinstance(structure.families[0][1], Weibull):
        # Straight after the Gibbs step, as the paper's proof of uniform ergodicity needs.
        moves["block"] = Move(partial(pdsir_step, block="all"), repeats=1 / _ERGODIC_STEP_EVERY)
    return moves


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
    position, outcomes = state.position, {}
    for place, (name, move) in enumerate(moves.items()):
        position, outcomes[name] = _repeat(key, place, name, move, position, state)
    overflowed = jnp.any(jnp.stack([outcome.overflowed for outcome in outcomes.values()]))
    state = replace(state, position=position, iteration=state.iteration + 1)
    return state, Info(outcomes, overflowed)


def _repeat(
    key: Array, place: int, name: str, move: Move, position: Position, state: State
) -> tuple[Position, Outcome]:
    tuning = state.tuning
    steps = jnp.exp(tuning.log_steps[name])

    def use(count: Any, carry: tuple[Position, Outcome]) -> tuple[Position, Outcome]:
        own_key = key_of_move(key, place * MOST_REPEATS + count)
        position, outcome = move.kernel(own_key, carry[0], steps, tuning.guide, state.problem)
        return position, jax.tree.map(jnp.add, carry[1], outcome)

    # A fraction of a use per sweep is spread evenly over the sweeps.
    due = jnp.floor((state.iteration + jnp.arange(2)) * tuning.repeats[name]).astype(jnp.int64)
    nothing = Outcome(
        jnp.zeros_like(steps), jnp.zeros_like(steps), jnp.zeros(()), jnp.asarray(False)
    )
    return lax.fori_loop(0, jnp.minimum(due[1] - due[0], MOST_REPEATS), use, (position, nothing))
