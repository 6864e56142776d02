"""The paper's scripts and the benchmark, in their quick mode."""

import numpy as np
import pytest

import pdsir_jax as pdsir
from experiments import benchmark, outbreak_scores, paper, warning_rates
from experiments.common import KEY
from tests.cases import build

GROUPS = {"ebola": "ebola", "rho": "rho", "surrogate": "surrogate", "ergodicity": "ergodicity"}


def name_of(script):
    return script.__name__.split(".")[1]


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(
            s, id=name_of(s), marks=pytest.mark.xdist_group(GROUPS.get(name_of(s), "weibull"))
        )
        for s in paper.SCRIPTS
    ],
)
def test_script_writes_a_table_of_finite_numbers(script, tmp_path):
    table = script.main(["--quick", "--out", str(tmp_path)])
    assert len(table) >= 2
    if script is paper.rho:  # It gives no ESS for a chain whose path hardly moved.
        table = table[table.acceptance * 1000 >= 10]
        assert len(table) >= 5
    assert np.isfinite(table.to_numpy(float)).all()
    assert list(tmp_path.glob("*.csv"))
    if script is paper.ergodicity:
        assert table.failed.filter(like="Proposition").tolist() == [0, 0]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(benchmark.os, "sched_getaffinity"), reason="it needs Linux")
def test_benchmark_takes_any_command_as_its_peer():
    rows = benchmark.main(["--quick", "--peer", "echo 0.002"])
    assert rows["paper: peer, ms per iteration"] == pytest.approx(2)
    expected = rows["paper: ESS per second"] * 0.002 * benchmark.ITERATIONS_PER_DRAW["paper"]
    assert rows["paper: over the baseline"] == pytest.approx(expected)


@pytest.mark.xdist_group("weibull")
def test_scores_pool_series_by_their_counts_and_origins(tmp_path, monkeypatch):
    def run_backtest(series, plain):
        (model, data), ahead = build("weibull"), series["ahead"]
        return pdsir.backtest(KEY, model, data, origins=data.edges[ahead], horizon=9, num_draws=50)

    monkeypatch.setattr(outbreak_scores, "run_backtest", run_backtest)
    file = tmp_path / "series.json"
    file.write_text('[{"name": "a", "ahead": [1, 2]}, {"name": "b", "ahead": [2]}]')
    table = outbreak_scores.main([str(file), "--model", "plain", "--out", str(tmp_path)])
    a, b, both = (table.loc["plain", name] for name in ("a", "b", "all"))
    assert (both.intervals, both.origins) == (4, 3)
    assert both.score == pytest.approx(np.sqrt(a.score * b.score))
    assert both.cover90 == pytest.approx((3 * a.cover90 + b.cover90) / 4)


@pytest.mark.slow
@pytest.mark.xdist_group("outbreak")
def test_warnings_on_counts_are_rare_and_find_empty_weekends():
    fired = warning_rates.count_warnings("plain SIR", 20)
    assert sum(fired["weekly rhythm"]) + sum(fired["late reports, daily"]) <= 2
    assert all(fired["found: weekends empty"])
    assert fired["found: weekends empty"]
