"""Studies under vmap. The quick tests share one compiled batch, of ``WIDTH`` rows."""

import json
import os
import socket
import subprocess
import sys
from functools import partial
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest

import pdsir_jax as pdsir
from experiments import batch_costs, batch_widths, coverage_table
from experiments.common import AUTHORS_MODEL
from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.engines.exact.replicates import problem_of
from pdsir_jax.runtime.compiling import call
from pdsir_jax.sampling.batched import batch, devices
from pdsir_jax.studies import batched, running
from tests.release.stored import stopped
from tests.studies.test_coverage import KEY, MODEL, SETTING, STUDY, kill_once_saved

pytestmark = pytest.mark.xdist_group("batched")
WIDTH, TRUTH = 4, {"R0": 2, "lam": 1}


@pytest.fixture(autouse=True)
def one_width(monkeypatch):
    monkeypatch.setattr(batch, "choose_width", lambda *_: WIDTH)


def study(replicates=12, truth=TRUTH, **options):
    options = SETTING | {"batching": "vmap"} | options
    return pdsir.coverage(KEY, MODEL, truth, num_replicates=replicates, **options)


@pytest.fixture(scope="module")
def metered_study():
    with (
        mock.patch.object(batch, "choose_width", return_value=WIDTH),
        batch_costs.metered() as totals,
    ):
        return study().replicates, totals


@pytest.fixture
def whole(metered_study):
    return metered_study[0]


def assert_same(found, expected):
    pd.testing.assert_frame_equal(*(t.reset_index(drop=True) for t in (found, expected)), rtol=1e-6)


@pytest.mark.slow
def test_the_same_outbreaks_get_the_posteriors_that_threads_give():
    found = study(24).replicates
    expected = study(24, batching="threads").replicates
    exact = ["replicate", "cases", "died_out", "converged", "parameter", "true"]
    assert_same(found[exact], expected[exact])
    assert found.dtypes.equals(expected.dtypes)
    assert (found.ess_bulk >= 400).all()
    spread = (expected.high - expected.low) / 3.3
    error = spread * np.sqrt(1 / found.ess_bulk + 1 / expected.ess_bulk)
    for column, noise in {"mean": 1, "low": 2, "high": 4}.items():
        scores = (found[column] - expected[column]) / (noise * error)
        assert np.sqrt((scores**2).mean()) < 1.5, column
        assert scores.groupby(found.parameter).mean().abs().max() < 4 / np.sqrt(24), column
    assert (found["rank"] - expected["rank"]).abs().mean() < 8


def test_a_study_wastes_few_sweeps_and_sends_little(metered_study):
    rows, totals = metered_study
    assert rows.converged.all()
    assert totals["programs"] <= 3
    assert totals["needed"] / totals["swept"] > 0.7
    assert 0 < totals["bytes"] / 12 < 10_000


def test_a_replicate_does_not_depend_on_its_place_or_its_neighbours(whole, monkeypatch):
    def every_other(design, indices, *rest):
        batched.run_on_devices(design, indices[::-2], *rest)

    monkeypatch.setattr(running, "run_on_devices", every_other)
    assert_same(study().replicates, whole[whole.replicate % 2 == 1])


def test_a_stopped_study_resumes_to_the_same_result(whole, tmp_path):
    file = tmp_path / "study.npz"
    with stopped("pdsir_jax.studies.batched.scored_rows", 5):
        study(checkpoint=file)
    assert len(json.loads(np.load(file)["rows"].tobytes())) == 4 * 5
    assert_same(study(checkpoint=file).replicates, whole)


def note_widths(monkeypatch):
    widths, usual = [], batch.Devices
    monkeypatch.setattr(batch, "Devices", lambda *given: widths.append(given[1]) or usual(*given))
    return widths


def test_stragglers_leave_the_device_and_go_on_unchanged(whole, monkeypatch):
    expected, started = whole[whole.replicate < 5], note_widths(monkeypatch)
    monkeypatch.setattr(batch, "_IDLE_WORK", 0)
    monkeypatch.setattr(batch, "_IDLE_FITS", 0.2)
    assert_same(study(5).replicates, expected)
    assert len(started) > 1


@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])
def test_running_out_of_memory_halves_the_width_and_goes_on(whole, monkeypatch, kind):
    started, room = note_widths(monkeypatch), [WIDTH]

    def prepare(self, *arguments, usual=devices.Devices.prepare):
        if self.width > room[0]:
            raise kind("RESOURCE_EXHAUSTED: Out of memory allocating 9 GB.")
        return usual(self, *arguments)

    monkeypatch.setattr(devices.Devices, "prepare", prepare)
    monkeypatch.setattr(batch, "choose_width", lambda *_: 4 * WIDTH)
    assert_same(study().replicates, whole)
    assert started == [4 * WIDTH, 2 * WIDTH, WIDTH]
    room[0] = 0
    with pytest.warns(pdsir.ConvergenceWarning):
        assert "Lower num_chains" in study().warnings[1]


def test_a_replicate_that_fails_is_flagged_and_spoils_no_other(whole, monkeypatch):
    def poisoned(self, task, usual=batch.Batch._sent):
        row = usual(self, task)
        if task is self.tasks.get(1) and task.run:
            row.chains.state.position.path.removal_times[2] = np.nan
            row.chains.state.position.params["mean_period"][2] = np.nan
        return row

    def park_once(self, rows, occupants, settled=batch.Batch._settled):
        self._fetch_runs(rows, occupants)
        monkeypatch.setattr(batch.Batch, "_settled", settled)
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED")  # The others meet it afterwards.

    monkeypatch.setattr(batch.Batch, "_sent", poisoned)
    monkeypatch.setattr(batch.Batch, "_settled", park_once)
    monkeypatch.setattr(batch, "lay_out", lambda _, n, usual=batch.lay_out: usual(WIDTH, n))
    with pytest.warns(pdsir.ConvergenceWarning, match="1 of 12"):
        found = study().replicates
    (error,) = found[found.replicate == 1].error
    assert "floating point" in error
    others = found[found.replicate != 1].drop(columns="error").astype({"rank": int})
    assert_same(others, whole[whole.replicate != 1])


def test_replicates_that_cannot_start_or_do_not_converge_are_flagged(monkeypatch):
    with pytest.warns(pdsir.ConvergenceWarning):
        short = study(max_iterations=250)
    assert 0 < short.num_unconverged < 12
    enough = short.replicates.groupby("replicate").ess_bulk.transform("min") >= 400
    assert not (short.replicates.converged & ~enough).any()
    # As a draw from a prior with very heavy tails can be.
    beyond = {"R0": np.array(np.inf), "lam": np.array(1.0)}
    monkeypatch.setattr(running, "check_named_values", lambda *_: beyond)
    with pytest.warns(pdsir.ConvergenceWarning):
        failed = study(2)
    assert failed.num_failed == 2


@pytest.mark.parametrize("event", ["infection", "onset", "removal"])
def test_the_device_makes_the_problem_that_the_host_would(event):
    model = pdsir.outbreak_model(1.0, latent_period=pdsir.Gamma(2))
    population = {"event": event, "exposed": 2, "imported": [0, 1, 0, 2]}
    edges, counts = [3, 4, 6, 7, 9], np.array([1, 9, 4, 8 if event == "removal" else 2])

    def problem(counts):
        data = pdsir.Incidence([counts[0], None, *counts[2:]], edges, 7, None, **population)
        return exact_problem(model, data)

    setting = problem([0] * 4)
    outbreak = pdsir.Outbreak(counts, *[None] * 8, event)
    found = call(problem_of, setting, outbreak, once=True)
    assert jax.tree.structure(found) == jax.tree.structure(setting)
    for leaf, expected in zip(*map(jax.tree.leaves, (found, problem(counts))), strict=True):
        np.testing.assert_allclose(leaf, expected, rtol=1e-12, strict=True)


def test_the_device_makes_the_problem_of_groups_that_the_host_would():
    model = pdsir.outbreak_model(1.0, between=0.2)
    counts, removals = np.array([[1, 0], [5, 2], [0, 4]]), np.array([[3, 0], [1, 1], [2, 2]])
    setting = {
        "edges": [0, 1, 2, 3],
        "susceptible": [9, 7],
        "completeness": [[1, 1], [1, 0.5], [0.2, 1]],
    }
    empty, expected = (
        exact_problem(model, pdsir.Incidence(k * counts, removals=k * removals, **setting))
        for k in (0, 1)
    )
    outbreak = pdsir.Outbreak(counts, *[None] * 8, "infection", removals=removals)
    found = call(problem_of, empty, outbreak, once=True)
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-12, strict=True), found, expected)


def in_a_process(width, replicates, folder):
    """The command for a study in batches of this width, which checks that it used every device."""
    program = (
        "import sys, jax\n"
        "from pdsir_jax.cli.main import main\n"
        "from pdsir_jax.sampling.batched import batch\n"
        "from pdsir_jax.runtime import compiling\n"
        "from pdsir_jax.studies import running\n"
        "running.is_batched, lay_out = bool, batch.lay_out\n"
        f"batch.lay_out = lambda _, chains: ({width}, lay_out(2, chains)[1])\n"
        "status = main(sys.argv[1:])\n"
        "programs = [request.executable.result() for request in compiling._requests.values()]\n"
        "used = [jax.tree.leaves(each.output_shardings)[0].device_set for each in programs]\n"
        "assert used == [set(jax.local_devices())] * 3\n"
        "sys.exit(status)"
    )
    files = ["--out", str(folder / "rows.csv"), "--checkpoint", str(folder / "study")]
    return [sys.executable, "-c", program, *STUDY[3:], "--replicates", str(replicates), *files]


@pytest.mark.slow
def test_a_study_on_several_devices_is_killed_and_resumes_to_the_result_of_one(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "4")  # Each has half the chains of half the rows.
    command = in_a_process(6, 20, tmp_path)
    kill_once_saved(command, tmp_path / "study")
    assert 0 < len(json.loads(np.load(tmp_path / "study")["rows"].tobytes())) < 4 * 20
    subprocess.run(command, check=True, timeout=600)
    assert_same(pd.read_csv(tmp_path / "rows.csv"), study(20).replicates)


@pytest.mark.slow
def test_two_hosts_give_the_result_of_one(tmp_path):
    expected = study(9).replicates
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [*in_a_process(WIDTH, 9, tmp_path), "--coordinator", address, "--num-processes", "2"]
    direct = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    processes = [subprocess.Popen([*command, "--process-id", k], env=direct) for k in "01"]
    try:
        assert [process.wait(timeout=600) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    assert_same(pd.read_csv(tmp_path / "rows.csv"), expected)
    own = json.loads(np.load(tmp_path / "study.1")["rows"].tobytes())
    assert {row["replicate"] for row in own} == {1, 3, 5, 7}


@pytest.mark.slow
def test_coverage_agrees_with_the_authors_replicates():
    result, table = coverage_table.study(AUTHORS_MODEL, TRUTH, 48, 200, "vmap")
    assert (coverage_table.standard_scores(result, table).abs() < 3).all(axis=None)
    assert not result.num_unconverged


@pytest.mark.slow
def test_the_experiments_print_their_figures(monkeypatch, tmp_path, capsys):
    for script in (batch_costs, batch_widths):  # On the study that is already compiled.
        monkeypatch.setattr(script, "table_1", lambda _, count, **options: study(count, **options))
    monkeypatch.setattr(batch_widths.subprocess, "check_output", lambda *_, **__: b"2.0")
    with pytest.warns(pdsir.ConvergenceWarning):
        costs = batch_costs.main(["--quick", "--out", str(tmp_path)])
    assert (costs.drop(["unconverged", "programs"]) > 0).all(axis=None)
    speeds = batch_widths.main(["--quick", "--out", str(tmp_path)]).loc["width 4"]
    assert speeds["over one CPU core"] == speeds["replicates per second"] / 2
    assert "1 x cpu" in capsys.readouterr().out
