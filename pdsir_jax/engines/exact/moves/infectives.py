"""A reversible jump (Green 1995) on I(0), the number of people infectious at time 0.

With u uniform, log(I(0) + 1 + u) takes a symmetric step, whose Jacobian enters the ratio. That many
consecutive infectives are then inserted, with periods from the proposal law, or deleted, at a
uniform place among the others. Both directions have as many places to choose from. So the rest of
the ratio is that of the priors, the transmission and the counts, times the importance weights of
the periods inserted over those deleted. Groups and infectiousness are drawn from their priors,
which therefore cancel.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.infectiousness import with_infectiousness
from pdsir_jax.engines.exact.infectives import draw_infective_groups
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.acceptance import decide
from pdsir_jax.engines.exact.proposals.rates import shift_rates
from pdsir_jax.engines.exact.randomness import side_key, symmetric_step, uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome, single_outcome
from pdsir_jax.engines.exact.terms import log_terms, log_weights
from pdsir_jax.model.axes import Count
from pdsir_jax.model.parameters import laws
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.parts.progression import Period
from pdsir_jax.runtime.arrays import take

# Longer runs are refused in both directions, lest a hopeless proposal ask for more slots.
_LONGEST_RUN, _LONGEST_SHARE = 50, 0.25


def jump_infectives(
    key: Array,
    position: Position,
    steps: ByStep,
    adapted: Adapted,
    problem: ExactProblem,
    *,
    follow: bool,
) -> tuple[Position, Outcome]:
    """With ``follow``, the rates shift to suit the new number."""
    params, path, _ = position
    (size, fraction, place, test), (draws,) = uniforms(key, 4, path.capacity)
    step = steps[0] * symmetric_step(size)
    number = jnp.floor((path.infectious + 1 + fraction) * jnp.exp(step)).astype(jnp.int32) - 1
    longest = _LONGEST_RUN + _LONGEST_SHARE * jnp.minimum(number, path.infectious)
    allowed = (number >= 0) & (jnp.abs(number - path.infectious) <= longest)
    change = jnp.where(allowed, number - path.infectious, 0)
    first = (place * (path.infectious + jnp.minimum(change, 0) + 1)).astype(jnp.int32)
    in_run = (path.slots >= first) & (path.slots < first + jnp.abs(change))
    born, dropped = in_run & (change > 0), in_run & (change < 0)

    law = laws(params, problem)[-1]
    periods = law.propose(draws)
    source = jnp.clip(path.slots - change * (path.slots >= first), 0, path.capacity - 1)
    shifted = path.map_slots(lambda values: take(values, source))
    blank = path.blank(path.capacity).with_times(len(path.periods), periods)
    blank = with_infectiousness(side_key(key, 4), blank, born, params, problem)
    waits: list[Period] = [problem.stages[-1]]
    if problem.delays and problem.observation.event == len(problem.stages):  # Theirs are reported.
        _, (lengths,) = uniforms(side_key(key), 0, path.capacity)
        waits += problem.delays
        blank = blank._replace(report=periods + waits[-1].law(params).propose(lengths))
    if path.group is not None:
        _, (variates,) = uniforms(side_key(key, 2), 0, path.capacity)
        blank = blank._replace(group=draw_infective_groups(variates, problem))
    candidate = blank.map_slots(lambda new, old: jnp.where(born, new, old), shifted)
    fits = path.size + change < path.capacity
    candidate = candidate._replace(size=jnp.minimum(path.size + change, path.capacity - 1))
    proposed = with_more_infectives(position, candidate.padded(problem.end), change, problem)
    proposed = shift_rates(position, proposed, problem) if follow else proposed

    log_ratio = (
        step
        + jnp.where(born, log_weights(blank, waits, params, problem), 0).sum()
        - jnp.where(dropped, log_weights(path, waits, params, problem), 0).sum()
        + log_terms(proposed, problem, *problem.streams)
        - log_terms(position, problem, *problem.streams)
    )
    possible = allowed & ~(dropped & ~path.is_unlabelled).any()
    log_ratio = jnp.where(fits & possible, log_ratio, -jnp.inf)
    position, probability = decide(test, position, proposed, log_ratio, problem)
    supported = problem.infectives.log_prior(proposed.params, problem) > -jnp.inf
    return position, single_outcome(probability, probability, ~fits & supported)


def regroup_infective(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    """Swap a random initial infective with the last and, if they are uncounted, redraw their group.

    Their order has no meaning, but the jumps that keep counted removals can delete only the last.
    """
    params, path, sufficient = position
    (place, variate, test), _ = uniforms(key, 3)
    slot, last = (place * path.infectious).astype(jnp.int32), jnp.maximum(path.infectious - 1, 0)
    source = path.slots.at[slot].set(last).at[last].set(slot)
    path = path.map_slots(lambda values: take(values, source))
    located = sufficient.located._replace(
        gaps=tuple(take(gaps, source) for gaps in sufficient.located.gaps)
    )
    position = position_of(params, path, problem, located)

    free = (path.slots == path.infectious - 1) & path.is_unlabelled
    group = jnp.where(free, draw_infective_groups(variate, problem), jnp.asarray(path.group))
    proposed = position_of(params, path._replace(group=group), problem, located)
    now, then = (log_terms(at, problem, *problem.streams) for at in (proposed, position))
    position, probability = decide(test, position, proposed, now - then, problem)
    return position, single_outcome(probability, probability)


def with_more_infectives(
    position: Position, path: Path, change: Count, problem: ExactProblem
) -> Position:
    """The position of ``path``, whose slots hold ``change`` more initial infectives."""
    path = path._replace(infectious=path.infectious + change, initial=path.initial + change)
    params = position.params | {INFECTIOUS.name: path.infectious.astype(float)}
    return position_of(params, path, problem)
