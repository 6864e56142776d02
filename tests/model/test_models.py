import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.model.periods import Law
from pdsir_jax.model.priors import describe_prior, parse_prior
from pdsir_jax.runtime.compiling import call
from tests.cases import CASES, build

DATA = pdsir.Incidence([1, 2], [0, 1, 2], 10, 1)
GAMMA = dist.Gamma(2, 1)


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        (pdsir.Exponential(), stats.expon(scale=1 / 3)),
        (pdsir.Weibull(1.7), stats.weibull_min(1.7, scale=3 ** (-1 / 1.7))),
        (pdsir.Gamma(2.5), stats.gamma(2.5, scale=1 / 3)),
        (pdsir.LogNormal(0.6), stats.lognorm(0.6, scale=1 / 3)),
    ],
)
def test_families_have_the_documented_law(family, truth):
    def evaluate(x):
        law = Law.from_lam(family, np.log(3), family.shape)
        return law.log_density(x), law.log_mean, law.inverse_hazard(law.hazard(x))

    x = np.linspace(0.05, 2, 9)
    log_density, log_mean, same = call(evaluate, x, once=True)
    np.testing.assert_allclose(log_density, truth.logpdf(x))
    np.testing.assert_allclose(np.exp(log_mean), truth.mean())
    np.testing.assert_allclose(same, x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pdsir.SIR(priors={"gamma": GAMMA}), "no prior called 'gamma'"),
        (lambda: pdsir.SIR(priors={"latent_lam": GAMMA}), "no prior called"),
        (lambda: pdsir.SIR(priors={"beta": GAMMA, "R0": GAMMA}), "both beta and R0"),
        (lambda: pdsir.SIR(priors={"R0": dist.Normal(2, 1)}), "below zero"),
        (lambda: pdsir.SIR(priors={"R0": dist.Poisson(2)}), "continuous"),
        (lambda: pdsir.SIR(priors={"R0": 2}), "NumPyro distribution"),
        (lambda: pdsir.SIR(priors={"R0": GAMMA.expand([3])}, change_points=[1]), "shape"),
        (lambda: pdsir.SIR(reporting=50), "probability"),
        (lambda: pdsir.SIR(reporting=GAMMA), "above 1"),
        (lambda: pdsir.SIR(change_points=[2, 1]), "must increase"),
        (lambda: pdsir.SIR("weibull"), "family"),
        (lambda: pdsir.Weibull(0), "above zero"),
        (lambda: pdsir.mean_field_estimate(pdsir.SIR(change_points=[2]), DATA), "outside the data"),
    ],
)
def test_bad_models_are_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "Gamma(1, len('a'))",
        "Gamma(1+1, 1)",
        "Gamma(-1, 1)",
        "Gamma()",
        "Gama(1)",
        "kl_divergence(1, 2)",
        "Gamma(1e999, 1)",
        "Gamma(**{})",
        "2",
    ],
)
def test_prior_text_is_parsed_and_never_run(text):
    with pytest.raises(pdsir.InputError):
        parse_prior(text)


@given(
    st.sampled_from(["Gamma", "LogNormal", "Beta", "Weibull", "InverseGamma"]),
    st.floats(1e-3, 1e3),
    st.floats(1e-3, 1e3),
)
def test_prior_text_rebuilds_the_prior(name, first, second):
    prior = getattr(dist, name)(first, second)
    again = parse_prior(describe_prior(prior, exact=True))
    assert type(again) is type(prior)
    for found, stated in zip(jax.tree.leaves(again), jax.tree.leaves(prior), strict=True):
        np.testing.assert_array_equal(found, stated)


def test_mean_field_estimate_is_near_the_posterior_in_any_unit_of_time():
    model, data = pdsir.SIR(pdsir.Weibull(2)), build("paper")[1]
    estimate = pdsir.mean_field_estimate(model, data)
    for name, truth in CASES["paper"]["posterior"].items():
        assert abs(estimate[name] - truth["mean"]) < truth["sd"]
    in_hours = pdsir.mean_field_estimate(
        model, pdsir.Incidence(data.counts, 24 * data.edges, 1000, 10)
    )
    assert in_hours["R0"] == pytest.approx(estimate["R0"], rel=1e-3)
    assert in_hours["mean_period"] == pytest.approx(24 * estimate["mean_period"], rel=1e-3)
