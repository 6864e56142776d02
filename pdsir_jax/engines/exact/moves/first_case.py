"""A reversible jump (Green 1995) that turns the first case into an initial infective, or back.

Where removals are counted, nobody with a counted removal can be added or deleted, so this is how
I(0) trades off against the cases. The last initial infective keeps their removal, and gets an
infection time that is uniform up to that or the next infection. In SEIR they also get an onset,
uniform from there to their removal. The ratio is the posterior's times the lengths of those two
ranges, and the reverse move inverts it.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.infectives import log_group_prior
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.moves.infectives import with_more_infectives
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.acceptance import decide
from pdsir_jax.engines.exact.randomness import uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome, single_outcome
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.model.parameters import laws
from pdsir_jax.runtime.arrays import take


def trade_first_case(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    path = position.path
    (side, early, late, test), _ = uniforms(key, 4)
    to_initial = side < 0.5
    # The places that the person has as an infective and as a case; the exposed lie between.
    initial, case = (jnp.maximum(slot - ~to_initial, 0) for slot in (path.infectious, path.initial))
    before, after = jnp.where(to_initial, case, initial), jnp.where(to_initial, initial, case)
    removal = path.removal_times[before]
    latest = jnp.minimum(path.infection_times[case + 1], removal)
    infection = jnp.where(to_initial, path.infection_times[before], early * latest)
    times, log_lengths = [infection], jnp.log(latest)
    for _ in path.periods[1:]:
        times.append(infection + late * (removal - infection))
        log_lengths += jnp.log(removal - infection)

    change = jnp.where(to_initial, 1, -1).astype(jnp.int32)
    between = (path.slots >= initial) & (path.slots <= case)
    source = jnp.where(path.slots == after, before, path.slots - change * between)
    candidate = path.map_slots(lambda values: take(values, source))
    for event, time in enumerate(times):
        placed = candidate.timeline[event].at[after].set(jnp.where(to_initial, 0, time))
        candidate = candidate.with_times(event, placed)
    proposed = with_more_infectives(position, candidate, change, problem)

    def log_density(at: Position, slot: Array) -> Array:
        each = zip(laws(at.params, problem), at.path.periods, at.path.has_period, strict=True)
        periods = (jnp.where(has[slot], law.log_density(x[slot]), 0) for law, x, has in each)
        start = log_terms(at, problem, problem.start) + log_group_prior(at.path, problem)
        return sum(periods, start)

    log_ratio = log_density(proposed, after) - log_density(position, before)
    possible = jnp.where(to_initial, path.is_case[case], path.infectious > 0)
    log_ratio = jnp.where(possible, log_ratio - change * log_lengths, -jnp.inf)
    position, probability = decide(test, position, proposed, log_ratio, problem)
    return position, single_outcome(probability, probability)
