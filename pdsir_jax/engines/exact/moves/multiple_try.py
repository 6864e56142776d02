"""Update both mean periods of SEIR with counted onsets, with several tries at each infection time.

When few are infectious, I(t) is often zero, and rescaling the latent periods moves infections to
such times. The plain non-centred update can then take tiny steps only. Here each case has several
candidate latent periods, evenly spaced in quantile, which include the current one. The likelihood
summed over the candidates is far smoother in the two means. Those take a few Metropolis steps, and
each case then draws a candidate by its weight. This is a multiple-try update (Liu, Liang and Wong
2000), in the form of Neal's (2011) ensemble MCMC.

With P(t) the integral of the pressure up to t, and w the period's density over that of its proposal
law, the target is

    prior x exp(-P(end) S(end) / S(0)) x the product over cases of
    the sum over candidates t of w x pressure(t) x exp(-P(t) / S(0))

Scaling a period with its mean cancels its density against the Jacobian. Counted removals stay in
place instead, and keep their density; the others bring their chance of going uncounted. With
groups, P and S are those of each person's group.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.path import in_order
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.jumps import after_jump, expected_progress, random_jump
from pdsir_jax.engines.exact.proposals.pressure import pressure_of
from pdsir_jax.engines.exact.randomness import accept, uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome
from pdsir_jax.engines.exact.streams import fixed_removals, log_unseen
from pdsir_jax.model.axes import Params
from pdsir_jax.model.parameters import laws, log_prior
from pdsir_jax.model.unknowns import RATE
from pdsir_jax.runtime.arrays import select

DIRECTIONS = 4  # Each mean period alone, and with the other following it.
_CANDIDATES = 8  # More smooth the sum further, but each costs a search.
STEPS = 4  # Jumps per use, which share the cost of the candidates and of the last sort.


def update_by_multiple_tries(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    """Update both mean periods and beta, then every infection time."""
    first, path, _ = position
    shared, (picks,) = uniforms(key, 3 * STEPS, path.capacity)
    (infections, onsets, removals), (latent, _) = path.timeline, laws(first, problem)
    cases, lags = path.is_case, onsets - infections
    exposed_at_start = path.has_period[0] & ~cases
    survival = jnp.exp(-latent.hazard(lags)) + jnp.arange(1, _CANDIDATES)[:, None] / _CANDIDATES
    candidates = jnp.vstack([lags, latent.propose(jnp.where(survival > 1, survival - 1, survival))])
    density_ratios = jnp.nan_to_num(jnp.exp(latent.log_weight(candidates)))

    def evaluate(params: Params, total_pressure: Any = None) -> tuple[Array, Any]:
        """The log target, after scaling beta to keep the infectives' ``total_pressure``."""
        latent_factor, factor = (jnp.exp(params[s.mean] - first[s.mean]) for s in problem.stages)
        moved = path.with_times(2, onsets + (removals - onsets) * factor)
        removal_terms: Any = 0.0
        for stream in problem.removal_streams:
            pinned = fixed_removals(stream, path)
            moved = moved.with_times(2, jnp.where(pinned, removals, moved.removal_times))
            held = jnp.where(pinned, laws(params, problem)[1].log_density(removals - onsets), 0)
            terms = held + log_unseen(stream, moved, params, problem)
            removal_terms = jnp.where(path.in_use, terms, 0).sum()
        force = problem.force(params)
        pressure = pressure_of(moved, force, problem)
        scale = 1.0 if total_pressure is None else total_pressure / pressure.total[-1].sum()
        params = params | {RATE: params[RATE] + jnp.log(scale)}
        times = onsets - candidates * latent_factor
        rate, total = pressure.at(times, force.outside_rate, scale)
        weights = density_ratios * rate * jnp.exp(-total / force.susceptible)
        weights = jnp.where((times > 0) & (times < jnp.minimum(onsets, problem.end)), weights, 0)
        initial = laws(params, problem)[0].log_density(lags)
        each = jnp.where(
            cases, jnp.log(weights.sum(axis=0)), jnp.where(exposed_at_start, initial, 0)
        )
        total_pressure = scale * pressure.total[-1].sum()
        felt = force.felt(scale * pressure.total[-1]) + force.outside_rate * problem.end
        escaped = (force.remaining_by_group(path.cases_in(problem.groups)) * felt).sum()
        log_target = each.sum() + removal_terms - escaped + log_prior(params, problem)
        return log_target, (params, moved.removal_times, times, weights, total_pressure)

    def walk(current: Any, draws: Array) -> tuple[Any, Outcome]:
        log_target, (params, *_, total_pressure) = current
        jump, tried = random_jump(draws, steps, adapted.covariance[:2, :2])
        jump = jnp.zeros(len(problem.non_centred)).at[:2].set(jump)
        landed, log_jacobian = after_jump(params, jump, problem)
        proposed = evaluate(landed, total_pressure)
        accepted, probability = accept(draws[2], proposed[0] - log_target + log_jacobian)
        progress = expected_progress(jump, probability, adapted)
        outcome = Outcome(tried, tried * probability, progress, jnp.asarray(False))
        return select(accepted, proposed, current), outcome

    last, outcomes = lax.scan(walk, evaluate(first), shared.reshape(STEPS, 3))
    params, removals, times, weights, _ = last[1]
    chosen, so_far = infections, jnp.zeros(path.capacity)
    threshold = picks * weights.sum(axis=0)
    for candidate, weight in zip(times, weights, strict=True):
        chosen = jnp.where(cases & (so_far <= threshold) & (weight > 0), candidate, chosen)
        so_far += weight
    path = in_order(path.with_timeline([chosen, onsets, removals]), path.in_use, problem.end)
    outcome = Outcome._make((*(total.sum(axis=0) for total in outcomes[:3]), jnp.asarray(False)))
    return position_of(params, path, problem), outcome
