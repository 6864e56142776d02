"""Transmission at a constant rate. It is sampled as beta S(0), which no population size enters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.likelihood import Position, gap_log_likelihoods, piece_statistics
from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.force import Force
from pdsir_jax.model.parts.joint_rates import RATE_MOMENTS
from pdsir_jax.model.parts.part import LOG_LIMIT, Part, Use
from pdsir_jax.model.parts.progression import Stage
from pdsir_jax.model.periods import Weibull
from pdsir_jax.model.priors import log_density_of_log
from pdsir_jax.model.unknowns import RATE, Unknown, namespace

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class Transmission(Part):
    has_beta: bool = True
    in_paper = True
    axis: ClassVar[str | None] = None

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return cls(cls.knows_population(data))

    @staticmethod
    def knows_population(data: Incidence | None) -> bool:
        return data is None or data.susceptible is not None

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        names = ("beta", "R0")[not self.has_beta :]
        return (Unknown(RATE, names, axis=self.axis, follows=True, may_be_zero=True),)

    def _offsets(self, params: Params, problem: Problem) -> Params:
        """What turns the log rate into log beta and into log R0."""
        radius = problem.mixing.radius(params, problem)
        offsets = {"beta": -namespace(radius).log(radius), "R0": params[Stage.mean]}
        return {
            n: offsets[n][..., None] if self.axis else offsets[n] for n in self.unknowns[0].names
        }

    def named(self, params: Params, problem: Problem) -> Params:
        rates = {name: params[RATE] + x for name, x in self._offsets(params, problem).items()}
        return super().named(params | rates, problem)

    def encode(self, named: Params, params: Params, problem: Problem) -> Params:
        name = "beta" if "beta" in named else "R0"
        rate = named[name] - self._offsets(params, problem)[name]
        rate = rate + namespace(rate).zeros(problem.shape_of(self.axis))
        return super().encode(named | {RATE: rate}, params, problem)

    def has_prior(self, problem: Problem) -> Any:
        """The rates to which the stated prior applies."""
        return True

    def log_priors(self, params: Params, problem: Problem) -> Array:
        """The stated log prior density of each rate, given the other unknowns."""
        name = self.prior_name(problem)
        density = log_density_of_log(problem.priors[name], self.named(params, problem)[name])
        inside = jnp.abs(params[RATE]) < LOG_LIMIT
        return jnp.where(inside, density.reshape(inside.shape), -jnp.inf)

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        others = self.stated_log_prior(self.unknowns[1:], params, problem)
        return self.log_priors(params, problem).sum() + others

    def prior_name(self, problem: Problem) -> str:
        return "beta" if "beta" in problem.priors else "R0"

    def normal_prior(self, params: Params, problem: Problem) -> tuple[Array, ...]:
        """A normal like the log rates' prior: its log gradient at 0, and its precision's bands."""
        centre, spread = (problem.constants[name] for name in RATE_MOMENTS)
        offset = self._offsets(params, problem)[self.prior_name(problem)]
        precision = self.has_prior(problem) / spread**2 + jnp.zeros(problem.shape_of(self.axis))
        bands = (precision * (centre - offset), precision, jnp.zeros_like(precision))
        return tuple(band.reshape(-1) for band in bands)

    def within_intervals(self, params: Params, problem: Problem) -> tuple[Any, Any]:
        """The times at which the rate may jump inside an interval, and its logs between them."""
        return jnp.zeros(0), jnp.zeros(1)

    def depends_on(self, problem: Problem) -> set[str]:
        if "R0" in problem.priors:
            return {Stage.mean}
        return {unknown.name for unknown in (*problem.start.unknowns, *problem.mixing.unknowns)}

    def is_conjugate(self, problem: Problem) -> bool:
        return type(problem.priors.get("beta")) is dist.Gamma

    def gamma_prior(self, params: Params, problem: Problem) -> tuple[Any, Any]:
        """Shape and rate of a conjugate prior, or else of a weak one under which R0 has mean 2."""
        if not self.is_conjugate(problem):
            return 1.0, jnp.exp(params[Stage.mean]) / 2
        prior, shape = problem.priors["beta"], problem.shape_of(self.axis)
        rate = prior.rate / problem.mixing.radius(params, problem)
        return jnp.resize(prior.concentration, shape), jnp.resize(rate, shape)

    def evidence(self, position: Position, problem: Problem) -> tuple[Array, Array]:
        """The cases and the exposure behind each rate."""
        cases, exposure = piece_statistics(problem.force(position.params), *position[1:])
        return problem.total_by(cases, self.axis), problem.total_by(exposure, self.axis)

    def conditional(self, position: Position, problem: Problem) -> tuple[Array, Array]:
        """Shape and rate of the rate's full conditional under :meth:`gamma_prior`."""
        cases, exposure = self.evidence(position, problem)
        shape, rate = self.gamma_prior(position.params, problem)
        return shape + cases, rate + exposure

    def matching(self, position: Position, problem: Problem) -> Params:
        """Rates that suit the path, to start from. Where it has no cases, they stay as they are."""
        cases, exposure = self.evidence(position, problem)
        return {RATE: jnp.log((cases + 1) / (exposure + jnp.exp(-position.params[RATE])))}

    def follow(self, old: Position, new: Position, problem: Problem) -> Params:
        """Keep the rate's ratio to its conditional mean: as good as integrating it out."""
        (shape, rate), (new_shape, new_rate) = (self.conditional(p, problem) for p in (old, new))
        return {RATE: old.params[RATE] + jnp.log(new_shape / shape * rate / new_rate)}

    def statistics(self, position: Position, problem: Problem) -> Any:
        return position.path, position.tally

    def log_likelihood(self, params: Params, statistics: Any, problem: Problem) -> Scalar:
        return gap_log_likelihoods(problem.force(params), *statistics).sum()

    def shape_force(self, force: Force, params: Params, problem: Problem) -> Force:
        return force.scaled(problem.by_piece(params[RATE], self.axis))

    def moves(self, problem: Problem) -> dict[str, Use]:
        proved = problem.is_plain and isinstance(problem.stages[0].family, Weibull)
        return {"parameters": Use()} | ({"block": Use()} if proved else {})
