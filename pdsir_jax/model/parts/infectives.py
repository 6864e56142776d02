"""How many people are infectious at time 0."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.supports import known_bounds, log_mass
from pdsir_jax.model.unknowns import Unknown, Whole
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

INFECTIOUS = Unknown.called("infectious", support=Whole(), may_be_zero=True)


@dataclass(frozen=True)
class Infectives(Part):
    """A known number."""

    def check(self, model: Model, data: Incidence) -> None:
        data = data.pooled
        if data.exposed and model.latent_period is None:
            raise InputError("SIR has nobody exposed. Use SEIR, or count them as infectious.")
        if self.most(model, data) or data.exposed or model.imports is not None:
            return
        if data.imported is None or not data.imported.any():
            raise InputError(
                "infectious is 0, so nobody can start the epidemic. Give the number of people "
                "infectious at the start, 1 or more; or let infection come from outside, with "
                "imports= (--imports) or imported= (--imported)."
            )
        first = int(np.argmax(data.imported > 0))
        for k in np.flatnonzero(data.filled_counts[:first])[:1]:
            raise InputError(
                f"counts[{k}] is {data.counts[k]}, but nobody is infectious at the start and the "
                f"first arrival is in interval {first}, so these cases have no possible source. "
                "Give infectious=1 or more (--infectious), or add imports= (--imports)."
            )

    def most(self, model: Model, data: Incidence) -> float:
        """The largest number that is possible."""
        if data.infectious is None:
            raise InputError(
                "The number of people infectious at the start is not given. Pass infectious=N with "
                "the data (--infectious N), or have it estimated: by pdsir.outbreak_model "
                "(--generation-time TIME), or with priors={'infectious': dist.Poisson(3)}."
            )
        return data.infectious

    def infectious(self, params: Params, problem: Problem) -> Array:
        """I(0)."""
        return problem.infectious


@dataclass(frozen=True)
class UnknownInfectives(Infectives):
    """A number with a discrete prior."""

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        known = data and data.infectious is not None
        return cls() if INFECTIOUS.name in model.priors and not known else None

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (INFECTIOUS,)

    def most(self, model: Model, data: Incidence) -> float:
        return known_bounds(model.priors[INFECTIOUS.name])[1]

    def infectious(self, params: Params, problem: Problem) -> Array:
        return params[INFECTIOUS.name].astype(problem.infectious.dtype)

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        return log_mass(problem.priors[INFECTIOUS.name], params[INFECTIOUS.name]).sum()
