"""Forecasts and the check of fit under drift, noise, imports and arrivals."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.history import continuation
from pdsir_jax.runtime.compiling import call
from tests.results.made_fits import KEY

EDGES, IMPORTED, SIZE = np.array([1.0, 3, 3.5, 6, 7, 8, 9]), [1, 0, 2, 1, 3, 0], 4000
MODEL = pdsir.SEIR(
    pdsir.Gamma(2), pdsir.Weibull(2), {"susceptible_share": dist.Beta(2, 2)},
    drift=0.5, reversion=2, noise=0.7, imports=0.8, reporting=0.8,
)  # fmt: skip
PARAMS = {"R0": 2.5, "mean_period": 1.5, "mean_latent_period": 0.4, "susceptible_share": 0.5}


def fit_from(model, data, values, times):
    """A fit whose paths are true ones. ``values`` are by path, and then by interval."""
    variables = {n: (("path", "interval")[: np.ndim(x)], x) for n, x in values.items()}
    paths = xr.Dataset(variables | {name: (("path", "slot"), x) for name, x in times.items()})
    return pdsir.Fit(model, data, xr.Dataset(), True, [], {}, {"key": [0, 7]}, paths)


@pytest.mark.parametrize("event", ["onset", "removal"])
def test_the_two_simulators_agree(event):
    """Continuing many true paths must give what followed them."""
    setting = {"susceptible": 120, "infectious": 0, "event": event}

    def simulate(key):
        return pdsir.simulate(key, MODEL, PARAMS, edges=EDGES, imported=IMPORTED, **setting)

    keys = np.random.default_rng(0).integers(2**32, size=(SIZE, 2), dtype=np.uint32)
    truth = call(lambda keys: jax.lax.map(simulate, keys), keys)
    times = {f"{e}_time": getattr(truth, f"{e}_times") for e in ("infection", "onset", "removal")}
    times = times | {"imported": truth.arrived}
    times = {n: np.where(truth.infection_times <= 7, x, np.nan) for n, x in times.items()}
    values = {n: x[:, :4] if x.ndim > 1 else x for n, x in truth.parameters.items()}
    data = pdsir.Incidence([0] * 4, EDGES[:5], imported=IMPORTED[:4], **setting)

    # The noise's variance goes by the median interval, which is 1 in the truth and 1.5 in the fit.
    fit = fit_from(pdsir.SEIR(**vars(MODEL) | {"noise": 0.7 / 1.5**0.5}), data, values, times)
    ahead = fit.forecast(KEY, 2, num_draws=SIZE, imported=IMPORTED[4:]).draws
    for found, expected in zip(ahead.T, truth.counts[:, 4:].T, strict=True):
        assert stats.ks_2samp(found, expected).pvalue > 1e-3
        assert abs(np.mean(found - expected)) < 4 * np.std(found - expected) / SIZE**0.5
    check = fit.check(num_draws=SIZE, level=0.8)
    expected = np.quantile(truth.counts[:, :4], [0.1, 0.5, 0.9], axis=0).T
    np.testing.assert_allclose(check[["lower", "median", "upper"]], expected, atol=1)


def births(R0, noise):
    """Ten infectives who are never removed, in a population that never runs short."""
    data, times = pdsir.Incidence([0], [0, 1], None, 10), np.zeros((1, 10))
    values = {"R0": [R0 * 1e9], "mean_period": [1e9], "lam": [1e-9]}
    return fit_from(
        pdsir.SIR(noise=noise), data, values, {"infection_time": times, "removal_time": times + 1e9}
    )


def test_a_large_outbreak_goes_on_as_a_fair_sample_of_itself(monkeypatch):
    monkeypatch.setattr(continuation, "_MOST_INFECTED", 400)
    totals = births(1.0, 1e-4).forecast(KEY, 8, num_draws=400).draws.sum(axis=1)
    assert stats.kstest(totals, stats.nbinom(10, np.exp(-8)).cdf).pvalue > 1e-3


def test_draws_that_run_away_stop_at_the_largest_population():
    draws = births(8.0, 0.1).forecast(KEY, 5, num_draws=5).draws
    np.testing.assert_allclose(draws.sum(axis=1), 1e12, rtol=1e-3)
