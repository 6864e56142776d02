"""What a release stored opens whole, forecasts and resumes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdsir_jax as pdsir
from tests.cases import CASES, assert_agrees
from tests.release.checks import assert_holds_what_was_stored
from tests.release.stored import FITS, KEY, STOPPED, study

FOLDER = Path(__file__).with_name("format-1")
FILES = {"sir": "fit", "change-points": "change-points", "seir-reporting": "seir-reporting"}
REFERENCES = {"sir": "weibull", "change-points": "change-point"}


def copied(name, folder):
    return shutil.copy(FOLDER / name, folder)


@pytest.mark.parametrize("name", FILES)
def test_a_stored_fit_opens_whole_and_answers(name, tmp_path):
    file = FOLDER / f"{FILES[name]}.netcdf"
    fit, (_, model, data) = pdsir.load(file), FITS[name].args
    assert_holds_what_was_stored(fit, file)
    assert repr(fit.data) == repr(data)
    assert type(fit.model) is type(model)
    for field in ("latent_period", "infectious_period", "change_points"):
        assert getattr(fit.model, field) == getattr(model, field)
    assert fit.priors == pdsir.Fit(model, data, fit.posterior, True, [], {}, {}).priors

    draws = fit.forecast(KEY, 2).draws
    assert draws.shape == (2000, 2)
    assert 0 < draws.sum(axis=1).max() <= data.susceptible + data.exposed - data.total
    assert fit.bands().table.loc["S"]["median"].iloc[0] == data.susceptible
    assert fit.check().observed.tolist() == data.counts[data.observed].tolist()
    fit.report(tmp_path / "report.html")
    assert "left out" not in (tmp_path / "report.html").read_text()


@pytest.mark.xdist_group("weibull")
def test_the_checkpoint_of_a_finished_fit_gives_its_draws(tmp_path):
    options = {"num_chains": 2, "num_samples": 600, "target_ess": 100, "keep_paths": 20}
    resumed = FITS["sir"](checkpoint=copied("checkpoint.npz", tmp_path), **options)
    stored = pdsir.load(FOLDER / "fit.netcdf")
    xr.testing.assert_identical(resumed.posterior, stored.posterior)
    xr.testing.assert_identical(resumed.paths, stored.paths)
    assert resumed.run["acceptance"] == stored.run["acceptance"]


@pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning")
@pytest.mark.parametrize(
    "name",
    [
        *(pytest.param(n, marks=pytest.mark.xdist_group(REFERENCES[n])) for n in REFERENCES),
        pytest.param(
            "seir-reporting", marks=[pytest.mark.slow, pytest.mark.xdist_group("seir-reporting")]
        ),
    ],
)
def test_a_fit_stopped_in_mid_run_resumes(name, tmp_path):
    file, options = copied(f"{name}-stopped.npz", tmp_path), STOPPED[name][0]
    with np.load(file) as archive:
        stored = dict(archive)
    assert not stored["finished"]
    fit = FITS[name](checkpoint=file, **options)
    assert fit.posterior.sizes["draw"] == options["num_samples"]
    if name in REFERENCES:
        assert_agrees(fit.posterior, CASES[REFERENCES[name]]["posterior"])
    if "draws" in stored:
        kept = stored["draws"][..., :-1]
        found = fit.posterior.to_dataarray().transpose("chain", "draw", ...).values
        np.testing.assert_array_equal(found[:, : kept.shape[1]], kept)
        old, new = np.log(kept), np.log(found[:, kept.shape[1] :])
        # Long runs need 60 iterations per effective draw with hidden cases, and under 8 without.
        spacing = (60 if name == "seir-reporting" else 8) / options.get("thin", 1)
        error = old.std((0, 1)) * np.sqrt(sum(spacing / x[..., 0].size for x in (old, new)))
        assert (abs(old.mean((0, 1)) - new.mean((0, 1))) < 4 * error).all()
        moves = sorted(key.split("'")[1] for key in stored if ".repeats[" in key)
        for move, (accepted, tried) in zip(moves, stored["acceptance"], strict=True):
            assert not tried or abs(fit.run["acceptance"][move] - accepted / tried) < 0.1


@pytest.mark.xdist_group("weibull")
def test_a_study_stopped_in_mid_run_resumes(tmp_path):
    file = copied("study-stopped.npz", tmp_path)
    stored = pd.DataFrame(json.loads(np.load(file)["rows"].tobytes()))
    resumed = study(checkpoint=file)
    assert 0 < stored.replicate.nunique() < resumed.num_replicates == 6
    kept = resumed.replicates[resumed.replicates.replicate.isin(stored.replicate)]
    pd.testing.assert_frame_equal(
        kept.reset_index(drop=True),
        stored.sort_values("replicate", kind="stable", ignore_index=True),
    )
