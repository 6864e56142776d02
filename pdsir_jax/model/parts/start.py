"""The start: known numbers of people susceptible, exposed and infectious."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.likelihood import Position
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.path import Path
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class Start(Part):
    in_paper = True

    def check(self, model: Model, data: Incidence) -> None:
        if data.exposed and model.latent_period is None:
            raise InputError("SIR has nobody exposed. Use SEIR, or count them as infectious.")

    def susceptible(self, params: Params, problem: Problem) -> Any:
        """S(0)."""
        return problem.susceptible

    def statistics(self, position: Position, problem: Problem) -> Path:
        return position.path

    def log_likelihood(self, params: Params, path: Path, problem: Problem) -> Scalar:
        """The log of the product of S / S(0) over the infections."""
        depleted = jnp.where(path.is_case, path.cases_before, 0) / self.susceptible(params, problem)
        return jnp.log1p(-jnp.minimum(depleted, 1)).sum()
