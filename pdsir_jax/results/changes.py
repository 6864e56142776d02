"""When transmission changed, and by what factor."""

import numpy as np
import xarray as xr

from pdsir_jax.model.compartments import Model


def change_times(model: Model, draws: xr.Dataset) -> np.ndarray:
    """By ``(draw, change)``, with all chains in one. Without draws, the known times alone."""
    if "change_points" in draws:
        return draws["change_points"].values.reshape(-1, len(model.change_points))
    known = [time for time in model.change_points if isinstance(time, float)]
    return np.tile(known, (np.size(draws.get("mean_period", 1)), 1))


def change_factors(draws: xr.Dataset) -> np.ndarray:
    """By ``(draw, change)``. A fit of format 1 or 2 has only the segments' R0."""
    R0 = draws["R0"].values
    factors = draws["change"].values if "change" in draws else R0[..., 1:] / R0[..., :-1]
    return factors.reshape(-1, factors.shape[-1])
