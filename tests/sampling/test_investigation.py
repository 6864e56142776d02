"""Superspreading and change points, with their answers, against rejection sampling."""

import jax
import numpy as np
import pytest

import pdsir_jax as pdsir
from tests.cases import CASES, assert_agrees, build

PATHS = 3000


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name != "ask-dispersion"))
        for name, case in CASES.items()
        if "answers" in case
    ],
)
def test_fit_and_answers_match_the_reference(name, tmp_path):
    fitted = pdsir.fit(jax.random.key(0), *build(name), target_ess=4000, keep_paths=PATHS)
    assert fitted.converged
    fitted.save(tmp_path / "fit.nc")
    fit = pdsir.load(tmp_path / "fit.nc")
    assert fit.priors == fitted.priors
    assert_agrees(fit.posterior, CASES[name]["posterior"])
    for answer, truth in CASES[name]["answers"].items():
        if answer == "averted":
            found = fit.counterfactual(jax.random.key(1), num_draws=4 * PATHS).averted.mean()
        else:
            found = fit.now()[answer]
        # Half of the kept paths are taken to be effective.
        error = np.hypot(truth["mcse"], truth["sd"] / np.sqrt(fit.paths.sizes["path"] / 2))
        assert abs(found - truth["mean"]) < 4 * error, (answer, found)
