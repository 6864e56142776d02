"""Set each prior beside its posterior, and say when the data have taught little."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parameters import reported
from pdsir_jax.model.prior_tree import Priors
from pdsir_jax.model.problem import Problem
from pdsir_jax.model.supports import log_density
from pdsir_jax.results.diagnostics import scalar_draws
from pdsir_jax.results.phrases import number
from pdsir_jax.results.prior_ranges import with_stated_priors
from pdsir_jax.results.summary import few_groups
from pdsir_jax.runtime.compiling import call

_POINTS = 200
# For normal distributions: the posterior's standard deviation is above half of the prior's.
_UNMOVED_MASS = 0.6
_ENTANGLED_CORRELATION = 0.9
_KNOWN_DELAY = 2  # Between the ends of its central 90%. So tight a prior comes from evidence.


def compare_priors(posterior: xr.Dataset, problem: Problem) -> xr.Dataset:
    """Each prior's density around its posterior, and its mass in the posterior's central 90%."""
    unknowns = reported(problem)
    priors = Priors({n: prior for n, prior in problem.priors.items() if unknowns[n].is_positive})
    posterior, grids = with_stated_priors(posterior), {}
    for name in priors:
        logs = np.log(np.maximum(posterior[name].values, 1e-300))
        least, low, high, most = np.quantile(
            logs.reshape(logs.shape[0] * logs.shape[1], -1), [0.002, 0.05, 0.95, 0.998], axis=0
        )
        margin = np.minimum(most - least, 3) / 2
        grids[name] = np.exp(np.linspace([least - margin, low], [most + margin, high], _POINTS))
    densities = call(_densities, priors, grids, once=True)
    labels, rows = [], []
    for name, grid in grids.items():
        labels += list(scalar_draws({name: posterior[name]}))
        for k in range(grid.shape[-1]):
            values, density = grid[..., k].T, densities[name][..., k].T
            rows.append(
                (values[0], density[0], np.trapezoid(density[1] * values[1], np.log(values[1])))
            )
    values, density, mass = (np.array(column) for column in zip(*rows, strict=True))
    curve = ("parameter", "point")
    return xr.Dataset(
        {"value": (curve, values), "density": (curve, density), "mass": ("parameter", mass)},
        coords={"parameter": labels},
    )


def _densities(priors: dict[str, Any], grids: dict[str, Array]) -> dict[str, Array]:
    return {name: jnp.exp(log_density(priors[name], grid)) for name, grid in grids.items()}


def is_plain(model: Model) -> bool:
    """Whether transmission has neither drift nor noise to take up what the model lacks."""
    return model.drift is None and model.noise is None


def lacks_outbreak_model(model: Model) -> bool:
    """Whether the model for real outbreaks is advice that has not been taken yet."""
    return is_plain(model) and model.stated_generation_time is None


def meant_to_rest(model: Model, has_removals: bool = False) -> set[str]:
    """The unknowns whose stated priors stand for what counts cannot be expected to tell."""
    names = {"drift", "reversion", "noise", "imports", "susceptible_share", "infectious"}
    names |= {"weekday", "reporting_noise"}
    if not lacks_outbreak_model(
        model
    ):  # The generation time is an input then, but removals tell their period.
        stages = model.stages[: -1 if has_removals else None]
        names |= {name for stage in stages for name in (stage.lam, stage.mean, stage.shape)}
        names |= {"mean_delay", "delay_shape"}
    if model.drift is not None:
        return names & model.stated_priors.keys() | {"R0", "beta"}
    return names & model.stated_priors.keys()


def barely_moved(comparison: xr.Dataset) -> list[str]:
    """The parameters whose posterior is much like their prior."""
    if "mass" not in comparison:
        return []
    return comparison["parameter"].values[comparison["mass"].values > _UNMOVED_MASS].tolist()


def prior_warnings(model: Model, posterior: xr.Dataset, comparison: xr.Dataset) -> list[str]:
    """Sentences about parameters that rest on their prior."""
    unmoved = barely_moved(comparison)
    warnings = []
    if "reporting" in comparison["parameter"] and ("reporting" in unmoved or _entangled(posterior)):
        warnings.append(
            "The data cannot tell the reporting probability from the other parameters, so the "
            "results rest on its prior. Base that prior on outside evidence, and try another."
        )
    if "mean_delay" in unmoved:
        low, high = np.quantile(posterior["mean_delay"], [0.05, 0.95])
        if high > _KNOWN_DELAY * low:
            warnings.append(
                "The counts say little about the delay, so the nowcast, R now and the forecast "
                f"rest on the prior on mean_delay, which leaves it between {number(low)} and "
                f"{number(high)}. Base that prior on cases with both dates, of the event and of "
                "its report (--prior 'mean_delay=LogNormal(LOG_OF_MEAN,0.1)')."
            )
    if "dispersion" in unmoved:
        warnings.append(
            "The counts cannot tell the dispersion k, so what is said of superspreading rests on "
            "its prior. Counts show only how much all cases together vary"
            + ", and the noise can explain that too" * (model.noise is not None)
            + ". Take k from contact tracing, as a number or a narrow prior (--dispersion)."
        )
    expected = {"dispersion", "reporting", "mean_delay", *meant_to_rest(model)}
    if names := [name for name in unmoved if name.partition("[")[0] not in expected]:
        names, more = few_groups(names)
        warnings.append(
            f"The data barely move {', '.join(names)}{more} from the prior, so the result rests "
            "on that prior. Base it on what is known of the disease, and try another to see what "
            "changes."
        )
    return warnings


def _entangled(posterior: xr.Dataset) -> bool:
    draws = scalar_draws(posterior)
    share = np.log(draws.pop("reporting")).ravel()
    with np.errstate(all="ignore"):
        correlations = [
            np.corrcoef(share, np.log(v).ravel())[0, 1] for v in draws.values() if v.min() > 0
        ]
    return bool(np.any(np.abs(correlations) > _ENTANGLED_CORRELATION))
