"""Drift, noise, imports, arrivals and unknown starts, against their definitions."""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.likelihood import position_of
from pdsir_jax.engines.exact.path import UNCOUNTED, Path
from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.engines.exact.proposals.tridiagonal import normal_with
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.model.description import describe_model, rebuild_model
from pdsir_jax.model.gammas import log_falling_share, log_normaliser
from pdsir_jax.model.parameters import named_params
from pdsir_jax.runtime.compiling import call

EDGES = np.array([2.0, 9, 12, 26, 33])
MIDDLES, WIDTHS = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(EDGES)
KEYS = np.random.default_rng(0).integers(2**32, size=(6000, 2), dtype=np.uint32)


def many(model, params, **setting):
    def one(key):
        return pdsir.simulate(key, model, params, edges=EDGES, capacity=128, **setting)

    outbreaks = call(lambda keys: jax.lax.map(one, keys), KEYS)
    assert not outbreaks.truncated.any()
    return outbreaks


def assert_mean(values, expected):
    errors = values.std(axis=0) / math.sqrt(len(values))
    assert (np.abs(values.mean(axis=0) - expected) <= 4 * errors + 1e-12).all(), values.mean(axis=0)


@given(st.floats(1e-8, 1e4))
def test_the_normaliser_of_a_gamma_is_exact(shape):
    expected = shape * math.log(shape) - shape - special.gammaln(shape)
    assert call(log_normaliser, np.float64(shape)) == pytest.approx(expected, abs=1e-10)


@given(st.integers(1, 10**12), st.integers(0, 400))
def test_the_product_of_the_susceptible_shares_is_exact(size, cases):
    found = call(log_falling_share, np.float64(size), np.int32(cases))
    expected = np.log1p(-np.arange(cases) / size).sum() if cases <= size else -np.inf
    assert found == pytest.approx(expected, abs=1e-9)


def test_the_tridiagonal_normal_is_the_dense_one(x64):
    rng = np.random.default_rng(0)
    gradient, diagonal, below = (
        rng.normal(size=6),
        3 + rng.random(6),
        rng.normal(size=6) * [*[1] * 5, 0],
    )
    precision = np.diag(diagonal) + np.diag(below[:-1], 1) + np.diag(below[:-1], -1)
    normal, scores = normal_with(gradient, diagonal, below), rng.normal(size=6)
    np.testing.assert_allclose(precision @ normal.mean, gradient)
    offset = normal.values(scores) - normal.mean
    assert offset @ precision @ offset == pytest.approx(scores @ scores)
    np.testing.assert_allclose(normal.scores(normal.values(scores)), scores)
    assert np.prod(normal.pivots) == pytest.approx(np.linalg.det(precision))


def test_drift_has_the_stated_law_in_simulation_and_in_the_prior(x64):
    model = pdsir.SIR(drift=0.2, reversion=8, priors={"R0": dist.LogNormal(0.3, 0.5)})
    factor, spread = 2 ** (-np.diff(MIDDLES) / 8), 0.2 * np.sqrt(np.diff(MIDDLES))
    outbreaks = many(model, {"R0": 3, "mean_period": 5}, susceptible=20, infectious=1)
    logs = np.log(outbreaks.parameters["R0"])
    scores = (logs[:, 1:] - factor * logs[:, :-1]) / spread
    np.testing.assert_allclose(logs[:, 0], math.log(3))
    assert_mean(scores, 0)
    assert_mean(scores[:, :, None] * scores[:, None], np.eye(3))
    np.testing.assert_allclose(outbreaks.parameters["beta"], np.exp(logs) / 100)

    problem = exact_problem(model, pdsir.Incidence([0] * 4, EDGES, 20, 1))
    curves = logs[:2] + np.array([[0.4], [0]])
    found = [
        problem.transmission.log_prior(
            named_params({"R0": np.exp(x), "mean_period": np.float64(5)}, problem), problem
        )
        for x in curves
    ]
    expected = stats.norm.logpdf(curves[:, 1:], factor * curves[:, :-1], spread).sum(axis=1)
    expected += stats.norm.logpdf(curves[:, 0], 0.3, 0.5)
    assert np.diff(found) == pytest.approx(np.diff(expected))


def test_noise_has_the_stated_variance_and_spares_imports():
    """So many never run short, and nobody is removed: each infective is a Yule process."""
    model, rate = pdsir.SIR(pdsir.Weibull(50), noise=0.8), 0.012
    params = {"R0": 1000 * rate, "mean_period": 1000}
    counts = many(model, params, susceptible=None, infectious=3).counts
    shapes = WIDTHS / 7 / 0.8**2
    nobody = np.cumprod((1 + 3 * rate * WIDTHS / shapes) ** -shapes)
    assert_mean(counts.cumsum(axis=1) == 0, nobody)

    model, params = pdsir.SIR(noise=0.8, imports=0.5), {"R0": 0, "mean_period": 1}
    counts = many(model, params, susceptible=None, infectious=0).counts
    assert_mean(counts, WIDTHS / 2)
    assert_mean((counts - WIDTHS / 2) ** 2, WIDTHS / 2)


def test_imports_deplete_the_share_and_arrivals_do_not():
    priors = {"susceptible_share": dist.Uniform(0, 1), "infectious": dist.Poisson(1)}
    params = {
        "R0": 0,
        "mean_period": 1,
        "mean_latent_period": 9,
        "susceptible_share": 0.5,
        "infectious": 2,
    }
    model = pdsir.SEIR(priors=priors, imports=1.5)
    outbreaks = many(model, params, susceptible=40, infectious=None, imported=[3, 0, 1, 0])
    assert_mean(outbreaks.counts, -20 * np.diff(np.exp(-1.5 / 20 * (EDGES - 2))))
    assert ((outbreaks.infection_times == 2).sum(axis=1) == 2).all()
    arrivals = outbreaks.infection_times[outbreaks.arrived].reshape(-1, 4)
    np.testing.assert_array_equal(outbreaks.onset_times[outbreaks.arrived], arrivals.ravel())
    assert_mean(arrivals, [2 + 7 / 4, 2 + 14 / 4, 2 + 21 / 4, 19])


@pytest.mark.parametrize("susceptible", [9, 10**12, None])
def test_the_likelihood_is_that_of_the_intensity(susceptible, x64):
    """With no population it must also be the limit of a large one."""
    infection, removal = np.array([0, 1.5, 4, 8, 11, 20]), np.array([5, 9, 30, 8.5, 13, 45])
    arrived = np.array([0, 0, 1, 0, 0, 0], bool)
    R0, factors = np.array([2, 0.7, 1.5, 3]), np.array([0.5, 1.3, 2, 0.9])
    data = pdsir.Incidence([1, 1, 2, 0], EDGES, susceptible, 1, imported=[1, 0, 0, 0])
    problem = exact_problem(pdsir.SIR(drift=0.1, noise=0.5, imports=0.3), data)
    params = named_params({"R0": R0, "mean_period": np.float64(6)}, problem)
    params["noise_factors"] = np.resize(np.log(factors), len(problem.counts))
    times = tuple(jnp.append(t, jnp.full(2, 31.0)) for t in (infection, removal))
    sizes = map(jnp.int32, (6, 1, 1))
    path = Path(times, jnp.full(8, UNCOUNTED), *sizes, jnp.append(arrived, jnp.zeros(2, bool)))

    def terms(params, path, problem):
        return log_terms(
            position_of(params, path, problem), problem, problem.transmission, problem.start
        )

    def intensity(t):
        k, cases = np.searchsorted(EDGES - 2, t) - 1, ((infection < t) & ~arrived).sum() - 1
        local = R0[k] * factors[k] / 6 * ((infection < t) & (removal >= t)).sum()
        return (1 - cases / (9 if susceptible == 9 else np.inf)) * (local + 0.3)

    knots = [t for t in (*infection, *removal, *EDGES - 2) if 0 < t < 31]
    expected = sum(math.log(intensity(t)) for t in infection[1:][~arrived[1:]])
    expected -= integrate.quad(intensity, 0, 31, points=knots)[0]
    assert call(terms, params, path, problem, once=True) == pytest.approx(expected, abs=1e-8)


def test_the_outbreak_model_has_its_generation_time_and_takes_overrides():
    def generation_time(model):
        median = {
            name: math.exp(prior.loc) for name, prior in model.priors.items() if "mean_" in name
        }
        unit = model.infectious_period.unit(model.infectious_period.shape)
        age = (unit.variance + unit.mean**2) / (2 * unit.mean**2)
        return median.get("mean_latent_period", 0) + age * median["mean_period"]

    for pieces in ({}, {"infectious_period": pdsir.Gamma(3)}, {"latent_period": pdsir.Gamma(2)}):
        assert generation_time(pdsir.outbreak_model(15, **pieces)) == pytest.approx(15, rel=1e-5)
    priors = {"lam": dist.Gamma(2, 2), "susceptible_share": None}
    model = pdsir.outbreak_model(15, drift=None, noise=0, imports=0.1, priors=priors)
    assert (model.drift, model.reversion, model.noise, model.imports) == (None, None, None, 0.1)
    assert set(model.priors) == {"R0", "lam", "infectious"}
    assert pdsir.outbreak_model(15, change_points=[3]).drift is None
    described = describe_model(pdsir.outbreak_model(15))
    rebuilt = rebuild_model(described)
    assert describe_model(rebuilt) == described
    assert all(isinstance(prior, dist.Distribution) for prior in rebuilt.stated_priors.values())


DATA = pdsir.Incidence([0, 2, 1, 0], EDGES, 50, 1)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (lambda: pdsir.outbreak_model(0), {}, "generation_time.*above zero"),
        (lambda: pdsir.outbreak_model(0.3), {}, "far shorter than an interval"),
        (lambda: pdsir.outbreak_model(5, drfit=1), {}, "no piece 'drfit'"),
        (lambda: pdsir.SIR(drift=-1), {}, "drift must be above zero"),
        (lambda: pdsir.SIR(reversion=3), {}, "Give drift too"),
        (lambda: pdsir.SIR(priors={"infectious": dist.Gamma(2)}), {}, "whole numbers"),
        (lambda: pdsir.SIR(priors={"susceptible_share": dist.Gamma(2)}), {}, "above 1"),
        (lambda: pdsir.SIR(priors={"susceptible_share": dist.Uniform(0, 0.03)}), {}, "at most 2"),
        (lambda: pdsir.SIR(priors={"beta": dist.Gamma(2)}), {"susceptible": None}, "no beta"),
        (pdsir.SIR, {"infectious": None}, "outbreak_model"),
        (pdsir.SIR, {"infectious": 0}, "nobody can start"),
        (
            pdsir.SIR,
            {"infectious": 0, "imported": [0, 0, 1, 0]},
            r"counts\[1\].*no possible source",
        ),
        (pdsir.SIR, {"imported": [0, 0.5, 1, 0]}, r"imported\[1\] must be a whole number"),
        (pdsir.SIR, {"imported": [0, None, 1, 0]}, r"imported\[1\]"),
        (pdsir.SIR, {"imported": [1]}, "each of the 4 intervals"),
    ],
)
def test_bad_input_names_its_cause(model, changes, message):
    with pytest.raises(pdsir.InputError, match=message):
        pdsir.fit(jax.random.key(0), model(), replace(DATA, **changes))
