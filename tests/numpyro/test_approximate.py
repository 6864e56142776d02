"""The approximate engine's site under plain NUTS, against fits by the same engine."""

from dataclasses import replace

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

import pdsir_jax as pdsir
from pdsir_jax.model.parameters import check_named_values, named_params, named_values
from pdsir_jax.model.problem import without_priors
from pdsir_jax.numpyro import epidemic
from pdsir_jax.numpyro.supplied import with_unknowns
from tests.engines.approximate import shared_fits as shared

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.xdist_group("approximate")]
BARE = replace(shared.PLAIN, priors={})


def sampled(model, draws):
    mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=draws, progress_bar=False)
    mcmc.run(shared.KEY, extra_fields=["num_steps"])
    extra = mcmc.get_extra_fields()
    assert extra["diverging"].mean() < 0.01
    assert extra["num_steps"].mean() < 64  # Without the whitening it takes hundreds.
    return mcmc.get_samples()


def assert_same_law(found, expected):
    """The logs' means and spreads agree within four Monte Carlo errors."""
    logs = np.log(np.asarray(found))[None], np.log(np.asarray(expected))
    error = np.sqrt(sum(1 / effective_sample_size(x) for x in logs))
    assert error < 0.16
    assert abs(logs[0].mean() - logs[1].mean()) < 4 * error * logs[1].std()
    assert abs(np.log(logs[0].std() / logs[1].std())) < 4 * error


@pytest.mark.slow
def test_two_sites_agree_with_a_fit_whoever_states_the_priors():
    def model():
        params = {name: numpyro.sample(name, prior) for name, prior in shared.PRIORS.items()}
        epidemic("a", BARE, shared.plain_data(), params, engine="approximate", near=shared.PRIORS)
        params = {"R0": numpyro.sample("b/R0", shared.PRIORS["R0"])}
        own = replace(BARE, priors={"mean_period": shared.PRIORS["mean_period"]})
        near = {"R0": dist.LogNormal(1.0, 0.1)}  # It is far off, and must not enter the density.
        epidemic("b", own, shared.plain_data(), params, engine="approximate", near=near)

    draws, posterior = sampled(model, 1200), shared.plain_fit().posterior
    for name in ("R0", "mean_period", "b/R0", "b/mean_period", "a/beta"):
        assert_same_law(draws[name], posterior[name.rpartition("/")[2]])


@pytest.mark.slow
def test_the_pieces_of_surveillance_choose_the_engine_and_agree_with_a_fit():
    stated = shared.ROUTINE.stated_priors
    near = {name: stated[name] for name in ("R0", "reporting_noise")}
    without = pdsir.surveillance_model(4, season=28, priors={"R0": None}, reporting_noise=None)

    def model():
        params = {name: numpyro.sample(name, prior) for name, prior in near.items()}
        epidemic("cases", without, shared.routine_data(), params, near=near)

    draws, posterior = sampled(model, 600), shared.routine_fit().posterior
    np.testing.assert_allclose(draws["cases/R0_by_interval"][:, 0], draws["R0"], rtol=1e-5)
    assert_same_law(draws["reporting_noise"], posterior["reporting_noise"])
    assert_same_law(draws["cases/drift"], posterior["drift"])
    for k in (0, -1):
        assert_same_law(draws["cases/R0_by_interval"][:, k], posterior["R0"][..., k])
        assert_same_law(draws["cases/weekday_effect"][:, k], posterior["weekday_effect"][..., k])


@pytest.mark.slow
def test_beta_lam_and_the_parameters_of_groups_and_the_start_can_be_supplied():
    data, bare = shared.rich_outbreak().data, replace(shared.RICH, between=None)
    priors = {n: x for n, x in bare.priors.items() if n not in shared.PRIORS}
    params = {"beta": [1.1e-4, 5e-5], "lam": np.pi / 4, "between": 0.4, "susceptible_share": 0.9}
    params |= {"susceptibility": [1, 1.1], "reporting": 0.9}
    near = {"beta": dist.LogNormal(-9.3, 0.5), "lam": dist.LogNormal(-0.2, 0.3)}
    with numpyro.handlers.seed(rng_seed=0), numpyro.handlers.trace() as trace:
        epidemic("a", replace(bare, priors=priors), data, params, engine="approximate", near=near)
    problem = without_priors(with_unknowns(replace(bare, priors=priors), params), data)
    expected = named_values(
        named_params(check_named_values(problem, params | {"mean_delay": 1}), problem), problem
    )
    for name in ("R0", "mean_period"):
        np.testing.assert_allclose(trace[f"a/{name}"]["value"], expected[name], rtol=1e-3)
    assert np.isfinite(trace["a"]["fn"].log_factor)


@pytest.mark.parametrize(
    ("model", "params", "options", "message"),
    [
        (BARE, shared.TRUTH, {"engine": "fast"}, "no engine 'fast'"),
        (BARE, shared.TRUTH, {"near": shared.PRIORS}, "exact engine has no option near"),
        (BARE, shared.TRUTH, {"engine": "approximate", "capacity": 9}, "no option capacity"),
        (BARE, {"R0": 2}, {"engine": "approximate"}, "one value for lam or mean_period"),
        (BARE, {"R0": 2}, {"engine": "approximate", "near": shared.PRIORS}, "near must map"),
        (shared.PLAIN, shared.TRUTH, {"engine": "approximate"}, "not both"),
        (replace(BARE, season=4), shared.TRUTH | {"season_effect": 1}, {}, "its own law"),
        (replace(BARE, season=4), shared.TRUTH, {"engine": "exact"}, "season"),
    ],
)
def test_bad_arguments_are_refused(model, params, options, message):
    data = pdsir.Incidence([5] * 12, **shared.SETTING)
    with pytest.raises(pdsir.InputError, match=message), numpyro.handlers.seed(rng_seed=0):
        epidemic("cases", model, data, params, **options)
