"""The parts that models are made of. To add one, see docs/internals/architecture.md."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.parts.arrivals import Arrivals
from pdsir_jax.model.parts.batches import Batches
from pdsir_jax.model.parts.change_points import ChangeFactors, ChangePoints, ChangeTimes
from pdsir_jax.model.parts.delay import Delay
from pdsir_jax.model.parts.dispersion import Dispersion
from pdsir_jax.model.parts.drift import Drift
from pdsir_jax.model.parts.groups import Groups, OneGroup, Ungrouped
from pdsir_jax.model.parts.imports import Imports
from pdsir_jax.model.parts.infectives import Infectives, UnknownInfectives
from pdsir_jax.model.parts.noise import Noise
from pdsir_jax.model.parts.observation import Observation
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.parts.progression import LatentStage, Stage
from pdsir_jax.model.parts.removals import Removals
from pdsir_jax.model.parts.reporting_noise import ReportingNoise
from pdsir_jax.model.parts.season import Season
from pdsir_jax.model.parts.start import Start, UnknownShare, Unlimited
from pdsir_jax.model.parts.transmission import Transmission
from pdsir_jax.model.parts.triangle import Triangle
from pdsir_jax.model.parts.weekday import Weekday

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model

# A row is one role, which the first kind that applies takes. A part may use the unknowns above it.
ROLES: tuple[tuple[type[Part], ...], ...] = (
    (Unlimited, UnknownShare, Start),
    (UnknownInfectives, Infectives),
    (Groups, OneGroup, Ungrouped),
    (LatentStage,),
    (Stage,),
    (Drift, ChangePoints, Transmission),
    (Season,),
    (ChangeTimes,),
    (ChangeFactors,),
    (Dispersion,),
    (Noise,),
    (Imports,),
    (Delay,),
    (Observation,),
    (Removals,),
    (Arrivals,),
    (Weekday,),
    (ReportingNoise,),
    (Batches,),
    (Triangle,),
)


def parts_of(model: Model, data: Incidence | None = None) -> tuple[Part, ...]:
    candidates = (filter(None, (kind.of(model, data) for kind in role)) for role in ROLES)
    return tuple(filter(None, (next(found, None) for found in candidates)))
