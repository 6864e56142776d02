import csv
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.history import onward
from pdsir_jax.engines.exact.history.periods import Periods
from pdsir_jax.model.parts import Stage
from pdsir_jax.results import predictive
from pdsir_jax.results.predictive import misfit_warnings
from tests.results.made_fits import (
    KEY,
    assert_distribution,
    empty_fit,
    failed,
    fit_of,
    seir_fit,
    simulated_fit,
    without_paths,
)

DIAMOND_PRINCESS = Path(__file__).parents[3] / "shared" / "data" / "covid_diamond_princess.csv"


class InverseGammaPeriod(pdsir.PeriodFamily):
    def unit(self, shape):
        return dist.InverseGamma(shape, 1.0)


class BoundedPeriod(pdsir.PeriodFamily):
    def unit(self, shape):
        return dist.Uniform(1.0, shape)


@pytest.mark.parametrize(
    ("family", "reference"),
    [
        (pdsir.Weibull, stats.weibull_min),
        (pdsir.Gamma, stats.gamma),
        (pdsir.LogNormal, stats.lognorm),
        (InverseGammaPeriod, stats.invgamma),
        (BoundedPeriod, lambda shape: stats.uniform(1, shape - 1)),
    ],
)
def test_remaining_periods_follow_each_paths_own_law(family, reference):
    shapes, means = np.array([2.5, 4.0]), np.array([3.0, 0.2])
    paths = xr.Dataset({"shape": ("path", shapes), "mean_period": ("path", means)})
    periods = Periods(Stage, family(dist.LogNormal()), paths)
    path, rng = np.tile([0, 1], 10_000), np.random.default_rng(0)
    unit = reference(shapes[path])
    scale = means[path] / unit.mean()
    for survived in (1, 0.5, 1e-3):
        elapsed = scale * unit.isf(survived) * (survived < 1)
        whole = elapsed + periods.draw(rng, path, elapsed)
        assert stats.kstest(unit.sf(whole / scale) / survived, "uniform").pvalue > 1e-3
    assert np.isfinite(periods.draw(rng, path[:10], 1e6)).all()


def test_predictions_agree_with_the_event_by_event_simulator():
    model = pdsir.SEIR(pdsir.Weibull(3), pdsir.Weibull(2), change_points=[2], reporting=0.8)
    params = {"beta": np.array([0.1, 0.02]), "mean_period": 1.5, "mean_latent_period": 0.7}
    setting = {"edges": np.array([0, 4.0]), "susceptible": 25, "infectious": 2, "exposed": 1}
    keys = jax.random.split(KEY, 10_000)
    expected = jax.jit(
        jax.vmap(lambda key: pdsir.simulate(key, model, params, event="removal", **setting).counts)
    )(keys)
    data = pdsir.Incidence([3], event="removal", **setting)
    fit = fit_of(model, data, params, infection=[0, 0, 0], onset=[0, 0, 1], removal=[2, 2, 2])
    draws = predictive._predict(fit, len(keys))["total"][0].draws
    assert stats.ks_2samp(draws[:, 0], np.ravel(expected), method="asymp").pvalue > 1e-3


def test_the_stored_future_is_forgotten_and_elapsed_time_is_not():
    data = pdsir.Incidence([0, 20], [0, 1, 1.5], 1, 20, event="removal")
    params = {"beta": 1e-12, "mean_period": np.sqrt(np.pi) / 2}  # F(x) = 1 - exp(-x^2)
    times = {"infection": np.zeros(20), "removal": np.full(20, 1.2)}
    fit = fit_of(pdsir.SIR(pdsir.Weibull(2)), data, params, **times)
    draws = predictive._predict(fit, 10_000)["total"][0].draws[:, 1].astype(int)
    assert_distribution(draws, stats.binom(20, 1 - np.exp(1 - 1.5**2)).pmf(np.arange(21)))


def test_counts_from_the_model_lie_in_their_ranges_without_a_warning():
    fits = [simulated_fit(seed) for seed in range(8)]
    outside = pd.concat([fit.check(level=0.6).query("upper > 20") for fit in fits])["outside"]
    assert abs(outside.mean() - 0.4) < 3 * np.sqrt(0.24 / len(outside))
    assert not any(misfit_warnings(fit) for fit in fits)


def with_counts(fit, counts):
    return replace(fit, data=replace(fit.data, counts=counts))


def test_one_wild_count_is_named():
    fit = simulated_fit()
    counts = fit.data.counts.copy()
    counts[2] = 0
    (warning,) = misfit_warnings(with_counts(fit, counts))
    assert "The furthest is 0 for 2020-03-03" in warning


def test_many_mild_misses_are_a_warning():
    fit = simulated_fit()
    mild = with_counts(fit, np.maximum(fit.check()["lower"] - 1, 0))
    assert predictive._predict(mild, None)["total"][0].distances().max() < 4
    assert "cannot explain" in misfit_warnings(mild)[0]


def test_the_table_is_repeatable_and_skips_unobserved_intervals():
    table = seir_fit().check()
    assert table.index.tolist() == [0, 2]
    assert table[["start", "end", "observed"]].values.tolist() == [[10, 11, 1], [13, 14, 0]]
    pd.testing.assert_frame_equal(simulated_fit().check(), simulated_fit().check())


def test_large_outbreaks_are_checked_in_blocks_and_in_part(monkeypatch):
    fit = simulated_fit()
    whole = fit.check(num_draws=399)
    monkeypatch.setattr(onward, "MOST_PEOPLE_AT_ONCE", 500)
    monkeypatch.setattr(predictive, "_USUAL_WORK", 1)
    monkeypatch.setattr(predictive, "_MOST_WORK", 15_000)
    assert 1 < len(fit.check()) < len(whole)
    blocked = fit.check(num_draws=39)
    assert blocked["median"].between(whole["lower"], whole["upper"]).all()


def test_a_draw_that_runs_away_counts_as_infinite():
    data = pdsir.Incidence([1], [0, 50], 10**10, 1)
    params = {"beta": 2e-10, "mean_period": 1.0}
    fit = fit_of(pdsir.SIR(), data, params, infection=[0, 1], removal=[1.1, 1.2])
    row = fit.check(num_draws=59).iloc[0]
    assert (row["lower"], row["upper"], row["outside"]) == (0, np.inf, False)


@pytest.mark.parametrize("fit", [empty_fit(), without_paths(seir_fit()), failed(seir_fit())])
def test_no_warning_without_cases_or_paths(fit):
    assert misfit_warnings(fit) == []


@pytest.mark.parametrize(("num_draws", "message"), [(5, "19 or more"), (10**9, "Lower num_draws")])
def test_bad_numbers_of_draws(num_draws, message):
    with pytest.raises(pdsir.InputError, match=message):
        seir_fit().check(num_draws=num_draws)


@pytest.mark.skipif(not DIAMOND_PRINCESS.exists(), reason="The public data are not here.")
@pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning")
@pytest.mark.slow
def test_the_batches_of_the_diamond_princess_cannot_be_explained():
    counts = [int(row["size"]) for row in csv.DictReader(DIAMOND_PRINCESS.read_text().splitlines())]
    data = pdsir.Incidence(counts, range(len(counts) + 1), 3710, 1)
    priors = {"beta": dist.Gamma(0.01, 1), "lam": dist.Gamma(0.01, 1)}
    fit = pdsir.fit(KEY, pdsir.SIR(pdsir.Weibull(2), priors), data, num_chains=2, num_samples=300)
    assert "cannot explain" in misfit_warnings(fit)[0]
