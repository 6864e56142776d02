"""What release fd6714c stored opens whole, gives the answers that it gave, and resumes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdsir_jax as pdsir
from tests.cases import assert_agrees
from tests.release.checks import assert_holds_what_was_stored
from tests.release.format_2 import CHECK_DRAWS, FITS, LONG, PROBLEMS, answers, backtest
from tests.release.stored import study

pytestmark = pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning")
FOLDER = Path(__file__).with_name("format-2")
# The workers that have compiled these models.
WORKERS = {
    "drift": "outbreak",
    "groups": "groups-contacts",
    "removals": "seen-two-streams",
    "gap": "missing-interval",
    "delay": "seen-delay-incomplete",
    "hidden": "stored-hidden",
    "seir": "seir-reporting",
}
SERIES = ("counts", "edges", "susceptible", "infectious", "imported", "removals", "completeness")


def each_fit(slow):
    group = pytest.mark.xdist_group
    return [
        pytest.param(name, marks=[group(worker), *[pytest.mark.slow] * (name in slow)])
        for name, worker in WORKERS.items()
    ]


def released_answers(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def arrays_of(file):
    with np.load(file) as archive:
        return dict(archive)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_stored_fit_opens_whole_and_saves_again(name, tmp_path):
    file, (model, data) = FOLDER / f"{name}.netcdf", PROBLEMS[name]
    pdsir.load(file).save(tmp_path / "again.nc")
    for fit in (pdsir.load(file), pdsir.load(tmp_path / "again.nc")):
        assert_holds_what_was_stored(fit, file)
        for field in (*SERIES, "event", "start_date", "groups"):
            np.testing.assert_array_equal(getattr(fit.data, field), getattr(data, field))
        assert type(fit.model) is type(model)
        for field in ("infectious_period", "delay", "reversion", "contacts"):
            np.testing.assert_array_equal(getattr(fit.model, field), getattr(model, field))
        assert fit.priors == released_answers(name)["priors"]


def assert_same_check(found, released):
    """Each quantile is within a count and four standard errors of the released one."""
    for column in (c for c in released if c.endswith("median")):
        stream = column.removesuffix("median")
        lower, upper = (np.array(released[stream + end], float) for end in ("lower", "upper"))
        # A 95% point of n exponential draws has an error of 1.5 times the 90% range over root n.
        error = np.sqrt(2) * 1.5 * (upper - lower) / np.sqrt(CHECK_DRAWS)
        assert found[f"{stream}observed"] == released[f"{stream}observed"]
        for part in (stream + "lower", column, stream + "upper"):
            gap = abs(np.array(found[part], float) - np.array(released[part], float))
            np.testing.assert_array_equal(np.isnan(gap), np.isnan(lower))
            assert not (gap > 1 + 4 * error).any(), part


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_stored_fit_gives_the_released_answers(name):
    released, found = released_answers(name), answers(pdsir.load(FOLDER / f"{name}.netcdf"))
    del released["posterior"], released["priors"]
    for answer, columns in released.items():
        assert set(columns) <= set(found[answer]), answer
    # These follow from the stored draws with no further simulation.
    for answer in {"summary", "now", "ended", "bands", "nowcast", "by_group"} & set(released):
        for column, values in released[answer].items():
            pd.testing.assert_series_equal(
                pd.Series(found[answer][column]),
                pd.Series(values),
                check_dtype=False,
                rtol=1e-3,
                obj=f"{column} of {answer}",
            )
    for answer in ("check", "forecast"):
        for column in {"group", "start", "end"} & set(released[answer]):
            assert found[answer][column] == released[answer][column]
    assert_same_check(found["check"], released["check"])
    for stream, old in released["log_forecast"].items():
        new = found["log_forecast"][stream]
        gap = abs(np.subtract(new["mean"], old["mean"]))
        assert (gap <= 4 * np.hypot(new["mcse"], old["mcse"])).all(), stream


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_stored_fit_writes_a_whole_report(name, tmp_path):
    pdsir.load(FOLDER / f"{name}.netcdf").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<img" in page
    assert "Parts of this report are left out" not in page


@pytest.mark.parametrize("name", each_fit(slow=["delay", "drift", "groups", "hidden", "seir"]))
def test_a_fit_stopped_in_mid_run_resumes(name, tmp_path):
    file = shutil.copy(FOLDER / f"{name}-stopped.npz", tmp_path)
    stored = arrays_of(file)
    assert 0 < stored["draws/R0"].shape[1] < LONG["num_samples"]
    fit = FITS[name](checkpoint=file, **LONG)
    assert fit.posterior.sizes["draw"] == LONG["num_samples"]
    for parameter in fit.posterior.drop_vars("generation_time", errors="ignore"):  # It is derived.
        kept = stored[f"draws/{parameter}"]
        np.testing.assert_array_equal(fit.posterior[parameter][:, : kept.shape[1]], kept)
    later = fit.posterior.isel(draw=slice(kept.shape[1], None))
    assert_agrees(later, released_answers(name)["posterior"])

    # Tuning is fixed after warm-up, so it must still be there, under whatever name it now has.
    rewritten = arrays_of(file).values()
    for key in (key for key in stored if key.startswith("tuning/")):
        assert any(np.array_equal(stored[key], array) for array in rewritten), key


@pytest.mark.xdist_group("weibull")
def test_a_study_stopped_in_mid_run_resumes(tmp_path):
    file = shutil.copy(FOLDER / "study-stopped.npz", tmp_path)
    stored = pd.DataFrame(json.loads(arrays_of(file)["rows"].tobytes()))
    resumed = study(checkpoint=file)
    assert 0 < stored.replicate.nunique() < resumed.num_replicates == 6
    kept = resumed.replicates[resumed.replicates.replicate.isin(stored.replicate)]
    pd.testing.assert_frame_equal(
        kept.reset_index(drop=True)[stored.columns],
        stored.sort_values("replicate", kind="stable", ignore_index=True),
    )


@pytest.mark.xdist_group("weibull")
def test_a_backtest_takes_up_its_folder_of_checkpoints(tmp_path):
    folder = shutil.copytree(FOLDER / "backtest", tmp_path / "backtest")
    (file,) = folder.iterdir()
    draws = arrays_of(file)["draws/R0"]
    assert backtest(checkpoint=folder).table.observed.tolist() == [2]
    assert list(folder.iterdir()) == [file]
    np.testing.assert_array_equal(arrays_of(file)["draws/R0"], draws)
