import subprocess
import sys

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr

import pdsir_jax as pdsir
from pdsir_jax.sampling import schedule, threads
from tests.cases import CASES, assert_agrees, build

pytestmark = pytest.mark.xdist_group("weibull")
KEY = jax.random.key(0)
MODEL, DATA = build("weibull")


def interrupt_after(monkeypatch, chunks):
    """Raise what Ctrl-C raises, in the middle of sampling."""
    advance, calls = threads.Threads.advance, iter(range(chunks))

    def interrupted(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        advance(*arguments)

    monkeypatch.setattr(threads.Threads, "advance", interrupted)


def test_default_fit_reaches_its_target():
    fit = pdsir.fit(KEY, MODEL, DATA)
    table = fit.summary()
    assert list(table.index) == ["beta", "lam", "R0", "mean_period"]
    assert fit.converged
    assert (table.ess_bulk >= 1000).all()
    assert (table.r_hat < 1.01).all()
    assert fit.posterior.R0.dims == ("chain", "draw")
    np.testing.assert_allclose(
        fit.posterior.R0, 15 * fit.posterior.beta * fit.posterior.mean_period
    )
    assert set(fit.timings) == {"compile", "warmup", "sampling"}
    assert 100 <= fit.paths.sizes["path"] <= 400
    for times in fit.paths.infection_time.values:
        assert np.histogram(times[2:], DATA.edges)[0].tolist() == [3, 5, 2]


def test_a_key_fixes_the_draws_whatever_the_64_bit_flag_or_the_origin_of_time():
    first = pdsir.fit(KEY, MODEL, DATA)
    later = pdsir.Incidence(DATA.counts, DATA.edges + 64, 15, 2)
    with jax.enable_x64(True):
        again = pdsir.fit(jax.random.PRNGKey(0), MODEL, later)
    xr.testing.assert_identical(first.posterior, again.posterior)
    np.testing.assert_allclose(again.paths.removal_time - 64, first.paths.removal_time)
    other = pdsir.fit(jax.random.key(1), MODEL, DATA)
    assert other.posterior.R0[0, 0] != first.posterior.R0[0, 0]


def test_thinning_keeps_every_nth_draw_also_when_automatic(monkeypatch):
    options = {"num_warmup": 100, "num_chains": 2}
    full = pdsir.fit(KEY, MODEL, DATA, num_samples=2400, **options).posterior.R0.values
    thinned = pdsir.fit(KEY, MODEL, DATA, num_samples=800, thin=3, **options).posterior.R0.values
    np.testing.assert_array_equal(thinned, full[:, 2::3])

    monkeypatch.setattr(threads, "_MOST_DRAWS_PER_CHAIN", 100)
    monkeypatch.setattr(schedule, "shortfall", lambda *_: "never enough")
    halved = pdsir.fit(KEY, MODEL, DATA, target_ess=100, max_iterations=2400, **options)
    thin = halved.run["thin"]
    assert thin > 1
    np.testing.assert_array_equal(halved.posterior.R0, full[:, thin - 1 :: thin])


@pytest.mark.parametrize(
    "options", [{"max_iterations": 30}, {"num_samples": 1, "num_chains": 1, "num_warmup": 0}]
)
def test_an_unconverged_fit_says_so_and_holds_no_nan(options):
    with pytest.warns(pdsir.ConvergenceWarning, match="Not converged"):
        fit = pdsir.fit(KEY, MODEL, DATA, **options)
    assert not fit.converged
    assert "Raise" in fit.warnings[0]
    assert fit.summary().notna().all(axis=None)


def test_one_chain_on_a_frozen_path_has_not_converged():
    options = {"sampler": "pdsir", "rho": 1, "num_chains": 1, "num_warmup": 50, "num_samples": 1500}
    coarse = pdsir.Incidence([740], [0, 6], susceptible=760, infectious=2)
    with pytest.warns(pdsir.ConvergenceWarning, match="the latent path has"):
        fit = pdsir.fit(KEY, MODEL, coarse, keep_paths=0, **options)
    assert fit.summary().ess_bulk.min() > 400
    assert not fit.converged


def test_warns_only_when_the_data_barely_move_the_prior():
    model, data = build("paper")
    assert pdsir.fit(KEY, model, data, target_ess=200).warnings == []
    tight = pdsir.SIR(model.infectious_period, model.priors | {"lam": dist.Gamma(300, 400)})
    assert "barely move lam from" in pdsir.fit(KEY, tight, data, target_ess=200).warnings[0]


@pytest.mark.parametrize(("median", "warns"), [(4, True), (1, False)])
def test_a_period_dragged_from_its_prior_is_a_conflict(median, warns):
    model, data = build("paper")
    model = pdsir.SIR(
        model.infectious_period, {"mean_period": dist.LogNormal(np.log(median), 0.15)}
    )
    text = " ".join(pdsir.fit(KEY, model, data, target_ess=100).warnings)
    assert ("conflict with the prior: mean_period" in text) == warns


def test_ctrl_c_keeps_the_draws_and_a_checkpoint_resumes_to_the_same_result(monkeypatch, tmp_path):
    options = {"num_samples": 8000, "num_chains": 2, "checkpoint": tmp_path / "fit.npz"}
    whole = pdsir.fit(KEY, MODEL, DATA, **options | {"checkpoint": None})
    with monkeypatch.context() as patch:
        interrupt_after(patch, 2)
        partial = pdsir.fit(KEY, MODEL, DATA, **options)
    assert "Interrupted" in partial.warnings[0]
    assert 0 < partial.posterior.sizes["draw"] < 8000
    xr.testing.assert_identical(partial.posterior, whole.posterior.sel(draw=partial.posterior.draw))

    with monkeypatch.context() as patch:
        interrupt_after(patch, 2)  # Too few to finish in, unless it resumes.
        resumed = pdsir.fit(KEY, MODEL, DATA, **options)
    xr.testing.assert_identical(resumed.posterior, whole.posterior)
    xr.testing.assert_identical(resumed.paths, whole.paths)


def test_a_checkpoint_of_other_settings_or_a_damaged_one_is_refused_and_kept(tmp_path):
    file = tmp_path / "fit.npz"
    pdsir.fit(KEY, MODEL, DATA, checkpoint=file)
    with pytest.raises(
        pdsir.InputError, match=r"fit\.npz was made with other settings: target_ess, key"
    ):
        pdsir.fit(jax.random.key(1), MODEL, DATA, checkpoint=file, target_ess=500)
    whole = file.read_bytes()
    middle = len(whole) // 2
    for damaged in (whole[:middle], whole[:middle] + b"\xff" * 300 + whole[middle + 300 :], b""):
        file.write_bytes(damaged)
        with pytest.raises(pdsir.InputError, match=r"fit\.npz is damaged"):
            pdsir.fit(KEY, MODEL, DATA, checkpoint=file)
        assert file.read_bytes() == damaged


def test_progress_goes_to_standard_error_only_if_asked_or_on_a_terminal(capsys):
    pdsir.fit(KEY, MODEL, DATA)
    assert capsys.readouterr() == ("", "")
    pdsir.fit(KEY, MODEL, DATA, progress=True)
    assert "Compiling" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "nuts"}, "sampler must be"),
        ({"rho": 0.5}, "rho belongs"),
        ({"sampler": "pdsir", "rho": 2}, "at most 1"),
        ({"num_chains": 0}, "num_chains"),
        ({"target_ess": float("nan")}, "target_ess"),
        ({"engine": "fast"}, "auto, exact, approximate"),
        ({"batching": "gpu"}, "batching"),
        ({"key": 0}, "JAX key"),
        ({"data": pdsir.Incidence([1], [0, 1])}, "susceptible=N"),
        ({"model": pdsir.SEIR(), "sampler": "pdsir"}, "default sampler"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(pdsir.InputError, match=message):
        pdsir.fit(**{"key": KEY, "model": MODEL, "data": DATA} | options)


def test_a_tpu_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    with pytest.raises(pdsir.InputError, match="JAX_PLATFORMS=cpu"):
        pdsir.fit(KEY, MODEL, DATA)


def test_fit_many_matches_each_reference_and_marks_a_failure():
    other = build("weibull-gap-uneven")[1]
    datasets = [DATA, pdsir.Incidence([1], [0, 1]), other, DATA]
    with pytest.warns(pdsir.ConvergenceWarning, match="1 of 4 .* index 1"):
        fits = pdsir.fit_many(KEY, MODEL, datasets)
    assert [fit.converged for fit in fits] == [True, False, True, True]
    assert "susceptible" in fits[1].error
    assert [fit.data for fit in fits] == datasets
    for fit in (fits[0], fits[3]):
        assert_agrees(fit.posterior, CASES["weibull"]["posterior"])
    assert fits[0].posterior.R0[0, 0] != fits[3].posterior.R0[0, 0]
    (alone,) = pdsir.fit_many(KEY, MODEL, [DATA], memory_budget=1)
    np.testing.assert_allclose(alone.posterior.R0, fits[0].posterior.R0, rtol=1e-6)


def test_importing_changes_no_global_setting():
    program = (
        "import jax, os, warnings, numpyro, optax, xarray, scipy.stats\n"
        "state = lambda: (dict(jax.config.values), dict(os.environ), list(warnings.filters))\n"
        "before = state()\n"
        "from pdsir_jax import *\n"
        "from jax._src import xla_bridge\n"
        "assert state() == before and not xla_bridge.backends_are_initialized()"
    )
    assert subprocess.run([sys.executable, "-c", program], timeout=120).returncode == 0
