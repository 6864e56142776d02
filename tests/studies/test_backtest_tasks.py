"""The fits of a backtest share one compiled sampler, and nothing else."""

import jax
import numpy as np
import pytest

import pdsir_jax as pdsir
from experiments.common import PAPER_MODEL
from pdsir_jax.sampling import threads
from pdsir_jax.studies import backtesting

KEY = jax.random.key(0)


def test_growing_data_keep_one_bucket_and_default_priors_of_their_own(monkeypatch):
    tasks = []
    monkeypatch.setattr(backtesting, "run_tasks", lambda some, *_: tasks.extend(some.values()))
    data = pdsir.Incidence([50] * 150, range(151), 10**6, 5)
    with pytest.raises(pdsir.InputError, match="No origin could be scored"):
        pdsir.backtest(KEY, pdsir.SIR(), data, origins=[5, 70, 140], horizon=1)
    assert len({task.bucket for task in tasks}) == 1
    medians = [np.exp(task.engine.problem.priors["mean_period"].loc) for task in tasks]
    np.testing.assert_allclose(medians, [0.5, 7, 14], rtol=1e-6)


@pytest.mark.xdist_group("ebola")
def test_twenty_origins_compile_one_sampler(monkeypatch):
    programs, run_chunk = set(), threads.run_chunk
    monkeypatch.setattr(threads, "run_chunk", lambda *job: programs.add(job[0]) or run_chunk(*job))
    data = pdsir.load_example("ebola")
    quick = {"num_chains": 1, "num_warmup": 10, "num_samples": 10, "num_draws": 10}
    with pytest.warns(pdsir.ConvergenceWarning):
        result = pdsir.backtest(
            KEY, PAPER_MODEL, data, origins=data.edges[15:73:3], horizon=7, **quick
        )
    assert result.summary().failed.tolist() == [False] * 20
    assert len(programs) == 1
