"""The terms of the approximate density, and its changes of variables."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.engines.approximate import densities
from pdsir_jax.engines.approximate.cells import cell_problem, padded_length
from pdsir_jax.engines.approximate.coordinates import bounded
from pdsir_jax.engines.approximate.rates import Evidence, rates_of
from pdsir_jax.model.parts.noise import FACTORS
from pdsir_jax.model.unknowns import RATE

pytestmark = pytest.mark.usefixtures("x64")


def assert_proportional(logs, others, tolerance):
    assert np.ptp(np.asarray(logs) - others) < tolerance


def test_the_terms_are_the_gamma_dirichlet_and_poisson_densities():
    ratios, shapes = np.meshgrid([0.2, 0.9, 2.5], [1.5, 7.0, 900.0])
    expected = stats.gamma.logpdf(ratios, shapes, scale=1 / shapes) + np.log(ratios)
    assert_proportional(densities.gamma_term(ratios, shapes).log_density, expected, 0.005)

    shares, sizes = np.array([0.1, 0.3, 0.6]), np.array([6.0, 40.0, 500.0])
    means = np.array([[0.2, 0.3, 0.5], [0.3, 0.3, 0.4], [0.1, 0.2, 0.7]])
    expected = [stats.dirichlet.logpdf(shares, n * m) for n, m in zip(sizes, means, strict=True)]
    assert_proportional(densities.log_dirichlet(np.log(shares), means, sizes), expected, 0.01)

    for count in (0.0, 1.0, 70.0):
        means = np.array([0.1, 3.0, 80.0])
        found = densities.poisson_term(count, means, 1.0).log_density
        assert_proportional(found, stats.poisson.logpmf(count, means), 1e-9)


def test_a_large_noisy_count_has_the_law_that_is_simulated():
    count, noise = 1e8, np.array([[0.05], [0.4]])
    ratios = np.array([0.1, 0.7, 1.0, 1.5, 6.0])
    scores = (np.sqrt(ratios) - 1 / np.sqrt(ratios)) / noise
    expected = stats.t.logpdf(scores, 4) + np.log(np.cosh(np.log(ratios) / 2) / noise)
    assert_proportional(
        densities.log_noisy_count(count, count / ratios, 1.0, noise), expected, 1e-4
    )


@given(count=st.integers(0, 10**4), mean=st.floats(1e-3, 1e4))
def test_no_residual_exceeds_its_deviance(count, mean):
    with jax.enable_x64(True):
        term = densities.poisson_term(float(count), mean, 1.0)
        assert term.residual**2 <= -2 * term.log_density + 1e-7


def test_bounded_values_stay_inside_and_have_their_jacobian():
    values = np.linspace(-6, 6, 25)
    slope = jax.vmap(jax.grad(lambda x: bounded(x, -1.0, 0.5, 0.3)[0]))(values)
    inside, logs = jax.vmap(lambda x: bounded(x, -1.0, 0.5, 0.3))(values)
    assert inside.min() > -1
    assert inside.max() < 0.5
    np.testing.assert_allclose(logs, np.log(slope), atol=1e-5)


@pytest.mark.parametrize("drift", [None, 0.2])
def test_the_rates_have_the_jacobian_of_their_map(drift):
    rng, priors = np.random.default_rng(0), {"R0": dist.Uniform(0.01, 50)}
    model = pdsir.SIR(pdsir.Weibull(2), priors, drift=drift, noise=0.3)
    problem = cell_problem(model, pdsir.Incidence([5] * 16, np.arange(17), None, 3))
    by_cell = rng.gamma(2, 10, (3, 1, problem.cells))
    evidence = Evidence(*by_cell, np.ones((1, 16)), np.ones((1, 16)))
    size = 16 if drift else 1

    def mapped(scores):
        free = {RATE: scores[:size] if drift else scores[0], FACTORS.name: scores[size:]}
        params, log_jacobian = rates_of(problem, free, {"mean_period": jnp.zeros(())}, evidence, {})
        return jnp.append(params[RATE], params[FACTORS.name]), log_jacobian

    scores = rng.normal(size=size + 16) - np.eye(size + 16)[0] * (not drift)
    matrix, log_jacobian = jax.jit(jax.jacfwd(mapped, has_aux=True))(scores)
    assert log_jacobian == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-4)


@given(intervals=st.integers(1, 6000))
def test_series_of_similar_length_are_padded_alike(intervals):
    length = padded_length(intervals)
    assert intervals <= length < max(intervals + 32, 1.26 * intervals)
    assert padded_length(length) == length
