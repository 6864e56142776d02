from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.history import continuation, onward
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


def pure_births(infectious=3, reporting=1.0):
    """Nobody is ever removed, each infective infects at rate 1, and susceptibles never run out."""
    data = pdsir.Incidence([0], [0, 1], 10**12, infectious)
    times = {"infection": np.zeros(infectious), "removal": np.full(infectious, 1e9)}
    params = {"beta": 1e-12, "mean_period": 1e9}
    return fit_of(pdsir.SIR(reporting=reporting), data, params, **times)


@pytest.mark.parametrize(("scale", "reporting"), [(1, 1.0), (0.5, 1.0), (1, 0.3)])
def test_pure_births_are_negative_binomial(scale, reporting):
    forecast = pure_births(3, reporting).forecast(KEY, 2, scale_beta=scale, num_draws=20_000)
    mean = reporting * np.expm1(2 * scale)
    exact = stats.nbinom(3, 1 / (1 + mean))
    assert_distribution(forecast.draws.sum(axis=1), exact.pmf(np.arange(200)))
    found = forecast.table.iloc[-1][["total_lower", "total_median", "total_upper"]]
    np.testing.assert_allclose(found, exact.ppf([0.05, 0.5, 0.95]), atol=1)


def test_splitting_to_save_memory_keeps_the_distribution(monkeypatch):
    monkeypatch.setattr(continuation, "MOST_PEOPLE_AT_ONCE", 2000)
    monkeypatch.setattr(onward, "MOST_PEOPLE_AT_ONCE", 1000)
    draws = pure_births().forecast(KEY, 1, num_draws=10_000).draws[:, 0]
    assert_distribution(draws, stats.nbinom(3, np.exp(-1)).pmf(np.arange(80)))


def test_final_size_of_the_markov_model():
    susceptible, infectious, beta, size = 12, 2, 0.2, 20_000
    reached = np.zeros((susceptible + 1, susceptible + infectious + 2))
    reached[susceptible, infectious] = 1
    for s in range(susceptible, -1, -1):
        for i in range(susceptible + infectious, 0, -1):
            infects = beta * s / (beta * s + 1)
            reached[s, i - 1] += reached[s, i] * (1 - infects)
            reached[s - 1, i + 1] += reached[s, i] * infects
    fit = fit_of(
        pdsir.SIR(),
        pdsir.Incidence([0], [0, 1], susceptible, infectious),
        {"beta": beta, "mean_period": 1.0},
        infection=np.zeros((size, infectious)),
        removal=1 + np.random.default_rng(0).exponential(size=(size, infectious)),
    )
    draws = fit.forecast(KEY, 200, interval=200, num_draws=size).draws[:, 0]
    assert_distribution(draws, reached[::-1, 0])


def test_an_infective_near_removal_gets_no_new_period():
    data = pdsir.Incidence([0], [0, 10], 1, 1)
    params = {"beta": 1.0, "mean_period": 10.0}
    fit = fit_of(pdsir.SIR(pdsir.Weibull(5)), data, params, infection=[0], removal=[10.25])
    draws = fit.forecast(KEY, 10, num_draws=10_000).draws[:, 0]
    assert_distribution(draws, [np.exp(-0.25), -np.expm1(-0.25)])


@pytest.mark.parametrize(
    ("event", "expected"),
    [("infection", [0, 0, 0, 0]), ("onset", [0, 0.25, 0, 0]), ("removal", [0, 0.25, 0, 0.25])],
)
def test_without_transmission_only_pending_events_are_counted(event, expected):
    fit = seir_fit()
    fit = replace(fit, data=replace(fit.data, event=event))
    forecast = fit.forecast(KEY, scale_beta=0, num_draws=10_000)
    np.testing.assert_allclose(forecast.table["mean"], expected, atol=4 * np.sqrt(0.1875 / 10_000))


def test_the_last_segment_of_beta_carries_on():
    fit = seir_fit()
    before, after = (fit.paths.assign(beta=fit.paths.beta * k) for k in ([9, 1], [1, 9]))
    usual = fit.forecast(KEY, 8).draws
    np.testing.assert_array_equal(replace(fit, paths=before).forecast(KEY, 8).draws, usual)
    assert replace(fit, paths=after).forecast(KEY, 8).draws.sum() > 3 * usual.sum()


def test_intervals_are_dated_and_the_last_may_be_short():
    table = simulated_fit().forecast(KEY, 10, interval=7).table
    assert table.start.tolist() == [pd.Timestamp("2020-03-11"), pd.Timestamp("2020-03-18")]
    assert table.end.iloc[-1] == pd.Timestamp("2020-03-21")
    assert len(seir_fit().forecast(KEY, 0.1 * 3, interval=0.1).table) == 3


def test_the_key_alone_decides_the_draws_of_a_saved_fit(tmp_path):
    fit = seir_fit()
    fit.save(tmp_path / "fit.nc")
    draws = fit.forecast(KEY, 6).draws
    np.testing.assert_array_equal(pdsir.load(tmp_path / "fit.nc").forecast(KEY, 6).draws, draws)
    assert (fit.forecast(jax.random.key(1), 6).draws != draws).any()


def test_larger_futures_get_fewer_draws(monkeypatch):
    monkeypatch.setattr(onward, "_USUAL_PEOPLE", 30_000)
    assert [len(pure_births().forecast(KEY, days).draws) for days in (1, 6)] == [2000, 100]


def test_a_finished_outbreak_stays_finished():
    assert not empty_fit().forecast(KEY, 100).draws.any()


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("MAX_INDIVIDUALS", "A draw of this forecast passed"),
        ("_MOST_PEOPLE", "together passed"),
    ],
)
def test_an_outbreak_past_a_limit_is_an_error(monkeypatch, limit, message):
    monkeypatch.setattr(onward, limit, 500)
    with pytest.raises(pdsir.InputError, match=message):
        pure_births().forecast(KEY, 30, num_draws=10)


def test_absurd_rates_are_an_error(monkeypatch):
    monkeypatch.setattr(continuation, "_SPARE_EFFORT", 100_000)
    fit = seir_fit()
    with pytest.raises(pdsir.InputError, match="too extreme"):
        replace(fit, data=replace(fit.data, susceptible=10**6)).forecast(
            KEY, 1, scale_beta=1e6, num_draws=20
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be above zero"),
        ({"horizon": np.inf}, "finite"),
        ({"horizon": 1e9}, "longer interval"),
        ({"horizon": 1e-30}, "out of all proportion"),
        ({"interval": -1}, "interval must be above zero"),
        ({"scale_beta": -1}, "0 or more"),
        ({"level": 1}, "between 0 and 1"),
        ({"num_draws": 0}, "1 or more"),
        ({"num_draws": 10**9}, "Lower num_draws"),
        ({"key": 28}, "JAX key"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(pdsir.InputError, match=message):
        seir_fit().forecast(**{"key": KEY} | options)


@pytest.mark.parametrize("spoil", [without_paths, failed])
def test_a_forecast_needs_paths(spoil):
    with pytest.raises(pdsir.InputError, match="no latent paths"):
        spoil(seir_fit()).forecast(KEY)


@pytest.mark.parametrize(
    ("options", "number"),
    [
        ({"imported": 10**9}, "4,000,000,000"),
        ({"imported": [10**8, 0, 0, 0], "num_draws": 1}, "100,000,000 people"),
        ({"imported": 3000, "num_draws": 20_000}, "12,000 people"),
        ({"imported": 10**15}, f"{10**15:,}"),
    ],
)
def test_too_many_arrivals_are_refused_at_once_by_their_true_number(options, number):
    with pytest.raises(pdsir.InputError, match=number):
        seir_fit().forecast(KEY, **options)


def test_data_past_a_limit_are_refused_by_their_true_number():
    for arguments in (
        {"counts": [1, 1], "imported": [10**15, 0]},
        {"counts": [[1, 1], [1, 1]], "susceptible": [10**15, 5]},
    ):
        with pytest.raises(pdsir.InputError, match=f"{10**15:,}"):
            pdsir.Incidence(edges=[0, 1, 2], **arguments)
