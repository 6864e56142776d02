import json
import shlex

import jax
import pytest

import pdsir_jax as pdsir
from pdsir_jax.cli.main import main
from pdsir_jax.runtime import compiling
from tests.cases import build

pytestmark = pytest.mark.xdist_group("weibull")
MODEL = "--susceptible 15 --infectious 2 --period weibull --shape 2"
FIT = f"fit counts.csv {MODEL} --prior beta=Gamma(4,30) --prior lam=Gamma(4,4)"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text("date,cases\n2024-03-01,3\n2024-03-02,5\n2024-03-03,2\n")
    return lambda command: (main(shlex.split(command)), *capsys.readouterr())


def test_fit_gives_the_librarys_result_as_json_a_file_a_forecast_and_a_report(run, tmp_path):
    status, out, err = run(f"{FIT} --json --seed 7 --out fit.nc --report first.html")
    result = json.loads(out)
    assert (status, result["converged"]) == (0, True)
    assert "2024-03-01" in err
    expected = pdsir.fit(jax.random.key(7), *build("weibull")).summary()
    assert result["parameters"]["R0"] == pytest.approx(expected.loc["R0"].to_dict())
    assert "2024-03-04" in run("forecast fit.nc")[1]
    assert run("report fit.nc --out second.html")[0] == 0
    assert all(
        "--seed 7" in (tmp_path / name).read_text() for name in ("first.html", "second.html")
    )


def test_an_unconverged_fit_exits_with_3_and_still_prints_and_saves(run):
    status, out, err = run(f"{FIT} --max-iterations 20 --out fit.nc")
    assert status == 3
    assert "Prior: lam ~ Gamma(4, 4)" in out
    assert "--max-iterations" in err
    assert not pdsir.load("fit.nc").converged


def test_simulated_counts_read_back_and_cached_code_gives_the_same(run, tmp_path, monkeypatch):
    monkeypatch.setenv("PDSIR_CACHE_DIR", str(tmp_path / "cache"))
    command = f"simulate {MODEL} --param R0=4,0 --param lam=1 --edges 0,1,2,4"
    command += " --start-date 2024-02-28 --change-point 2024-03-01"
    outputs = []
    for damage in (False, True, False):
        monkeypatch.setattr(compiling, "_requests", {})
        outputs.append(run(command)[1])
        (cached,) = (tmp_path / "cache").iterdir()
        if damage:
            cached.write_bytes(cached.read_bytes()[:-9])
    assert outputs[0] == outputs[1] == outputs[2]
    assert outputs[0].endswith("2024-03-01,2024-03-03,0\n")
    (tmp_path / "simulated.csv").write_text(outputs[0])
    assert run("read simulated.csv")[1] == outputs[0]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "COMMAND"),
        ("fit", "FILE"),
        ("fit absent.csv", "absent.csv"),
        ("fit counts.csv --infectious 1", "--susceptible"),
        ("fit counts.csv --susceptible 5 --infectious 1", "susceptible"),
        ("fit counts.csv --susceptible many", "--susceptible"),
        ("fit --example ebola --cumulative", "does not apply"),
        (f"{FIT} --prior R0=Gamma(1,1)", "both beta and R0"),
        (f"{FIT} --prior lam=Gamma(1,1)", "twice"),
        (f"fit counts.csv {MODEL} --prior R0=open(1)", "no distribution called open"),
        (f"{FIT} --change-point 2025-01-01", "outside the data"),
        (f"{FIT} --change-point soon", "not a date"),
        (f"{FIT} --out counts.csv", "overwrite the input"),
        (f"{FIT} --out nowhere/fit.nc", "no folder"),
        (f"{FIT} --latent-period gamma", "--latent-shape"),
        (f"{FIT} --seed -1", "--seed"),
        ("fit counts.csv", "--generation-time"),
        ("fit counts.csv --susceptible 15", "--infectious"),
        ("fit counts.csv --generation-time 0", "--generation-time"),
        ("fit counts.csv --generation-time 0.001", "generation"),
        (f"simulate {MODEL} --edges 0,1,2 --imported 1,0.5", "whole number"),
        (f"simulate {MODEL} --edges 0,1,2 --imported 1", "each of the 2 intervals"),
        (f"simulate {MODEL} --param R0=2", "--edges"),
        (f"coverage {MODEL} --edges 0,1 --replicates 2 --process-id 0", "together"),
        ("forecast counts.csv", "not a saved fit"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(run, command, message):
    status, out, err = run(command)
    assert (status, out) == (2, "")
    assert err.splitlines()[-1].startswith("pdsir: ")
    assert message in err.splitlines()[-1]
