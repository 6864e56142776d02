from dataclasses import replace

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC

import pdsir_jax as pdsir
from pdsir_jax.numpyro import EpidemicNUTS, epidemic
from tests.cases import CASES, assert_agrees, build

pytestmark = pytest.mark.usefixtures("x64")
SIR = pdsir.SIR(pdsir.Weibull(2))


def log_normal_model(data):
    R0 = numpyro.sample("R0", dist.LogNormal(0.6, 0.5))
    mean_period = numpyro.sample("mean_period", dist.LogNormal(0, 0.4))
    numpyro.deterministic("beta", R0 / mean_period / data.susceptible)
    epidemic("cases", SIR, data, {"R0": R0, "mean_period": mean_period})


def reporting_model(data, capacity=None):
    priors = {"beta": dist.Gamma(4, 40), "lam": dist.Gamma(4, 4), "reporting": dist.Beta(6, 4)}
    params = {name: numpyro.sample(name, prior) for name, prior in priors.items()}
    epidemic("cases", SIR, data, params, capacity=capacity)


def delay_model(data):
    model = build("seen-delay-incomplete")[0]
    params = {name: numpyro.sample(name, prior) for name, prior in model.priors.items()}
    epidemic("cases", replace(model, priors={}), data, params)


def contacts_model(data):
    model = build("groups-contacts")[0]
    params = {name: numpyro.sample(name, prior) for name, prior in model.priors.items()}
    params["susceptibility"] = jnp.append(1.0, params["susceptibility"])
    epidemic("cases", replace(model, priors={}), data, params)


@pytest.mark.parametrize(
    ("name", "model", "chain_method"),
    [
        ("lognormal-priors", log_normal_model, jax.vmap),
        pytest.param("under-reported", reporting_model, "vectorized", marks=pytest.mark.slow),
        pytest.param("seen-delay-incomplete", delay_model, jax.vmap, marks=pytest.mark.slow),
        pytest.param("groups-contacts", contacts_model, jax.vmap, marks=pytest.mark.slow),
    ],
)
def test_matches_the_reference_posterior_with_several_chains(name, model, chain_method):
    options = {"num_warmup": 300, "num_samples": 2000, "num_chains": 2, "progress_bar": False}
    mcmc = MCMC(EpidemicNUTS(model), chain_method=chain_method, **options)
    mcmc.run(jax.random.key(0), build(name)[1], extra_fields=("num_steps", "adapt_state.step_size"))
    draws = mcmc.get_samples(group_by_chain=True)
    assert len(draws) == 3
    if "susceptibility" in draws:
        draws["susceptibility"] = np.stack([draws["susceptibility"] ** k for k in (0, 1)], axis=-1)
    assert_agrees(draws, {n: CASES[name]["posterior"][n] for n in draws})
    fields = mcmc.get_extra_fields(group_by_chain=True)
    assert fields["num_steps"].shape == (2, 2000)
    assert fields["num_steps"].min() >= 1
    assert np.ptp(fields["adapt_state.step_size"], axis=1).max() == 0
    assert set(arviz.from_numpyro(mcmc).posterior) == set(draws)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ask-dispersion", "ask-unknown-change"])
def test_unknowns_that_move_with_the_path_match_their_reference(name):
    def own():
        epidemic("cases", *build(name), {})

    mcmc = MCMC(EpidemicNUTS(own), num_warmup=300, num_samples=5000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    draws = {n.removeprefix("cases/"): x for n, x in mcmc.get_samples(group_by_chain=True).items()}
    assert_agrees(draws, {n: x for n, x in CASES[name]["posterior"].items() if n != "log_change"})


@pytest.mark.slow
def test_a_fixed_period_needs_no_site():
    def own():
        model = pdsir.SIR(pdsir.Weibull(2), {"mean_period": 1.0, "R0": dist.LogNormal(0.5, 0.5)})
        epidemic("cases", model, build("ask-plain")[1], {})

    mcmc = MCMC(EpidemicNUTS(own), num_warmup=100, num_samples=200, progress_bar=False)
    mcmc.run(jax.random.key(0))
    assert set(mcmc.get_samples()) == {"cases/R0"}
    assert 0.8 < np.median(mcmc.get_samples()["cases/R0"]) < 1.8


@pytest.mark.slow
def test_epidemics_that_share_a_loop_each_match_their_reference():
    def both(data):
        for name in "ab":
            with numpyro.handlers.scope(prefix=name):
                R0 = numpyro.sample("R0", dist.LogNormal(0.6, 0.5))
                mean_period = numpyro.sample("mean_period", dist.LogNormal(0, 0.4))
            epidemic(name, SIR, data[name], {"R0": R0, "mean_period": mean_period})

    data = build("lognormal-priors")[1]
    mcmc = MCMC(EpidemicNUTS(both), num_warmup=300, num_samples=4000, progress_bar=False)
    pair = {"a": replace(data, counts=0 * data.counts), "b": data}
    mcmc.warmup(jax.random.key(0), pair)  # A separate warm-up makes NumPyro replace the key.
    mcmc.run(jax.random.PRNGKey(1), pair)
    draws, reference = mcmc.get_samples(group_by_chain=True), CASES["lognormal-priors"]["posterior"]
    assert_agrees(draws, {f"b/{name}": reference[name] for name in ("R0", "mean_period")})
    assert draws["a/R0"].mean() < draws["b/R0"].mean() - 0.3
    with pytest.raises(pdsir.InputError, match="'a' is not as it was in warm-up"):
        mcmc.run(jax.random.key(2), {"a": data, "b": data})


@pytest.mark.slow
def test_too_little_room_never_gives_a_truncated_posterior():
    data = pdsir.Incidence([3, 5, 2], [0, 1, 2, 3], 60, 2)
    mcmc = MCMC(EpidemicNUTS(reporting_model), num_warmup=20, num_samples=50, progress_bar=False)
    last_draws = []

    @jax.jit
    def run(key):
        mcmc.run(key, data, capacity=14)
        jax.debug.callback(last_draws.append, mcmc.get_samples()["beta"][-1])
        return mcmc.last_state

    with pytest.raises(pdsir.InputError, match="larger capacity"):
        run(jax.random.key(0))
    assert np.isnan(last_draws).tolist() == [True]


def test_priors_belong_in_the_numpyro_model():
    kernel = EpidemicNUTS(lambda: epidemic("cases", *build("weibull"), {"R0": 2, "lam": 1}))
    with pytest.raises(ValueError, match=r"numpyro\.sample"):
        MCMC(kernel, num_warmup=1, num_samples=1).run(jax.random.key(0))


@pytest.mark.slow
def test_every_part_of_a_real_outbreak_under_nuts(x64):
    stated, data = build("real-all")
    model = replace(stated, priors={n: p for n, p in stated.priors.items() if n != "mean_period"})

    def numpyro_model():
        period = numpyro.sample("mean_period", stated.priors["mean_period"])
        pdsir.numpyro.epidemic("cases", model, data, {"mean_period": period})

    kernel = pdsir.numpyro.EpidemicNUTS(numpyro_model)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=12_000, progress_bar=False)
    seeds = "epidemics.cases.position.path.infectious"
    mcmc.run(jax.random.key(0), extra_fields=(seeds,))
    draws = {name.removeprefix("cases/"): x for name, x in mcmc.get_samples(True).items()}
    draws |= {"R0": draws["R0_by_interval"], "infectious": mcmc.get_extra_fields(True)[seeds]}
    assert_agrees(draws, CASES["real-all"]["posterior"])
