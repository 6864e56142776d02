"""Infection from outside, at a constant force on every susceptible."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arguments import IMPORTS, estimated
from pdsir_jax.model.axes import Params
from pdsir_jax.model.force import Force
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.unknowns import Unknown

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class Imports(Part):
    estimated: tuple[Unknown, ...] = ()

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return None if model.imports is None else cls(estimated(model, IMPORTS))

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return self.estimated

    def shape_force(self, force: Force, params: Params, problem: Problem) -> Force:
        return force._replace(outside=problem.value(IMPORTS, params))
