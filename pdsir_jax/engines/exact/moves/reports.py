"""Redraw the time of every report by independent Metropolis-Hastings steps (Tierney 1994).

Each delay is drawn from its proposal law, with the event held and the report inside the interval of
its label. The ratio is that of the delay's density over the proposal's, and of the chance of going
uncounted. No report affects anyone else, so each is accepted on its own.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.randomness import uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome, single_outcome
from pdsir_jax.engines.exact.streams import label_bounds, log_unseen, seen_times
from pdsir_jax.runtime.arrays import materialise, select


def redraw_reports(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    params, path, _ = position
    stream, law = problem.observation, problem.delays[0].law(params)
    _, (draws, tests) = uniforms(key, 0, path.capacity, 2)
    events, (low, high) = path.timeline[stream.event], label_bounds(stream, path, problem)
    reports = materialise(events + law.propose(draws, low - events, high - events))
    candidate = path._replace(report=reports)
    now, then = (
        law.log_weight(seen_times(stream, p) - events) + log_unseen(stream, p, params, problem)
        for p in (candidate, path)
    )
    free, inside = (
        path.has_event[stream.event],
        (reports > jnp.maximum(low, events)) & (reports < high),
    )
    moved = free & inside & (tests < jnp.exp(now - then))
    acceptance = moved.sum() / jnp.maximum(free.sum(), 1).astype(float)
    position = position._replace(path=select(moved, candidate, path))
    return position, single_outcome(acceptance, acceptance)
