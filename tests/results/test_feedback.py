"""Forecasts slow as prevalence rises, by the same law in both engines."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import xarray as xr

import pdsir_jax as pdsir
from pdsir_jax.model.description import describe_model, rebuild_model

KEY, R0, INFECTIOUS = jax.random.key(0), 3.0, 30
MODEL = pdsir.SIR(feedback=0.5)
DATA = pdsir.Incidence([0], [0, 0.1], None, INFECTIOUS)


def made_fit(engine, model=MODEL):
    """Everyone who was infectious at the start still is, or nearly."""
    variables = {"R0": ("path", [R0]), "mean_period": ("path", [1.0])}
    if engine == "exact":
        removals = 0.1 + np.linspace(0.01, 2, INFECTIOUS)[None]
        variables["infection_time"] = (("path", "slot"), 0 * removals)
        variables["removal_time"] = (("path", "slot"), removals)
    else:
        variables["infections"] = (("path", "cell_group", "cell"), np.zeros((1, 1, 1)))
        variables["initial_infectious"] = (("path", "cell_group"), [[1.1 * INFECTIOUS]])
    kept, run = xr.Dataset(variables), {"key": [0, 0]}
    return pdsir.Fit(model, DATA, xr.Dataset(), True, [], {}, run, engine=engine, kept=kept)


@pytest.mark.parametrize("engine", ["exact", "approximate"])
def test_infections_level_off_at_the_rate_of_the_level(engine):
    """Past the level L, they come at the rate R0 L / period. Growth has doubled the median L."""
    draws = made_fit(engine).forecast(KEY, 8, interval=2, num_draws=400).draws
    logs = np.log(draws[:, -1] / 2 / (R0 * 0.5 * 2 * INFECTIOUS))
    assert logs.mean() == pytest.approx(0, abs=4 * 0.7 / np.sqrt(400))
    assert logs.std() == pytest.approx(0.7, rel=0.15)
    free = made_fit(engine, replace(MODEL, feedback=None)).forecast(KEY, 2, num_draws=20).draws
    assert np.median(free.sum(axis=1)) > 5 * np.median(draws[:, 0])


def test_a_stored_model_keeps_what_it_had():
    model = pdsir.outbreak_model(3)
    assert rebuild_model(describe_model(model, notes=True)).feedback == model.feedback > 0
    # This is what earlier releases stored, and what checkpoints compare.
    assert rebuild_model(describe_model(model)).feedback is None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning")
@pytest.mark.parametrize("make", [pdsir.outbreak_model, pdsir.surveillance_model])
def test_weekly_forecasts_have_believable_tails_and_go_on_growing(make):
    def forecast(counts):
        data = pdsir.Incidence(counts, 7 * np.arange(len(counts) + 1))
        fit = pdsir.fit(KEY, make(3), data, engine="approximate", num_chains=1, num_samples=600)
        return fit.forecast(KEY, 28).draws

    for counts in ([5, 40, 160, 320, 160, 80, 40, 20], [10, 25, 45, 62, 70, 68, 73, 69]):
        assert np.quantile(forecast(counts)[:, 3], 0.99) < 50 * max(counts)
    least = 1.9 if make is pdsir.surveillance_model else 1.4
    assert np.median(forecast([4, 12, 36, 108, 324, 972])[:, 0]) > least * 972
