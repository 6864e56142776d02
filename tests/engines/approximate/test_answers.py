"""Every answer of an approximate fit, against the outbreak that was simulated or a formula."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pdsir_jax as pdsir
from pdsir_jax.cli.main import main
from pdsir_jax.cli.printing import fit_as_json, fit_as_text
from pdsir_jax.results.now import checked_trend
from pdsir_jax.results.reports.assumptions import assumptions
from pdsir_jax.results.reports.surveillance import weekday_findings
from tests.engines.approximate import shared_fits as shared
from tests.engines.approximate.shared_fits import KEY, plain_fit, rich_fit, routine_fit

pytestmark = pytest.mark.xdist_group("approximate")
FITS = [plain_fit, *(pytest.param(x, marks=pytest.mark.slow) for x in (rich_fit, routine_fit))]


@pytest.mark.parametrize("made", FITS)
def test_a_saved_fit_gives_the_same_answers_and_refuses_paths(made, tmp_path):
    made().save(tmp_path / "fit.nc")
    fit, loaded = made(), pdsir.load(tmp_path / "fit.nc")
    assert (loaded.engine, loaded.now()) == ("approximate", fit.now())
    for answer in (
        pdsir.Fit.check,
        pdsir.Fit.nowcast,
        pdsir.Fit.batches,
        lambda fit: fit.bands().table,
        lambda fit: fit.forecast(KEY, num_draws=100).to_hub(),
    ):
        pd.testing.assert_frame_equal(answer(loaded), answer(fit))
    assert fit.check().outside.mean() < 0.3
    with pytest.raises(pdsir.InputError, match="no paths: the approximate engine"):
        loaded.paths  # noqa: B018


def test_the_nowcast_of_half_reported_counts_is_as_many_again():
    table = plain_fit().nowcast()
    assert np.all(abs(table["median"] - table.observed) < 2.5 * np.sqrt(2 * table.observed))
    assert (table.late_upper == 0).all()


def test_each_option_of_a_forecast_has_its_effect():
    def total(**options):
        return plain_fit().forecast(KEY, 1.0, num_draws=1000, **options).draws.sum(axis=1).mean()

    usual = total()
    assert total(scale_beta=0) == 0
    assert total(completeness=0.5) == pytest.approx(usual / 2, rel=0.03)
    assert total(interval=0.2) == pytest.approx(usual, rel=0.03)
    assert total(imported=200) > 1.2 * usual


@pytest.mark.slow
def test_bands_and_groups_hold_the_hidden_outbreak():
    fit, outbreak = rich_fit(), shared.rich_outbreak()
    assert fit.converged
    bands = fit.bands([2.5, 7], level=0.999).table.loc["total"]
    times = outbreak.infection_times, outbreak.onset_times, outbreak.removal_times
    for name, enter, leave in zip("EI", times, times[1:], strict=False):
        for time, row in bands.loc[name].iterrows():
            people = np.sum((enter <= time) & (time < leave))
            assert row.lower <= people <= row.upper < 1.6 * people + 20
    infected = np.isfinite(times[0]) & (times[0] > 0)
    for k, row in enumerate(fit.by_group(0.999).iloc[:2].itertuples()):
        cases = np.sum(infected & (outbreak.group_index == k))
        assert row.infections_lower <= cases <= row.infections_upper < 1.1 * cases
    late = np.sum((times[1] <= 7) & (outbreak.report_times > 7) & (times[1] > 0))
    assert fit.nowcast().loc["total", "median"].sum() == pytest.approx(late, rel=0.25)


@pytest.mark.slow
def test_futures_of_groups_with_removals_match_exact_simulations(tmp_path):
    fit, outbreak = rich_fit(), shared.rich_outbreak()
    people = {n: getattr(outbreak, n) for n in ("susceptible", "infectious", "groups", "event")}
    longer = pdsir.simulate(KEY, shared.RICH, shared.RICH_TRUTH, edges=[0, 7, 9], **people)
    forecast = fit.forecast(KEY, 2, interval=2, num_draws=400)
    for draws, followed in (
        (forecast.draws, longer.counts),
        (forecast.removal_draws, longer.removals),
    ):
        assert np.all(abs(draws[:, 0].mean(axis=0) - followed[1]) < 4 * draws[:, 0].std(axis=0))
    unchanged = shared.RICH_TRUTH | {"R0": 2.2}
    without = pdsir.simulate(KEY, shared.RICH, unchanged, edges=[0, 7, 9], **people)
    averted = np.sum(without.infection_times <= 7) - np.sum(outbreak.infection_times <= 7)
    assert np.median(fit.counterfactual(KEY, num_draws=400).averted) == pytest.approx(averted, 0.15)
    assert set(forecast.to_hub(locations=True).location) >= {"young", "old"}
    fit.report(tmp_path / "report.html")
    assert "The approximate engine fitted" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_routine_counts_show_their_weekdays_season_and_batches(tmp_path, capsys):
    fit = routine_fit()
    assert [w for w in fit.warnings if "converged" not in w] == []
    assert fit.batches().reported_with.astype(str).tolist() == ["2024-01-08", "2024-01-15"]
    text, found = fit_as_text(fit), json.loads(fit_as_json(fit))
    for words in ("no clear weekly", "2024-01-07; 2024-01-14", "no clear season", "feedback"):
        assert words in text
    assert [row["start"] for row in found["batches"]] == ["2024-01-07", "2024-01-14"]
    assert min(found["weekday_effect"], key=lambda row: row["median"])["day_of_week"] == "Saturday"
    sharper = fit.posterior.weekday_effect * [1, 1, 2, 1, 1, 0.5, 1]
    (sentence,) = weekday_findings(
        replace(fit, posterior=fit.posterior.assign(weekday_effect=sharper))
    )
    assert "highest on Wednesdays" in sentence
    assert "lowest on Saturdays" in sentence
    said = " ".join(assumptions(fit))
    assert "Every one is reported" not in said
    assert "season to come" not in said
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "How are the counts reported?" in page
    assert "Is there a season?" in page
    fit.save(tmp_path / "fit.nc")
    main(["forecast", str(tmp_path / "fit.nc")])
    assert "towards its seasonal course with a half-life of" in capsys.readouterr().out


@pytest.mark.slow
def test_a_last_count_six_times_the_level_is_no_confident_growth():
    fit = routine_fit(last=6 * 600)
    assert fit.now()["chance_above_1"] < 0.9
    (warning,) = (w for w in fit.warnings if "converged" not in w)
    assert "backlog" in warning


def test_growth_is_uncertain_while_the_last_count_may_be_a_backlog():
    now, counts = {"chance_above_1": 0.99}, shared.plain_data().counts.copy()
    assert checked_trend(plain_fit(), now) == "growing"
    counts[-1] = 6 * counts[-2]
    doubtful = replace(plain_fit(), data=shared.with_counts(counts, susceptible=10**5))
    assert checked_trend(doubtful, now) == "uncertain"


@pytest.mark.parametrize("kind", ["weekdays", "season", "delay"])
def test_a_plot_of_a_missing_piece_names_it(kind):
    with pytest.raises(pdsir.InputError, match="That needs"):
        plain_fit().plot(kind)
