"""Rates that have no gamma full conditional, and so move jointly with what they depend on.

Given the path, a piece of time enters through its local cases and its exposure alone. With the
noise integrated out, the log rates are then nearly normal, with a tridiagonal precision
(Knorr-Held and Rue 2002). That normal only shapes proposals.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from pdsir_jax.engines.exact.likelihood import Position, as_felt
from pdsir_jax.engines.exact.tridiagonal import Normal, Vector, normal_with
from pdsir_jax.model.axes import ByPiece, BySlot, Params
from pdsir_jax.model.parts.part import Part, Use
from pdsir_jax.model.parts.progression import Stage
from pdsir_jax.model.priors import log_moments
from pdsir_jax.model.unknowns import RATE

if TYPE_CHECKING:
    from pdsir_jax.model.problem import Problem

RATE_MOMENTS = ("rate_prior_centre", "rate_prior_spread")
_NEWTON_STEPS = 2  # From each piece's own estimate; a third raises no acceptance rate.
_LONGEST_STEP = 2.0  # Newton's method overshoots where far too few cases are expected.


class Evidence(NamedTuple):
    """By piece: the local cases, and the integrals of I and of I times the cases so far."""

    cases: ByPiece
    person_time: Float[Array, "*group piece"]
    depleted_time: ByPiece

    def exposure(self, params: Params, problem: Problem) -> ByPiece:
        """The integral of I S / S(0)."""
        return jnp.maximum(problem.mixing.exposure(*self[1:], params, problem), 0)

    def expected(self, params: Params, problem: Problem) -> ByPiece:
        """The local cases that the rates would give without noise."""
        log_rates = problem.by_piece(params[RATE], problem.transmission.axis)
        return jnp.exp(log_rates) * self.exposure(params, problem)


def evidence_of(position: Position, local: BySlot, problem: Problem) -> Evidence:
    """``local`` says of each case whether, or how likely, it was infected from within."""
    cases = jnp.where(position.path.is_case, local, 0.0)
    return Evidence(*problem.mixing.evidence(position, cases, problem))


def _own_estimates(evidence: Evidence, params: Params, problem: Problem) -> Vector:
    """Each log rate from its own evidence, as if one more infective had caused one more case."""
    cases, exposure = (
        problem.total_by(values, problem.transmission.axis).reshape(-1)
        for values in (evidence.cases, evidence.exposure(params, problem))
    )
    return jnp.log((cases + 1) / (exposure + jnp.exp(params[Stage.mean])))


def approximate_rates(evidence: Evidence, params: Params, problem: Problem) -> Normal:
    """Laplace's approximation of the log rates. It does not depend on those in ``params``."""
    part, shape = problem.transmission, params[RATE].shape

    def total(values: ByPiece) -> ByPiece:
        return problem.total_by(values, part.axis).reshape(-1)

    exposure = evidence.exposure(params, problem)
    gradient, diagonal, below = part.normal_prior(params, problem)

    def improve(_: int, normal: Normal) -> Normal:
        point = normal.mean
        expected = jnp.exp(problem.by_piece(point.reshape(shape), part.axis)) * exposure
        first, second = map(total, problem.noise.slopes(evidence.cases, expected, params, problem))
        found = normal_with(gradient + first + second * point, diagonal + second, below)
        return found._replace(
            mean=point + jnp.clip(found.mean - point, -_LONGEST_STEP, _LONGEST_STEP)
        )

    start = _own_estimates(evidence, params, problem)
    return lax.fori_loop(0, _NEWTON_STEPS, improve, Normal(start, start, start))


@dataclass(frozen=True)
class JointRates(Part):
    """It comes last, and so overrules how the transmission's own part would move the rates."""

    def prior_constants(self, problem: Problem) -> dict[str, Any]:
        prior = problem.priors[problem.transmission.prior_name(problem)]
        return dict(zip(RATE_MOMENTS, log_moments(prior), strict=True))

    def _rough_evidence(self, position: Position, problem: Problem) -> Evidence:
        """Imports are told from local cases as if R0 were 1, so that no rate enters."""
        params, path, tally = position
        force = problem.force(params)._replace(log_rate=-params[Stage.mean])
        local = force.local_share(as_felt(force, path, tally).infectious)
        return evidence_of(position, local, problem)

    def _log_factors(self, evidence: Evidence, params: Params, problem: Problem) -> Params:
        expected = evidence.expected(params, problem)
        gammas = problem.noise.conditionals(evidence.cases, expected, params, problem)
        return {name: jnp.log(shape / rate) for name, (shape, rate) in gammas.items()}

    def matching(self, position: Position, problem: Problem) -> Params:
        params, evidence = position.params, self._rough_evidence(position, problem)
        rates = {
            RATE: approximate_rates(evidence, params, problem).mean.reshape(params[RATE].shape)
        }
        return rates | self._log_factors(evidence, params | rates, problem)

    def follow(self, old: Position, new: Position, problem: Problem) -> Params:
        """Shift the rates as their mode would shift, then keep the noise's ratio to its mean.

        The shift is one step of Newton's method, weighted as if the rates fitted the cases. No
        rate enters it, and it changes sign with the direction of the move.
        """
        part, shape = problem.transmission, old.params[RATE].shape
        then, now = (self._rough_evidence(position, problem) for position in (old, new))
        cases = (then.cases + now.cases) / 2
        weights = problem.noise.slopes(cases, cases, old.params, problem).second
        weights = problem.total_by(weights, part.axis).reshape(-1)

        def pull(evidence: Evidence, params: Params) -> tuple[Any, ...]:
            gradient, *bands = part.normal_prior(params, problem)
            return gradient + weights * _own_estimates(evidence, params, problem), *bands

        (before, diagonal, below), (after, *_) = pull(then, old.params), pull(now, new.params)
        shift = normal_with(after - before, diagonal + weights, below).mean
        rates = {RATE: old.params[RATE] + shift.reshape(shape)}
        was = self._log_factors(then, old.params, problem)
        means = self._log_factors(now, new.params | rates, problem)
        return rates | {name: old.params[name] + means[name] - was[name] for name in means}

    def moves(self, problem: Problem) -> dict[str, Use]:
        # The rates take up what would hold the periods back, so their ridge needs fewer jumps.
        ridge = problem.observation.moves(problem)["ridge"]
        ridge = ridge._replace(need=max(ridge.need / 3, 0.3))
        return {"rates": Use(), "parameters": Use("periods"), "ridge": ridge}
