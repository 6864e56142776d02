"""Backtests of a small plain model, whose sampler other tests have compiled."""

import functools
import json
import shlex
from dataclasses import replace

import jax
import numpy as np
import pytest

import pdsir_jax as pdsir
from pdsir_jax.cli.main import main
from pdsir_jax.studies import backtesting
from tests.cases import build

pytestmark = [
    pytest.mark.xdist_group("weibull"),
    pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning"),
]
KEY = jax.random.key(0)
MODEL, _ = build("weibull")
DATA = pdsir.Incidence([2, 3, 1, None, 2, 1], [0, 0.5, 1, 1.25, 2, 3, 3.5], 15, 2)
QUICK = {"num_chains": 2, "num_warmup": 10, "num_samples": 20, "num_draws": 20}


def run(data=DATA, origins=(0.5, 1), horizon=2, **options):
    return pdsir.backtest(KEY, MODEL, data, origins=origins, horizon=horizon, **options)


@functools.cache
def usual():
    return run()


def test_it_scores_the_observed_intervals_that_followed():
    table, summary = usual().table, usual().summary()
    assert table[["origin", "step", "start", "end", "observed"]].to_numpy().tolist() == [
        [0.5, 1, 0.5, 1, 3], [0.5, 2, 1, 1.25, 1], [1, 1, 1, 1.25, 1], [1, 3, 2, 3, 2],
    ]  # fmt: skip
    assert summary.converged.all()
    assert not usual().warnings
    assert np.isfinite(summary.to_numpy(float)).all()
    assert summary.score[1] == pytest.approx(table.crps[2:].sum() / table.baseline_crps[2:].sum())
    assert usual().overall["cover50"] == table["rank"].between(0.25, 0.75).mean()
    assert table.baseline_crps[0] == pytest.approx(np.log(4 / 3))  # It repeats the one count, 2.
    (axes,) = usual().plot().axes
    assert [line.get_xdata()[0] for line in axes.lines if len(line.get_xdata()) == 6] == [0.5, 1]


def test_a_forecast_is_that_of_a_fit_to_the_past():
    past = replace(DATA, counts=DATA.counts[:2], edges=DATA.edges[:3])
    expected = pdsir.fit(KEY, MODEL, past).forecast(KEY, 2, interval=0.25).draws
    expected = np.add.reduceat(expected, [0, 1, 4], axis=1).mean(axis=0)
    np.testing.assert_allclose(usual().attempts[1].forecast.draws.mean(axis=0), expected, rtol=0.15)


def test_neither_later_counts_nor_other_origins_change_a_forecast():
    other = run(replace(DATA, counts=[2, 0, 0, 7, 0, 0]), origins=[0.5, 3])
    first, second = (result.attempts[0.5].forecast.draws for result in (usual(), other))
    np.testing.assert_array_equal(first, second)
    assert other.overall != usual().overall


def test_origins_that_fail_or_do_not_converge_are_flagged():
    with pytest.warns(pdsir.ConvergenceWarning, match="time 1.25 is left out.*1 of 2 fits did not"):
        result = run(origins=[0.5, 1.25], horizon=0.75, **QUICK)
    summary = result.summary()
    assert (summary.failed.tolist(), summary.intervals.tolist()) == ([False, True], [2, 0])
    assert not summary.converged.any()
    assert result.overall["score"] == summary.score[0.5]


def test_ctrl_c_keeps_the_origins_that_are_done(monkeypatch, capsys):
    assemble = backtesting.assemble

    def interrupted(task, model, past):
        if len(past.counts) > 1:
            raise KeyboardInterrupt
        return assemble(task, model, past)

    monkeypatch.setattr(backtesting, "assemble", interrupted)
    result = run(progress=True, **QUICK)
    assert [each.error for each in result.attempts.values()] == [None, "It was interrupted."]
    assert "Backtest" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be above zero"),
        ({"horizon": 0.1}, "shorter than the next interval"),
        ({"keep_paths": 0}, "keep_paths above 0"),
        ({"chains": 2}, "no option 'chains'"),
        ({"origins": "2024-01-01"}, "the counts have none"),
        ({"data": [1, 2, 3]}, "must be a pdsir.Incidence"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pdsir.InputError, match=message):
        run(**options)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text("date,cases\n2024-03-01,3\n2024-03-02,5\n2024-03-03,2\n")
    command = shlex.split(
        "backtest counts.csv --susceptible 15 --infectious 2 --period weibull --shape 2 "
        "--prior beta=Gamma(4,30) --prior lam=Gamma(4,4)"
    )
    assert main([*command, "--json", "--plot", "scores.svg", "--checkpoint", "kept"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [row["origin"] for row in result["origins"]] == ["2024-03-02", "2024-03-03"]
    assert [row["observed"] for row in result["forecasts"]] == [5, 2, 2]
    assert "<svg" in (tmp_path / "scores.svg").read_text()
    assert len(list((tmp_path / "kept").iterdir())) == 2
    assert main([*command, "--origin", "2024-03-03", "--max-iterations", "20"]) == 3
    out, err = capsys.readouterr()
    assert "Counts forecast: 1." in out
    assert "did not converge" in err
    assert main([*command, "--plot", "counts.csv"]) == 2
