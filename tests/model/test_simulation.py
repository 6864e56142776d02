import jax
import numpy as np
import pytest
from scipy import linalg, stats

import pdsir_jax as pdsir
from pdsir_jax.runtime.compiling import call
from tests.cases import CASES, assert_agrees, build

SETTING = {"edges": [0, 1, 2, 4], "susceptible": 30, "infectious": 2}
KEY = jax.random.key(0)


def test_markov_counts_follow_the_forward_equations_under_jit_and_vmap():
    def generator(beta):
        rates = np.zeros((5, 6, 5, 6))
        for s, i in np.ndindex(5, 6):
            if i and s + i <= 5:
                rates[s, i, s, i - 1] = 0.8 * i
                rates[s, i, s, i] = -(0.8 + beta * s) * i
                if s:
                    rates[s, i, s - 1, i + 1] = beta * s * i
        return rates.reshape(30, 30)

    transition = linalg.expm(0.7 * generator(0.6)) @ linalg.expm(1.3 * generator(0.2))
    exact = transition[4 * 6 + 1].reshape(5, 6).sum(axis=1)[::-1]
    model, params = pdsir.SIR(change_points=[10.7]), {"beta": [0.6, 0.2], "lam": 0.8}

    def total(key):
        return pdsir.simulate(
            key, model, params, edges=[10, 11, 12], susceptible=4, infectious=1
        ).counts.sum()

    totals = jax.jit(jax.vmap(total))(jax.random.split(KEY, 20_000))
    assert stats.chisquare(np.bincount(totals), 20_000 * exact).pvalue > 1e-3


@pytest.mark.parametrize(
    "name", ["removals", pytest.param("seir-onsets", marks=pytest.mark.slow), "under-reported"]
)
def test_simulations_that_match_the_counts_give_the_reference_posterior(name):
    (model, data), rng, tries = build(name), np.random.default_rng(0), 200_000
    values = {n: rng.gamma(p.concentration, 1 / p.rate, tries) for n, p in model.priors.items()}
    if name == "under-reported":
        values["reporting"] = rng.beta(6, 4, tries)
    setting = {n: getattr(data, n) for n in ("edges", "susceptible", "infectious", "event")}

    def counts(keys, values):
        return jax.lax.map(
            lambda row: pdsir.simulate(row[0], model, row[1], **setting).counts,
            (keys, values),
            batch_size=500,
        )

    matches = (
        call(counts, rng.integers(2**32, size=(tries, 2), dtype=np.uint32), values) == data.counts
    ).all(axis=1)
    assert matches.sum() > 300
    kept = {n: v[matches][None] for n, v in values.items()}
    assert_agrees(kept, {n: CASES[name]["posterior"][n] for n in kept})


def test_capacity_grows_without_changing_the_outbreak_and_never_truncates_in_silence():
    model, params = pdsir.SIR(pdsir.Weibull(2)), {"R0": 3, "mean_period": 1}
    roomy = pdsir.simulate(KEY, model, params, **SETTING)
    assert roomy.counts.sum() > 8
    assert (
        np.histogram(roomy.infection_times[2:], SETTING["edges"])[0].tolist()
        == roomy.counts.tolist()
    )
    grown = pdsir.simulate(KEY, model, params, **SETTING, capacity=5)
    np.testing.assert_array_equal(grown.removal_times, roomy.removal_times)
    assert grown.data.total == roomy.counts.sum()

    traced = jax.jit(lambda: pdsir.simulate(KEY, model, params, **SETTING, capacity=5))()
    assert traced.truncated
    assert (traced.counts == -1).all()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"R0": 2}, "lam or mean_period"),
        ({"R0": 2, "beta": 1, "lam": 1}, "beta or R0"),
        ({"R0": 2, "lam": -1}, "lam must be above zero"),
        ({"R0": [1, 2], "lam": 1}, "R0 must be one number"),
        ({"R0": 2, "gamma": 1}, "gamma"),
    ],
)
def test_bad_parameters_are_named(params, message):
    with pytest.raises(ValueError, match=message):
        pdsir.simulate(KEY, pdsir.SIR(), params, **SETTING)
