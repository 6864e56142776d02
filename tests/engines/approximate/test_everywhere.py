"""The approximate engine wherever a model goes: batches, studies, checkpoints and odd counts."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import pdsir_jax as pdsir
from pdsir_jax.results.nowcast import nowcast_draws
from tests.engines.approximate import shared_fits as shared
from tests.engines.approximate.shared_fits import KEY, PLAIN, QUICK, TRUTH, plain_data
from tests.release.stored import stopped

pytestmark = [
    pytest.mark.xdist_group("approximate"),
    pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning"),
]


def test_a_stopped_run_resumes_to_the_same_draws(tmp_path):
    options = QUICK | {"checkpoint": tmp_path / "run.npz", "target_ess": 1000}
    with stopped("pdsir_jax.sampling.threads.Threads.advance", 2):
        assert "Interrupted" in pdsir.fit(KEY, PLAIN, plain_data(), **options).warnings[0]
    resumed = pdsir.fit(KEY, PLAIN, plain_data(), **options)
    xr.testing.assert_identical(resumed.posterior, shared.plain_fit().posterior)
    xr.testing.assert_identical(resumed.kept, shared.plain_fit().kept)


def test_billions_of_cases_give_the_same_R0():
    scale, step = 2_000_000, 0.001
    still_infectious = np.exp(-np.pi / 4 * (step * (np.arange(6000) + 0.5)) ** 2)
    cases, left = np.append(60.0, np.zeros(6000)), 8000.0
    for k in range(1, len(cases)):  # The renewal equation, by Euler's method.
        cases[k] = 2 * left / 8000 * step * cases[:k] @ still_infectious[:k][::-1]
        left -= cases[k]
    counts = np.round(scale * cases[1:].reshape(12, -1).sum(axis=1) / 2).astype(np.int64)
    people = {name: scale * shared.SETTING[name] for name in ("susceptible", "infectious")}
    fit = pdsir.fit(KEY, PLAIN, shared.with_counts(counts, **people), **QUICK)
    assert fit.converged
    assert float(fit.posterior.R0.median()) == pytest.approx(TRUTH["R0"], rel=0.01)
    ratio = fit.forecast(KEY, num_draws=100).table["median"].iloc[0] / fit.data.counts[-1]
    assert 0.3 < ratio < 1


@pytest.mark.parametrize("counts", [[0] * 12, [1] + [0] * 11, [0] * 4 + [1] + [0] * 7])
def test_zeros_and_a_single_case_get_an_answer_that_names_the_exact_engine(counts):
    fit = pdsir.fit(
        KEY, PLAIN, shared.with_counts(counts, infectious=1), **QUICK, max_iterations=1000
    )
    assert any("small for the approximate engine" in x and '"exact"' in x for x in fit.warnings)
    assert np.isfinite([*fit.now().values()]).all()
    assert float(fit.posterior.R0.median()) < np.exp(0.6)  # That is the prior's.
    assert fit.forecast(KEY, num_draws=200).table["median"].max() == 0


def test_a_backtest_names_its_engine_and_beats_the_baseline():
    result = pdsir.backtest(KEY, PLAIN, plain_data(), origins=[4, 4.5], horizon=1.5, **QUICK)
    assert result.engine == "approximate"
    assert "approximate engine" in repr(result)
    assert result.overall["score"] < 0.5


@pytest.mark.slow
def test_batches_under_vmap_agree_with_threads_and_cover_the_truth():
    first, second = pdsir.fit_many(KEY, PLAIN, [plain_data()] * 2, batching="vmap", **QUICK)
    expected = shared.plain_fit().summary().loc["R0"]
    for fit in (first, second):
        found = fit.summary().loc["R0"]
        assert (fit.engine, fit.converged) == ("approximate", True)
        assert abs(found["mean"] - expected["mean"]) < 4 * np.hypot(found.mcse, expected.mcse)
        assert fit.forecast(KEY, num_draws=100).draws.shape == (100, 4)
    options = QUICK | {"num_replicates": 2, "batching": "vmap", "level": 0.999}
    study = pdsir.coverage(KEY, PLAIN, TRUTH, **shared.SETTING, **options)
    assert "Engine: approximate" in repr(study)
    assert (study.summary().coverage == 1).all()


@pytest.mark.slow
def test_a_new_process_loads_the_program_and_gives_the_same_draws(tmp_path):
    rows = (f"{k / 2},{k / 2 + 0.5},{n}\n" for k, n in enumerate(plain_data().counts))
    (tmp_path / "counts.csv").write_text("start,end,cases\n" + "".join(rows))
    command = (
        f"-m pdsir_jax fit {tmp_path / 'counts.csv'} --engine approximate --json --num-chains 2 "
        "--target-ess 200 --susceptible 8000 --infectious 60 --period weibull --shape 2 "
        "--reporting 0.5 --prior R0=LogNormal(0.6,0.3) --prior mean_period=LogNormal(0,0.2)"
    )
    environment, runs = os.environ | {"PDSIR_CACHE_DIR": str(tmp_path / "cache")}, []
    for _ in range(2):
        output = subprocess.check_output([sys.executable, *command.split()], env=environment)
        files = {file: file.stat().st_ino for file in (tmp_path / "cache").rglob("*")}
        runs.append((json.loads(output)["parameters"], files))
    assert runs[0] == runs[1]  # A program that is compiled again replaces its file.
    assert len(files) > 3


@pytest.mark.slow
def test_a_study_with_the_pieces_of_surveillance_covers_their_truth():
    truth = {"R0": 1.2, "mean_period": 6.3, "infectious": 1000, "drift": 0.05, "noise": 0.05}
    truth |= {"imports": 0.1, "weekday": 0.25, "reporting_noise": 0.1}
    setting = {"edges": np.arange(17), "susceptible": None, "infectious": None}
    options = {"num_replicates": 3, "num_chains": 2, "target_ess": 50}
    study = pdsir.coverage(KEY, shared.ROUTINE, truth, **setting, **options)
    summary = study.summary()
    assert (study.engine, study.num_failed) == ("approximate", 0)
    for name in ("weekday_effect", "season_effect", "R0"):
        assert summary.filter(like=f"{name}[", axis=0).coverage.mean() > 0.7


@pytest.mark.slow
def test_a_triangle_recovers_its_delay_and_completes_its_last_counts(tmp_path):
    shares, rng = np.array([0.3, 0.35, 0.2, 0.1, 0.05]), np.random.default_rng(0)
    final = rng.poisson(2000 * 1.04 ** np.arange(16)[:, None] * shares)
    reports = [row[: 16 - day] for day, row in enumerate(final.tolist())]
    setting = {"reports": reports, "start_date": "2024-01-01"}
    data = pdsir.Incidence(list(map(sum, reports)), np.arange(17), None, **setting)
    shared.quiet_fit(pdsir.surveillance_model(4), data, target_ess=100).save(tmp_path / "fit.nc")
    fit = pdsir.load(tmp_path / "fit.nc")
    low, high = fit.posterior.report_delay.quantile([0.005, 0.995], ["chain", "draw"]).values
    assert np.all((low < shares) & (shares < high))
    totals = nowcast_draws(fit).events[:, -4:].sum(axis=(1, 2))
    assert abs(totals.mean() - final[-4:].sum()) < 3 * totals.std() < 0.2 * final[-4:].sum()
    assert fit.now()["chance_above_1"] > 0.75  # The counts so far fall by two thirds.
    assert not any("drop sharply" in warning for warning in fit.warnings)
    fit.report(tmp_path / "report.html")
    assert "half within 1 day, 90% within 3 days" in (tmp_path / "report.html").read_text()
