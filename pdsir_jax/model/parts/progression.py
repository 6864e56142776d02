"""Progression: the latent and the infectious period."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import jax.numpy as jnp
import numpyro.distributions as dist

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.model.axes import Params, Scalar, SlotMask
from pdsir_jax.model.parts.part import LOG_LIMIT, Part, Use
from pdsir_jax.model.periods import Law, PeriodFamily
from pdsir_jax.model.unknowns import Unknown

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class Period(Part):
    """A length of time that each individual draws. ``family`` has ``None`` for an unknown shape."""

    family: PeriodFamily

    argument: ClassVar[str]
    mean: ClassVar[str]
    shape: ClassVar[str]

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        family = getattr(model, cls.argument)
        return family and cls(family.as_key() if data else family.without_prior())

    @property
    def names_of_mean(self) -> tuple[str, ...]:
        return (self.mean,)

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        mean = Unknown(self.mean, self.names_of_mean, on_ridge=True, is_duration=True)
        return (mean,) if self.family.shape else (mean, Unknown.called(self.shape, on_ridge=True))

    def law(self, params: Params) -> Law:
        return Law(self.family, params[self.mean], self._shape(params))

    def _shape(self, params: Params) -> Any:
        return self.family.shape or jnp.exp(params[self.shape])

    def lengths(self, path: Path, problem: Problem) -> tuple[Any, SlotMask]:
        """The period of each slot, and who has one."""
        raise NotImplementedError

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        inside = jnp.abs(self.law(params).log_lam) < LOG_LIMIT
        return jnp.where(inside, super().log_prior(params, problem), -jnp.inf)

    def statistics(self, position: Position, problem: Problem) -> tuple[Any, Any]:
        """``(a, b)`` of ``lam**a * exp(-lam * b)`` if it has that form, else periods and mask."""
        periods, present = self.lengths(position.path, problem)
        periods = jnp.where(present, periods, 1)
        terms = self.family.shape and self.family.conjugate_terms(periods, self.family.shape)
        if not terms:
            return periods, present
        return terms[0] * present.sum(), jnp.where(present, terms[1], 0).sum()

    def likeliest(self, params: Params, statistics: Any) -> Scalar:
        """The log mean at which its term peaks, or nearly. It does not depend on the mean."""
        first, second = statistics
        if first.ndim:
            return jnp.log(jnp.where(second, first, 0).sum() / second.sum())
        return Law.from_lam(self.family, jnp.log(first / second), self._shape(params)).log_mean

    def log_likelihood(self, params: Params, statistics: Any, problem: Problem) -> Scalar:
        """Periods that outlast the data count in full."""
        law, (first, second) = self.law(params), statistics
        if first.ndim:
            return jnp.where(second, law.log_density(first), 0).sum()
        return first * law.log_lam - second * jnp.exp(law.log_lam)


def log_weights(path: Path, parts: Iterable[Period], params: Params, problem: Problem) -> Any:
    """Each individual's log density of these periods, over that of their stand-ins."""
    return sum(part.law(params).log_weight(part.lengths(path, problem)[0]) for part in parts)


@dataclass(frozen=True)
class Stage(Period):
    """The infectious period."""

    in_paper = True
    argument = "infectious_period"
    mean, shape = "mean_period", "shape"
    place: ClassVar[int] = -1  # Among a path's periods.
    lam: ClassVar[str] = "lam"
    move: ClassVar[str] = "removals"

    @property
    def names_of_mean(self) -> tuple[str, ...]:
        return self.lam, self.mean

    def lengths(self, path: Path, problem: Problem) -> tuple[Any, SlotMask]:
        return path.periods[self.place], path.has_period[self.place]

    def named(self, params: Params, problem: Problem) -> Params:
        return super().named(params | {self.lam: self.law(params).log_lam}, problem)

    def encode(self, named: Params, params: Params, problem: Problem) -> Params:
        if self.mean not in named:
            law = Law.from_lam(self.family, named[self.lam], self._shape(named))
            named = named | {self.mean: law.log_mean}
        return super().encode(named, params, problem)

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        law, total = self.law(params), super().log_prior(params, problem)
        if self.lam in problem.priors:  # The slope of log lam in the log mean.
            total += jnp.log(self.family.power(law.shape))
        return total

    def is_conjugate(self, problem: Problem) -> bool:
        """Whether ``lam`` has a gamma full conditional."""
        has_form = self.family.conjugate_terms(jnp.ones(()), self.family.shape or 1.0) is not None
        alone = self.mean not in problem.transmission.depends_on(problem)
        return type(problem.priors.get(self.lam)) is dist.Gamma and has_form and alone

    def moves(self, problem: Problem) -> dict[str, Use]:
        return {self.move: Use()}


@dataclass(frozen=True)
class LatentStage(Stage):
    in_paper = False
    place = 0
    argument = "latent_period"
    lam, mean, shape = "latent_lam", "mean_latent_period", "latent_shape"
    move = "onsets"
