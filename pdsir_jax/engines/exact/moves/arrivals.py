"""Redraw the times of the known arrivals, each inside its interval and window.

This is a surrogate transition (Liu 2001), as in ``event_times.py``. With their removal held, each
arrival takes a Metropolis-Hastings step for the length of their infectious period. That step is
reversible for the period's law, so each window then accepts by its likelihood ratio alone.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.likelihood import Position, locate, position_of
from pdsir_jax.engines.exact.path import in_order
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.windows import accept_windows, cut_windows, most_windows
from pdsir_jax.engines.exact.randomness import uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome, single_outcome
from pdsir_jax.model.parameters import laws
from pdsir_jax.runtime.arrays import count_below, take


def redraw_arrivals(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    params, path, _ = position
    most, law = most_windows(problem), laws(params, problem)[-1]
    shared, (draws, tests) = uniforms(key, 1 + most, path.capacity, 2)
    windows = cut_windows(shared[0], steps[0], path, adapted, problem)
    old, removals = path.infection_times, path.removal_times
    k = count_below(problem.edges[1:-1], old)
    low = jnp.maximum(take(windows.start, windows.of_slot), take(problem.edges, k))
    high = jnp.minimum(take(windows.end, windows.of_slot), take(problem.edges, k + 1))
    high = jnp.minimum(high, removals)
    new = removals - law.propose(draws, removals - high, removals - low)
    odds = jnp.exp(law.log_weight(removals - new) - law.log_weight(removals - old))
    free = path.is_later & ~path.is_case & ~windows.pinned
    moved = free & (new > low) & (new < high) & (tests < odds)

    timeline = [*(jnp.where(moved, new, times) for times in path.timeline[:-1]), removals]
    candidate = in_order(path.with_timeline(timeline), path.in_use, problem.end)
    proposed = position_of(params, candidate, problem)
    accepted, acceptance, sufficient = accept_windows(
        shared[1:], windows, jnp.zeros(path.capacity), position, proposed, problem, free
    )
    path = candidate.map_slots(partial(jnp.where, take(accepted, windows.of_slot)), path)
    sufficient = sufficient._replace(located=locate(path, problem))
    return Position(params, path, sufficient), single_outcome(acceptance, acceptance)
