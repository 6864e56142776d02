import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from arviz_stats.base import array_stats
from numpyro.distributions import constraints
from numpyro.distributions import transforms as tf
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.model.description import describe_model, rebuild_model
from pdsir_jax.model.prior_tree import Priors
from pdsir_jax.model.priors import StoredPrior, log_density_of_log
from pdsir_jax.model.supports import support_bounds
from pdsir_jax.runtime.compiling import call
from tests.cases import assert_agrees

Chain = dist.TransformedDistribution
EXP, UNIT = tf.ExpTransform(), dist.Uniform(0.0, 1.0)
ONE_TO_E = Chain(UNIT, EXP)
WEIGHTS = dist.Categorical(np.array([0.25, 0.75]))
FLAT = dist.LogNormal(0, 0.1).mask(False)
UNIFORMS = dist.MixtureGeneral(WEIGHTS, [dist.Uniform(1.0, 3.0), dist.Uniform(2.0, 4.0)])
LOG_UNIFORM = stats.loguniform(1, np.e).pdf


class Odds(tf.ParameterFreeTransform):
    """Its value at infinity is NaN."""

    domain, codomain = constraints.positive, constraints.unit_interval

    def __call__(self, x):
        return x / (1 + x)

    def _inverse(self, y):
        return y / (1 - y)

    def log_abs_det_jacobian(self, x, y, intermediates=None):
        return -2 * jnp.log1p(x)


def uniforms(x):
    return 0.25 * stats.uniform(1, 2).pdf(x) + 0.75 * stats.uniform(2, 2).pdf(x)


def in_logs(priors, x):
    def total(log_x):
        return log_density_of_log(priors["R0"], log_x).sum()

    values, slopes = jax.vmap(jax.value_and_grad(total))(jnp.log(x))
    return support_bounds(priors["R0"]), values, slopes


# Each is a prior, the ends of its support and its density.
EXACT = {
    "transformed": (ONE_TO_E, 1, np.e, LOG_UNIFORM),
    "wrapped": (dist.Independent(ONE_TO_E.expand([1]).mask(np.ones(1)), 0), 1, np.e, LOG_UNIFORM),
    "decreasing": (Chain(UNIT, tf.AffineTransform(3.0, -2.0)), 1, 3, stats.uniform(1, 2).pdf),
    "composed": (
        Chain(
            UNIT, tf.ComposeTransform([tf.AffineTransform(-1.0, 1.0), EXP, tf.PowerTransform(-1)])
        ),
        1,
        np.e,
        LOG_UNIFORM,
    ),
    "inverse": (Chain(dist.Pareto(1.0, 2.0), EXP.inv), 0, np.inf, stats.expon(0, 0.5).pdf),
    "truncated": (
        Chain(dist.TruncatedNormal(0.0, 1.0, low=0.0), EXP),
        1,
        np.inf,
        lambda x: 2 * stats.lognorm(1).pdf(x) * (x > 1),
    ),
    "folded": (
        Chain(dist.FoldedDistribution(dist.Uniform(-1.0, 2.0)), tf.AffineTransform(1.0, 1.0)),
        1,
        3,
        lambda x: (x > 1) * ((x < 2) + 1.0 * (x < 3)) / 3,
    ),
    "squared": (Chain(dist.Normal(), tf.PowerTransform(2.0)), 0, np.inf, stats.chi2(1).pdf),
    "own transform": (
        Chain(dist.Pareto(1.0, 1.0), Odds()),
        0.5,
        1,
        lambda x: (abs(x - 0.75) < 0.25) / x**2,
    ),
    "mixture": (UNIFORMS, 1, 4, uniforms),
    "scaled mixture": (
        Chain(UNIFORMS, tf.AffineTransform(0.0, 0.5)),
        0.5,
        2,
        lambda x: 2 * uniforms(2 * x),
    ),
    "one family": (
        dist.MixtureSameFamily(WEIGHTS, Chain(dist.Uniform(0.0, np.array([1.0, 2])), EXP)),
        1,
        np.e**2,
        lambda x: 0.25 * LOG_UNIFORM(x) + 0.75 * stats.loguniform(1, np.e**2).pdf(x),
    ),
    "mixed chains": (
        dist.MixtureGeneral(WEIGHTS, [ONE_TO_E, dist.LogNormal()]),
        0,
        np.inf,
        lambda x: 0.25 * LOG_UNIFORM(x) + 0.75 * stats.lognorm(1).pdf(x),
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_a_compiled_prior_has_its_true_bounds_and_density(name):
    prior, low, high, density = EXACT[name]
    pdsir.SIR(priors={"R0": prior})
    x = np.linspace(0.013, 5, 60)
    bounds, values, slopes = call(in_logs, Priors(R0=prior), x, once=True)
    np.testing.assert_allclose(np.ravel(bounds), [low, high])
    np.testing.assert_allclose(np.exp(values) / x, density(x), rtol=1e-6)
    assert np.isfinite(slopes[np.isfinite(values)]).all()


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (FLAT, "mask"),
        (FLAT.expand([2]), "mask"),
        (dist.LogNormal().mask(np.array([True, False])), "mask"),
        (Chain(dist.Normal().mask(False), EXP), "mask"),
        (dist.MixtureGeneral(WEIGHTS, [dist.LogNormal(), FLAT]), "mask"),
        (dist.ImproperUniform(constraints.positive, (), ()).expand([2]), "ImproperUniform is"),
        (Chain(dist.ImproperUniform(constraints.real, (), ()), EXP), "ImproperUniform is"),
        (dist.Gamma(1.0, 0.0, validate_args=False), "out of range"),
        (dist.Uniform(0.0, np.inf), "out of range"),
        (Chain(dist.Poisson(2.0), EXP), "single values"),
        (Chain(dist.Delta(1.0), EXP), "single values"),
        (dist.HurdleGamma(0.5, 2.0, 1.0), "single values"),
        (Chain(dist.Normal(), tf.PowerTransform(3.0)), "PowerTransform does not take"),
        (dist.MixtureGeneral(WEIGHTS, [UNIT, dist.Uniform(2.0, 3.0)]), "gap"),
        (dist.MixtureGeneral(WEIGHTS, [UNIT, dist.Uniform(-1.0, 1.0)]), "below zero"),
    ],
)
def test_what_is_no_proper_density_is_refused_at_any_depth(prior, message):
    with pytest.raises(pdsir.InputError, match=message):
        pdsir.SIR(priors={"R0": prior}, change_points=[1])


@pytest.mark.parametrize(
    "prior",
    [
        dist.TruncatedNormal(2.0, 1.0, low=0.0, high=np.inf),
        dist.TruncatedCauchy(2.0, 1.0, low=0.0),
        dist.FoldedDistribution(dist.StudentT(3.0)),
        dist.LogUniform(0.1, 10.0),
        dist.Chi2(3.0),
        dist.BetaProportion(0.3, 5.0),
        dist.HalfCauchy(1.0),
        dist.LowerTruncatedPowerLaw(-2.0, 1.0),
        dist.MixtureGeneral(WEIGHTS, [UNIT, dist.Uniform(2.0, 3.0)], support=constraints.positive),
    ],
)
def test_proper_priors_are_accepted(prior):
    assert pdsir.SIR(priors={"R0": prior}).priors["R0"] is prior


def test_a_model_can_be_built_under_jit():
    def median(location):
        priors = {"R0": dist.LogNormal(location, 1.0), "lam": Chain(UNIT, EXP)}
        return jnp.exp(pdsir.SIR(priors=priors).priors["R0"].loc)

    assert jax.jit(median)(0.0) == 1


def test_a_period_keeps_to_the_support_of_its_unit():
    class Bounded(pdsir.PeriodFamily):
        def unit(self, shape):
            return Chain(dist.Uniform(0.0, shape, validate_args=False), EXP, validate_args=False)

    x = np.array([0.5, 2, 3])
    values = call(lambda x: Bounded(1).log_density(x, 1.0), x, once=True)
    np.testing.assert_allclose(np.exp(values), LOG_UNIFORM(x))


@pytest.mark.parametrize("prior", [FLAT, dist.HurdleGamma(0.5, 2.0, 1.0), dist.Uniform(0, np.inf)])
def test_a_stored_prior_that_is_now_refused_comes_back_as_text(prior):
    model = pdsir.SIR()
    model.priors["R0"] = prior
    assert isinstance(rebuild_model(describe_model(model)).priors["R0"], StoredPrior)


@pytest.mark.slow
def test_the_posterior_is_that_of_the_transformed_prior():
    data = pdsir.Incidence([8, 6, 1], [0, 1, 2, 3], 15, 2)
    found, same = (
        pdsir.fit(jax.random.key(seed), pdsir.SIR(priors={"R0": prior}), data)
        for seed, prior in enumerate([ONE_TO_E, dist.LogUniform(1.0, np.e)])
    )
    assert 1 < found.posterior.R0.min() < found.posterior.R0.max() < np.e
    draws = same.posterior.R0.values
    truth = {"mean": draws.mean(), "sd": draws.std(), "mcse": array_stats.mcse(draws)}
    assert_agrees(found.posterior, {"R0": truth})
