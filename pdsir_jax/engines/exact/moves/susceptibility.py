"""Update the groups' susceptibilities with beta held, by a surrogate transition (Liu 2001).

Given the path and which cases were infected from within, a factor exp(x) on one group's force
enters the log-likelihood as n x - m exp(x), for n such cases where m were expected. So all groups
but the first take independent Metropolis steps, under their priors. These alternate with a step for
the first group, which multiplies beta by exp(x) and divides the others' susceptibilities by it. The
sequence of steps reads the same backwards, and so is reversible. The sampled rate then follows the
new spectral radius, by a shift with no Jacobian, and the whole is accepted by the ratio of the
rate's prior.
"""

from typing import cast

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import BySlot, ByStep
from pdsir_jax.engines.exact.by_group import running_in_groups
from pdsir_jax.engines.exact.likelihood import Position, as_felt, pressure_by_gap
from pdsir_jax.engines.exact.problem import SUSCEPTIBILITY_PRIOR, ExactProblem
from pdsir_jax.engines.exact.randomness import accept, symmetric_step, uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome, single_outcome
from pdsir_jax.model.parts.groups import RADIUS, SUSCEPTIBILITY, Groups
from pdsir_jax.model.unknowns import RATE
from pdsir_jax.runtime.arrays import select, sum_by, take

_TURNS = 9  # It must be odd. So many cost little, and together are nearly a Gibbs step.


def update_susceptibility(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    old, part, groups = position.params, problem.transmission, problem.groups
    mixing = cast(Groups, problem.mixing)
    shared, (marks,) = uniforms(key, 1 + 2 * _TURNS * groups, position.path.capacity)
    cases, expected = _cases_and_expected(marks, position, problem)
    logs, is_first = old[SUSCEPTIBILITY.name], jnp.arange(groups) == 0
    precisions = jnp.broadcast_to(problem.constants[SUSCEPTIBILITY_PRIOR][1] ** -2, (groups - 1,))
    widths = steps[0] / jnp.sqrt(cases + jnp.append(precisions.sum(), precisions))

    def log_targets(factors: Array) -> Array:
        """For each group, the terms that its own factor enters."""
        priors = mixing.log_priors(logs + factors - factors[0], problem)
        return cases * factors - expected * jnp.exp(factors) + jnp.append(priors.sum(), priors)

    def turn(factors: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        (sizes, tests), moving = row[0], is_first == row[1]
        proposed = factors + moving * widths * symmetric_step(sizes)
        accepted, chances = accept(tests, log_targets(proposed) - log_targets(factors))
        return jnp.where(accepted, proposed, factors), (moving * chances).sum() / moving.sum()

    rows = shared[1:].reshape(_TURNS, 2, groups), jnp.arange(_TURNS) % 2 == 1
    factors, chances = lax.scan(turn, jnp.zeros(groups), rows)
    new = old | {SUSCEPTIBILITY.name: logs + factors - factors[0]}
    new |= mixing.derived(new, problem)
    shift = factors[0] + new[RADIUS.name] - old[RADIUS.name]
    new[RATE] += jnp.where(problem.has_entry(part.axis), shift, 0)
    accepted, chance = accept(
        shared[0], part.log_prior(new, problem) - part.log_prior(old, problem)
    )
    outcome = single_outcome(chance * chances.mean(), chance)
    return position._replace(params=select(accepted, new, old)), outcome


def _cases_and_expected(
    marks: BySlot, position: Position, problem: ExactProblem
) -> tuple[Array, Array]:
    """By group. Each susceptible adds the force that they felt until their infection or the end."""
    params, path, sufficient = position
    force, group = problem.force(params), jnp.asarray(path.group)
    reach, susceptible = force.mixing  # type: ignore[misc]
    share = force.at(sufficient.located.lookup.piece).local_share(
        as_felt(force, path, sufficient).infectious
    )
    so_far = running_in_groups(pressure_by_gap(force, sufficient))
    felt = (take(reach, group).T * so_far).sum(axis=0)
    terms = jnp.stack([marks < share, felt, jnp.ones_like(felt)], axis=1)
    local, felt, cases = sum_by(jnp.where(path.is_case[:, None], terms, 0), group, problem.groups).T
    return local, (felt + (susceptible - cases) * force.felt(so_far[:, -1])) / force.susceptible
