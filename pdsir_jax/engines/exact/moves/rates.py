"""Update the rates of transmission in one block with their hyperparameters.

These are the drift, its reversion, the factors of its change points, the noise and the susceptible
share. A Gibbs step first marks each case as local or imported. The target is then the posterior
given the path and the marks, with the noise factors integrated out; they are drawn again at the
end.

The log rates x are written as standard normal scores z under their Laplace approximation q(x | h),
where h are the hyperparameters (Knorr-Held and Rue 2002). A try either takes a random-walk step in
one of h and keeps z, or takes a preconditioned Crank-Nicolson step in z (Cotter et al. 2013), which
is reversible for q. Either way the ratio is

    [target(x', h') / q(x' | h')] / [target(x, h) / q(x | h)]

So h moves almost as if the rates were integrated out too. Gibbs steps that alternate between a
curve and its spread would mix slowly when counts are small.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.likelihood import Position, as_felt
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.rates import (
    approximate_rates,
    evidence_of,
    log_changes,
    log_noise_average,
    noise_conditionals,
)
from pdsir_jax.engines.exact.randomness import (
    accept,
    normals,
    side_key,
    sure_log_gamma_variate,
    symmetric_step,
    uniforms,
)
from pdsir_jax.engines.exact.state import Adapted, Outcome
from pdsir_jax.engines.exact.terms import log_term, statistics
from pdsir_jax.model.arguments import DRIFT, NOISE, REVERSION
from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.parameters import log_prior_ratio
from pdsir_jax.model.parts.change_points import CHANGE
from pdsir_jax.model.parts.start import SHARE
from pdsir_jax.model.unknowns import RATE
from pdsir_jax.runtime.arrays import select

_SPREAD_OF_STEPS = 2.0  # Steps vary by up to e to this power: the share often has two modes.


def hyperparameters(problem: ExactProblem) -> list[tuple[str, tuple[int, ...]]]:
    """The name and the index of each of their entries."""
    names = problem.among(SHARE.name, DRIFT.name, REVERSION.name, CHANGE.name, NOISE.name)
    shapes = {unknown.name: problem.shape_of(unknown.axis) for unknown in problem.unknowns}
    return [(name, index) for name in names for index in np.ndindex(shapes[name])]


def update_rates(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    """One try for each hyperparameter, and one for the scores."""
    first, path, sufficient = position
    entries, shape, tries = hyperparameters(problem), first[RATE].shape, len(steps)
    names = [name for name, _ in entries]
    shared, (marks,) = uniforms(key, tries * 3 + 2 * first[RATE].size, path.capacity)
    force = problem.force(first).at(sufficient.located.lookup.piece)
    felt, cases = as_felt(force, path, sufficient), statistics(problem.start, position, problem)
    evidence = evidence_of(position, marks < force.local_share(felt.infectious), problem)
    depleted_time = (path.cases_before * path.gap_lengths).sum()
    real = problem.has_entry(problem.transmission.axis)

    def log_target(params: Params) -> Scalar:
        log_rates = problem.transmission.log_rates(params, problem)
        log_rates += problem.mixing.log_scale(params, problem) + log_changes(params, problem)
        expected = evidence.expected(params, problem)
        changes = {name: params[name] for name in problem.among(CHANGE.name)}
        return (
            (evidence.cases * log_rates).sum()
            + log_noise_average(evidence.cases, expected, params, problem)
            + force.outside_rate * depleted_time / problem.start.susceptible(params, problem)
            + log_term(problem.start, params, cases, problem)
            + problem.transmission.log_prior(params, problem)
            + problem.start.log_prior(params, problem)
            + log_prior_ratio(first | changes, first, problem)
        )

    def attempt(current: Any, row: Any) -> tuple[Any, Scalar]:
        (params, scores, log_weight), (chosen, draws, fresh) = current, row
        size = symmetric_step(draws[0]) * jnp.exp(_SPREAD_OF_STEPS * (draws[1] - 0.5))
        jump = jnp.where(jnp.arange(tries) == chosen, steps, 0)
        params = dict(params)
        for k, (name, index) in enumerate(entries):
            params[name] = params[name].at[index].add(jump[k] * size)
        if problem.mixing.dependents(names, problem):
            sizes = [
                k for k, name in enumerate(names) if problem.mixing.dependents({name}, problem)
            ]
            derive = partial(problem.mixing.derived, problem=problem)
            is_stale = jnp.isin(chosen, jnp.array(sizes))
            params = lax.cond(is_stale, lambda old: old | derive(old), lambda old: old, params)
        normal = approximate_rates(evidence, params, problem)
        angle = jnp.minimum(jump[-1], jnp.pi / 2)
        # A try that changes nothing comes first, to find the scores and the weight.
        finding, rates = chosen < 0, params[RATE].reshape(-1)
        scores = jnp.where(
            finding, normal.scores(rates), jnp.cos(angle) * scores + jnp.sin(angle) * fresh
        )
        params[RATE] = jnp.where(real & ~finding, normal.values(scores), rates).reshape(shape)
        log_normal = jnp.where(real, jnp.log(normal.pivots) - scores**2, 0).sum() / 2
        proposed = (params, scores, log_target(params) - log_normal)
        accepted, probability = accept(draws[2], proposed[2] - log_weight)
        return select(accepted | finding, proposed, current), probability

    draws = shared[: 3 * tries].reshape(tries, 3)
    fresh = normals(shared[3 * tries :].reshape(2, -1))
    rows = (jnp.arange(-1, tries), jnp.vstack([draws[:1], draws]))
    start = (first, jnp.zeros_like(fresh), jnp.zeros(()))
    (params, _, _), chances = lax.scan(lambda c, row: attempt(c, (*row, fresh)), start, rows)

    expected = evidence.expected(params, problem)
    gammas = noise_conditionals(evidence.cases, expected, params, problem)
    for name, (concentration, rate) in gammas.items():
        params[name] = sure_log_gamma_variate(side_key(key), concentration) - jnp.log(rate)
    outcome = Outcome(jnp.ones(tries), chances[1:], jnp.ones(()), jnp.asarray(False))
    return position._replace(params=params), outcome
