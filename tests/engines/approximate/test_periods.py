"""The kernels that carry people from cell to cell, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import pdsir_jax as pdsir
from pdsir_jax.engines.approximate.convolution import convolve
from pdsir_jax.engines.approximate.periods import even_passage, histogram, uneven_passage
from pdsir_jax.runtime import loop_kernels
from pdsir_jax.runtime.compiling import call

LAWS = {
    "exponential": (pdsir.Exponential(), stats.expon()),
    "weibull": (pdsir.Weibull(2), stats.weibull_min(2)),
    "gamma": (pdsir.Gamma(0.7), stats.gamma(0.7)),
    "narrow": (pdsir.Gamma(40), stats.gamma(40)),
    "log-normal": (pdsir.LogNormal(0.6), stats.lognorm(0.6)),
}


def _histograms():
    return {name: histogram(family, family.shape) for name, (family, _) in LAWS.items()}


@pytest.fixture(scope="module")
def histograms():
    return call(_histograms, once=True)


@pytest.mark.parametrize("name", LAWS)
def test_a_histogram_has_the_survival_function_and_variance_of_its_family(histograms, name):
    found, law = histograms[name], LAWS[name][1]
    ages = law.ppf([0.01, 0.2, 0.5, 0.9, 0.999])
    survival, once, _ = found.at(ages, np.asarray(law.mean()))
    np.testing.assert_allclose(survival, law.sf(ages), atol=2e-3)
    np.testing.assert_allclose(once, [integrate.quad(law.sf, 0, x)[0] for x in ages], rtol=2e-3)
    assert found.variance == pytest.approx(law.var() / law.mean() ** 2, rel=0.01)


@given(name=st.sampled_from(list(LAWS)), mean=st.floats(0.05, 8))
def test_everyone_leaves_once_and_stays_for_the_mean(histograms, name, mean):
    leaving, time = even_passage(histograms[name], np.asarray(mean), 1.0, 400)
    for weights, total in ((leaving.weights, 1), (leaving.initial, 1), (time.weights, mean)):
        assert weights.min() > -1e-9
        assert weights.sum() == pytest.approx(total, rel=1e-5)
    assert leaving.weights @ np.arange(400) == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize("name", ["exponential", "weibull", "log-normal"])
@pytest.mark.parametrize("rate", [-0.3, 1.2])
def test_cells_keep_the_euler_lotka_equation(histograms, name, rate):
    """Uniform times in cells of this width would alone be off by 0.5% at the faster rate."""
    law, width = LAWS[name][1], 0.2
    exact = integrate.quad(lambda x: np.exp(-rate * x) * law.sf(x), 0, 20)[0]
    weights = even_passage(histograms[name], np.asarray(law.mean()), width, 100).time.weights
    assert weights @ np.exp(-rate * width * np.arange(100)) == pytest.approx(exact, rel=2e-3)


def test_uneven_cells_carry_people_as_a_simulation_does(histograms):
    rng, nodes = np.random.default_rng(0), np.array([0, 0.3, 1.0, 1.2, 2.5, 4.0, 4.0])
    law, people = LAWS["weibull"][1], 200_000
    leaving, time = uneven_passage(histograms["weibull"], np.asarray(law.mean()), nodes)
    starts = rng.uniform(*nodes[1:3], people)
    ends = starts + law.rvs(people, random_state=rng)
    spent = np.diff(np.clip(nodes, starts[:, None], ends[:, None])).mean(axis=0)
    np.testing.assert_allclose(time.weights[:, 1], spent, atol=4e-3)
    left = np.diff((ends[:, None] <= nodes).mean(axis=0))
    np.testing.assert_allclose(leaving.weights[:, 1], left, atol=4e-3)


def test_sums_by_lag_and_by_fourier_transform_agree_with_their_slopes(x64):
    rng = np.random.default_rng(0)
    weights, series = np.exp(-3 * np.arange(16.0)), rng.random((2, 16))
    found = []
    for by_lag in (False, True):
        with loop_kernels.wanted(by_lag):
            loss = jax.value_and_grad(lambda *x: jnp.sin(convolve(*x)).sum(), argnums=(0, 1))
            value, (by_weight, by_entry) = jax.jit(loss)(weights, series)
            found.append(np.hstack([value, by_weight[:7], by_entry.ravel()]))
    np.testing.assert_allclose(*found, atol=1e-9)
    np.testing.assert_allclose(convolve(weights, series)[1], np.convolve(weights, series[1])[:16])
