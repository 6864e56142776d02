import json
import os
import shlex
import signal
import subprocess
import sys
import time
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import pdsir_jax as pdsir
from tests.cases import build

pytestmark = pytest.mark.xdist_group("weibull")
KEY, MODEL = jax.random.key(0), build("weibull")[0]
SETTING = {"edges": [0, 1, 2, 3], "susceptible": 15, "infectious": 2}
COMMAND = [sys.executable, "-m", "pdsir_jax"]
MODEL_OPTIONS = shlex.split(
    "--susceptible 15 --infectious 2 --period weibull --shape 2 "
    "--prior beta=Gamma(4,30) --prior lam=Gamma(4,4)"
)
STUDY = [
    *COMMAND,
    "coverage",
    *MODEL_OPTIONS,
    "--end",
    "3",
    "--intervals",
    "3",
    "--param",
    "R0=2",
    "--param",
    "lam=1",
]


def in_this_process(replicates):
    return pdsir.coverage(KEY, MODEL, {"R0": 2, "lam": 1}, **SETTING, num_replicates=replicates)


def assert_same_replicates(file, study):
    pd.testing.assert_frame_equal(pd.read_csv(file), study.replicates, rtol=1e-6)


def hashing(seed):
    """Seeds 1 and 2 give a gamma's arguments opposite orders in NumPyro's own pytree."""
    return os.environ | {"PYTHONHASHSEED": seed}


def kill_once_saved(command, file):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=hashing("1")) as process:
        deadline = time.monotonic() + 300
        while not file.exists() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert file.exists()


@pytest.mark.slow
def test_calibration_passes_and_would_catch_a_biased_sampler():
    study = pdsir.coverage(
        KEY, MODEL, None, **SETTING, num_replicates=100, num_chains=2, target_ess=200
    )
    table = study.summary()
    assert (abs(table.coverage - 0.9) < 4 * np.sqrt(0.9 * 0.1 / 100)).all()
    assert (table.rank_p > 1e-3).all()
    assert 0 < study.num_died_out < study.num_replicates == 100
    assert "died out" in study.warnings[-1]
    assert len(study.plot_ranks().axes) == 4
    names = [f"R0[{k % 50}]" if k % 4 else "drift" for k in range(1, len(study.replicates) + 1)]
    many = replace(study, replicates=study.replicates.assign(parameter=sorted(names)))
    assert len(many.plot_ranks().axes) == 7
    biased = replace(study, replicates=study.replicates.eval("rank = rank // 2"))
    assert (biased.summary().rank_p < 1e-3).all()


def test_unconverged_replicates_are_counted():
    with pytest.warns(pdsir.ConvergenceWarning, match="3 of 3"):
        study = pdsir.coverage(
            KEY, MODEL, {"R0": 2, "lam": 1}, **SETTING, num_replicates=3, max_iterations=20
        )
    row, rows = study.summary().loc["R0"], study.replicates.query("parameter == 'R0'")
    assert row.unconverged == 3
    assert row.bias == pytest.approx(rows["mean"].mean() - 2)
    assert row.sd == pytest.approx(np.std(rows["mean"], ddof=1))


def test_a_killed_study_resumes_to_the_same_result(tmp_path):
    file = tmp_path / "study.npz"
    command = [
        *STUDY,
        "--replicates",
        "12",
        "--checkpoint",
        str(file),
        "--out",
        str(tmp_path / "rows.csv"),
    ]
    kill_once_saved(command, file)
    assert 0 < len(json.loads(np.load(file)["rows"].tobytes())) < 4 * 12
    subprocess.run(command, check=True, timeout=300, env=hashing("2"))
    assert_same_replicates(tmp_path / "rows.csv", in_this_process(12))
    with pytest.raises(pdsir.InputError, match="other settings: level"):
        pdsir.coverage(
            KEY,
            MODEL,
            {"R0": 2, "lam": 1},
            **SETTING,
            num_replicates=12,
            level=0.5,
            checkpoint=file,
        )


@pytest.mark.slow
def test_a_killed_fit_resumes_to_the_same_result(tmp_path):
    counts, file, out = tmp_path / "counts.csv", tmp_path / "fit.npz", tmp_path / "fit.nc"
    counts.write_text("start,end,count\n0,1,3\n1,2,5\n2,3,2\n")
    command = [
        *COMMAND,
        "fit",
        str(counts),
        *MODEL_OPTIONS,
        "--num-samples",
        "9000",
        "--checkpoint",
        str(file),
        "--out",
        str(out),
    ]
    kill_once_saved(command, file)
    assert not np.load(file)["finished"]
    subprocess.run(command, check=True, timeout=300, env=hashing("2"))
    assert pdsir.load(out).posterior.equals(
        pdsir.fit(KEY, *build("weibull"), num_samples=9000).posterior
    )
