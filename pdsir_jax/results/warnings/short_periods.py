"""Say when periods too short for float64 times are common enough to bias a fit."""

import numpy as np
import xarray as xr
from jax import Array, vmap

from pdsir_jax.model.compartments import Model
from pdsir_jax.model.periods import SHORTEST_SHARE, Law, PeriodFamily
from pdsir_jax.runtime.compiling import call

_HARMLESS_SHARE = 1e-3  # A gamma or Weibull period has fewer from a shape of about 0.3 up.


def short_period_warnings(model: Model, posterior: xr.Dataset, span: float) -> list[str]:
    """Lengthening such periods is harmless, unless they inform a shape or still round to zero."""
    warnings = []
    for stage, family in model.all_families.items():
        if stage.shape in posterior:
            shapes = np.quantile(posterior[stage.shape], [0.01, 0.99])
        elif SHORTEST_SHARE * np.median(posterior[stage.mean]) < np.spacing(span):
            shapes = np.array([family.shape])
        else:
            continue
        if call(_shares, shapes, once=True, family=family.as_key()).max() > _HARMLESS_SHARE:
            warnings.append(
                f"At the fitted {stage.shape}, {family!r} has periods below {SHORTEST_SHARE:g} of "
                "its mean, which float64 times cannot hold, so the results may be biased. Keep the "
                "shape from such extremes: above 0.3 for Gamma or Weibull."
            )
    return warnings


def _shares(shapes: Array, *, family: PeriodFamily) -> Array:
    """Roughly the share of periods below the shortest, by the stand-in."""

    def share(shape: Array) -> Array:
        law = Law(family, 0.0, family.shape or shape)
        return law.hazard(law.shortest)

    return vmap(share)(shapes)
