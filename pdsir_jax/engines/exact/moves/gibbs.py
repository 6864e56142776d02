"""Update the parameters given the path, by Metropolis within Gibbs (O'Neill and Roberts 1999)."""

import math
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.jumps import expected_progress, straightened
from pdsir_jax.engines.exact.proposals.rates import gamma_conditional, gamma_prior, is_conjugate
from pdsir_jax.engines.exact.randomness import (
    GAMMA_UNIFORMS,
    accept,
    log_gamma_variate,
    symmetric_step,
    uniforms,
)
from pdsir_jax.engines.exact.state import Adapted, Outcome
from pdsir_jax.engines.exact.terms import lengths_of, log_term, statistics
from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.parameters import log_prior_ratio
from pdsir_jax.model.parts.part import LOG_LIMIT, Part
from pdsir_jax.model.parts.progression import Period, Stage
from pdsir_jax.model.periods import Law, Weibull
from pdsir_jax.model.unknowns import RATE
from pdsir_jax.runtime.arrays import select


def step_count(problem: ExactProblem, rate: bool) -> int:
    """One step size for each rate and each other unknown; conjugate draws use none."""
    return rate * math.prod(problem.shape_of(problem.transmission.axis)) + len(problem.given_path)


def update_parameters(
    key: Array,
    position: Position,
    steps: ByStep,
    adapted: Adapted,
    problem: ExactProblem,
    *,
    rate: bool,
) -> tuple[Position, Outcome]:
    """Update the rates if ``rate`` is set, and then each of ``problem.given_path``."""
    _, draws = uniforms(key, 0, len(steps), GAMMA_UNIFORMS + 3)
    first, shape, walks = len(steps) - len(problem.given_path), position.params[RATE].shape, []
    if rate:
        position, chances = _update_rate(
            draws[:, :first].reshape(-1, *shape), position, steps[:first].reshape(shape), problem
        )
        walks.append((chances, first))
    before = straightened(position.params, problem)
    owners = {unknown.name: part for part in problem.parts for unknown in part.unknowns}
    for column, name in enumerate(problem.given_path, first):
        owner, own = owners[name], draws[:, column]
        if isinstance(owner, Stage) and name == owner.mean and _has_gamma_lam(owner, problem):
            position, chance = _draw_lam(own, position, owner, problem), None
        else:
            position, chance = _walk(own, position, owner, name, steps[column], problem)
        walks.append((chance, 1))
    tried = jnp.hstack([jnp.full(size, float(chance is not None)) for chance, size in walks])
    accepted = jnp.hstack([jnp.zeros(size) if p is None else p for p, size in walks])
    progress = expected_progress(
        straightened(position.params, problem) - before, jnp.ones(()), adapted
    )
    return position, Outcome(tried, accepted, progress, jnp.asarray(False))


def _update_rate(
    draws: Array, position: Position, steps: Array, problem: ExactProblem
) -> tuple[Position, Array | None]:
    """Also returns the random walk's acceptance probabilities, or ``None`` if there was no need."""
    params, part = position.params, problem.transmission
    shape, rate = gamma_conditional(position, problem)
    variate, found = log_gamma_variate(draws, shape)
    drawn = variate - jnp.log(rate)

    def choosing(condition: Array, new: Array, old: Array) -> Position:
        return position._replace(params=params | {RATE: jnp.where(condition, new, old)})

    if is_conjugate(problem):
        return choosing(found & (jnp.abs(drawn) < LOG_LIMIT), drawn, params[RATE]), None

    def log_gamma(log_rate: Array, shape: Any, rate: Any) -> Array:
        return shape * log_rate - rate * jnp.exp(log_rate)

    def log_weight(log_rate: Array) -> Array:
        prior = part.log_priors(params | {RATE: log_rate}, problem)
        return prior - log_gamma(log_rate, *gamma_prior(params, problem))

    # The gamma proposal suits weak priors; the walk serves those that outweigh the data.
    accepted, _ = accept(draws[-3], log_weight(drawn) - log_weight(params[RATE]))
    current = jnp.where(found & accepted, drawn, params[RATE])
    walked = current + steps * symmetric_step(draws[-2])
    now, then = (log_weight(b) + log_gamma(b, shape, rate) for b in (walked, current))
    accepted, probability = accept(draws[-1], now - then)
    return choosing(accepted, walked, current), probability


def _has_gamma_lam(stage: Stage, problem: ExactProblem) -> bool:
    """Whether ``lam`` has a gamma full conditional."""
    has_form = stage.family.conjugate_terms(jnp.ones(()), stage.family.shape or 1.0) is not None
    alone = stage.mean not in problem.transmission.depends_on(problem)
    return type(problem.priors.get(stage.lam)) is dist.Gamma and has_form and alone


def _draw_lam(draws: Array, position: Position, stage: Stage, problem: ExactProblem) -> Position:
    """A draw from the gamma full conditional of ``lam``.

    Weibull periods that outlast the data are taken as censored, as Morsomme and Xu do, and their
    remainders are then rescaled to the new ``lam``.
    """
    params, path, _ = position
    law, prior = stage.law(params), problem.priors[stage.lam]
    periods, present = lengths_of(stage, path, problem)
    censor = stage is problem.stages[-1] and isinstance(law.family, Weibull)
    onsets, running = path.onset_times, censor & (path.removal_times > problem.end)
    seen = jnp.where(running, jnp.maximum(problem.end - onsets, 0), periods)
    terms: Any = law.family.conjugate_terms(seen, law.shape)
    shape = prior.concentration + terms[0] * (present & ~running).sum()
    variate, found = log_gamma_variate(draws, shape.reshape(()))
    log_lam = variate - jnp.log(prior.rate.reshape(()) + jnp.where(present, terms[1], 0).sum())
    found &= jnp.abs(log_lam) < LOG_LIMIT
    new = Law.from_lam(law.family, jnp.where(found, log_lam, law.log_lam), law.shape)
    if censor:
        # The hazard still to come is a unit exponential under any lam, so it is kept.
        hazard = new.hazard(seen) + law.hazard(periods) - law.hazard(seen)
        earliest = jnp.nextafter(jnp.maximum(onsets, problem.end), jnp.inf)
        tails = jnp.maximum(onsets + new.inverse_hazard(hazard), earliest)
        path = path.with_times(len(path.periods), jnp.where(running, tails, path.removal_times))
    return position._replace(params=params | {stage.mean: new.log_mean}, path=path)


def _walk(
    draws: Array, position: Position, owner: Part, name: str, step: Scalar, problem: ExactProblem
) -> tuple[Position, Scalar]:
    """A random-walk Metropolis step for an unknown that enters no term but its owner's.

    A mean is then reflected about its likeliest value, which is over-relaxation (Adler 1981) with a
    Metropolis correction. Between updates of the path, that moves it twice as far as a Gibbs step.
    """
    params, fixed = position.params, statistics(owner, position, problem)

    def step_to(value: Scalar, old: Params, uniform: Scalar) -> tuple[Params, Scalar]:
        new = old | {name: value}
        now, then = (log_term(owner, each, fixed, problem) for each in (new, old))
        accepted, probability = accept(uniform, now - then + log_prior_ratio(new, old, problem))
        return select(accepted, new, old), probability

    params, probability = step_to(params[name] + step * symmetric_step(draws[0]), params, draws[1])
    if isinstance(owner, Period) and name == owner.mean:
        reflected = 2 * _likeliest(owner, params, *fixed) - params[name]
        params, _ = step_to(reflected, params, draws[2])
    return position._replace(params=params), probability


def _likeliest(period: Period, params: Params, first: Array, second: Array) -> Scalar:
    """The log mean at which the term of these statistics peaks, or nearly, whatever the mean."""
    if first.ndim:
        return jnp.log(jnp.where(second, first, 0).sum() / second.sum())
    return Law.from_lam(period.family, jnp.log(first / second), period.law(params).shape).log_mean
