"""Superspreading: each person has an independent gamma infectiousness, of mean 1 and shape a.

I(t) in the force of infection is the sum of it over the infectives. Users state the dispersion k of
the number of secondary cases, whose variance is R + R^2 / k (Lloyd-Smith et al. 2005). That counts
the variation of the infectious period too: with v its squared coefficient of variation,

    (1 + 1 / a)(1 + v) = 1 + 1 / k
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arguments import DISPERSION
from pdsir_jax.model.axes import Params
from pdsir_jax.model.cut_off import cut_off
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.periods import squared_variation
from pdsir_jax.model.priors import Prior, StoredPrior
from pdsir_jax.model.supports import known_bounds
from pdsir_jax.model.unknowns import Bounded, Unknown, namespace
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

_LARGEST_SHAPE = 1e9  # At k = 1 / v the shape is infinite, and everyone equally infectious.


@dataclass(frozen=True)
class Dispersion(Part):
    """``most`` is 1 / v, the k of people who differ in their infectious periods alone."""

    most: float
    estimated: bool

    argument = DISPERSION.name

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        k, period = model.dispersion, model.infectious_period
        if k is None:
            return None
        if not isinstance(period.shape, float):
            raise InputError(
                "dispersion includes the variation of the infectious period, and counts cannot "
                "tell the two apart. Give that period's shape as a number (--shape)."
            )
        most = round(float(1 / squared_variation(period, period.shape)), 12)
        if (k > most) if isinstance(k, float) else (known_bounds(k)[0] >= most):
            raise InputError(
                f"dispersion can be at most {most:.3g}, which the infectious period {period!r} "
                "gives by its variation alone. Give a smaller one, or a period that varies less."
            )
        return cls(most, not isinstance(k, float))

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        support = Bounded(self.most, f"above zero and at most {self.most:.3g}")
        return (replace(DISPERSION, support=support),) * self.estimated

    def priors(self, model: Model, data: Incidence) -> dict[str, Prior]:
        if not self.estimated or isinstance(model.dispersion, StoredPrior):
            return {}
        return {DISPERSION.name: cut_off(DISPERSION.name, model.dispersion, 0, self.most)}

    def shape(self, params: Params, problem: Problem) -> Array:
        """a, in JAX or NumPy."""
        k = problem.value((*self.unknowns, DISPERSION)[0], params)
        spare = namespace(k).maximum(self.most / k - 1, (self.most + 1) / _LARGEST_SHAPE)
        return (self.most + 1) / spare
