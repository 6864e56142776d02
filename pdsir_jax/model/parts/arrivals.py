"""Known numbers of people who arrive infectious, each at a uniform time in their interval."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.axes import Constants
from pdsir_jax.model.parts.part import Part

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model


IMPORTED = "imported"  # Among a problem's constants.


@dataclass(frozen=True)
class Arrivals(Part):
    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return cls() if data and data.imported is not None else None

    def series(self, data: Incidence) -> Constants:
        return {IMPORTED: data.imported}
