"""Turn a finished task into a ``Fit``."""

from dataclasses import asdict, replace
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import jax
import numpy as np
import xarray as xr

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.contacts import transposition_warnings
from pdsir_jax.model.parameters import reported
from pdsir_jax.results.diagnostics import FEWEST_DRAWS, shortfall
from pdsir_jax.results.fit import Fit
from pdsir_jax.results.predictive import misfit_warnings
from pdsir_jax.results.warnings.prior_check import compare_priors, prior_warnings
from pdsir_jax.results.warnings.prior_conflict import conflict_warnings
from pdsir_jax.results.warnings.reporting_artefacts import (
    late_report_warnings,
    weekly_rhythm_warnings,
)
from pdsir_jax.results.warnings.short_periods import short_period_warnings
from pdsir_jax.sampling.driver import Task
from pdsir_jax.sampling.legs import stacked
from pdsir_jax.sampling.run import Run


def failed_fit(model: Model, data: Incidence, error: str) -> Fit:
    timings = {"compile": 0.0, "warmup": 0.0, "sampling": 0.0}
    return Fit(
        model, data, xr.Dataset(), False, [f"The fit failed. {error}"], timings, {}, error=error
    )


def assemble(task: Task, model: Model, data: Incidence) -> Fit:
    run = task.run
    if task.error or run is None:
        return failed_fit(model, data, task.error or "It never started.")
    posterior = _dataset(run, run.posterior(), ("chain", "draw"), data)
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
    warnings += transposition_warnings(model.contacts, data)
    warnings += late_report_warnings(data.pooled, model) + weekly_rhythm_warnings(data.pooled)
    comparison = xr.Dataset()
    if posterior.sizes["draw"] >= FEWEST_DRAWS:
        comparison = compare_priors(posterior, task.problem)
        warnings += conflict_warnings(model, posterior, task.problem)
        warnings += prior_warnings(model, posterior, comparison)
        warnings += short_period_warnings(model, posterior, float(np.ptp(data.edges)))
    details, paths = _details(task, run), _paths(run, data)
    fit = Fit(
        model, data, posterior, reason is None, warnings, task.timings, details, paths, comparison
    )
    return replace(fit, warnings=warnings + misfit_warnings(fit))


def _dataset(
    run: Run, values: dict[str, np.ndarray], dimensions: tuple[str, ...], data: Incidence
) -> xr.Dataset:
    variables = {
        name: ((*dimensions, unknown.axis)[: values[name].ndim], values[name])
        for name, unknown in reported(run.states[0].problem).items()
    }
    dataset = xr.Dataset(variables)
    labels = {name: np.arange(size) for name, size in dataset.sizes.items()}
    return dataset.assign_coords(
        labels | ({"group": list(data.groups)} if "group" in labels else {})
    )


def _paths(run: Run, data: Incidence) -> xr.Dataset:
    if not run.paths:
        return xr.Dataset()
    paths = _dataset(run, stacked([path.values for path in run.paths]), ("path",), data)
    names = run.states[0].position.path.columns
    slots = max(path.times.shape[1] for path in run.paths)
    for row, name in enumerate(names):
        times = np.full((len(run.paths), slots), np.nan)
        for padded, path in zip(times, run.paths, strict=True):
            padded[: path.times.shape[1]] = path.times[row] + data.edges[0] * ("_time" in name)
        paths[name] = (("path", "slot"), times)
    return paths


def _details(task: Task, run: Run) -> dict[str, Any]:
    totals = {name: pair.tolist() for name, pair in run.acceptance.items()}
    details = asdict(run.settings) | {
        "key": task.words.tolist(),
        "num_warmup": run.warmed,
        "iterations": run.sampled,
        "thin": run.thin,
        "capacity": run.capacity,
        "acceptance": {
            name: accepted / tried for name, (accepted, tried) in totals.items() if tried
        },
        "repeats": {
            n: float(np.mean([np.asarray(s.tuning.repeats[n]) for s in run.states])) for n in totals
        },
        "backend": jax.default_backend(),
        "versions": {name: _version(name) for name in ("pdsir-jax", "jax", "numpyro", "numpy")},
    }
    if run.settings.sampler == "pdsir":
        steps = [np.asarray(state.tuning.log_steps["block"]) for state in run.states]
        details["rho"] = float(np.exp(steps).mean())
    return details


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"
