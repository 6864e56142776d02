"""The non-centred update of the periods, in the unconstrained space of a user's model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from pdsir_jax.engines.exact.catalogue import CARRIES, NON_CENTRED, Use, uses_of
from pdsir_jax.engines.exact.likelihood import Position, piece_statistics
from pdsir_jax.engines.exact.randomness import accept, symmetric_step, uniforms
from pdsir_jax.engines.exact.state import State
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.model.axes import Params
from pdsir_jax.model.unknowns import RATE
from pdsir_jax.numpyro.grouping import for_each
from pdsir_jax.runtime.arrays import select

# From the user's unknowns to the log density of all but the epidemics, and their parameters.
Evaluate = Callable[[Array], tuple[Array, dict[str, Params]]]

_ACCEPTANCE = 0.35  # As for a random walk.
_USES_PER_DIRECTION, _MOST_USES = 3, 12  # As `fit` tends to choose, within the cost of a NUTS step.


class Directions(NamedTuple):
    """For each direction: its vector, its log step size, and each epidemic's slope in log beta."""

    vectors: Float[Array, "direction unknown"]
    log_steps: Float[Array, " direction"]
    beta_slopes: Float[Array, "direction epidemic"]


def find_directions(
    evaluate: Evaluate, point: Array, beta_slopes: Array, epidemics: dict[str, State]
) -> Array:
    """For each mean period, shape and reporting probability, a vector that changes it by one.

    Each also changes log beta by its slope, as far as the model allows, in the sense of least
    squares.
    """
    slopes = jax.jacfwd(lambda u: evaluate(u)[1])(point)
    of_coordinates = jnp.stack(
        [slopes[e][n] for e in epidemics for n in epidemics[e].problem.non_centred]
    )
    steepest = of_coordinates.T / jnp.maximum((of_coordinates**2).sum(axis=1), 1e-300)
    rows, wanted = [of_coordinates], [of_coordinates @ steepest]
    for name, change in zip(epidemics, beta_slopes.T, strict=True):
        rows.append(jnp.atleast_2d(slopes[name][RATE]))
        wanted.append(jnp.tile(change, (len(rows[-1]), 1)))
    solved = jnp.linalg.lstsq(jnp.concatenate(rows), jnp.concatenate(wanted), rcond=1e-8)[0]
    return jnp.nan_to_num(solved.T)


def update_non_centred(
    key: Array,
    evaluate: Evaluate,
    point: Array,
    epidemics: dict[str, State],
    directions: Directions,
    gain: Array,
) -> tuple[Array, dict[str, State], Directions, Array]:
    """A few Metropolis-Hastings steps that carry every path along. ``gain`` tunes them."""
    count = len(directions.log_steps)

    def move(carry: Any, key: Array) -> tuple[Any, Array]:
        point, log_density, positions, directions = carry
        keys = jax.random.split(key, 1 + len(positions))
        (pick, size, test), _ = uniforms(keys[0], 3)
        chosen = (pick * count).astype(jnp.int32)
        step = jnp.exp(directions.log_steps[chosen]) * symmetric_step(size)
        moved = point + step * directions.vectors[chosen]
        new_density, params = evaluate(moved)
        rows = {
            name: (own_key, positions[name], params[name], epidemics[name])
            for own_key, name in zip(keys[1:], positions, strict=True)
        }
        proposed, log_ratios, changes, overflowed = zip(
            *for_each(_carry, rows).values(), strict=True
        )
        accepted, probability = accept(test, new_density - log_density + sum(log_ratios))
        surprise = jnp.nan_to_num(jnp.stack(changes) / step - directions.beta_slopes[chosen])
        directions = directions._replace(
            log_steps=jnp.minimum(
                directions.log_steps.at[chosen].add(gain * (probability - _ACCEPTANCE)), 1
            ),
            beta_slopes=directions.beta_slopes.at[chosen].add(gain * jnp.clip(surprise, -1, 1) / 2),
        )
        new = (moved, new_density, dict(zip(positions, proposed, strict=True)))
        return (*select(accepted, new, (point, log_density, positions)), directions), jnp.stack(
            overflowed
        )

    positions = {name: state.position for name, state in epidemics.items()}
    keys = jax.random.split(key, min(_USES_PER_DIRECTION * count, _MOST_USES))
    (point, _, positions, directions), overflowed = lax.scan(
        move, (point, evaluate(point)[0], positions, directions), keys
    )
    epidemics = {
        name: replace(state, position=positions[name]) for name, state in epidemics.items()
    }
    return point, epidemics, directions, overflowed.any()


def _carry(
    key: Array, old: Position, params: Params, state: State
) -> tuple[Position, Array, Array, Array]:
    """One epidemic's proposal, its log ratio, the change in log beta it asks for, and overflow."""
    problem = state.problem.at(old.params)
    carry, force = (
        CARRIES[uses_of(problem).get(NON_CENTRED, Use()).variant],
        problem.force(old.params),
    )
    new, log_ratio, overflowed = carry(key, old, old.params | params, state.tuning.adapted, problem)

    def log_best_factor(at: Position) -> Array:
        cases, exposure = piece_statistics(force, at.path, at.sufficient)
        return jnp.log((cases.sum() + 1) / (exposure @ jnp.exp(force.log_rate) + 1))

    now, then = (log_terms(at, problem, problem.transmission) for at in (new, old))
    return new, log_ratio + now - then, log_best_factor(new) - log_best_factor(old), overflowed
