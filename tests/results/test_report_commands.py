import argparse
import json
from dataclasses import replace

import jax
import pytest

import pdsir_jax as pdsir
from pdsir_jax.cli.answers import (
    add_counterfactual_command,
    add_forecast_command,
    add_report_command,
)
from tests.results.made_fits import empty_fit, simulated_fit, without_paths


@pytest.fixture
def run(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    parser = argparse.ArgumentParser()
    commands = parser.add_subparsers()
    add_forecast_command(commands)
    add_counterfactual_command(commands)
    add_report_command(commands)

    def run_command(line):
        args = parser.parse_args(line.split())
        return args.run(args)

    return run_command


def test_the_bare_forecast_prints_a_dated_table(run, capsys):
    simulated_fit().save("fit.nc")
    assert run("forecast fit.nc") == 0
    out, err = capsys.readouterr()
    assert out.splitlines()[1].split()[:2] == ["2020-03-11", "2020-03-12"]
    assert not err


def test_json_holds_the_forecast_of_that_seed_and_the_warnings(run, capsys):
    fit = replace(simulated_fit(), converged=False, warnings=["Not converged."])
    fit.save("fit.nc")
    assert run("forecast fit.nc --horizon 2 --scale-beta 9 --seed 5 --json") == 3
    out, err = capsys.readouterr()
    expected = fit.forecast(jax.random.key(5), 2, scale_beta=9).table
    assert [row["mean"] for row in json.loads(out)["forecast"]] == expected["mean"].tolist()
    assert err == "Warning: Not converged.\n"


def test_the_report_goes_beside_the_fit(run, capsys, tmp_path):
    replace(without_paths(empty_fit()), converged=False).save("fit.nc")
    assert run("report fit.nc") == 3
    assert capsys.readouterr().out == "fit.html\n"
    assert "Outbreak report" in (tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("line", ["report fit.html", "report fit.html --out ./fit.html"])
def test_the_fit_is_never_overwritten(run, line):
    empty_fit().save("fit.html")
    with pytest.raises(pdsir.InputError, match="overwrite"):
        run(line)
    assert pdsir.load("fit.html").data.total == 0


def test_the_counterfactual_command_prints_and_draws_what_was_averted(run, capsys, tmp_path):
    fit = simulated_fit()
    fit.save("fit.png")
    line = "counterfactual fit.png --since 2020-03-03 --scale-beta 0 --num-draws 19"
    assert run(f"{line} --counted admissions --plot averted.svg") == 0
    later = fit.data.counts[2:].sum()
    assert f"about {later} fewer admissions by 2020-03-10" in capsys.readouterr().out
    assert "Admissions so far" in (tmp_path / "averted.svg").read_text()
    assert run(f"{line} --json") == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["engine"], result["averted"]["median"]) == ("exact", -later)
    assert result["counterfactual"][-1]["start"] == "2020-03-10"
    with pytest.raises(pdsir.InputError, match="overwrite the fit"):
        run(f"{line} --plot fit.png")
