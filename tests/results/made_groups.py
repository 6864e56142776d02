"""Fits with groups whose paths are simulated or given, and so need no sampler."""

import functools
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import xarray as xr

import pdsir_jax as pdsir

NAMES = ("young", "middle", "old")
SIZES = np.array([30, 100, 300])
# Far from reciprocal either way round, so that its transpose is another epidemic.
CONTACTS = np.array([[6.0, 0.2, 0.5], [5.0, 1.0, 0.0], [0.2, 4.0, 2.0]])
SUSCEPTIBILITY = np.array([1.0, 0.6, 1.5])
HOSTILE = ("<b>", r"$\x$", "=1+1", "_a", "0", "a]", "R0[1", "é,ü")
_COLUMNS = {
    "infection_time": "infection_times",
    "onset_time": "onset_times",
    "removal_time": "removal_times",
    "report_time": "report_times",
    "imported": "arrived",
    "group_index": "group_index",
}


def fit_of_paths(model, data, params, columns):
    """Every path has the same parameters. The posterior scatters around them."""
    paths = xr.Dataset({n: (("path", "slot"), np.atleast_2d(x) * 1.0) for n, x in columns.items()})
    posterior, size = xr.Dataset(), paths.sizes["path"]
    for name, value in params.items():
        axis = ("group" if name == "susceptibility" else "interval",) * np.ndim(value)
        paths[name] = (("path", *axis), np.broadcast_to(value, (size, *np.shape(value))))
        noise = np.random.default_rng(0).lognormal(0, 0.05, (2, 50, *np.shape(value)))
        posterior[name] = (("chain", "draw", *axis), value * noise)
    if "susceptibility" in params:
        posterior["susceptibility"][..., 0] = 1
        paths, posterior = (x.assign_coords(group=list(data.groups)) for x in (paths, posterior))
    return pdsir.Fit(model, data, posterior, True, [], {}, {"key": [0, 7]}, paths)


def fit_of_outbreak(model, outbreak, params):
    """The one path is the true one. With a delay, every report must be counted."""
    used = np.isfinite(outbreak.infection_times)
    columns = {name: getattr(outbreak, field) for name, field in _COLUMNS.items()}
    columns = {name: x[used] for name, x in columns.items() if x is not None}
    if model.delay is not None:
        columns["counted"] = columns["report_time"] <= outbreak.edges[-1]
    return fit_of_paths(model, outbreak.data, params, columns)


@functools.cache
def grouped_fit():
    """SEIR in three groups, with onsets reported late, deaths, arrivals and imports."""
    model = pdsir.SEIR(
        pdsir.Gamma(2),
        pdsir.Weibull(2),
        contacts=CONTACTS,
        imports=0.5,
        delay=pdsir.Gamma(2),
        removal_reporting=0.5,
        priors={"susceptibility": dist.LogNormal(0, 1)},
    )
    periods = {"mean_period": 1.0, "mean_latent_period": 0.5, "mean_delay": 0.7}
    params = {"R0": 2.0, "susceptibility": SUSCEPTIBILITY} | periods
    imported = np.zeros((8, 3), int)
    imported[1, 2] = 2
    outbreak = pdsir.simulate(
        jax.random.key(1),
        model,
        params,
        edges=np.arange(9.0),
        susceptible=SIZES,
        infectious=[3, 1, 0],
        event="onset",
        imported=imported,
        groups=NAMES,
    )
    return fit_of_outbreak(model, outbreak, params)


def hostile_fit(names=HOSTILE):
    """Under drift, one case in each group, from one infective in the first."""
    groups, priors = len(names), {"susceptibility": dist.LogNormal(0, 1)}
    model = pdsir.SIR(pdsir.Exponential(), drift=0.1, contacts=np.eye(groups) + 1, priors=priors)
    counts = np.array([[1] * groups, [0] * groups])
    data = pdsir.Incidence(counts, [0, 1, 2], [9] * groups, {names[0]: 1}, groups=names)
    params = {"R0": np.array([2, 1.5]), "mean_period": 1.0, "susceptibility": np.ones(groups)}
    infection = np.tile(np.linspace(0, 0.9, groups + 1), (8, 1))
    columns = {"infection_time": infection, "removal_time": infection + 1.5}
    columns["group_index"] = np.tile([0, *range(groups)], (8, 1))
    fit = fit_of_paths(model, data, params, columns)
    curve = (("parameter", "point"), np.tile(np.linspace(0.5, 2, 9), (groups - 1, 1)))
    labels = {"parameter": [f"susceptibility[{name}]" for name in names[1:]]}
    return replace(fit, prior_density=xr.Dataset({"value": curve, "density": curve}, labels))


def as_one_group(fit, name="all"):
    series = {"counts": fit.data.counts, **fit.data.further_series}
    columns = {key: values[:, None] for key, values in series.items()}
    return replace(fit, data=replace(fit.data, groups=[name], **columns))


def next_generation(fit, susceptible):
    """By (group, source): the infections that one infective causes, from the model's definition."""
    data, params = fit.data, fit.paths.isel(path=0)
    contacts = SUSCEPTIBILITY[:, None] * CONTACTS / (data.susceptible + data.infectious)
    radius = np.abs(np.linalg.eigvals(data.susceptible[:, None] * contacts)).max()
    return float(params["R0"]) / radius * np.asarray(susceptible)[:, None] * contacts
