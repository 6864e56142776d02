"""The full conditional of the rates of transmission given a path, or an approximation of it.

A piece of time enters the likelihood through two numbers alone: its locally infected cases, and
its exposure, the integral of I S / S(0). In the simplest models each rate then has a gamma
likelihood. In the others, with any noise integrated out, the log rates are nearly normal with a
tridiagonal precision (Knorr-Held and Rue 2002). That normal only shapes proposals.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax
from jaxtyping import Float

from pdsir_jax.engines.exact.axes import BySlot
from pdsir_jax.engines.exact.likelihood import (
    Position,
    as_felt,
    lost_reach,
    piece_statistics,
    piece_totals,
    sums_by_piece,
)
from pdsir_jax.engines.exact.problem import RATE_PRIOR, ExactProblem
from pdsir_jax.engines.exact.proposals.tridiagonal import Normal, Vector, normal_with
from pdsir_jax.model.axes import ByPiece, Params, Scalar
from pdsir_jax.model.gammas import log_gamma_poisson
from pdsir_jax.model.parts.change_points import CHANGE, ChangeFactors, ChangePoints
from pdsir_jax.model.parts.drift import Drift
from pdsir_jax.model.parts.groups import Groups
from pdsir_jax.model.parts.noise import FACTORS, Noise
from pdsir_jax.model.parts.progression import Stage
from pdsir_jax.model.problem import Problem
from pdsir_jax.model.unknowns import RATE
from pdsir_jax.runtime.arrays import take

_NEWTON_STEPS = 2  # They start from each rate's own estimate; a third raises no acceptance rate.
_LONGEST_STEP = 2.0  # Newton's method overshoots where far too few cases are expected.


def is_conjugate(problem: ExactProblem) -> bool:
    return type(problem.priors.get("beta")) is dist.Gamma


def gamma_prior(params: Params, problem: ExactProblem) -> tuple[Array | float, Array]:
    """Shape and rate of a conjugate prior, or else of a weak one under which R0 has mean 2."""
    if not is_conjugate(problem):
        return 1.0, jnp.exp(params[Stage.mean]) / 2
    prior, shape = problem.priors["beta"], problem.shape_of(problem.transmission.axis)
    rate = prior.rate / problem.mixing.radius(params, problem)
    return jnp.resize(prior.concentration, shape), jnp.resize(rate, shape)


def cases_and_exposure(position: Position, problem: ExactProblem) -> list[Array]:
    """Those behind each rate."""
    by_piece = piece_statistics(problem.force(position.params), *position[1:])
    return [problem.total_by(values, problem.transmission.axis) for values in by_piece]


def gamma_conditional(position: Position, problem: ExactProblem) -> tuple[Array, Array]:
    """Shape and rate of the rates' full conditional under :func:`gamma_prior`."""
    cases, exposure = cases_and_exposure(position, problem)
    shape, rate = gamma_prior(position.params, problem)
    return shape + cases, rate + exposure


def log_changes(params: Params, problem: Problem) -> ByPiece | float:
    """Under drift, the log of the product of the change points' factors so far."""
    return sum((part.log_factors(params, problem) for part in problem.playing(ChangeFactors)), 0.0)


class Evidence(NamedTuple):
    """By piece: the local cases, and the integrals of I and of I times the cases so far.

    These give the exposure for any S(0). With groups, I is weighted by the contacts, s U I.
    """

    cases: ByPiece
    person_time: Float[Array, "*group piece"]
    depleted_time: ByPiece

    def exposure(self, params: Params, problem: ExactProblem) -> ByPiece:
        """The integral of I S / S(0), times the factors of any changes under drift."""
        sizes, factors = problem.start.sizes(params, problem), jnp.exp(log_changes(params, problem))
        if not problem.by_group:
            return factors * jnp.maximum(self.person_time - self.depleted_time / sizes, 0)
        total = (sizes[:, None] * self.person_time).sum(axis=0) - self.depleted_time
        return factors * jnp.maximum(total / problem.mixing.radius(params, problem), 0)

    def expected(self, params: Params, problem: ExactProblem) -> ByPiece:
        """The local cases that the rates would give without noise."""
        return jnp.exp(problem.transmission.log_rates(params, problem)) * self.exposure(
            params, problem
        )


def evidence_of(position: Position, local: BySlot, problem: ExactProblem) -> Evidence:
    """``local`` says of each case whether, or how likely, it was infected from within."""
    params, path, sufficient = position
    cases = jnp.where(path.is_case, local, 0.0)
    if path.group is None:
        weights = [jnp.ones(path.capacity), path.cases_before.astype(float)]
        return Evidence(*piece_totals(cases, weights, sufficient))
    contacts = problem.playing(Groups)[0].contacts(params, problem)
    lost, gaps = (
        lost_reach(take(contacts, path.group).T, path),
        sufficient.located.lookup.gap_of_break,
    )
    in_gaps = [cases, (lost * sufficient.person_time).sum(axis=0), sufficient.person_time]
    heads = [
        0 * gaps,
        (lost[:, gaps] * sufficient.before_break).sum(axis=0),
        sufficient.before_break,
    ]
    sums = sums_by_piece(jnp.vstack(in_gaps).T, jnp.vstack(heads).T, gaps)
    return Evidence(sums[0], contacts @ sums[2:], sums[1])


def noise_conditionals(
    cases: ByPiece, expected: ByPiece, params: Params, problem: ExactProblem
) -> dict[str, tuple[Array, Array]]:
    """Shape and rate of the gamma full conditional of any noise factors, by their name."""
    for noise in problem.playing(Noise):
        shapes = noise.shapes(params, problem)
        shape, rate = (shapes + problem.total_by(x, FACTORS.axis) for x in (cases, expected))
        return {FACTORS.name: (shape, rate)}
    return {}


def log_noise_average(
    cases: ByPiece, expected: ByPiece, params: Params, problem: Problem
) -> Scalar:
    """The log of the mean, over the noise factors f, of the product of f^cases exp(-f expected).

    Any prior on the size of the noise is included.
    """
    for noise in problem.playing(Noise):
        n, m = (problem.total_by(x, FACTORS.axis) for x in (cases, expected))
        prior = noise.stated_log_prior(noise.unknowns, params, problem)
        return log_gamma_poisson(noise.shapes(params, problem), n, m).sum() + prior
    return -expected.sum()


def _slopes(
    cases: ByPiece, expected: ByPiece, params: Params, problem: ExactProblem
) -> list[Vector]:
    """The gradient and the information in each log rate, with the noise integrated out."""
    mean = information = expected
    for noise in problem.playing(Noise):
        shape, rate = noise_conditionals(cases, expected, params, problem)[FACTORS.name]
        mean = expected * problem.by_piece(shape / rate, FACTORS.axis)
        information = mean * problem.by_piece(noise.shapes(params, problem) / rate, FACTORS.axis)
    return [_by_rate(cases - mean, problem), _by_rate(information, problem)]


def _by_rate(values: ByPiece, problem: ExactProblem) -> Vector:
    return problem.total_by(values, problem.transmission.axis).reshape(-1)


def _normal_prior(params: Params, problem: ExactProblem) -> tuple[Vector, Vector, Vector]:
    """A normal like the log rates' prior: its log gradient at 0, and its precision's bands."""
    part, (centre, spread) = problem.transmission, problem.constants[RATE_PRIOR]
    zeros, drifts = jnp.zeros(params[RATE].size), problem.playing(Drift)
    diagonal = (jnp.arange(len(zeros)) == 0 if drifts else 1) / spread**2 + zeros
    gradient = diagonal * (centre - part.offsets(params, problem)[part.prior_name(problem)])
    for drift in drifts:
        factor, spread = drift.steps(params, problem)
        precision = problem.has_interval[1:] / spread**2
        pull = precision * (1 - factor) * params[Stage.mean]
        gradient += jnp.append(factor * pull, 0) - jnp.append(0, pull)
        diagonal += jnp.append(factor**2 * precision, 0) + jnp.append(0, precision)
        return gradient, diagonal + ~problem.has_interval, jnp.append(-factor * precision, 0)
    return gradient, diagonal, zeros


def _own_estimates(evidence: Evidence, params: Params, problem: ExactProblem) -> Vector:
    """Each log rate from its own evidence, as if one more infective had caused one more case."""
    cases = _by_rate(evidence.cases, problem)
    exposure = _by_rate(evidence.exposure(params, problem), problem)
    return jnp.log((cases + 1) / (exposure + jnp.exp(params[Stage.mean])))


def approximate_rates(evidence: Evidence, params: Params, problem: ExactProblem) -> Normal:
    """Laplace's approximation of the log rates. It does not depend on those in ``params``."""
    gradient, diagonal, below = _normal_prior(params, problem)

    def improve(_: int, normal: Normal) -> Normal:
        point = normal.mean
        expected = evidence.expected(params | {RATE: point.reshape(params[RATE].shape)}, problem)
        first, second = _slopes(evidence.cases, expected, params, problem)
        found = normal_with(gradient + first + second * point, diagonal + second, below)
        step = jnp.clip(found.mean - point, -_LONGEST_STEP, _LONGEST_STEP)
        return found._replace(mean=point + step)

    start = _own_estimates(evidence, params, problem)
    return lax.fori_loop(0, _NEWTON_STEPS, improve, Normal(start, start, start))


def _rough_evidence(position: Position, problem: ExactProblem) -> Evidence:
    """Imports are told from local cases as if R0 were 1, so that no rate enters."""
    params, path, sufficient = position
    force = problem.force(params)._replace(log_rate=-params[Stage.mean])
    local = force.local_share(as_felt(force, path, sufficient).infectious)
    return evidence_of(position, local, problem)


def _log_noise_means(evidence: Evidence, params: Params, problem: ExactProblem) -> Params:
    problem = problem.at(params)
    gammas = noise_conditionals(evidence.cases, evidence.expected(params, problem), params, problem)
    return {name: jnp.log(shape / rate) for name, (shape, rate) in gammas.items()}


def likely_rates(position: Position, problem: ExactProblem) -> Params:
    """Rates, and any noise factors, that suit a first path."""
    params = position.params
    if problem.has_gamma_rates:  # Where the path has no cases, they stay as they are.
        cases, exposure = cases_and_exposure(position, problem)
        return {RATE: jnp.log((cases + 1) / (exposure + jnp.exp(-params[RATE])))}
    evidence = _rough_evidence(position, problem)
    rates = {RATE: approximate_rates(evidence, params, problem).mean.reshape(params[RATE].shape)}
    return rates | _log_noise_means(evidence, params | rates, problem)


def shift_rates(old: Position, new: Position, problem: ExactProblem) -> Position:
    """``new``, with log rates that suit it as those of ``old`` suited that.

    A rate with a gamma likelihood keeps its ratio to its conditional mean, which is as good as
    integrating it out. Others shift as their mode would in one step of Newton's method, and the
    noise keeps its ratio to its mean. No rate enters the shift, and it changes sign with the
    direction of the move, so the reverse move undoes it and it has no Jacobian.
    """
    if problem.has_gamma_rates:
        (shape, rate), (new_shape, new_rate) = (gamma_conditional(p, problem) for p in (old, new))
        shift = jnp.log(new_shape / shape * rate / new_rate)
        return new._replace(params=new.params | {RATE: old.params[RATE] + shift})
    then, now = (_rough_evidence(position, problem) for position in (old, new))
    cases = (then.cases + now.cases) / 2
    both = (problem.at(position.params) for position in (old, new))
    weights = sum(_slopes(cases, cases, old.params, own)[1] for own in both) / 2

    def pull(evidence: Evidence, params: Params) -> tuple[Vector, ...]:
        gradient, *bands = _normal_prior(params, problem)
        return gradient + weights * _own_estimates(evidence, params, problem.at(params)), *bands

    (before, diagonal, below), (after, *_) = pull(then, old.params), pull(now, new.params)
    shift = normal_with(after - before, diagonal + weights, below).mean
    params = new.params | {RATE: old.params[RATE] + shift.reshape(old.params[RATE].shape)}
    was, means = _log_noise_means(then, old.params, problem), _log_noise_means(now, params, problem)
    return new._replace(params=params | {n: old.params[n] + means[n] - was[n] for n in means})


def jumps_within_intervals(params: Params, problem: Problem) -> tuple[Array, Array]:
    """The times at which the rate may jump inside an interval, and its logs between them."""
    if problem.playing(ChangeFactors):
        return problem.cuts["segment"], jnp.append(0, jnp.cumsum(params[CHANGE.name]))
    if problem.playing(ChangePoints):
        return problem.cuts["segment"], params[RATE]
    return jnp.zeros(0), jnp.zeros(1)
