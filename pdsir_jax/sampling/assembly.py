"""Turn a finished task into a ``Fit``."""

from dataclasses import asdict, replace
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import jax
import numpy as np
import xarray as xr

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.engine import Arrays
from pdsir_jax.model.calendar import WEEKDAYS
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.contacts import transposition_warnings
from pdsir_jax.model.derived import derived_values
from pdsir_jax.model.parameters import reported
from pdsir_jax.model.parts.change_points import CHANGE
from pdsir_jax.model.parts.weekday import WEEKDAY_EFFECT
from pdsir_jax.results.diagnostics import shortfall
from pdsir_jax.results.fit import Fit
from pdsir_jax.results.mixing import FEWEST_DRAWS
from pdsir_jax.results.predictive import misfit_warnings
from pdsir_jax.results.warnings.backlog import backlog_warnings
from pdsir_jax.results.warnings.prior_check import compare_priors, prior_warnings
from pdsir_jax.results.warnings.prior_conflict import conflict_warnings, generation_time_warnings
from pdsir_jax.results.warnings.reporting_artefacts import (
    late_report_warnings,
    weekly_rhythm_warnings,
)
from pdsir_jax.results.warnings.short_periods import short_period_warnings
from pdsir_jax.sampling.run import Run, joined
from pdsir_jax.sampling.task import Task


def failed_fit(model: Model, data: Incidence, error: str) -> Fit:
    timings = {"compile": 0.0, "warmup": 0.0, "sampling": 0.0}
    return Fit(
        model, data, xr.Dataset(), False, [f"The fit failed. {error}"], timings, {}, error=error
    )


def assemble(task: Task, model: Model, data: Incidence) -> Fit:
    run = task.run
    if task.error or run is None:
        return failed_fit(model, data, task.error or "It never started.")
    posterior = _dataset(run, run.posterior(), ("chain", "draw"), model, data)
    reason = shortfall(run.diagnostics, run.settings.least_ess)
    warnings = []
    if not run.finished:
        warnings.append(
            f"Interrupted after {posterior.sizes['draw']:,} draws per chain, which are kept."
        )
    if reason:
        longer = "num_samples" if run.settings.num_samples else "max_iterations"
        advice = (
            "Run longer" if not run.finished else f"Raise {longer} (--{longer.replace('_', '-')})"
        )
        warnings.append(
            f"Not converged after {run.sampled:,} iterations per chain: {reason}. {advice}, or "
            "give tighter priors."
        )
    objections = run.engine.objections(run.counts)
    warnings += [f"Not converged: {sentence}" for sentence in objections]
    kept = _kept(run, model, data)
    warnings += run.engine.warnings(model, data, posterior, kept)
    warnings += transposition_warnings(model.contacts, data)
    rhythm = posterior.get(WEEKDAY_EFFECT.name)
    factors = rhythm.mean(["chain", "draw"]).values if rhythm is not None and rhythm.size else None
    warnings += late_report_warnings(data.pooled, model, factors)
    warnings += backlog_warnings(data.pooled, model) + weekly_rhythm_warnings(data.pooled, model)
    comparison = xr.Dataset()
    if posterior.sizes["draw"] >= FEWEST_DRAWS:
        comparison = compare_priors(posterior, run.engine.problem)
        warnings += conflict_warnings(model, posterior, run.engine.problem)
        warnings += generation_time_warnings(model, posterior)
        warnings += prior_warnings(model, posterior, comparison)
        warnings += short_period_warnings(model, posterior, float(np.ptp(data.edges)))
    converged, details = not reason and not objections, _details(task, run)
    contents = (model, data, posterior, converged, warnings, task.timings, details)
    fit = Fit(*contents, prior_density=comparison, engine=run.engine.name, kept=kept)
    return replace(fit, warnings=warnings + misfit_warnings(fit))


def _dataset(
    run: Run, values: Arrays, dimensions: tuple[str, ...], model: Model, data: Incidence
) -> xr.Dataset:
    variables = {
        name: ((*dimensions, unknown.axis)[: values[name].ndim], values[name])
        for name, unknown in reported(run.engine.problem).items()
    }
    for name, derived in derived_values(model, values).items():
        variables[name] = (*dimensions, CHANGE.axis)[: derived.ndim], derived
    dataset = xr.Dataset(variables)
    labels: dict[Any, Any] = {name: np.arange(size) for name, size in dataset.sizes.items()}
    labels |= {"day_of_week": list(WEEKDAYS)} if "day_of_week" in labels else {}
    return dataset.assign_coords(
        labels | ({"group": list(data.groups)} if "group" in labels else {})
    )


def _kept(run: Run, model: Model, data: Incidence) -> xr.Dataset:
    """The kept hidden epidemics with their parameters, in the order in which they were drawn."""
    if not (run.hidden and run.sampled >= run.stride):
        return xr.Dataset()
    hidden, draws = (
        {name: np.concatenate(x.swapaxes(0, 1)) for name, x in joined(blocks).items()}
        for blocks in (run.hidden, run.hidden_draws)
    )
    own = run.engine.dataset(hidden, draws, data)
    return _dataset(run, draws, ("path",), model, data).merge(own, compat="override", join="exact")


def _details(task: Task, run: Run) -> dict[str, Any]:
    lengths = {"num_warmup": run.warmed, "iterations": run.sampled, "thin": run.thin}
    return {
        **asdict(run.settings),
        "engine": run.engine.name,
        "key": task.words.tolist(),
        **lengths,
        **run.engine.details(jax.device_get(run.states), run.counts),
        "backend": jax.default_backend(),
        "versions": {name: _version(name) for name in ("pdsir-jax", "jax", "numpyro", "numpy")},
    }


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"
