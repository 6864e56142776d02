"""Fits under vmap. They share the programs of a batch of two rows."""

import jax
import numpy as np
import pytest
import xarray as xr

import pdsir_jax as pdsir
from pdsir_jax.sampling.batched import batch, devices, rows
from pdsir_jax.sampling.batched.programs import Status
from tests.cases import CASES, assert_agrees, build
from tests.release.stored import stopped

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("batched fits")]
KEY = jax.random.key(0)
MODEL, DATA = build("weibull")
CHUNK = "pdsir_jax.sampling.batched.devices.Devices.advance"


@pytest.fixture(autouse=True)
def one_width(monkeypatch):
    monkeypatch.setattr(batch, "choose_width", lambda *_: 2)


def fit(**options):
    return pdsir.fit(KEY, MODEL, DATA, **{"batching": "vmap"} | options)


def assert_same(found, expected):
    xr.testing.assert_allclose(found.posterior, expected.posterior, rtol=1e-6)
    xr.testing.assert_allclose(found.paths, expected.paths, rtol=1e-6)
    assert found.run["acceptance"] == pytest.approx(expected.run["acceptance"])


def test_a_fit_agrees_with_the_reference_and_its_paths_go_with_its_draws(capsys):
    found = fit(progress=True)
    assert "Compiling" in capsys.readouterr().err
    assert found.converged
    assert_agrees(found.posterior, CASES["weibull"]["posterior"])
    assert 200 <= found.paths.sizes["path"] <= 400
    for times in found.paths.infection_time.values:
        assert np.histogram(times[2:], DATA.edges)[0].tolist() == [3, 5, 2]
    by_chain = found.paths.R0.values.reshape(-1, 4).T
    stride = found.run["iterations"] // by_chain.shape[1]
    np.testing.assert_array_equal(by_chain, found.posterior.R0[:, stride - 1 :: stride])
    assert (
        abs(
            found.run["acceptance"]["removals"]
            - fit(batching="threads").run["acceptance"]["removals"]
        )
        < 0.1
    )
    assert min(found.timings["warmup"], found.timings["sampling"]) > 0


def test_fit_many_fits_each_on_its_own_and_marks_a_failure():
    other = pdsir.Incidence([1, 4, 6, 3, 0], [0, 1, 2, 3, 4, 6], susceptible=20, infectious=1)
    datasets = [other, pdsir.Incidence([1], [0, 1]), other, DATA]
    with pytest.warns(pdsir.ConvergenceWarning, match="1 of 4 .* index 1"):
        fits = pdsir.fit_many(KEY, MODEL, datasets, batching="vmap")
    assert [each.converged for each in fits] == [True, False, True, True]
    assert fits[0].paths.sizes["slot"] == 15
    assert_agrees(fits[3].posterior, CASES["weibull"]["posterior"])
    among_others = pdsir.fit_many(KEY, MODEL, [DATA] * 4, batching="vmap")
    assert_same(among_others[3], fits[3])
    assert among_others[2].posterior.R0[0, 0] != fits[3].posterior.R0[0, 0]


def test_thinning_keeps_every_nth_draw_whatever_the_warm_up(monkeypatch):
    """The buffers hold 2,048 draws."""
    full = fit(num_warmup=37, num_samples=2048).posterior.R0.values
    with pytest.warns(pdsir.ConvergenceWarning):
        thinned = fit(num_warmup=37, thin=3, max_iterations=100)
    np.testing.assert_array_equal(thinned.posterior.R0, full[:, 2:100:3])
    monkeypatch.setattr("pdsir_jax.sampling.schedule.shortfall", lambda *_: "never enough")
    halved = fit(num_warmup=37, max_iterations=5000)
    assert (halved.run["thin"], halved.posterior.sizes["draw"]) == (4, 1250)
    np.testing.assert_array_equal(halved.posterior.R0[:, :512], full[:, 3::4])


@pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning")
@pytest.mark.parametrize("chunks", [2, 9])
def test_ctrl_c_saves_a_checkpoint_that_resumes_to_the_same_result(tmp_path, chunks):
    whole, file = fit(), tmp_path / "fit.npz"
    with stopped(CHUNK, chunks):
        partial = fit(checkpoint=file)
        assert "Interrupted" in partial.warnings[0]
        xr.testing.assert_equal(partial.posterior, whole.posterior.sel(draw=partial.posterior.draw))
    with np.load(file) as stored:
        assert stored["warmed"] + stored["sampled"] == chunks * rows.BATCH_STEPS
    assert_same(fit(checkpoint=file), whole)
    with stopped(CHUNK, 0):
        again = fit(checkpoint=file)
    assert_same(again, whole)


@pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning")
@pytest.mark.parametrize(
    ("first", "then", "step", "steps"),
    [
        ("threads", "vmap", "pdsir_jax.sampling.threads.Threads.advance", 2),
        ("vmap", "threads", CHUNK, 9),
    ],
)
def test_a_checkpoint_goes_on_under_the_other_batching(tmp_path, first, then, step, steps):
    options = {"checkpoint": tmp_path / "fit.npz", "num_samples": 2048, "thin": 2}
    with stopped(step, steps):
        partial = fit(batching=first, **options)
    assert 0 < partial.posterior.sizes["draw"] < 2048
    resumed = fit(batching=then, **options)
    xr.testing.assert_equal(resumed.posterior.sel(draw=partial.posterior.draw), partial.posterior)
    assert resumed.posterior.sizes["draw"] == 2048
    assert_agrees(resumed.posterior, CASES["weibull"]["posterior"])


def test_a_row_that_outgrows_its_slots_repeats_the_chunk_with_more(monkeypatch):
    whole, advance = fit(), devices.Devices.advance

    def cramped(self, before, prepared, orders):
        after, status = advance(self, before, prepared, orders)
        full = self.shape.buffers.size == whole.run["capacity"] and orders[0].progress > 100
        return (prepared, status + Status.OVERFLOWED) if full else (after, status)

    monkeypatch.setattr(devices.Devices, "advance", cramped)
    grown = fit()
    assert grown.run["capacity"] > whole.run["capacity"]
    assert_same(grown, whole)
