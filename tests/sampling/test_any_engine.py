"""The driver with an engine that it has never heard of: a Gaussian autoregression in log R0."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import pdsir_jax as pdsir
from pdsir_jax.engines.engine import Engine, Needs, Outcome
from pdsir_jax.model.problem import make_problem
from pdsir_jax.sampling import assembly, progress, task
from tests.cases import build
from tests.release.stored import stopped

KEY = jax.random.key(0)
MODEL, DATA = build("weibull")
STEP = {
    "threads": "pdsir_jax.sampling.threads.Threads.advance",
    "vmap": "pdsir_jax.sampling.batched.devices.Devices.advance",
}
each_batching = pytest.mark.parametrize("batching", STEP)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Toy(Engine):
    """log R0 is normal about the log of the total, with SD 0.1. Under 5 cases, steps diverge."""

    name = "approximate"
    faster = "Be patient."
    counters = ("divergences",)

    @staticmethod
    def refusal(model, data):
        return "The toy takes no groups." if data.groups else None

    @classmethod
    def set_up(cls, model, data, *, like, many):
        return cls(make_problem(model, data, like and like.problem))

    @property
    def needs(self):
        return Needs(warmup=150, limit=5000, chunk=100, size=3, chain_bytes=1000)

    def prepare(self):
        return {"mean": jnp.log(self.problem.counts.sum()), "matrix": 0.1 * jnp.eye(200)}

    def start(self, key, shared, init):
        return {"x": jax.random.normal(key, (200,)), "warmed": jnp.zeros(())}, jnp.bool(True)

    def step(self, key, shared, state, clock, *, batched):
        x = 0.28 * state["x"] + 0.96 * jax.random.normal(key, (200,))
        diverged = jnp.array([shared["mean"] < np.log(5), 1.0])
        return {"x": x, "warmed": state["warmed"] + clock.warming}, Outcome(
            {"divergences": diverged}
        )

    def draw(self, shared, state):
        logs = shared["mean"] + (shared["matrix"] @ state["x"])[:4]
        return dict(zip(("R0", "beta", "lam", "mean_period"), jnp.exp(logs), strict=True))

    def hidden(self, shared, state):
        return {"cells": state["x"][:3], "warmed": state["warmed"]}

    def dataset(self, hidden, draws, data):
        cells = ("path", "cell"), hidden["cells"]
        return xr.Dataset({"cells": cells, "warmed": ("path", hidden["warmed"])})

    def objections(self, counts):
        return ["steps diverged."] if counts["divergences"][0] else []

    def warnings(self, model, data, posterior, kept):
        return ["This is a toy."]


@pytest.fixture(autouse=True)
def toy(monkeypatch):
    usual = task.engine_class
    monkeypatch.setattr(task, "engine_class", lambda name: Toy if name == Toy.name else usual(name))
    monkeypatch.setattr(assembly, "misfit_warnings", lambda fit: [])


def fit(data=DATA, **options):
    return pdsir.fit(KEY, MODEL, data, **{"engine": "approximate"} | options)


@each_batching
def test_it_reaches_the_target_and_keeps_what_goes_with_the_draws(batching):
    found = fit(batching=batching)
    logs, kept = np.log(found.posterior.R0), found.kept
    assert found.converged
    assert found.engine == found.run["engine"] == "approximate"
    assert "This is a toy." in found.warnings
    assert abs(logs.mean() - np.log(10)) < 4 * 0.1 / np.sqrt(1000)
    assert abs(logs.std() / 0.1 - 1) < 4 / np.sqrt(2 * 1000)
    np.testing.assert_allclose(np.log(kept.R0 / 10), 0.1 * kept.cells[:, 0], atol=1e-12)
    assert (kept.warmed == found.run["num_warmup"]).all()


@pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning")
@each_batching
def test_a_stopped_fit_resumes_to_the_same_result(batching, tmp_path):
    options = {"batching": batching, "checkpoint": tmp_path / "fit.npz"}
    with stopped(STEP[batching], 4):
        assert "Interrupted" in fit(**options).warnings[0]
    with np.load(tmp_path / "fit.npz") as stored:
        assert stored["state/x"].shape == (4, 200)
        assert not any(stored[name].size >= 200 * 200 for name in stored)
    resumed, whole = fit(**options), fit(batching=batching)
    xr.testing.assert_allclose(resumed.posterior, whole.posterior)
    xr.testing.assert_allclose(resumed.kept, whole.kept)
    with pytest.raises(pdsir.InputError, match="other settings: engine"):
        fit(**options, engine="exact")


@each_batching
def test_an_objection_counts_against_convergence_of_that_fit_alone(batching):
    few = pdsir.Incidence([1, 1, 1], DATA.edges, 15, 2)
    with pytest.warns(pdsir.ConvergenceWarning, match="1 of 2"):
        fits = pdsir.fit_many(KEY, MODEL, [DATA, few], engine="approximate", batching=batching)
    assert [each.converged for each in fits] == [True, False]
    assert fits[1].warnings[0] == "Not converged: steps diverged."
    assert fits[1].posterior.R0.median() == pytest.approx(3, rel=0.02)


def test_auto_takes_the_first_engine_that_does_not_refuse():
    huge = pdsir.Incidence([3_000_000] * 3, DATA.edges, 10**8, 2)
    assert fit(huge, engine="auto").engine == "approximate"
    with pytest.raises(pdsir.InputError, match=r"limit is 4,000,000.*--engine approximate"):
        fit(huge, engine="exact")
    with pytest.raises(pdsir.InputError, match="approximate engine has no option sampler"):
        fit(sampler="pdsir")
    with pytest.raises(pdsir.InputError, match="toy takes no groups"):
        fit(pdsir.Incidence([[1, 2]], [0, 1], [9, 9], [1, 1]))


def test_a_long_exact_fit_is_announced_before_any_work(capsys, monkeypatch):
    monkeypatch.setattr("pdsir_jax.sampling.fitting.run_tasks", lambda *_, **__: 1 / 0)
    for cases, shown, said in ((3000, None, True), (3000, False, False), (3, None, False)):
        data = pdsir.Incidence([cases] * 60, range(61))
        with pytest.raises(ZeroDivisionError):
            pdsir.fit(KEY, pdsir.outbreak_model(3.6), data, progress=shown)
        text = capsys.readouterr().err
        assert ("minutes" in text and "--engine approximate" in text) == said


def test_a_fit_that_turns_out_slow_says_so_once(capsys, monkeypatch):
    seconds = iter(range(0, 10**6, 30))
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: next(seconds)}))
    fit()
    (line,) = capsys.readouterr().err.splitlines()
    assert "at least" in line
    assert line.endswith("more. Be patient.")


def test_a_checkpoint_that_cannot_be_written_is_told_once_and_costs_no_fit(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    with pytest.warns(UserWarning, match="not saved.*No space left") as caught:
        assert fit(checkpoint=tmp_path / "fit.npz").converged
    assert len(caught) == 1
    assert not list(tmp_path.iterdir())
