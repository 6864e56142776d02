"""Transmission that changes at known times, with an independent prior in each segment."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.axes import ByEdge
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.parts.transmission import Transmission
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model


@dataclass(frozen=True)
class ChangePoints(Transmission):
    axis = "segment"

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return cls(cls.knows_population(data)) if model.change_points else None

    def check(self, model: Model, data: Incidence) -> None:
        first, last = data.edges[[0, -1]]
        for time in model.change_points:
            if not first < time < last:
                raise InputError(
                    f"The change point {time:g} is outside the data, which run from {first:g} to "
                    f"{last:g}. Move it inside, or leave it out."
                )

    def cuts(self, model: Model, edges: ByEdge) -> dict[str, Any]:
        return {"segment": np.array(model.change_points, float)}
