"""The moves that parts can ask for, in the order in which they run, and how each is tuned."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from jax import Array

from pdsir_jax.engines.exact.crowd import leader_count
from pdsir_jax.engines.exact.jumps import direction_count
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.moves import lattice
from pdsir_jax.engines.exact.moves.arrivals import redraw_arrivals
from pdsir_jax.engines.exact.moves.event_times import redraw_event_times
from pdsir_jax.engines.exact.moves.exposures import redraw_exposures
from pdsir_jax.engines.exact.moves.first_case import trade_first_case
from pdsir_jax.engines.exact.moves.gibbs import step_count, update_parameters
from pdsir_jax.engines.exact.moves.hidden import renew_hidden
from pdsir_jax.engines.exact.moves.pdsir import pdsir_step
from pdsir_jax.engines.exact.moves.rates import companions, update_rates
from pdsir_jax.engines.exact.moves.relay import relay_seed
from pdsir_jax.engines.exact.moves.reports import redraw_reports
from pdsir_jax.engines.exact.moves.ridge import move_along_ridge
from pdsir_jax.engines.exact.moves.seeds import regroup_seed, renew_seeds
from pdsir_jax.engines.exact.moves.shaped_infections import redraw_shaped_infections
from pdsir_jax.engines.exact.moves.susceptibility import update_susceptibility
from pdsir_jax.engines.exact.moves.swaps import (
    redraw_and_swap_removals,
    swap_events,
    swap_labels,
    swap_reports,
)
from pdsir_jax.engines.exact.moves.tide import move_with_tide
from pdsir_jax.engines.exact.moves.walk import walk
from pdsir_jax.engines.exact.state import Guide, Outcome
from pdsir_jax.engines.exact.thinning import carry_and_thin
from pdsir_jax.engines.exact.transport import Carry, carry_path
from pdsir_jax.model.arguments import BETWEEN, IMPORTS
from pdsir_jax.model.axes import ByStep
from pdsir_jax.model.parts.groups import SUSCEPTIBILITY
from pdsir_jax.model.parts.part import Use
from pdsir_jax.model.parts.seeds import INFECTIOUS
from pdsir_jax.model.problem import Problem
from pdsir_jax.model.unknowns import RATE
from pdsir_jax.runtime.checks import InputError, positive_number

SAMPLERS = ("auto", "pdsir", "single-site")
CARRIES: dict[str, Carry] = {"": carry_path, "thinning": carry_and_thin}
# The acceptance rates that warm-up aims at.
_WALK = 0.35  # Between a random walk's best in one dimension (0.44) and in many (0.23).
_WINDOW = 0.55  # Narrower windows accept more, but hold events closer to where they were.
_RIDGE = 0.17  # Without a delay the ridge is rough, so rare long jumps go furthest.
_BLOCK = 0.25  # Near the paper's best rho.
_ERGODIC_STEP_EVERY = 128  # It is there for the proof, and so costs 1% of the time.


@dataclass(frozen=True)
class Move:
    """A kernel and how to tune it.

    Attributes:
        acceptance: The acceptance rate that warm-up aims at; ``None`` if nothing is tuned.
        changes: The unknowns that it changes, besides the path.
        first_step: Where its step sizes start; ``None`` for a guess at the posterior's spread.
        cost: The time of one try on a CPU, over that of the removals' move. Warm-up chooses
            ``repeats`` only if it is given.
        need: See ``Use``.
        tries: The proposals in one use.
        after: A move without which it has no purpose.
        instead: The move to use if some of what it changes must be left alone.
    """

    kernel: Callable[[Array, Position, ByStep, Guide, Problem], tuple[Position, Outcome]]
    acceptance: float | None = None
    changes: tuple[str, ...] = ()
    first_step: float | None = 0.1  # Accepted, and doubled within a few steps if need be.
    largest_step: float = 4.0
    step_sizes: int = 1
    cost: float | None = None
    need: float = 1.0
    tries: int = 1
    repeats: float = 1.0
    after: str | None = None
    instead: "Move | None" = None


def _catalogue(problem: Problem) -> dict[tuple[str, str], Move]:
    """Every move, by its name and variant."""

    def windowed(event: int, cost: float) -> Move:
        return Move(partial(redraw_event_times, event=event), _WINDOW, cost=cost)

    def ridge(variant: str, acceptance: float, cost: float) -> Move:
        kernel, directions = (
            partial(move_along_ridge, carry=CARRIES[variant]),
            direction_count(problem),
        )
        return Move(kernel, acceptance, on_ridge, None, step_sizes=directions, cost=cost + sorting)

    def parameters(rate: bool) -> Move:
        kernel, changes = partial(update_parameters, rate=rate), (*[RATE] * rate, *problem.walkers)
        return Move(kernel, _WALK, changes, None, step_sizes=step_count(problem, rate))

    def seeds(follow: bool, instead: Move | None = None) -> Move:
        changes = (INFECTIOUS.name, *(followers if follow else ()))
        # Used once a sweep, it would be the slowest unknown in most real outbreaks.
        return Move(
            partial(renew_seeds, follow=follow), _WALK, changes, 1.0, repeats=2, instead=instead
        )

    def with_derived(*names: str) -> tuple[str, ...]:
        return (*names, *problem.mixing.follows(names, problem))

    def walking(name: str) -> Move:
        return Move(partial(walk, name=name), _WALK, with_derived(name, *followers), 1.0)

    followers = tuple(unknown.name for unknown in problem.unknowns if unknown.follows)
    on_ridge, with_rates = (*followers, *problem.ridge), companions(problem)
    sorting, removal = 1.5 * bool(problem.waits), len(problem.stages)
    return {
        ("removals", ""): windowed(removal, 1.0),
        ("removals", "all counted"): Move(
            partial(redraw_and_swap_removals, swaps=2), _WINDOW, cost=1.7
        ),
        # Who goes uncounted changes by a random walk, and the mean period hangs on it.
        ("removals", "some counted"): Move(
            partial(redraw_and_swap_removals, swaps=8), _WINDOW, repeats=4
        ),
        ("onsets", ""): windowed(1, 1.5),
        ("infections", "shaped"): Move(redraw_shaped_infections, _WINDOW, cost=1.6),
        ("infections", "windowed"): windowed(0, 2.6),
        ("infections", "exposures"): Move(redraw_exposures, cost=3.0),
        ("order", ""): windowed(0, 2.6),
        ("arrivals", ""): Move(redraw_arrivals, _WINDOW, cost=2.5),
        ("seeds", ""): seeds(True, seeds(False)),
        ("seed-groups", ""): Move(regroup_seed),
        ("first-case", ""): Move(trade_first_case, changes=(INFECTIOUS.name,)),
        ("hidden", ""): Move(renew_hidden, _WALK, largest_step=1, cost=1.6),
        ("relay", ""): Move(relay_seed, changes=(INFECTIOUS.name,), repeats=0.5),
        ("swaps", ""): Move(partial(swap_events, event=problem.observation.event)),
        ("report-swaps", ""): Move(swap_reports, repeats=0.5),
        ("reports", ""): Move(redraw_reports, repeats=0.25),
        ("label-swaps", ""): Move(swap_labels),
        ("ridge", ""): ridge("", _WALK if problem.delays else _RIDGE, 0.4),
        ("ridge", "thinning"): ridge("thinning", _WALK, 1.6),
        ("tide", ""): Move(
            move_with_tide,
            _WALK,
            on_ridge,
            1.0,
            step_sizes=leader_count(problem),
            cost=1.2 + sorting,
        ),
        ("lattice", ""): Move(
            lattice.move_on_lattice,
            _WALK,
            (RATE, *problem.ridge[:2]),
            step_sizes=lattice.DIRECTIONS,
            cost=5.0,
            tries=lattice.STEPS,
            repeats=1 / lattice.STEPS,
        ),
        ("imports", ""): walking(IMPORTS.name),
        ("between", ""): walking(BETWEEN.name),
        ("susceptibility", ""): Move(
            update_susceptibility, _WALK, with_derived(SUSCEPTIBILITY.name, RATE), 2.0
        ),
        ("rates", ""): Move(
            update_rates,
            _WALK,
            with_derived(*followers, *with_rates),
            1.0,
            step_sizes=len(with_rates) + 1,
        ),
        ("parameters", ""): parameters(True),
        ("parameters", "periods"): parameters(False),
        # Straight after the Gibbs step, as the paper's proof of uniform ergodicity needs.
        ("block", ""): Move(
            partial(pdsir_step, block="all"), repeats=1 / _ERGODIC_STEP_EVERY, after="parameters"
        ),
        ("block", "pdsir"): Move(partial(pdsir_step, block="share"), _BLOCK, largest_step=1),
        ("block", "single-site"): Move(partial(pdsir_step, block="one")),
    }


def uses_of(problem: Problem) -> dict[str, Use]:
    return {name: use for part in problem.parts for name, use in part.moves(problem).items()}


def moves_of(sampler: str, problem: Problem) -> dict[str, Move]:
    """The sampler's moves, in the order in which they run."""
    uses = uses_of(problem) if sampler == "auto" else {"parameters": Use(), "block": Use(sampler)}
    catalogue = _catalogue(problem)
    order = [name for name, _ in catalogue]
    return {
        name: replace(catalogue[name, uses[name].variant], need=uses[name].need)
        for name in sorted(uses, key=order.index)
    }


def moves_holding(held: set[str], problem: Problem) -> dict[str, Move]:
    """The moves of the fast sweep that leave these unknowns alone."""
    moves = {name: move.instead or move for name, move in moves_of("auto", problem).items()}
    moves = {name: move for name, move in moves.items() if held.isdisjoint(move.changes)}
    return {name: move for name, move in moves.items() if move.after in (None, *moves)}


def check_sampler(sampler: str, rho: Any, problem: Problem) -> None:
    """Refuse a sampler that does not suit the model, and a rho that it would not use."""
    if sampler not in SAMPLERS:
        raise InputError(f"sampler must be one of {', '.join(SAMPLERS)}, but is {sampler!r}.")
    if sampler != "auto" and not problem.is_plain:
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
