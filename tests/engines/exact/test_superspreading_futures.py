"""The simulator in NumPy against that under ``jit``, with superspreading and unknown changes."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.runtime.compiling import call
from tests.results.made_fits import KEY
from tests.results.test_outbreak_futures import fit_from

EDGES, SIZE = np.array([1.0, 2, 3, 4, 5]), 6000
PIECES = {"dispersion": 0.25, "imports": 0.8, "change_points": [dist.Uniform(1, 3)]}
PARAMS = {"R0": [3.5, 2.5], "mean_period": 1.0, "change_points": 1.7}
CASES = {
    "SIR": (pdsir.SIR(pdsir.Weibull(2), **PIECES), PARAMS, {"susceptible": 80, "infectious": 3}),
    "SEIR with groups": (
        pdsir.SEIR(pdsir.Gamma(2), pdsir.Weibull(2), contacts=[[3, 1], [0.5, 2]], **PIECES),
        PARAMS | {"mean_latent_period": 0.2},
        {"susceptible": [30, 60], "infectious": [3, 0]},
    ),
}


@pytest.mark.parametrize("name", ["SIR", pytest.param("SEIR with groups", marks=pytest.mark.slow)])
def test_continuing_true_paths_gives_what_followed_them(name):
    model, params, people = CASES[name]

    def simulate(key):
        return pdsir.simulate(key, model, params, edges=EDGES, **people)

    keys = np.random.default_rng(0).integers(2**32, size=(SIZE, 2), dtype=np.uint32)
    truth = call(lambda keys: jax.lax.map(simulate, keys), keys, once=True)
    columns = {f"{e}_time": getattr(truth, f"{e}_times") for e in ("infection", "onset", "removal")}
    columns |= {"infectiousness": truth.infectiousness, "group_index": truth.group_index}
    known = truth.infection_times <= 3
    columns = {n: np.where(known, x, np.nan) for n, x in columns.items() if x is not None}
    data = pdsir.Incidence(0 * truth.counts[0, :2], EDGES[:3], **people)
    fit = fit_from(model, data, {n: x for n, x in truth.parameters.items() if x.ndim == 1}, columns)
    fit.kept["R0"] = ("path", "segment"), truth.parameters["R0"]
    fit.kept["change_points"] = ("path", "change_point"), truth.parameters["change_points"]

    ahead = fit.forecast(KEY, 2, num_draws=SIZE).draws.reshape(SIZE, -1)
    for found, expected in zip(ahead.T, truth.counts[:, 2:].reshape(SIZE, -1).T, strict=True):
        assert stats.ks_2samp(found, expected).pvalue > 1e-3
        for differences in (found - expected, found**2 - expected**2):
            assert abs(differences.mean()) < 4 * stats.sem(differences)
