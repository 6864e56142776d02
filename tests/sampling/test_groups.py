"""Fits with groups, against fits that must agree with them. All share one compiled sampler."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import pdsir_jax as pdsir
from tests.cases import CASES, assert_agrees, build

pytestmark = pytest.mark.xdist_group("groups-contacts")
MODEL, DATA = build("groups-contacts")
TRUTH = CASES["groups-contacts"]["posterior"]


def posterior_of(model, data, **options):
    fit = pdsir.fit(jax.random.key(0), model, data, target_ess=3000, keep_paths=0, **options)
    assert fit.converged
    return fit.posterior


def test_groups_in_another_order_give_the_same_posterior():
    """The prior of the ratio is symmetric in its log, so either group can be the first."""
    model = replace(MODEL, contacts=pd.DataFrame(MODEL.contacts, ["a", "b"], ["a", "b"]))
    people = {name: getattr(DATA, name)[::-1] for name in ("susceptible", "infectious")}
    data = replace(DATA, counts=DATA.counts[:, ::-1], groups=["b", "a"], **people)
    posterior = posterior_of(model, data)
    assert posterior["group"].values.tolist() == ["b", "a"]
    posterior["susceptibility"] = 1 / posterior["susceptibility"]
    assert_agrees(posterior, TRUTH)


def test_a_transposed_matrix_misses_the_reference():
    transposed = replace(MODEL, contacts=MODEL.contacts.T)
    with pytest.warns(UserWarning, match="transposed"):
        posterior = posterior_of(transposed, DATA)
    with pytest.raises(AssertionError, match="mean of"):
        assert_agrees(posterior, TRUTH)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lognormal-priors", "under-reported"])
def test_groups_that_mix_evenly_give_the_posterior_of_their_pooled_counts(name):
    model, data = build(name)
    first = data.counts // 3
    people = {"susceptible": [5, data.susceptible - 5], "infectious": [0, data.infectious]}
    split = replace(data, counts=np.column_stack([first, data.counts - first]), **people)
    everyone = data.susceptible + data.infectious
    if "beta" in model.priors:  # With groups, beta is that of a contact with anyone.
        prior = model.priors["beta"]
        model = replace(
            model,
            priors=model.priors | {"beta": type(prior)(prior.concentration, prior.rate / everyone)},
        )
    posterior = posterior_of(model, split)
    posterior["beta"] = posterior["beta"] / everyone
    assert_agrees(posterior, CASES[name]["posterior"])


def test_a_stopped_fit_resumes_to_the_same_draws(tmp_path, monkeypatch):
    options = {"num_warmup": 100, "num_samples": 4000, "target_ess": 100}
    whole = pdsir.fit(jax.random.key(0), MODEL, DATA, **options)
    options["checkpoint"] = tmp_path / "fit.npz"

    def stop(progress, schedule):
        if schedule.sampled:
            raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr("pdsir_jax.sampling.progress.FitProgress.show", stop)
        stopped = pdsir.fit(jax.random.key(0), MODEL, DATA, **options)
    assert 0 < stopped.posterior.sizes["draw"] < 4000
    resumed = pdsir.fit(jax.random.key(0), MODEL, DATA, **options)
    assert resumed.posterior.identical(whole.posterior)
    assert resumed.paths.identical(whole.paths)
