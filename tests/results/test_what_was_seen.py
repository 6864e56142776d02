"""Answers under a delay, incomplete counts and a second stream, against their closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.cli import printing
from pdsir_jax.cli.main import main
from pdsir_jax.results import predictive
from pdsir_jax.results.nowcast import nowcast_draws
from pdsir_jax.results.reports.assumptions import assumptions
from pdsir_jax.results.reports.findings import check_finding, nowcast_findings
from tests.results.made_fits import KEY, assert_distribution, fit_of

DRAWS = 4000
# One initial infective and five cases. Two reports are in, one was lost, two are under way.
INFECTION = [0, 0.2, 0.6, 1.1, 1.5, 1.8]
REMOVAL = [0.5, 1.5, 2.5, 2.6, 3.5, 9]
REPORT = [2.2, 0.9, 1.4, 1.9, 2.5, 3.5]
COUNTED = [0, 1, 1, 0, 0, 0]


def seen_fit(paths=1, *, beta=1e-12, removals=None, completeness=None, counts=(1, 1), **pieces):
    """By default nobody else gets infected, so that only what is under way can be seen."""
    series = {"removals": removals, "completeness": completeness}
    data = pdsir.Incidence(counts, [0, 1, 2], 20, 1, start_date="2024-03-01", **series)
    params = {"beta": beta, "mean_period": 2.0} | ({"mean_delay": 1.0} if "delay" in pieces else {})
    times = {"infection": np.tile(INFECTION, (paths, 1)), "removal": np.tile(REMOVAL, (paths, 1))}
    fit = fit_of(pdsir.SIR(**pieces), data, params, **times)
    for name, row in (
        {"report_time": REPORT, "counted": COUNTED}.items() if "delay" in pieces else ()
    ):
        fit.paths[name] = (("path", "slot"), np.tile(row, (paths, 1)).astype(float))
    return fit


def delayed(**more):
    return seen_fit(delay=pdsir.Gamma(2), **more)


def binomial(n, p):
    return stats.binom.pmf(np.arange(n + 1), n, p)


def sum_of_coins(chances):
    return np.polynomial.polynomial.polyfromroots(1 - 1 / np.array(chances)) * np.prod(chances)


def test_a_nowcast_goes_by_the_time_of_the_event_and_skips_the_initial_infective():
    table = delayed(completeness=[1, 0.5]).nowcast()
    assert table["observed"].tolist() == [1, 1]
    assert table["events_median"].tolist() == [2, 3]
    assert table["median"].tolist() == table["late_median"].tolist() == [0, 3]


def test_under_reporting_thins_the_late_events_alone():
    draws = nowcast_draws(delayed(paths=DRAWS, reporting=0.6, completeness=[1, 0.5]))
    assert np.all(draws.uncounted[..., 0] == [0, 3])
    assert_distribution(draws.late[:, 1, 0], sum_of_coins([0.3 / 0.7, 0.6, 0.6]))
    draws = nowcast_draws(seen_fit(DRAWS, reporting=0.6, completeness=[1, 0.5]))
    assert np.all(draws.uncounted[..., 0] == [1, 2])
    assert not draws.late[:, 0].any()
    assert_distribution(draws.late[:, 1, 0], binomial(2, 0.3 / 0.7))


def test_what_nobody_observed_is_not_late():
    fit = seen_fit(counts=[None, 1], completeness=[1, 0.5])
    assert fit.nowcast()[["median", "late_median"]].to_numpy().tolist() == [[2, 0], [2, 2]]
    assert "is 4. For 2, that" in nowcast_findings(fit)[0]


def test_a_forecast_holds_the_reports_still_to_come_and_the_removals():
    forecast = delayed(removals=[1, 1]).forecast(KEY, 3, num_draws=5)
    assert np.all(forecast.draws == [1, 1, 0])
    assert np.all(forecast.removal_draws == [2, 1, 0])
    assert forecast.table["removals_total_median"].tolist() == [2, 3, 3]
    hub = forecast.to_hub(stream="removals", quantiles=[0.5])
    assert (hub["value"].tolist(), hub["target"][0]) == ([2, 1, 0], "day inc removal")


def test_each_stream_is_thinned_by_its_own_chances():
    fit = delayed(removals=[1, 1], reporting=0.8, removal_reporting=0.3, completeness=[1, 0.1])
    assert_distribution(fit.forecast(KEY, 1, num_draws=DRAWS).draws[:, 0], binomial(1, 0.8))
    forecast = fit.forecast(KEY, 2, num_draws=DRAWS, completeness=[1, 0.5])
    assert_distribution(forecast.draws[:, 1], binomial(1, 0.4))
    assert_distribution(forecast.removal_draws[:, 0], binomial(2, 0.3))


def test_a_new_case_is_reported_after_its_own_delay():
    """The one susceptible person is infected at once."""
    fit = delayed(beta=1e4)
    fit = replace(fit, data=fit.data.with_population(susceptible=6, infectious=1))
    new = fit.forecast(KEY, 3, num_draws=DRAWS).draws - [1, 1, 0]
    assert new.cumsum(axis=1).mean(axis=0) == pytest.approx(
        stats.gamma.cdf([1, 2, 3], 2, scale=0.5), abs=0.025
    )


def test_arrivals_are_in_the_removals_and_not_in_the_counts():
    forecast = delayed(removals=[1, 1]).forecast(
        KEY, 200, interval=100, imported=[4, 0], num_draws=9
    )
    assert np.all(forecast.draws.sum(axis=1) == 2)
    assert np.all(forecast.removal_draws.sum(axis=1) == 8)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.forecast(KEY, completeness=[1, 1]), "each of the 4 intervals"),
        (lambda fit: fit.forecast(KEY, completeness=80), "write 0.8"),
        (lambda fit: fit.forecast(KEY).to_hub(stream="removals"), "--removals"),
        (lambda fit: fit.nowcast(level=90), "level"),
    ],
)
def test_bad_requests_name_the_fix(ask, message):
    with pytest.raises(pdsir.InputError, match=message):
        ask(delayed())


def test_the_check_redraws_reports_and_removals_given_the_time_elapsed():
    fit = delayed(removals=[1, 1], completeness=[1, 0.5], removal_reporting=0.8)
    predictions, delay = predictive._predict(fit, DRAWS)["total"], stats.gamma(2, scale=0.5)
    arrives = 1 - delay.sf(1.4) / delay.sf(0.4)  # Only the case of time 0.6 is under way at 1.
    assert_distribution(predictions[0].draws[:, 1].astype(int), binomial(1, 0.5 * arrives))
    removed = predictions[1].draws[:, 1].astype(int)
    assert_distribution(removed, binomial(2, 0.8 * (1 - np.exp(-0.5))))


def test_each_stream_is_checked_where_it_was_observed():
    check = seen_fit(counts=[None, 3], removals=[1, None]).check()
    assert check["observed"].isna().tolist() == [True, False]
    assert check["removals_upper"].isna().tolist() == [False, True]
    assert check[["outside", "removals_outside"]].to_numpy().tolist() == [[0, 0], [1, 0]]
    assert "1 of 1. Counts of removals: 0 of 1." in check_finding(check)


def test_removals_that_the_model_cannot_explain_get_a_warning():
    (warning,) = predictive.misfit_warnings(seen_fit(counts=[0, 0], removals=[1, 30]))
    assert "cannot explain the removals" in warning


def test_bands_hold_the_running_total_of_each_stream():
    table = seen_fit(removals=[1, 1]).bands().table["median"]
    assert (table["events"].tolist(), table["removals"].tolist()) == ([0, 2, 5], [0, 1, 2])


@pytest.mark.parametrize("late", [{"delay": pdsir.Gamma(2)}, {"completeness": [1, 0.5]}])
def test_r_now_is_depleted_by_the_cases_that_are_in_no_count(late):
    assert seen_fit(8, beta=0.05, **late).now()["R_now"] == pytest.approx(2 * 15 / 20)


def test_the_command_prints_the_nowcast_only_for_late_reports():
    fit = delayed(paths=8)
    assert [row["median"] for row in json.loads(printing.fit_as_json(fit))["nowcast"]] == [0, 3]
    assert "in no count yet is 3" in printing.fit_as_text(fit)
    assert "nowcast" not in json.loads(printing.fit_as_json(seen_fit(8)))


def test_a_saved_fit_answers_for_both_streams(tmp_path, capsys):
    fit = delayed(paths=8, removals=[None, 1], completeness=[1, 0.5])
    fit.save(file := str(tmp_path / "fit.nc"))
    stored = xr.load_dataset(file, group="observed_data", engine="h5netcdf")
    np.testing.assert_equal(stored["removals"].values, [np.nan, 1])
    assert main(["forecast", file, "--completeness", "0,1,1,1"]) == 0
    out = capsys.readouterr().out
    assert "will be 1. That of removals will be 3." in out
    assert "Removals:\n" in out
    assert main(["report", file]) == 0
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert all(
        text in page
        for text in ("not reported yet", "<th>Removals (90% range)</th>", "down to 50%")
    )
    labels = [axes.get_ylabel().split("\n")[0] for axes in fit.plot().axes]
    assert labels == ["Reported infections", "Removals", "Infections"]


def test_the_assumptions_deny_a_delay_only_without_one():
    assert "no delay" in " ".join(assumptions(seen_fit()))
    assert "no delay" not in " ".join(assumptions(delayed()))
