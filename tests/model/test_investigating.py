"""The declarations of superspreading, unknown change points, and the generation time."""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.model.derived import derived_values
from pdsir_jax.model.description import describe_model, rebuild_model
from pdsir_jax.model.parameters import named_params
from pdsir_jax.model.parts import Dispersion
from pdsir_jax.model.problem import make_problem, without_priors
from pdsir_jax.runtime.compiling import call
from pdsir_jax.studies.origins import known_at

DATA = pdsir.Incidence([1, 2, 3, 1], [-2, -1, 0.5, 2, 3], 50, 1)
KEY = np.array([0, 1], np.uint32)
UNIFORM = dist.Uniform(-1.5, 1)


@pytest.mark.parametrize(
    ("family", "v"),
    [
        (pdsir.Exponential(), 1),
        (pdsir.Weibull(2), 4 / np.pi - 1),
        (pdsir.Gamma(3), 1 / 3),
        (pdsir.LogNormal(0.5), np.expm1(0.25)),
    ],
)
def test_the_shape_of_infectiousness_follows_from_k_and_the_period(family, v):
    known = without_priors(pdsir.SIR(family, dispersion=0.3), DATA)
    unknown = without_priors(pdsir.SIR(family, dispersion=dist.Exponential()), DATA)
    for problem in (known, unknown):
        params = named_params({"R0": 1.0, "mean_period": 1.0, "dispersion": 0.3}, problem)
        a = problem.playing(Dispersion)[0].shape(params, problem)
        assert (1 + 1 / a) * (1 + v) == pytest.approx(1 + 1 / 0.3)


def test_secondary_cases_have_the_stated_dispersion():
    """Those of one infective, whose own cases stay latent."""
    model = pdsir.SEIR(pdsir.Gamma(50), pdsir.Weibull(2), dispersion=0.4)
    params = {"R0": 2, "mean_period": 1, "mean_latent_period": 100}
    setting = {"edges": [0, 8], "susceptible": None, "infectious": 1, "capacity": 100}

    def offspring(key):
        return pdsir.simulate(key, model, params, **setting).counts[0]

    found = np.asarray(jax.jit(jax.vmap(offspring))(jax.random.split(jax.random.key(0), 6000)))
    for values, expected in ((found, 2), ((found - 2) ** 2, 2 + 2**2 / 0.4)):
        assert abs(values.mean() - expected) < 4 * stats.sem(values)


def test_a_prior_on_dispersion_is_cut_off():
    prior = make_problem(pdsir.SIR(dispersion=dist.Exponential(0.5)), DATA).priors["dispersion"]
    drawn, logs = call(lambda k: (prior.sample(k, (4000,)), prior.log_prob(0.4)), KEY, once=True)
    law = stats.truncexpon(0.5, scale=2)
    assert stats.kstest(drawn, law.cdf).pvalue > 1e-3
    assert logs == pytest.approx(law.logpdf(0.4))


@given(st.lists(st.floats(-1.99, 2.99), min_size=1, max_size=3, unique=True), st.booleans())
def test_unknown_change_points_cut_time_as_known_ones_do(times, noisy):
    times, pieces = sorted(times), {"drift": 0.3, "noise": 0.2} if noisy else {}
    priors = [dist.Uniform(k - 1.0, k) for k in range(len(times))]
    known, unknown = (
        without_priors(pdsir.SIR(change_points=x, **pieces), DATA) for x in (times, priors)
    )
    placed = unknown.at({"change_points": np.array([times, times])})
    np.testing.assert_array_equal(placed.breaks[1], known.breaks)
    lengths = np.diff([0, *known.breaks, known.end])
    for axis, entries in known.entries.items():
        np.testing.assert_array_equal(placed.entries[axis][1][lengths > 0], entries[lengths > 0])


def test_under_drift_each_change_multiplies_the_rate_from_then_on():
    problem = without_priors(pdsir.SIR(drift=0.3, change_points=[-0.5, 1]), DATA)
    values = {"R0": np.array([2.0, 3, 4, 5]), "mean_period": 1.0, "change": np.array([0.5, 0.1])}
    rates = np.exp(problem.force(named_params(values, problem)).log_rate)
    np.testing.assert_allclose(rates[:6], [2, 3, 1.5, 2, 0.2, 0.25])


def generation_times(model, size=400_000):
    """Of pairs, at the priors' medians: long infectious periods have more than their share."""
    rng, total = np.random.default_rng(0), 0
    for stage, family in model.families.items():
        law = {pdsir.Weibull: stats.weibull_min, pdsir.Gamma: stats.gamma}[type(family)]
        lengths = law.rvs(family.shape, size=size, random_state=rng) / law.mean(family.shape)
        lengths *= np.exp(model.priors[stage.mean].loc)
        if stage.mean == "mean_period":
            lengths = rng.choice(lengths, size, p=lengths / lengths.sum()) * rng.random(size)
        total += lengths
    return total


@pytest.mark.parametrize("sd", [0.5, 2, 2.95, 3.05, 5, 6])
def test_the_periods_give_both_moments_of_the_generation_time(sd):
    times = generation_times(pdsir.outbreak_model(5, generation_sd=sd))
    assert (times.mean(), times.std()) == pytest.approx((5, sd), rel=0.02)


@pytest.mark.parametrize("sd", [None, 2])
@pytest.mark.parametrize("spread", [0, 0.1])
def test_the_generation_time_has_the_stated_uncertainty(sd, spread):
    model = pdsir.outbreak_model(5, generation_sd=sd, generation_uncertainty=spread)
    rng, values = np.random.default_rng(0), {"R0": np.ones((20_000, 4))}
    for name in {stage.mean for stage in model.stages} - model.fixed_means:
        values[name] = rng.lognormal(model.priors[name].loc, model.priors[name].scale, 20_000)
    logs = np.log(derived_values(model, values)["generation_time"] / 5)
    assert logs.mean() == pytest.approx(0, abs=0.1 * spread + 1e-12)
    assert logs.std() == pytest.approx(spread, rel=0.03, abs=1e-12)


def test_an_incubation_period_runs_from_infection_to_the_counted_onset():
    model = pdsir.outbreak_model(
        5, generation_sd=2, generation_uncertainty=0, incubation=(4, 1), noise=None, drift=None
    )
    params = {"R0": 3, "imports": 1, "susceptible_share": 1}
    setting = {"edges": [0, 20, 40], "susceptible": 2000, "infectious": 20, "event": "onset"}
    outbreak = pdsir.simulate(KEY, model, params, **setting)
    cases = np.isfinite(outbreak.report_times)
    waits = outbreak.report_times[cases] - outbreak.infection_times[cases]
    assert stats.kstest(waits, stats.gamma(16, scale=1 / 4).cdf).pvalue > 1e-3
    assert outbreak.counts.sum() == (outbreak.report_times <= 40).sum() > 1000
    assert outbreak.parameters["generation_time"] == pytest.approx(5)


def test_onsets_too_early_for_the_incubation_period_are_warned_of():
    with pytest.warns(UserWarning, match="hold 3 of the onsets"):
        make_problem(pdsir.SIR(incubation=(5, 1)), DATA)


def test_a_saved_model_keeps_all_of_it():
    model = pdsir.outbreak_model(
        5,
        generation_uncertainty=0,
        incubation=(4, 2),
        dispersion=dist.Uniform(0.1, 2),
        change_points=[UNIFORM, 2.5],
        drift=0.1,
    )
    again = rebuild_model(describe_model(model, notes=True))
    assert describe_model(again, notes=True) == describe_model(model, notes=True)
    assert (again.incubation, again.stated_generation_time) == ((4, 2), 5)
    assert again.change_points[0].low == -1.5
    assert "stated_generation_time" not in describe_model(model)


def test_a_backtest_keeps_the_changes_that_have_passed():
    priors = {"change": dist.LogNormal(np.zeros(2), 1), "mean_period": 1}
    model = pdsir.SIR(priors=priors, drift=0.1, change_points=[UNIFORM, 2.5])
    assert not known_at(model, DATA, 2)[0].change_points
    assert make_problem(*known_at(model, DATA, 3)).shape_of("change_point") == (1,)


@pytest.mark.parametrize(
    ("pieces", "message"),
    [
        ({"dispersion": 3.7}, "at most 3.66"),
        ({"dispersion": dist.Uniform(4, 5)}, "at most 3.66"),
        ({"dispersion": dist.LogNormal(5, 0.1)}, "next to no mass"),
        ({"dispersion": 0}, "above zero"),
        ({"dispersion": 1, "infectious_period": pdsir.Gamma(dist.Gamma(2))}, "shape as a number"),
        ({"change_points": [UNIFORM, dist.Uniform(0, 2)]}, "overlap"),
        ({"change_points": [UNIFORM, 0.5]}, "overlap"),
        ({"change_points": [dist.Uniform(0, 4)]}, "outside the data"),
        ({"change_points": [dist.Normal(50, 1)]}, "next to no mass"),
        ({"change_points": [dist.Poisson(1)]}, "continuous"),
        ({"change_points": [1], "priors": {"change": dist.LogNormal()}}, "no prior called"),
        ({"generation_sd": 11}, "between 0.1 and 10"),
        ({"generation_sd": 2, "latent_period": pdsir.Gamma(2)}, "already sets latent_period"),
        ({"generation_uncertainty": 20}, "write 0.2"),
        ({"generation_uncertainty": 0, "priors": {"lam": dist.Gamma(2)}}, "already sets lam"),
        ({"incubation": 5}, "a mean and a standard deviation"),
        ({"incubation": (5, 0)}, "incubation"),
        ({"incubation": (5, 2), "delay": pdsir.Gamma(2)}, "Keep one"),
        ({"priors": {"mean_period": -1}}, "mean_period"),
    ],
)
def test_what_cannot_be_is_refused(pieces, message):
    with pytest.raises(pdsir.InputError, match=message):
        make_problem(pdsir.outbreak_model(5, **pieces), DATA)


def test_a_simulation_refuses_values_out_of_range():
    model = pdsir.SIR(dispersion=dist.Exponential(), change_points=[UNIFORM])
    params = {"R0": 2, "lam": 1, "dispersion": 0.5, "change_points": 0}
    setting = {"edges": DATA.edges, "susceptible": 9, "infectious": 1}
    for wrong, message in (({"dispersion": 1.5}, "at most 1"), ({"change_points": 7}, "within")):
        with pytest.raises(pdsir.InputError, match=message):
            pdsir.simulate(KEY, model, params | wrong, **setting)
    with pytest.raises(pdsir.InputError, match="of removals"):
        make_problem(pdsir.SIR(incubation=(5, 2)), replace(DATA, event="removal"))
