"""Whether it is over, and what was averted, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

import pdsir_jax as pdsir
from pdsir_jax.engines.history import History
from pdsir_jax.results.ending import chances_after_waiting
from tests.results.made_fits import (
    KEY,
    assert_distribution,
    drifting_fit,
    empty_fit,
    fit_of,
    seir_fit,
    without_paths,
)
from tests.results.made_groups import grouped_fit

PATHS = 4000


def last_infective(reporting=1.0, R0=1.0):
    """One infective is left in a Markov epidemic of mean period 10 whose people never run short."""
    data = pdsir.Incidence([0], [0, 1], 10**9, 1, start_date="2024-03-01")
    removal = 1 + stats.expon(scale=10).ppf((np.arange(PATHS)[:, None] + 0.5) / PATHS)
    params = {"beta": R0 / 10**10, "mean_period": 10.0}
    return fit_of(
        pdsir.SIR(reporting=reporting), data, params, infection=0 * removal, removal=removal
    )


def test_the_chance_that_it_is_over_and_the_day_to_declare_it():
    """After a quiet time t, the odds that it is over are 1 to exp(-0.2 t)."""
    now = last_infective().now()
    assert now["chance_no_more_cases"] == pytest.approx(0.5, abs=1e-3)
    assert now["likely_over_at"] == pytest.approx(1 + 5 * np.log(19), abs=1.6)


def test_after_a_quiet_wait_missed_infections_may_still_go_on():
    """Each of n infectives infects at the rate 0.1, half of the time unseen, or is removed."""
    n = np.arange(60)
    rates = np.diag(-0.2 * n) + np.diag(0.05 * n[:-1], 1) + np.diag(0.1 * n[1:], -1)
    history, rng = last_infective(reporting=0.5).history, np.random.default_rng(0)
    times, chances = chances_after_waiting(history, rng, 8000)
    for place in (2, 10, 25):
        quiet = linalg.expm(rates * (times[place] - 1))[1]
        assert chances[place] == pytest.approx(quiet @ 0.5**n / quiet.sum(), abs=0.02)


@pytest.mark.parametrize("make", [seir_fit, lambda: drifting_fit(reporting=0.5), grouped_fit])
def test_the_formula_for_the_chance_agrees_with_simulation(make):
    fit = make()
    if fit.data.groups:  # Few enough must be left that the chance is not 0.
        fit = replace(fit, model=replace(fit.model, reporting=0.02))
        fit = replace(fit, paths=fit.paths.assign(R0=0.1 * fit.paths.R0))
    found = fit.now()["chance_no_more_cases"]
    simulated = History.chance_no_more_cases(fit.history, np.random.default_rng(0))
    assert 0.05 < found < 0.95
    assert simulated == pytest.approx(found, abs=4 * np.sqrt(found * (1 - found) / 2000))


def test_a_finished_outbreak_is_over_and_a_fit_without_paths_does_not_say():
    now = empty_fit().now()
    assert (now["chance_no_more_cases"], now["likely_over_at"]) == (1, 5)
    assert "chance_no_more_cases" not in without_paths(empty_fit()).now()


def births(**pieces):
    """Nobody is removed. Each infects at the rate 1 until time 1, and then at the rate 0.1."""
    data = pdsir.Incidence([1, 1], [0, 1, 2], 10**12, 2, start_date="2024-03-01")
    params = {"beta": np.array([1e-12, 1e-13]), "mean_period": 1e9}
    times = {"infection": [0, 0, 0.5, 1.5], "removal": np.full(4, 1e9)}
    return fit_of(pdsir.SIR(change_points=[1], **pieces), data, params, **times)


@pytest.mark.parametrize(
    ("since", "scale", "infectives", "growth"),
    [(None, 1, 3, 1), ("2024-03-02", 0.5, 3, 0.5), (0.25, 1, 2, 1.75), (1.6, 1, 4, 0.04)],
)
def test_a_counterfactual_holds_the_rate_of_just_before(since, scale, infectives, growth):
    found = births().counterfactual(KEY, since, scale_beta=scale, num_draws=PATHS)
    new = found.averted + 4 - infectives
    assert_distribution(new, stats.nbinom(infectives, np.exp(-growth)).pmf(np.arange(80)))
    assert found.table["actual_median"].tolist() == [1, 2]
    assert found.table["averted_median"].iloc[-1] == np.sort(found.averted)[PATHS // 2]


def test_a_counterfactual_draws_fresh_noise():
    """Three infectives have no case in one unit of time with the chance E[exp(-3 f)]."""
    found = births(noise=1.0).counterfactual(KEY, num_draws=PATHS)
    assert np.mean(found.averted == -1) == pytest.approx(1 / 4, abs=0.025)


def test_a_counterfactual_ends_the_drift_and_keeps_the_arrivals():
    fit = drifting_fit(None, noise=None, imports=None)
    later = fit.paths.assign(R0=fit.paths.R0 * [1, 9, 0.1])
    usual, other = (
        x.counterfactual(KEY, 1, num_draws=50) for x in (fit, replace(fit, paths=later))
    )
    np.testing.assert_array_equal(usual.averted, other.averted)
    assert set(fit.counterfactual(KEY, 1, scale_beta=0, num_draws=9).averted) == {-3}
    brief = fit.paths.removal_time.where(fit.paths.imported == 1, fit.paths.infection_time + 0.1)
    arrival_alone = replace(fit, paths=fit.paths.assign(removal_time=brief))
    assert arrival_alone.counterfactual(KEY, 1, num_draws=50).averted.max() > -3


def test_a_counterfactual_goes_by_group():
    found = grouped_fit().counterfactual(KEY, 3, scale_beta=50, num_draws=19)
    last = found.table.xs(7, level="interval")
    assert last["median"].tolist() == [30, 100, 300, 430]
    assert last["averted_median"]["total"] == np.median(found.averted)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no change point"),
        ({"since": 3}, "from 2020-03-01 to 2020-03-03"),
        ({"since": "2019-01-01"}, "within the data"),
        ({"since": np.nan}, "since"),
        ({"since": 1, "scale_beta": -1}, "0 or more"),
    ],
)
def test_a_bad_counterfactual_is_refused(options, message):
    with pytest.raises(pdsir.InputError, match=message):
        drifting_fit().counterfactual(KEY, **options)


def test_under_drift_r_now_and_the_forecast_have_the_factor_of_a_change():
    plain, fit = (drifting_fit(None, drift=0.2, change_points=x) for x in ([], [1.5]))
    fit = replace(fit, paths=fit.paths.assign(change=(("path", "change_point"), [[0.25]] * 50)))
    assert fit.now()["R_now"] == pytest.approx(0.25 * fit.paths.R0[:, -1].median())
    found, expected = (
        x.forecast(KEY, 3, scale_beta=scale, num_draws=2000).draws.sum(axis=1)
        for x, scale in ((fit, 1), (plain, 0.25))
    )
    assert stats.ks_2samp(found, expected).pvalue > 1e-3
