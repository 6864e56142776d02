"""What people read: the verdict, the digits, the user's own words, and priors as ranges."""

import html
import json
import re
from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.cli.printing import fit_as_json, fit_as_text
from pdsir_jax.results.phrases import rounded
from pdsir_jax.results.predictive import misfit_warnings
from pdsir_jax.results.prior_ranges import prior_ranges
from pdsir_jax.results.reports import findings, report
from pdsir_jax.results.superspreading import spreading_share
from pdsir_jax.results.warnings.prior_check import prior_warnings
from pdsir_jax.results.warnings.prior_conflict import generation_time_warnings
from tests.results.made_fits import drifting_fit, empty_fit, seir_fit, simulated_fit, without_paths
from tests.results.test_investigating import births, last_infective


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ((0.5627, 0.9719, 1.6696), "0.56 0.97 1.7"),
        ((0.991, 1.0213, 1.052), "0.99 1.02 1.05"),
        ((23009, 31480, 42415), "23,000 31,000 42,000"),
        ((-0.03255, 0, 0.0996), "-0.033 0 0.10"),
    ],
)
def test_figures_have_the_digits_that_their_range_deserves(values, shown):
    assert rounded(*values) == shown.split()


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e15, 1e15, allow_subnormal=False), min_size=3, max_size=3))
def test_rounding_stays_within_a_twentieth(values):
    shown = [float(text.replace(",", "")) for text in rounded(*values)]
    np.testing.assert_allclose(shown, values, rtol=0.053)


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (1, "is growing"),
        (0.87, "is probably growing"),
        (1 / 1.2, "do not show whether"),
        (0.8, "is probably declining"),
        (0.5, "is declining"),
    ],
)
def test_the_verdict_follows_the_chance_that_r_is_above_1(factor, words):
    fit = without_paths(drifting_fit())
    fit = replace(fit, posterior=fit.posterior.assign(R0=factor * fit.posterior.R0))
    assert words in fit_as_text(fit).splitlines()[0]


def test_the_text_leads_with_the_chance_that_it_is_over_and_ends_with_the_diagnostics():
    lines = fit_as_text(empty_fit()).splitlines()
    assert lines[0] == "The outbreak is probably over: the chance of no more cases is over 99%."
    assert lines[-3].startswith("beta")
    assert re.fullmatch("Converged: .* Engine: exact.", lines[-1])
    verdict, wait = findings.verdict(last_infective(R0=0.5))
    assert verdict == "The outbreak may be over: the chance of no more cases is 67%."
    assert re.fullmatch(r"With no case up to 2024-03-1[5-8], that chance will pass 95%.", wait)


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ((0.2, 0.4), "fell by about 70% (90% range: 61% to 79%). The chance that it fell is over"),
        ((2, 4), "rose by about 200% (90% range: 110% to 290%)"),
        ((0.5, 1.1), "probably fell, by about 20% (90% range: a fall of 47% to a rise of 7%)"),
        ((0.5, 1.6), "did not clearly change"),
    ],
)
def test_a_change_is_told_with_its_date_and_its_range(factors, words):
    fit = births()
    R0 = fit.posterior.R0.copy()
    R0[..., 1] = R0[..., 0] * np.linspace(*factors, 100).reshape(2, 50)
    (sentence,) = findings.change_findings(replace(fit, posterior=fit.posterior.assign(R0=R0)))
    assert sentence.startswith("On 2024-03-02, transmission ")
    assert words in sentence


def test_segments_are_named_by_their_times():
    assert "R0[1] from time 12 to 14 " in fit_as_text(seir_fit())


def test_a_decline_for_want_of_susceptibles_is_said_to_be_one():
    assert not findings.depletion_findings(drifting_fit(40))
    (sentence,) = findings.depletion_findings(drifting_fit(10))
    assert "5 of the 10 were at risk, and that 80% of those" in sentence


def test_the_report_uses_the_users_title_and_noun(tmp_path, monkeypatch):
    labels = []

    def read(figure):
        labels.extend(axes.yaxis.label for axes in figure.axes)
        return {"wide": "", "narrow": ""}

    monkeypatch.setattr(report, "_pictures", read)
    fit, title = simulated_fit(), "Ward <b>7</b> {{ 1 }}"
    fit.report(tmp_path / "page.html", title=title, counted="ICU $admissions$")
    page = (tmp_path / "page.html").read_text()
    assert page.count(html.escape(title)) == 2
    said = page[: page.index("<h2>Assumptions")]
    assert "the number of ICU $admissions$ from" in said
    assert "infections" not in said.lower()
    assert (labels[0].get_text(), labels[0].get_parse_math()) == ("ICU $admissions$ per day", False)
    assert "counted" not in fit.run


@pytest.mark.parametrize("words", [{"title": "a\nb"}, {"counted": " "}, {"counted": 3}])
def test_a_title_or_a_noun_is_one_line(words, tmp_path):
    with pytest.raises(pdsir.InputError, match="one line"):
        empty_fit().report(tmp_path / "page.html", **words)


def test_priors_are_given_as_their_central_ranges():
    priors = {
        "R0": (dist.LogNormal(0.5, 0.6), stats.lognorm(0.6, scale=np.exp(0.5))),
        "lam": (dist.Gamma(0.01, 1), stats.gamma(0.01)),
        "susceptible_share": (dist.Uniform(0.2, 0.8), stats.uniform(0.2, 0.6)),
        "infectious": (dist.Poisson(30), stats.poisson(30)),
    }
    model = pdsir.SIR(priors={name: prior for name, (prior, _) in priors.items()})
    posterior = xr.Dataset(dict.fromkeys(priors, (("chain", "draw"), np.full((2, 2), 0.5))))
    found = prior_ranges(replace(empty_fit(), model=model, posterior=posterior))
    for name, (_, reference) in priors.items():
        ends = [float(end) for end in found[name].split(" to ")]
        np.testing.assert_allclose(ends, reference.ppf([0.05, 0.95]), rtol=0.06, atol=1e-9)


def test_leading_zeros_are_no_fault_of_a_model_with_imports(tmp_path):
    rows = (f"2024-03-{day + 1:02},{count}" for day, count in enumerate([0] * 9 + [1, 2, 4]))
    (tmp_path / "counts.csv").write_text("\n".join(["date,cases", *rows]))
    with pytest.warns(UserWarning, match="Unless a model lets cases come from outside") as caught:
        pdsir.read_incidence(tmp_path / "counts.csv")
    assert "plain model" not in str(caught[0].message)


def test_a_variable_on_a_new_axis_needs_no_code_of_its_own():
    fit, days = drifting_fit(), ["Mon", "Tue"]
    effect = fit.posterior.drift.expand_dims(weekday=days, axis=-1)
    fit = replace(fit, posterior=fit.posterior.assign(weekday_effect=effect))
    labels = [axes.get_ylabel() for axes in fit.plot("traces").axes]
    for shown in (repr(fit.summary()), fit_as_text(fit), labels):
        assert "weekday_effect[Tue]" in shown


def with_draws(fit, **medians):
    """Draws that scatter by 5% about these medians."""
    scatter = fit.posterior.drift / fit.posterior.drift.median()
    return replace(
        fit, posterior=fit.posterior.assign({n: x * scatter for n, x in medians.items()})
    )


@pytest.mark.parametrize(("fitted", "way"), [(1.55, "closer to 1"), (1.65, ""), (2.45, "further")])
def test_the_stated_and_the_fitted_generation_time_are_set_side_by_side(fitted, way):
    fit = with_draws(drifting_fit(), generation_time=fitted)
    assert f"was given as 2 days, and is fitted as about {fitted} days" in fit_as_text(fit)
    found = json.loads(fit_as_json(fit))["generation_time"]
    assert (found["stated"], found["median"]) == (2, pytest.approx(fitted, rel=0.01))
    warnings = generation_time_warnings(fit.model, fit.posterior)
    assert [way in text and "--generation-uncertainty 0" in text for text in warnings] == [
        True
    ] * bool(way)


@pytest.mark.parametrize("k", [0.1, 1, 3])
def test_the_share_that_causes_80_percent_is_that_of_ranked_cases(k):
    ranked = stats.gamma(k).isf((np.arange(200_000) + 0.5) / 200_000)
    expected = np.searchsorted(ranked.cumsum(), 0.8 * ranked.sum()) / len(ranked)
    assert spreading_share(np.array(k)) == pytest.approx(expected, abs=1e-3)


def test_superspreading_is_told_with_whether_the_counts_tell_it():
    (given,) = findings.superspreading_findings(drifting_fit(dispersion=1.0))
    assert "43.9% of cases cause 80%" in given
    fit = with_draws(drifting_fit(dispersion=dist.Uniform(0.01, 1)), dispersion=0.1)
    for mass in (0.3, 0.85):
        masses = xr.Dataset({"mass": ("parameter", [mass])}, {"parameter": ["dispersion"]})
        (sentence,) = findings.superspreading_findings(replace(fit, prior_density=masses))
        assert re.match(r"The dispersion k is about 0.10.*so about 9.\d% ", sentence)
        texts = [sentence, *prior_warnings(fit.model, fit.posterior, masses)]
        assert sum("cannot tell" in text for text in texts) == 2 * (mass > 0.6)


def test_a_change_at_an_unknown_time_is_dated_and_blurs_the_bands():
    fit, times = births(), np.linspace(0.5, 1.5, 100)
    paths = fit.paths.isel(path=[0] * 100).assign(
        change_points=(("path", "change_point"), times[:, None])
    )
    posterior = fit.posterior.assign(
        change_points=(("chain", "draw", "change_point"), times.reshape(2, 50, 1))
    )
    model = replace(fit.model, change_points=[dist.Uniform(0.1, 1.9)])
    fit = replace(fit, model=model, paths=paths, posterior=posterior)
    R0 = fit.bands([0.4, 0.8, 1.2, 1.6]).table.loc["R0"][["lower", "median", "upper"]] / 1e8
    np.testing.assert_allclose(R0, [[10, 10, 10], [1, 10, 10], [1, 1, 10], [1, 1, 1]])
    text = fit_as_text(fit)
    assert re.search(r"Around 2024-03-0. \(90% range: 2024-03-01 to 2024-03-02\), tr.* fell", text)
    assert "R0[1] after the change" in text
    assert re.search(r"change_points ~ .*; 90% range: 2024-03-01 to 2024-03-02", text)
    assert "Its 90% range" in [x.get_text() for x in fit.plot("Rt").legends[0].texts]


def test_advice_does_not_offer_the_model_that_is_in_use():
    fit = simulated_fit()
    counts = np.where(np.arange(10) == 2, 0, fit.data.counts)
    pieces = dict.fromkeys(("drift", "noise", "imports")) | {"priors": {"susceptible_share": None}}
    for model, offers in ((fit.model, True), (pdsir.outbreak_model(0.64, **pieces), False)):
        (warning,) = misfit_warnings(
            replace(fit, model=model, data=replace(fit.data, counts=counts))
        )
        assert ("--generation-time" in warning) == offers
