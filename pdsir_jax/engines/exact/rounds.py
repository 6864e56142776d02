"""A round of sweeps on a schedule that the model alone fixes, for chains that run under ``vmap``.

There a schedule of each chain's own would make every chain pay for the busiest, and the host would
have to read each loop's length from the device. Here all loops have static lengths, and they are
nested so that each move stands in the program once.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.engine import BATCH_STEPS, Notes
from pdsir_jax.engines.exact.adaptation.averages import adapt_proposals
from pdsir_jax.engines.exact.adaptation.tuning import adapt_steps
from pdsir_jax.engines.exact.catalogue import Move, moves_of
from pdsir_jax.engines.exact.state import Info, State
from pdsir_jax.engines.exact.sweep import MOST_REPEATS, use_moves
from pdsir_jax.runtime.arrays import select
from pdsir_jax.runtime.keys import key_of_step

SWEEPS = BATCH_STEPS
_AVERAGE_EVERY = 8  # Chains that have left warm-up pay for it too.


def fixed_schedule(moves: dict[str, Move]) -> dict[str, float]:
    """Uses per sweep: whole numbers, or one over a power of two that divides ``SWEEPS``.

    It is what warm-up would choose if all moves made the same progress.
    """
    wanted = {n: math.sqrt(m.need / m.cost) / m.tries for n, m in moves.items() if m.cost}
    unit = max((uses for name, uses in wanted.items() if not moves[name].changes), default=1)

    def rounded(uses: float) -> float:
        if uses > 1:  # These are the cheap moves, so err upwards.
            return min(math.ceil(uses - 0.25), MOST_REPEATS)
        return 2.0 ** round(math.log2(max(uses, 1 / SWEEPS)))

    return {n: rounded(wanted[n] / unit if n in wanted else m.repeats) for n, m in moves.items()}


def run_round(
    words: Array,
    state: State,
    warming: Array,
    notes: Notes,
    note_moves: Callable[[Notes, Info, Array], Notes],
    note_sweep: Callable[[Notes, State, Array], Notes],
) -> tuple[State, Notes]:
    """``SWEEPS`` sweeps, of which the first ``warming`` adapt the step sizes and the averages.

    The callbacks take the notes so far, what happened, and the number of the sweep in the round.
    """
    moves = moves_of(state.sampler, state.problem)
    schedule = fixed_schedule(moves)
    every = {name: math.ceil(1 / uses) for name, uses in schedule.items()}

    def stretch(lengths: list[int], first: Any, carry: Any) -> Any:
        """``lengths[0]`` sweeps. Their slow moves come first, and so follow a Gibbs step."""
        (length, *shorter), (position, tuning, notes) = lengths, carry
        now = replace(state, position=position, tuning=tuning, iteration=state.iteration + first)
        if due := {name: math.ceil(schedule[name]) for name in moves if every[name] == length}:
            now, info = use_moves(key_of_step(words, now.iteration), now, moves, due)
            steps = adapt_steps(now, info).tuning.log_steps
            tuning = tuning._replace(log_steps=select(first < warming, steps, tuning.log_steps))
            position, notes = now.position, note_moves(notes, info, first)
        if not shorter:
            return position, tuning, note_sweep(notes, now, first)
        position, tuning, notes = lax.fori_loop(
            0,
            length // shorter[0],
            lambda turn, carry: stretch(shorter, first + turn * shorter[0], carry),
            (position, tuning, notes),
        )
        if length == _AVERAGE_EVERY:
            adapted = adapt_proposals(
                replace(now, position=position, tuning=tuning), length
            ).tuning.adapted
            tuning = tuning._replace(
                adapted=select(first + length <= warming, adapted, tuning.adapted)
            )
        return position, tuning, notes

    lengths = sorted({1, _AVERAGE_EVERY, SWEEPS, *every.values()}, reverse=True)
    position, tuning, notes = stretch(lengths, 0, (state.position, state.tuning, notes))
    tuning = tuning._replace(repeats={n: jnp.asarray(x, float) for n, x in schedule.items()})
    later = state.iteration + SWEEPS
    return replace(state, position=position, tuning=tuning, iteration=later), notes
