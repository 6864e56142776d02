"""Transmission at a constant rate. It is sampled as beta S(0), which no population size enters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.axes import ByPiece, Params, Scalar
from pdsir_jax.model.force import Force
from pdsir_jax.model.parts.part import LOG_LIMIT, Part
from pdsir_jax.model.parts.progression import Stage
from pdsir_jax.model.priors import log_density_of_log
from pdsir_jax.model.unknowns import RATE, Unknown, namespace

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class Transmission(Part):
    has_beta: bool = True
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
        return (Unknown(RATE, names, axis=self.axis, may_be_zero=True),)

    def offsets(self, params: Params, problem: Problem) -> Params:
        """What turns the log rate into log beta and into log R0."""
        radius = problem.mixing.radius(params, problem)
        offsets = {"beta": -namespace(radius).log(radius), "R0": params[Stage.mean]}
        return {
            n: offsets[n][..., None] if self.axis else offsets[n] for n in self.unknowns[0].names
        }

    def named(self, params: Params, problem: Problem) -> Params:
        rates = {name: params[RATE] + x for name, x in self.offsets(params, problem).items()}
        return super().named(params | rates, problem)

    def encode(self, named: Params, params: Params, problem: Problem) -> Params:
        name = "beta" if "beta" in named else "R0"
        rate = named[name] - self.offsets(params, problem)[name]
        rate = rate + namespace(rate).zeros(problem.shape_of(self.axis))
        return super().encode(named | {RATE: rate}, params, problem)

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

    def depends_on(self, problem: Problem) -> set[str]:
        if "R0" in problem.priors:
            return {Stage.mean}
        return {unknown.name for unknown in (*problem.start.unknowns, *problem.mixing.unknowns)}

    def log_rates(self, params: Params, problem: Problem) -> ByPiece:
        """The log of beta S(0) on each piece of time, without any noise."""
        return problem.by_piece(params[RATE], self.axis)

    def shape_force(self, force: Force, params: Params, problem: Problem) -> Force:
        return force.scaled(self.log_rates(params, problem))
