"""``fit`` against posteriors that were computed without it."""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import pdsir_jax as pdsir
from pdsir_jax.runtime.compiling import call
from tests.cases import CASES, assert_agrees, build

TINY = ["weibull", "weibull-gap-uneven", "weibull-all-infected", "no-cases", "exponential"]
# Effective draws per case: fewer where they are dear. The tolerance follows from the draws.
# Exponential periods give long tails, and a short run that misses them understates its own error.
RUNS = [
    (name, sampler, 8000 if name == "exponential" else 2000)
    for name in TINY
    for sampler in ("auto", "pdsir", "single-site")
]
RUNS += [("eyam", "auto", 6000), ("paper", "auto", 3000), ("ebola", "auto", 1000)]
OTHERS = [name for name in CASES if name not in (*TINY, "eyam", "paper", "ebola")]
RUNS += [(name, "auto", 2000) for name in OTHERS if "answers" not in CASES[name]]
# Tests that share compiled code run in one worker.
GROUPS = dict.fromkeys([*TINY[:4], "paper"], "weibull")
SLOW = ("gamma-period", "unknown-shape", "seir-onsets", "removals")
SLOW += tuple(name for name in CASES if name.startswith(("real-", "seen-", "groups-")))
SLOW = set(SLOW) - {"real-all", "seen-two-streams", "groups-contacts"}


def marks_of(name):
    return [pytest.mark.xdist_group(GROUPS.get(name, name)), *[pytest.mark.slow] * (name in SLOW)]


@pytest.mark.parametrize(
    ("name", "sampler", "ess"),
    [pytest.param(*run, marks=marks_of(run[0])) for run in RUNS],
)
def test_fit_matches_the_reference_posterior(name, sampler, ess):
    fit = pdsir.fit(jax.random.key(0), *build(name), sampler=sampler, target_ess=ess, keep_paths=0)
    assert fit.converged
    assert_agrees(fit.posterior, CASES[name]["posterior"])


@pytest.mark.xdist_group("eyam")
@pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning")
@pytest.mark.parametrize(("sampler", "draws"), [("pdsir", 2500), ("single-site", 6000)])
@pytest.mark.slow
def test_the_papers_samplers_match_eyam_in_a_run_of_fixed_length(sampler, draws):
    """They would need many minutes to bring R-hat below 1.01 here."""
    options = {"num_chains": 2, "num_samples": draws, "thin": 20, "keep_paths": 0}
    fit = pdsir.fit(jax.random.key(0), *build("eyam"), sampler=sampler, **options)
    assert_agrees(fit.posterior, CASES["eyam"]["posterior"])


@pytest.mark.slow
def test_all_features_together_match_rejection_sampling():
    priors = {
        "R0": dist.Uniform(0.5, 4),
        "mean_period": dist.LogNormal(0, 0.3),
        "mean_latent_period": dist.LogNormal(-0.7, 0.3),
    }
    model = pdsir.SEIR(
        pdsir.Exponential(),
        pdsir.LogNormal(0.5),
        priors,
        change_points=[1.4],
        reporting=dist.Beta(8, 3),
    )
    setting = {
        "edges": [0, 1, 2, 3.5],
        "susceptible": 12,
        "infectious": 2,
        "exposed": 1,
        "event": "removal",
    }
    rng, tries = np.random.default_rng(0), 100_000
    values = {
        "R0": rng.uniform(0.5, 4, (tries, 2)),
        "mean_period": rng.lognormal(0, 0.3, tries),
        "mean_latent_period": rng.lognormal(-0.7, 0.3, tries),
        "reporting": rng.beta(8, 3, tries),
    }

    def simulate_all(keys, values):
        return jax.lax.map(
            lambda row: pdsir.simulate(row[0], model, row[1], **setting).counts,
            (keys, values),
            batch_size=500,
        )

    counts = call(simulate_all, rng.integers(2**32, size=(tries, 2), dtype=np.uint32), values)
    matches = (counts[:, 0] == 1) & (counts[:, 2] == 4)
    kept = {name: value[matches] for name, value in values.items()}
    reference = {
        n: {"mean": v.mean(0), "sd": v.std(0), "mcse": v.std(0) / len(v) ** 0.5}
        for n, v in kept.items()
    }
    fit = pdsir.fit(
        jax.random.key(0), model, pdsir.Incidence([1, None, 4], **setting), target_ess=1000
    )
    assert_agrees(fit.posterior, reference)
    assert any("cannot tell the reporting" in warning for warning in fit.warnings)
    assert len(fit.forecast(jax.random.key(0), 3).table) == 2


@pytest.mark.xdist_group("missing-interval")
@pytest.mark.slow
def test_capacity_grows_rather_than_truncate_the_posterior(monkeypatch):
    model = replace(build("missing-interval")[0], reporting=0.15)
    data = pdsir.Incidence([3, 2, 1], [0, 1, 2, 3], 40, 2)

    def infected(fit):
        return fit.paths.infection_time.count("slot").values

    roomy = pdsir.fit(jax.random.key(0), model, data, target_ess=400)
    monkeypatch.setattr("pdsir_jax.engines.exact.engine.first_capacity", lambda *_: 32)
    grown = pdsir.fit(jax.random.key(1), model, data, target_ess=400)
    assert grown.run["capacity"] == roomy.run["capacity"] > 32
    assert np.median(infected(roomy)) > 32
    error = infected(roomy).std() * np.sqrt(2 / 100)  # The paths are worth 100 draws or more.
    assert abs(infected(grown).mean() - infected(roomy).mean()) < 4 * error

    monkeypatch.setattr("pdsir_jax.engines.exact.start.MAX_CAPACITY", 32)
    with pytest.raises(pdsir.InputError, match="hidden ones included"):
        pdsir.fit(jax.random.key(0), model, data)


@pytest.mark.xdist_group("missing-interval")
def test_chains_that_disagree_on_the_hidden_cases_alone_are_not_converged(monkeypatch):
    # Started with little room, some chains fall into a rare minor outbreak and stay there.
    monkeypatch.setattr("pdsir_jax.engines.exact.engine.first_capacity", lambda *_: 32)
    priors = {"beta": dist.Gamma(400, 4000), "lam": dist.Gamma(400, 400)}
    model = pdsir.SIR(pdsir.Weibull(2), priors)
    data = pdsir.Incidence([3, None], [0, 0.25, 9], 60, 2)
    with pytest.warns(pdsir.ConvergenceWarning, match="R-hat of the number of hidden cases"):
        pdsir.fit(jax.random.key(0), model, data, num_chains=8, max_iterations=500)
