"""Fits built from given paths, so that the answers can be tested without the sampler."""

import functools
from dataclasses import replace

import jax
import numpy as np
import xarray as xr

import pdsir_jax as pdsir

KEY = jax.random.key(0)
PARAMS = {"beta": 0.002, "mean_period": 1.0}
MODEL = pdsir.SIR(pdsir.Weibull(2))


def fit_of(model, data, params, *, infection, removal, onset=None):
    """A fit whose paths are the rows of the times. Each parameter is one value for all of them."""
    times = {"infection_time": infection, "onset_time": onset, "removal_time": removal}
    times = {name: np.atleast_2d(t).astype(float) for name, t in times.items() if t is not None}
    size = len(times["infection_time"])
    params = params | {"R0": np.multiply(params["beta"], data.susceptible * params["mean_period"])}
    paths = xr.Dataset({name: (("path", "slot"), t) for name, t in times.items()})
    posterior = xr.Dataset()
    for name, value in params.items():
        segment = ("segment",) * np.ndim(value)
        paths[name] = (("path", *segment), np.broadcast_to(value, (size, *np.shape(value))))
        noise = np.random.default_rng(0).lognormal(0, 0.05, (2, 50, *np.shape(value)))
        posterior[name] = (("chain", "draw", *segment), value * noise)
    grid = params["mean_period"] * np.linspace(0.5, 2, 20)[None]
    curves = {"value": grid, "density": np.exp(-grid)}
    prior_density = xr.Dataset(
        {name: (("parameter", "point"), values) for name, values in curves.items()},
        coords={"parameter": ["mean_period"]},
    )
    run = {"key": [0, 7], "versions": {"jax": jax.__version__}}
    return pdsir.Fit(model, data, posterior, True, [], {}, run, paths, prior_density)


@functools.cache
def simulated_fit(seed=0):
    """A dated outbreak in 10 intervals, whose one path is the true one."""
    outbreak = pdsir.simulate(
        jax.random.key(seed), MODEL, PARAMS, edges=np.arange(11.0), susceptible=1000, infectious=10
    )
    used = np.isfinite(outbreak.infection_times)
    return fit_of(
        MODEL,
        replace(outbreak.data, start_date="2020-03-01"),
        PARAMS,
        infection=outbreak.infection_times[used],
        removal=outbreak.removal_times[used],
    )


def seir_fit():
    """Two paths with a change point, a gap and under-reporting. One ends with nobody infectious."""
    model = pdsir.SEIR(pdsir.Gamma(2), pdsir.Weibull(2), change_points=[12], reporting=0.5)
    data = pdsir.Incidence([1, None, 0], [10, 11, 13, 14], 100, 1, exposed=1, event="onset")
    return fit_of(
        model,
        data,
        {"beta": [0.01, 0.005], "mean_period": 2.0, "mean_latent_period": 1.5},
        infection=[[10, 10, 11.5, np.nan], [10, 10, 10.5, 12.5]],
        onset=[[10, 10.5, 15.5, np.nan], [10, 10.5, 11.5, 13.5]],
        removal=[[12, 12.5, 17.5, np.nan], [12, 12.5, 13.2, 15.5]],
    )


def drifting_fit(susceptible=40, **pieces):
    """Four dated cases and an arrival. R0 falls to about 1.5, and half are susceptible."""
    model = pdsir.outbreak_model(2, infectious_period=pdsir.Exponential(), **pieces)
    data = pdsir.Incidence(
        [1, 2, 1], [0, 1, 2, 3], susceptible, imported=[0, 1, 0], start_date="2020-03-01"
    )
    values = {"R0": [3, 2, 1.5], "mean_period": 2.0, "drift": 0.2, "noise": 0.3, "imports": 0.1}
    rng, posterior = np.random.default_rng(0), xr.Dataset()
    for name, value in values.items():
        draws = value * rng.lognormal(0, 0.05, (2, 50, *np.shape(value)))
        posterior[name] = (("chain", "draw", "interval")[: draws.ndim], draws)
    posterior["infectious"] = xr.ones_like(posterior.drift, int)
    if susceptible:
        posterior["susceptible_share"] = xr.full_like(posterior.drift, 0.49)
    paths = posterior.isel(chain=0).rename(draw="path")
    infection = np.tile([0, 0.5, 1.2, 1.4, 1.8, 2.5], (50, 1))
    columns = {"infection_time": infection, "removal_time": infection + 1.5}
    for name, column in (columns | {"imported": 1.0 * (infection == 1.4)}).items():
        paths[name] = (("path", "slot"), column)
    return pdsir.Fit(model, data, posterior, True, [], {}, {"key": [0, 7]}, paths)


def empty_fit():
    """No case at all."""
    data = pdsir.Incidence([0], [0, 5], 50, 1)
    return fit_of(MODEL, data, PARAMS, infection=[0], removal=[0.5])


def without_paths(fit):
    return replace(fit, paths=xr.Dataset())


def failed(fit):
    return replace(without_paths(fit), posterior=xr.Dataset(), run={}, error="It had no start.")


def assert_distribution(draws, probabilities):
    """The distribution function of whole-number draws, within a 99.9% Kolmogorov band."""
    found = np.bincount(draws, minlength=len(probabilities))[: len(probabilities)] / len(draws)
    assert np.abs(np.cumsum(found - probabilities)).max() < 1.95 / np.sqrt(len(draws))
