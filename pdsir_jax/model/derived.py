"""Quantities of the posterior that follow from the unknowns, and that no sampler draws."""

from collections.abc import Mapping

import numpy as np

from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parts.change_points import CHANGE, CHANGE_POINTS
from pdsir_jax.model.parts.progression import LatentStage, Stage
from pdsir_jax.model.periods import PeriodFamily, squared_variation

GENERATION_TIME = "generation_time"


def derived_values(model: Model, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Those that follow from these draws. An axis that the draws lack is ``change_point``."""
    by_time = model.drift is not None or bool(model.change_points)
    draws = np.shape(values["R0"])[: -1 if by_time else None]
    found = {name: np.full(draws, model.priors[name]) for name in sorted(model.fixed_means)}
    if model.stated_generation_time is not None:
        known, period = {**values, **found}, model.infectious_period
        shape = known.get(Stage.shape, period.shape)
        infecting = known[Stage.mean] * mean_age(period, shape)
        found[GENERATION_TIME] = known.get(LatentStage.mean, 0) + infecting
    if model.change_points and model.drift is None:
        with np.errstate(all="ignore"):  # A simulation may have an R0 of 0.
            found[CHANGE.name] = values["R0"][..., 1:] / values["R0"][..., :-1]
    if CHANGE_POINTS.name in values:
        given = np.array([x if isinstance(x, float) else np.nan for x in model.change_points])
        found[CHANGE_POINTS.name] = np.where(np.isnan(given), values[CHANGE_POINTS.name], given)
    return found


def fixed_values(model: Model) -> set[str]:
    """The labels of those that are the same in every draw."""
    known = [k for k, time in enumerate(model.change_points) if isinstance(time, float)]
    fixed = model.fixed_means | {f"{CHANGE_POINTS.name}[{k}]" for k in known}
    if isinstance(model.infectious_period.shape, float) and fixed >= {s.mean for s in model.stages}:
        fixed.add(GENERATION_TIME)
    return fixed


def mean_age(family: PeriodFamily, shape: float | np.ndarray) -> np.ndarray:
    """The mean time from onset to an infection caused, over the mean period: E[T^2] / 2 E[T]^2."""
    return (1 + squared_variation(family, shape)) / 2
