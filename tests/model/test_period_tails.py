"""The stand-in covers the tails of every family, and the shortest periods are not lost."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st

import pdsir_jax as pdsir
from pdsir_jax.model.periods import SHORTEST_SHARE, Law
from pdsir_jax.results.warnings.short_periods import short_period_warnings
from pdsir_jax.runtime.compiling import call

UNKNOWN = dist.Uniform(0.01, 50.0)
LOGS = np.linspace(np.log(SHORTEST_SHARE), 30, 20001)


class HeavyLeft(pdsir.PeriodFamily):
    def unit(self, shape):
        return dist.Gamma(shape, 3.0)


class HeavyRight(pdsir.PeriodFamily):
    def unit(self, shape):
        return dist.Pareto(1.0, shape)


class Bounded(pdsir.PeriodFamily):
    def unit(self, shape):
        return dist.Beta(shape, 1.0)


def evaluate(x, shape, *, family):
    law = Law(family, 0.0, family.shape or shape)
    hazard = law.hazard(x)
    return law.log_weight(x), law.log_density(x), hazard, law.inverse_hazard(hazard)


def assert_covers(family, shape):
    x = np.exp(LOGS)
    weight, density, hazard, same = call(evaluate, x, shape, once=True, family=family.as_key())
    assert weight.max() < np.log(10)
    # It has stopped rising at both ends.
    assert weight[0] <= weight[100] + 1e-6
    assert weight[-1] <= weight[-100] + 1e-6
    usable = (hazard > 1e-100) & (hazard < 100)
    np.testing.assert_allclose(same[usable], x[usable], rtol=1e-6)
    # The weight is that of the stand-in from which the moves draw.
    usable &= density > -1e6
    usable[[0, -1]] = False
    rate = np.gradient(np.log(hazard.clip(1e-300, 1e3)), LOGS)[usable] * (hazard / x)[usable]
    stand_in = np.log(rate) - hazard[usable]
    np.testing.assert_allclose(density[usable] - weight[usable], stand_in, atol=0.01)


@pytest.mark.parametrize(
    "family",
    [
        *map(pdsir.Gamma, [0.01, 0.1, 1, 2, 3]),
        pdsir.LogNormal(0.5),
        HeavyLeft(0.1),
        HeavyRight(10),
        Bounded(0.2),
    ],
    ids=repr,
)
def test_the_weight_is_bounded(family):
    assert_covers(family, family.shape)


@given(st.sampled_from([pdsir.Gamma, HeavyLeft]), st.floats(-2, 1.7))
def test_the_weight_is_bounded_at_any_unknown_shape(kind, power):
    assert_covers(kind(UNKNOWN), 10**power)


@pytest.mark.parametrize("family", [pdsir.Gamma(0.02), pdsir.Weibull(0.1)], ids=repr)
def test_no_drawn_period_rounds_to_zero(family):
    def draw(uniforms):
        law = Law(family, 0.0, family.shape)
        return law.propose(uniforms), law.sample(jax.random.key(0), 99), law.log_weight(0.0)

    *drawn, weight_of_zero = call(draw, np.linspace(0.01, 0.99, 99), once=True)
    assert (1000 + np.array(drawn) > 1000).all()
    assert np.isfinite(weight_of_zero)


@pytest.mark.parametrize(
    ("family", "shapes", "span", "warns"),
    [
        (pdsir.Gamma(UNKNOWN), [0.1, 2], 10, True),
        (pdsir.Gamma(UNKNOWN), [0.35, 2], 10, False),
        (pdsir.Weibull(UNKNOWN), [0.1, 2], 10, True),
        (pdsir.Weibull(UNKNOWN), [0.35, 2], 10, False),
        (pdsir.Gamma(0.1), None, 10, False),
        (pdsir.Gamma(0.1), None, 1e5, True),
        (pdsir.Gamma(2), None, 1e5, False),
    ],
)
def test_a_fit_warns_where_short_periods_bias_it(family, shapes, span, warns):
    posterior = xr.Dataset({"mean_period": ("draw", np.ones(2))})
    if shapes:
        posterior["shape"] = ("draw", shapes)
    assert len(short_period_warnings(pdsir.SIR(family), posterior, span)) == warns


@pytest.mark.slow
def test_a_default_fit_finds_the_left_tail_of_a_gamma_of_small_shape():
    """The right values are from importance sampling."""
    priors = {"R0": dist.LogNormal(0.7, 0.3), "mean_period": dist.LogNormal(0, 0.3)}
    data = pdsir.Incidence([3, 2, 1], [0, 1, 2, 3], 15, 2)
    fit = pdsir.fit(jax.random.key(0), pdsir.SIR(pdsir.Gamma(0.1), priors), data)
    periods = (fit.paths.removal_time - fit.paths.infection_time).values
    for limit, share in {1e-2: 0.491, 1e-4: 0.310, 1e-6: 0.196, 1e-8: 0.123}.items():
        shares = (periods < limit).mean(axis=1)
        assert abs(shares.mean() - share) < 4 * shares.std() / len(shares) ** 0.5
    assert abs(fit.posterior.R0.mean() - 2.0196) < 4 * array_stats.mcse(fit.posterior.R0.values)
