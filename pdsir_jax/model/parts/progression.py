"""Progression: the latent and the infectious period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import jax.numpy as jnp

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.parts.part import LOG_LIMIT, Part
from pdsir_jax.model.periods import Law, PeriodFamily
from pdsir_jax.model.unknowns import Unknown, namespace

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class Period(Part):
    """A length of time that each individual draws.

    Attributes:
        family: It has ``None`` for an unknown shape.
        fixed: Whether the mean is known. It is then still in ``Params``, but under no user's name.
    """

    family: PeriodFamily
    fixed: bool = False

    mean: ClassVar[str]
    shape: ClassVar[str]

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        family = getattr(model, cls.argument)
        fixed = cls.mean in model.fixed_means
        return family and cls(family.as_key() if data else family.without_prior(), fixed)

    @property
    def names_of_mean(self) -> tuple[str, ...]:
        return (self.mean,)

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        mean = Unknown(self.mean, () if self.fixed else self.names_of_mean, is_duration=True)
        return (mean,) if self.family.shape else (mean, Unknown.called(self.shape))

    def encode(self, named: Params, params: Params, problem: Problem) -> Params:
        if self.fixed:
            mean = problem.constants[self.mean]
            named = named | {self.mean: namespace(mean).log(mean)}
        return super().encode(named, params, problem)

    def law(self, params: Params) -> Law:
        return Law(self.family, params[self.mean], self._shape(params))

    def _shape(self, params: Params) -> Any:
        return self.family.shape or jnp.exp(params[self.shape])

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        inside = jnp.abs(self.law(params).log_lam) < LOG_LIMIT
        return jnp.where(inside, super().log_prior(params, problem), -jnp.inf)


@dataclass(frozen=True)
class Stage(Period):
    """The infectious period."""

    argument = "infectious_period"
    mean, shape = "mean_period", "shape"
    lam: ClassVar[str] = "lam"

    @property
    def names_of_mean(self) -> tuple[str, ...]:
        return self.lam, self.mean

    def named(self, params: Params, problem: Problem) -> Params:
        return super().named(params | {self.lam: self.law(params).log_lam}, problem)

    def encode(self, named: Params, params: Params, problem: Problem) -> Params:
        if self.mean not in named and not self.fixed:
            law = Law.from_lam(self.family, named[self.lam], self._shape(named))
            named = named | {self.mean: law.log_mean}
        return super().encode(named, params, problem)

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        law, total = self.law(params), super().log_prior(params, problem)
        if self.lam in problem.priors:  # The slope of log lam in the log mean.
            total += jnp.log(self.family.power(law.shape))
        return total


@dataclass(frozen=True)
class LatentStage(Stage):
    argument = "latent_period"
    lam, mean, shape = "latent_lam", "mean_latent_period", "latent_shape"
