"""``outbreak_model`` from end to end. The tests share one compiled sampler."""

import functools
from dataclasses import replace

import jax
import numpy as np
import pytest
from arviz_stats.base import array_stats

import pdsir_jax as pdsir
from pdsir_jax.sampling.task import Task

pytestmark = pytest.mark.xdist_group("outbreak")
KEY = jax.random.key(0)
DAYS = pdsir.Incidence([2, 5, 3, 9, 6, 4], [0, 7, 14, 17, 31, 38, 45], 90, None)


@functools.cache
def fit_in_days():
    return pdsir.fit(KEY, pdsir.outbreak_model(10), DAYS, target_ess=600)


def assert_same_law(first, second):
    """Of ``(chain, draw, ...)`` arrays, by their means and their spreads."""
    for one, other in zip(
        *(np.atleast_3d(x).transpose(2, 0, 1) for x in (first, second)), strict=True
    ):
        for power in (1, 2):
            a, b = ((x - one.mean()) ** power for x in (one, other))
            error = np.hypot(array_stats.mcse(a), array_stats.mcse(b))
            assert abs(a.mean() - b.mean()) < 4 * error, (power, a.mean(), b.mean(), error)


def logs(fit, name, factor=1.0):
    return np.log(factor * fit.posterior[name].values + (name == "infectious"))


def test_the_unit_of_time_changes_no_answer():
    days = fit_in_days()
    weeks = pdsir.fit(
        jax.random.key(1),
        pdsir.outbreak_model(10 / 7),
        replace(DAYS, edges=DAYS.edges / 7),
        target_ess=600,
    )
    assert days.converged
    assert weeks.converged
    factors = {"mean_period": 7, "drift": 7**-0.5, "imports": 1 / 7, "beta": 1 / 7, "lam": 7.0**-2}
    factors["generation_time"] = 7
    for name in days.posterior:
        assert_same_law(logs(days, name), logs(weeks, name, factors.get(name, 1)))
    ahead = [np.log1p(fit.forecast(KEY, num_draws=400).draws)[None] for fit in (days, weeks)]
    assert_same_law(*ahead)


def test_a_saved_fit_holds_the_noise_factors_of_each_path(tmp_path):
    fit_in_days().save(tmp_path / "fit.nc")
    paths = pdsir.load(tmp_path / "fit.nc").paths
    assert paths.noise_factors.sizes == {"path": paths.sizes["path"], "interval": 6}
    # So few cases leave the factors near their prior, given the noise of the same draw.
    scores = (paths.noise_factors - 1) / paths.noise * np.sqrt(np.diff(DAYS.edges) / 7)
    assert 0.6 < float((scores**2).mean()) < 1.1


def test_a_fit_has_a_value_per_interval_and_survives_saving(tmp_path):
    fit = fit_in_days()
    posterior = fit.posterior
    assert posterior.R0.sizes["interval"] == posterior.beta.sizes["interval"] == 6
    susceptible = np.ceil(90 * posterior.susceptible_share)
    np.testing.assert_allclose(posterior.beta * susceptible * posterior.mean_period, posterior.R0)
    assert susceptible.min() >= DAYS.total
    seeds = (fit.paths.infection_time == 0).sum("slot")
    np.testing.assert_array_equal(seeds, fit.paths.infectious)
    assert len(np.unique(seeds)) > 2

    fit.save(tmp_path / "fit.nc")
    loaded = pdsir.load(tmp_path / "fit.nc")
    assert loaded.posterior.identical(posterior)
    assert loaded.priors == fit.priors
    np.testing.assert_array_equal(loaded.forecast(KEY).draws, fit.forecast(KEY).draws)
    assert loaded.check().equals(fit.check())
    assert loaded.bands().table.equals(fit.bands().table)


def test_a_killed_fit_resumes_to_the_same_draws(tmp_path, monkeypatch):
    options = {"num_chains": 2, "num_samples": 4000, "keep_paths": 8, "target_ess": 10}
    run = functools.partial(pdsir.fit, KEY, pdsir.outbreak_model(10), DAYS, **options)
    whole, save = run(), Task.save

    def die_midway(task, force=False):
        save(task, force=True)
        if task.run.sampled:
            raise SystemExit

    with monkeypatch.context() as patch:
        patch.setattr(Task, "save", die_midway)
        with pytest.raises(SystemExit):
            run(checkpoint=tmp_path / "fit.npz")
    resumed = run(checkpoint=tmp_path / "fit.npz")
    assert resumed.posterior.identical(whole.posterior)
    assert resumed.paths.identical(whole.paths)


@pytest.mark.slow
def test_no_population_is_the_limit_of_a_large_one():
    model = pdsir.outbreak_model(10, priors={"susceptible_share": None})
    large, unlimited = (
        pdsir.fit(jax.random.key(seed), model, replace(DAYS, susceptible=size), target_ess=600)
        for seed, size in enumerate((10**10, None))
    )
    assert set(large.posterior) - set(unlimited.posterior) == {"beta"}
    for name in unlimited.posterior:
        assert_same_law(logs(large, name), logs(unlimited, name))
    assert_same_law(
        *(np.log1p(f.forecast(KEY, num_draws=400).draws)[None] for f in (large, unlimited))
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning")
def test_the_ranks_of_the_truth_are_uniform():
    options = {"num_chains": 1, "num_samples": 1000, "num_replicates": 150}
    study = pdsir.coverage(
        KEY, pdsir.outbreak_model(10), edges=DAYS.edges, susceptible=90, infectious=None, **options
    )
    table = study.summary()
    assert not study.num_failed
    assert table.rank_p.min() > 0.01 / len(table), table
    assert table.coverage.min() > 0.9 - 3.5 * np.sqrt(0.09 / 150), table
