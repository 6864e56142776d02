"""All moves in the order in which they run, how each is tuned, and which ones a problem gets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from pdsir_jax.engines.exact.adaptation.hidden_classes import regressor_count
from pdsir_jax.engines.exact.moves import multiple_try
from pdsir_jax.engines.exact.moves.arrivals import redraw_arrivals
from pdsir_jax.engines.exact.moves.birth_death import birth_and_death
from pdsir_jax.engines.exact.moves.change_times import update_change_time
from pdsir_jax.engines.exact.moves.dispersion import update_dispersion
from pdsir_jax.engines.exact.moves.event_times import redraw_event_times
from pdsir_jax.engines.exact.moves.exposures import redraw_exposures
from pdsir_jax.engines.exact.moves.first_case import trade_first_case
from pdsir_jax.engines.exact.moves.gibbs import step_count, update_parameters
from pdsir_jax.engines.exact.moves.infectiousness import update_infectiousness
from pdsir_jax.engines.exact.moves.infectives import jump_infectives, regroup_infective
from pdsir_jax.engines.exact.moves.joint_jump import jump_jointly
from pdsir_jax.engines.exact.moves.non_centred import update_non_centred
from pdsir_jax.engines.exact.moves.pdsir import pdsir_step
from pdsir_jax.engines.exact.moves.random_walk import walk
from pdsir_jax.engines.exact.moves.rates import hyperparameters, update_rates
from pdsir_jax.engines.exact.moves.removal_chain import jump_along_removals
from pdsir_jax.engines.exact.moves.reports import redraw_reports
from pdsir_jax.engines.exact.moves.shaped_infections import redraw_shaped_infections
from pdsir_jax.engines.exact.moves.susceptibility import update_susceptibility
from pdsir_jax.engines.exact.moves.swaps import (
    redraw_and_swap_removals,
    swap_events,
    swap_labels,
    swap_reports,
    swap_weighted_removals,
)
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.jumps import direction_count
from pdsir_jax.engines.exact.proposals.rescaling import Carry, carry_path
from pdsir_jax.engines.exact.proposals.thinning import carry_and_thin
from pdsir_jax.engines.exact.state import Kernel
from pdsir_jax.model.arguments import BETWEEN, DISPERSION, IMPORTS
from pdsir_jax.model.parts.arrivals import Arrivals
from pdsir_jax.model.parts.change_points import CHANGE_POINTS
from pdsir_jax.model.parts.dispersion import Dispersion
from pdsir_jax.model.parts.groups import SUSCEPTIBILITY
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.periods import Weibull
from pdsir_jax.model.unknowns import RATE
from pdsir_jax.runtime.checks import InputError, positive_number

# Released programs and checkpoints know these moves by the labels on the right, which so must stay.
NON_CENTRED, MULTIPLE_TRY, JOINT_JUMP, BIRTH_DEATH = "ridge", "lattice", "tide", "hidden"
INFECTIVES, INFECTIVE_GROUPS, REMOVAL_CHAIN = "seeds", "seed-groups", "relay"

SAMPLERS = ("auto", "pdsir", "single-site")
CARRIES: dict[str, Carry] = {"": carry_path, "thinning": carry_and_thin}
# The acceptance rates that warm-up aims at.
_WALK = 0.35  # Between a random walk's best in one dimension (0.44) and in many (0.23).
_WINDOW = 0.55  # Narrower windows accept more, but hold events closer to where they were.
_NON_CENTRED = 0.17  # Without a delay, long jumps that are seldom accepted go furthest.
_BLOCK = 0.25  # Near the paper's best rho.
_ERGODIC_STEP_EVERY = 128  # It only makes the sweep uniformly ergodic, so it gets 1% of the time.


@dataclass(frozen=True)
class Move:
    """A kernel and how to tune it.

    Attributes:
        acceptance: The acceptance rate that warm-up aims at; ``None`` if nothing is tuned.
        changes: The unknowns that it changes, besides the path.
        first_step: Where its step sizes start; ``None`` for a guess at the posterior's spread.
        cost: The time of one try on a CPU, over that of the removals' move. Warm-up chooses
            ``repeats`` only if it is given.
        need: How much the parameters depend on what it moves, which raises its ``repeats``.
        repeats: Its uses per sweep, unless warm-up chooses them.
        tries: The proposals in one use.
        after: A move without which it has no purpose.
        instead: The move to use if some of what it changes must be left alone.
    """

    kernel: Kernel
    acceptance: float | None = None
    changes: tuple[str, ...] = ()
    first_step: float | None = 0.1  # Small enough to be accepted; it soon grows if it can.
    largest_step: float = 4.0
    step_sizes: int = 1
    cost: float | None = None
    need: float = 1.0
    tries: int = 1
    repeats: float = 1.0
    after: str | None = None
    instead: "Move | None" = None


def all_moves(problem: ExactProblem) -> dict[tuple[str, str], Move]:
    """Every move, by its name and variant."""

    def windowed(event: int, cost: float) -> Move:
        return Move(partial(redraw_event_times, event=event), _WINDOW, cost=cost)

    def rescaling(variant: str, acceptance: float, cost: float) -> Move:
        kernel = partial(update_non_centred, carry=CARRIES[variant])
        directions = direction_count(problem)
        return Move(
            kernel, acceptance, non_centred, None, step_sizes=directions, cost=cost + sorting
        )

    def parameters(rate: bool) -> Move:
        kernel, changes = (
            partial(update_parameters, rate=rate),
            (*[RATE] * rate, *problem.given_path),
        )
        return Move(kernel, _WALK, changes, None, step_sizes=step_count(problem, rate))

    def following(kernel: Callable[..., Any], name: str, **tuning: Any) -> Move:
        """A move of one unknown with the rates shifted to suit it or, if they are held, without."""
        alone = Move(partial(kernel, follow=False), _WALK, (name,), **tuning)
        return Move(partial(kernel, follow=True), _WALK, (name, *rates), instead=alone, **tuning)

    def with_derived(*names: str) -> tuple[str, ...]:
        return (*names, *problem.mixing.dependents(names, problem))

    def walking(name: str) -> Move:
        return Move(partial(walk, name=name), _WALK, with_derived(name, *rates), 1.0)

    def infectiousness(names: Sequence[str], instead: Move | None = None) -> Move:
        kernel = partial(update_infectiousness, names=names)
        return Move(kernel, _WALK if names else None, tuple(names), 0.5, instead=instead)

    rates, weighted = problem.rates, bool(problem.playing(Dispersion))
    swapping = partial(swap_events, event=len(problem.stages))
    swap_removals = partial(
        redraw_and_swap_removals, swapping=swap_weighted_removals if weighted else swapping
    )
    changes = problem.cuts.get("segment", ())
    non_centred, with_rates = (*rates, *problem.non_centred), hyperparameters(problem)
    sorting, removal = 1.5 * bool(problem.waits), len(problem.stages)
    return {
        ("removals", ""): windowed(removal, 1.0),
        ("removals", "all counted"): Move(partial(swap_removals, swaps=2), _WINDOW, cost=1.7),
        # Who goes uncounted changes by a random walk, and the mean period depends on it.
        ("removals", "some counted"): Move(partial(swap_removals, swaps=8), _WINDOW, repeats=4),
        ("onsets", ""): windowed(1, 1.5),
        ("infections", "shaped"): Move(redraw_shaped_infections, _WINDOW, cost=1.6),
        ("infections", "windowed"): windowed(0, 2.6),
        ("infections", "exposures"): Move(redraw_exposures, cost=3.0),
        ("order", ""): windowed(0, 2.6),
        ("arrivals", ""): Move(redraw_arrivals, _WINDOW, cost=2.5),
        # With one use a sweep, I(0) would be the slowest unknown in most real outbreaks.
        (INFECTIVES, ""): following(jump_infectives, INFECTIOUS.name, first_step=1.0, repeats=2),
        (INFECTIVE_GROUPS, ""): Move(regroup_infective),
        ("first-case", ""): Move(trade_first_case, changes=(INFECTIOUS.name,)),
        (BIRTH_DEATH, ""): Move(birth_and_death, _WALK, largest_step=1, cost=1.6),
        (REMOVAL_CHAIN, ""): Move(jump_along_removals, changes=(INFECTIOUS.name,), repeats=0.5),
        ("swaps", ""): Move(partial(swap_events, event=problem.observation.event)),
        ("swaps", "weighted"): Move(swap_weighted_removals, _WINDOW),
        ("report-swaps", ""): Move(swap_reports, repeats=0.5),
        ("reports", ""): Move(redraw_reports, repeats=0.25),
        ("label-swaps", ""): Move(swap_labels),
        (NON_CENTRED, ""): rescaling("", _WALK if problem.delays else _NON_CENTRED, 0.4),
        (NON_CENTRED, "thinning"): rescaling("thinning", _WALK, 1.6),
        (JOINT_JUMP, ""): Move(
            jump_jointly,
            _WALK,
            non_centred,
            1.0,
            step_sizes=regressor_count(problem),
            cost=1.2 + sorting,
        ),
        (MULTIPLE_TRY, ""): Move(
            multiple_try.update_by_multiple_tries,
            _WALK,
            (RATE, *problem.non_centred[:2]),
            step_sizes=multiple_try.DIRECTIONS,
            cost=5.0,
            tries=multiple_try.STEPS,
            repeats=1 / multiple_try.STEPS,
        ),
        ("infectiousness", ""): infectiousness(problem.among(DISPERSION.name), infectiousness(())),
        ("dispersion", ""): following(update_dispersion, DISPERSION.name, first_step=0.5),
        ("change-points", ""): following(
            update_change_time,
            CHANGE_POINTS.name,
            largest_step=1,
            step_sizes=len(changes),
            repeats=2 * len(changes),
        ),
        ("imports", ""): walking(IMPORTS.name),
        ("between", ""): walking(BETWEEN.name),
        ("susceptibility", ""): Move(
            update_susceptibility, _WALK, with_derived(SUSCEPTIBILITY.name, RATE), 2.0
        ),
        ("rates", ""): Move(
            update_rates,
            _WALK,
            with_derived(*rates, *dict(with_rates)),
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


class Use(NamedTuple):
    """Which variant of a move to run, and how much the parameters depend on what it moves."""

    variant: str = ""
    need: float = 1.0


def uses_of(problem: ExactProblem) -> dict[str, Use]:
    """The moves of the default sampler for this problem."""
    uses = _event_uses(problem) | _parameter_uses(problem)
    counts, removal = problem.observation, len(problem.stages)
    if counts.hidden:
        uses[BIRTH_DEATH] = Use()
        if len(problem.waits) <= 1:  # Births can then be drawn given that they go uncounted.
            uses[JOINT_JUMP] = Use()
    if INFECTIOUS in problem.unknowns:
        uses[INFECTIVES] = Use()
        if problem.by_group:
            uses[INFECTIVE_GROUPS] = Use()
        if counts.event == removal:
            uses["first-case"] = Use()
        elif problem.removal_streams:
            uses[REMOVAL_CHAIN] = Use()
    if problem.is_plain and isinstance(problem.stages[0].family, Weibull):
        uses["block"] = Use()
    return uses


def _event_uses(problem: ExactProblem) -> dict[str, Use]:
    """The moves of event times and labels, which keep the number of individuals."""
    counts, events = problem.observation, ("onsets", "removals")[-len(problem.stages) :]
    uses = dict.fromkeys(events, Use())
    if (
        counts.event
    ):  # Counted times stay in their intervals, so the parameters depend less on them.
        weighted = bool(problem.playing(Dispersion)) and counts.event == len(events)
        uses |= {"swaps": Use("weighted" * weighted), events[counts.event - 1]: Use(need=0.3)}
    for stream in problem.removal_streams:
        if stream.event == counts.event:
            uses["label-swaps"] = Use()
        else:
            uses["removals"] = Use("all counted" if stream.whole else "some counted")
    if problem.delays:
        uses |= {"reports": Use(), "report-swaps": Use()}
    if problem.playing(Arrivals):
        uses["arrivals"] = Use(need=0.3)

    if counts.event:
        uses["infections"] = Use("exposures" if len(problem.stages) > 1 else "windowed")
    elif "arrivals" in uses:  # The shaped move needs counted cases to be neighbours in the slots.
        uses["infections"] = Use("windowed", 0.3)
    elif counts.hidden:  # Births renew the hidden infections, and the others matter little.
        uses["infections"] = Use("windowed", 0.5 if counts.delayed else 0.1)
    elif problem.removal_streams:  # The shaped move would carry counted removals along.
        uses["infections"] = Use("windowed", 0.15)
    else:  # Counts all but fix these times, though not on which side of a change point they fell.
        uses["infections"] = Use("shaped", 0.5 if "segment" in problem.cuts else 0.07)
        if problem.by_group:  # The shaped move keeps the order of the groups.
            uses["order"] = Use(need=0.07)
    return uses


def _parameter_uses(problem: ExactProblem) -> dict[str, Use]:
    counts, periods = problem.observation, len(problem.stages) + len(problem.delays)
    names = problem.among(IMPORTS.name, BETWEEN.name, SUSCEPTIBILITY.name, DISPERSION.name)
    names += ["infectiousness"] * len(problem.playing(Dispersion))
    uses = dict.fromkeys(names + ["change-points"] * len(problem.among(CHANGE_POINTS.name)), Use())
    # Jumps gain little until the path is renewed, but two periods take many to trade off.
    need = 0.35 if periods == 1 and not counts.event else 4.0 ** (periods - 1)
    if problem.has_gamma_rates:
        uses["parameters"] = Use()
        if not problem.waits and any(stream.whole for stream in problem.removal_streams):
            need = 0.0  # No period can be rescaled.
    else:  # The rates take up what would hold the periods back, so these need fewer jumps.
        uses |= {"rates": Use()} | ({"parameters": Use("periods")} if problem.given_path else {})
        need = max(need / 3, 0.3)
    if not problem.non_centred:
        return uses
    if 0 < counts.event < len(problem.stages) and not any(s.fixed for s in problem.stages):
        uses[MULTIPLE_TRY] = Use()
    return uses | {NON_CENTRED: Use("thinning" * counts.estimated, need)}


def moves_of(sampler: str, problem: ExactProblem) -> dict[str, Move]:
    """The sampler's moves, in the order in which they run."""
    uses = uses_of(problem) if sampler == "auto" else {"parameters": Use(), "block": Use(sampler)}
    catalogue = all_moves(problem)
    order = [name for name, _ in catalogue]
    return {
        name: replace(catalogue[name, uses[name].variant], need=uses[name].need)
        for name in sorted(uses, key=order.index)
    }


def moves_holding(held: set[str], problem: ExactProblem) -> dict[str, Move]:
    """The moves of the fast sweep that leave these unknowns alone."""
    moves = moves_of("auto", problem)
    moves |= {name: m.instead for name, m in moves.items() if m.instead and held & {*m.changes}}
    moves = {name: move for name, move in moves.items() if held.isdisjoint(move.changes)}
    return {name: move for name, move in moves.items() if move.after in (None, *moves)}


def check_sampler(sampler: str, rho: float | None, problem: ExactProblem) -> None:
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
