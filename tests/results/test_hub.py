"""The hubs' table, and what ``pdsir forecast`` prints."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pdsir_jax as pdsir
from pdsir_jax.cli.main import main
from pdsir_jax.results.forecast import Forecast
from tests.results.made_fits import KEY, MODEL, PARAMS, fit_of

COLUMNS = "reference_date target horizon target_end_date location output_type output_type_id value"
LEVELS = (
    "0.01 0.025 0.05 0.1 0.15 0.2 0.25 0.3 0.35 0.4 0.45 0.5 0.55 0.6 0.65 0.7 0.75 0.8 0.85 0.9 "
    "0.95 0.975 0.99"
)
WEEK = pdsir.Incidence([0], [0, 7], 500, 3, start_date="2023-11-05")  # Sunday to Saturday.


def fit_to(data=WEEK):
    return fit_of(MODEL, data, PARAMS, infection=[0, 0, 0], removal=[9, 10, 11])


def targets(table):
    rows = table.drop_duplicates("horizon").astype(str)
    return rows[["reference_date", "horizon", "target_end_date"]].agg(" ".join, axis=1).tolist()


def test_values_are_the_quantiles_of_each_interval():
    draws = np.c_[np.arange(1, 1001), np.arange(2000, 0, -2)]
    table = replace(fit_to().forecast(KEY, 14), draws=draws).to_hub()
    assert list(table) == COLUMNS.split()
    assert table.output_type_id.astype(str).tolist() == 2 * LEVELS.split()
    np.testing.assert_allclose(table.value, 1000 * table.output_type_id * table.horizon)
    assert set(table.target + " " + table.output_type) == {"wk inc infection quantile"}


def test_a_target_ends_so_many_intervals_after_the_reference_date():
    forecast = fit_to().forecast(KEY, 14)
    assert targets(forecast.to_hub()) == ["2023-11-11 1 2023-11-18", "2023-11-11 2 2023-11-25"]
    later = forecast.to_hub(reference_date="2023-11-18")
    assert targets(later) == ["2023-11-18 0 2023-11-18", "2023-11-18 1 2023-11-25"]
    daily = fit_to().forecast(KEY, 1, interval=1).to_hub()
    assert (targets(daily), daily.target[0]) == (["2023-11-11 1 2023-11-12"], "day inc infection")


def test_undated_counts_get_times():
    forecast = fit_to(replace(WEEK, start_date=None)).forecast(KEY, 1, interval=0.5)
    assert targets(forecast.to_hub()) == ["7.0 1 7.5", "7.0 2 8.0"]
    with pytest.raises(pdsir.InputError, match="no dates"):
        forecast.to_hub(reference_date="2023-11-18")


@pytest.mark.parametrize(
    ("interval", "options", "message"),
    [
        (7, {"reference_date": "2023-11-15"}, "such as 2023-11-11 or 2023-11-18"),
        (7, {"location": 6}, "text"),
        (7, {"location": "a\nb"}, "one line"),
        (7, {"target": " =1+1"}, "formula"),
        (7, {"quantiles": [0.5, 95]}, "between 0 and 1"),
        (7, {"quantiles": []}, "empty"),
        (0.5, {}, "whole calendar days"),
    ],
)
def test_bad_input(interval, options, message):
    with pytest.raises(pdsir.InputError, match=message):
        fit_to().forecast(KEY, interval=interval, num_draws=5).to_hub(**options)


@pytest.fixture
def run(tmp_path, capsys):
    fit_to().save(tmp_path / "fit.nc")
    return lambda *words: (
        main(["forecast", str(tmp_path / "fit.nc"), *words]),
        *capsys.readouterr(),
    )


def test_the_command_prints_csv_without_an_interval_that_is_cut_short(run):
    status, out, err = run("--format=hub", "--horizon=17", "--location=06", '--target=a,"b"')
    table = pd.read_csv(io.StringIO(out), dtype=str)
    assert (status, "cut short" in err) == (0, True)
    assert targets(table) == ["2023-11-11 1 2023-11-18", "2023-11-11 2 2023-11-25"]
    assert (set(table.location), set(table.target)) == ({"06"}, {'a,"b"'})
    assert "Add --format hub" in run("--location=06")[2]
    assert run("--format=hub", "--json")[0] == 2


def test_the_command_takes_future_arrivals(run):
    words = ("--horizon=2", "--interval=1", "--num-draws=20", "--json")
    for text, imported in (("0,40", [0, 40]), ("40", 40)):
        rows = json.loads(run(*words, f"--imported={text}")[1])["forecast"]
        expected = fit_to().forecast(KEY, 2, interval=1, num_draws=20, imported=imported)
        assert [row["mean"] for row in rows] == expected.table["mean"].tolist()
    assert "such as 2" in run("--imported=column")[2]
    assert "whole number" in run("--imported=0.5")[2]


def test_a_mean_that_a_few_draws_inflate_is_not_printed(run, tmp_path, monkeypatch):
    noisy = replace(fit_to(), model=pdsir.SIR(pdsir.Weibull(2), noise=0.1))
    noisy.save(tmp_path / "fit.nc")
    assert "mean" in run("--horizon=1")[1].splitlines()[0]
    usual = fit_to().forecast(KEY)
    draws = usual.draws.copy()
    draws[0, -1] = 10**9
    monkeypatch.setattr(pdsir.Fit, "forecast", lambda *_, **__: replace(usual, draws=draws))
    assert "mean" not in run()[1].splitlines()[0]
    assert "Quote the median" in json.loads(run("--json")[1])["warnings"][0]
    rare = np.c_[[0] * 999 + [3]]
    assert not Forecast(usual.table, rare, usual.edges, 0.9, 1.0).warnings


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_levels_are_written_as_the_hubs_write_them(kind):
    forecast = fit_to().forecast(KEY, 7, num_draws=100)
    table = forecast.to_hub(quantiles=np.arange(0.05, 1, 0.05).astype(kind))
    assert table.output_type_id.astype(str).tolist() == LEVELS.split()[2:-2]
    assert table.value.tolist() == forecast.to_hub().value.tolist()[2:-2]
    with pytest.raises(pdsir.InputError, match="each level once"):
        forecast.to_hub(quantiles=[0.15, 0.15 + 1e-16])
