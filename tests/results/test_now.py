"""R now and the growth rate, and how they are shown."""

import re
from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special

import pdsir_jax as pdsir
from pdsir_jax.cli.printing import fit_as_text
from pdsir_jax.results.diagnostics import SUMMARY_COLUMNS
from pdsir_jax.results.growth import growth_rates
from pdsir_jax.results.reports import findings
from pdsir_jax.results.reports.assumptions import assumptions
from tests.results.made_fits import KEY, drifting_fit, seir_fit, without_paths

RATES = np.array([-0.25, -0.05, 0.01, 0.3, 2.0])
MEANS = {"mean_period": np.full(5, 3.0), "mean_latent_period": np.full(5, 2.0)}
SHAPES = np.array([1.0, 1.7, 2.2, 3.1, 4.0])


class Even(pdsir.PeriodFamily):
    def unit(self, shape):
        return dist.Uniform(0.0, shape)


def weibull_2(s):
    scale = 1 / special.gamma(1.5)
    return 1 - s * scale * np.sqrt(np.pi) / 2 * special.erfcx(s * scale / 2)


@pytest.mark.parametrize(
    ("model", "latent", "infectious"),
    [
        (pdsir.SIR(), None, lambda s: 1 / (1 + s)),
        (pdsir.SIR(pdsir.Weibull(2)), None, weibull_2),
        (pdsir.SIR(pdsir.Gamma(dist.Gamma(2))), None, lambda s: (1 + s / SHAPES) ** -SHAPES),
        (pdsir.SIR(Even(1)), None, lambda s: special.exprel(-2 * s)),
        (pdsir.SIR(pdsir.LogNormal(0.01)), None, lambda s: np.exp(-s)),
        (pdsir.SEIR(pdsir.Gamma(3)), lambda s: (1 + s / 3) ** -3, lambda s: 1 / (1 + s)),
    ],
)
def test_growth_rates_match_closed_forms(model, latent, infectious):
    """Each function is the Laplace transform of a period with mean 1."""
    R = 3 * RATES / (1 - infectious(3 * RATES)) / (latent(2 * RATES) if latent else 1)
    values = MEANS | ({} if isinstance(model.infectious_period.shape, float) else {"shape": SHAPES})
    np.testing.assert_allclose(growth_rates(model, R, values), RATES, rtol=5e-3)


@pytest.mark.parametrize("sigma", [0.3, 1.0])
def test_a_heavy_tail_still_gives_a_decline(sigma):
    R = np.array([0, 0.5, 0.98, 1, 1.02])
    rates = growth_rates(pdsir.SIR(pdsir.LogNormal(sigma)), R, MEANS)
    assert np.isfinite(rates).all()
    assert (np.diff(rates) > 0).all()
    generation_time = 3 * np.exp(sigma**2) / 2
    np.testing.assert_allclose(rates[2:], (R[2:] - 1) / generation_time, rtol=0.2, atol=1e-9)


@pytest.mark.parametrize(("susceptible", "remaining"), [(40, 16 / 20), (None, 1)])
def test_r_now_is_the_last_r0_after_depletion_in_every_draw(susceptible, remaining):
    fit = without_paths(drifting_fit(susceptible))
    R = remaining * fit.posterior.R0[..., -1].values
    rates, now = (R - 1) / fit.posterior.mean_period.values, fit.now(level=0.5)
    assert now["R_now_upper"] == pytest.approx(np.quantile(R, 0.75))
    assert now["chance_above_1"] == np.mean(R > 1)
    assert now["doubling_time"] == pytest.approx(np.log(2) / np.median(rates), rel=1e-3)
    assert fit.summary().loc["R_now", "mean"] == pytest.approx(R.mean())


def test_hidden_depletion_comes_from_the_paths():
    assert seir_fit().now()["R_now"] == pytest.approx(0.985)
    fit = drifting_fit(reporting=0.5)
    assert fit.now()["R_now"] == pytest.approx(0.8 * fit.paths.R0[:, -1].median())
    assert "R_now" not in without_paths(fit).summary().index
    with pytest.raises(pdsir.InputError, match="keep_paths"):
        without_paths(fit).now()


def test_the_summary_leads_with_now_and_prints_no_row_by_interval():
    fit = drifting_fit()
    table = fit.summary()
    assert tuple(table.columns) == SUMMARY_COLUMNS
    assert list(table.index[[0, 1, -1]]) == ["R_now", "growth_rate", "R0[2]"]
    for text in (str(table), table._repr_html_(), fit_as_text(fit)):
        assert "mean_period" in text
        assert "R0[1]" not in text
    assert "R0[1]" in str(table.loc[["R0[1]"]])
    assert fit_as_text(fit).split("\n\n")[1].startswith("R now (2020-03-03) is about 1.")


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (1, "cases double in"),
        (0.5, "cases halve in"),
        (1 / 1.2, "from new cases halving"),
        (0, "nobody"),
    ],
)
def test_the_pace_in_words(factor, words):
    fit = drifting_fit()
    fit = replace(fit, posterior=fit.posterior.assign(R0=factor * fit.posterior.R0))
    assert words in findings.now_findings(fit)[1]


def test_r_now_from_few_cases_says_so():
    fit = drifting_fit()
    assert "With 4 cases counted from 2020-03-01" in findings.now_findings(fit)[-1]
    busy = replace(fit, data=replace(fit.data, counts=[1, 2, 2]))
    assert len(findings.now_findings(busy)) == 2


def test_the_plot_of_r_ends_at_r_now():
    fit = drifting_fit()
    median = fit.plot("Rt").axes[0].lines[0].get_ydata()
    assert median[-1] == pytest.approx(fit.now()["R_now"], rel=0.02)
    assert median[0] == pytest.approx(3, rel=0.02)


def test_the_report_of_an_unlimited_population(tmp_path):
    drifting_fit(None).report(tmp_path / "report.html")
    text = re.sub(r"data:image[^\"]*", "", (tmp_path / "report.html").read_text())
    assert (
        text.index("R now") < text.index("R(t) is the number") < text.index("people infectious is")
    )
    for phrase in ("never run short", "1 arrived infectious", "no more cases are imported"):
        assert phrase in text
    for phrase in (
        "never changes",
        "as many were susceptible",
        "stays as it is",
        "stays infectious",
    ):
        assert phrase not in text


def test_sentences_follow_the_pieces():
    fit = drifting_fit(reporting=0.5)
    forecast = findings.forecast_finding(fit, fit.forecast(KEY, scale_beta=0.5, num_draws=20))
    text = " ".join([*findings.state_findings(fit), *assumptions(fit), forecast])
    for phrase in (
        "infected since the start is 4.",
        "40 people, of whom an estimated share was susceptible, and an estimated number newly",
        "half-life of 4.6 days",
        "multiplied by 0.5 and goes on drifting",
        "rest on their priors: the first R0, mean_period",
    ):
        assert phrase in text
    steady = " ".join(assumptions(drifting_fit(drift=None)))
    assert "underlying rate of transmission never changes" in steady
    assert "random factor" in steady
