"""A program written against a release keeps working."""

import json
import shlex
from pathlib import Path

import pytest

from pdsir_jax.cli.main import main
from tests.release.commands import printed_keys
from tests.release.surface import command_surface, python_surface

FOLDER = Path(__file__).parent
MODEL = (
    "--susceptible 15 --infectious 2 --period weibull --shape 2 "
    "--prior beta=Gamma(4,30) --prior lam=Gamma(4,4)"
)


@pytest.fixture(params=["16f1e15", "fd6714c"])
def released(request):
    return json.loads((FOLDER / f"surface-{request.param}.json").read_text())


def breaks(released, current):
    """The released arguments that moved, went or changed, and new ones that a call would lack."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(current)}
    broken = []
    for place, (name, kind, default) in enumerate(released):
        new_place, new_kind, new_default = now.pop(name, (None, None, None))
        moved = kind == "POSITIONAL_OR_KEYWORD" and new_place != place
        if moved or new_kind != kind or default not in (None, new_default):
            broken.append(name)
    needed = [n for n, (_, kind, default) in now.items() if default is None and "VAR" not in kind]
    return broken + needed


def test_every_released_name_takes_its_released_arguments(released):
    current = python_surface()
    names = [name for name in released if " " not in name]
    assert [name for name in names if name not in current] == []
    found = {n: breaks(released[n], current[n]) for n in names if released[n] is not None}
    assert {name: broken for name, broken in found.items() if broken} == {}


def test_the_comparison_sees_each_kind_of_break():
    key, level = ["key", "POSITIONAL_OR_KEYWORD", None], ["level", "KEYWORD_ONLY", "0.9"]
    assert breaks([key, level], [key, ["new", "KEYWORD_ONLY", "1"], level]) == []
    assert breaks([key, level], [key]) == ["level"]
    assert breaks([key, level], [key, ["level", "KEYWORD_ONLY", "0.95"]]) == ["level"]
    assert breaks([key], [["new", "POSITIONAL_OR_KEYWORD", None], key]) == ["key", "new"]


def test_every_released_flag_takes_its_released_values(released):
    current = command_surface()
    for flag in (name for name in released if " " in name):
        (values, choices, required), (now_values, now_choices, now) = released[flag], current[flag]
        assert now_values == values, flag
        assert not now_choices or (choices and set(choices) <= set(now_choices)), flag
        assert required or not now, flag
    commands = {name.split()[0] for name in released if " " in name}
    added = [flag for flag in current if flag.split()[0] in commands and flag not in released]
    assert [flag for flag in added if current[flag][2]] == []


@pytest.mark.xdist_group("weibull")
def test_json_keeps_its_keys(tmp_path, monkeypatch, capsys):
    def keys(command, expected):
        assert main(shlex.split(f"{command} --json")) == 0
        result = json.loads(capsys.readouterr().out)
        assert set(expected.split()) <= set(result)
        return result

    monkeypatch.chdir(tmp_path)
    Path("counts.csv").write_text("start,end,count\n0,1,3\n1,2,5\n2,3,2\n")
    fit = keys(f"fit counts.csv {MODEL} --out fit.nc", "converged parameters warnings priors")
    assert {"compile", "warmup", "sampling"} <= set(fit["timings"])
    forecast = keys("forecast fit.nc", "converged event level scale_beta forecast warnings")
    study = keys(
        f"coverage {MODEL} --edges 0,1,2,3 --replicates 2",
        "replicates died_out unconverged failed parameters warnings",
    )
    assert list(fit["parameters"]) == ["beta", "lam", "R0", "mean_period"]
    assert set(study["parameters"]) == set(fit["parameters"])
    for row, columns in (
        (fit["parameters"]["R0"], "mean sd q05 q50 q95 mcse ess_bulk ess_tail r_hat"),
        (forecast["forecast"][0], "start end mean lower median upper"),
        (forecast["forecast"][0], "total_lower total_median total_upper"),
        (study["parameters"]["R0"], "true coverage coverage_se mean sd bias width"),
        (study["parameters"]["R0"], "unconverged died_out rank_p"),
    ):
        assert set(columns.split()) <= set(row)


@pytest.mark.parametrize(
    "name",
    [
        *(
            pytest.param(name, marks=pytest.mark.xdist_group("weibull"))
            for name in ("fit", "backtest", "coverage")
        ),
        *(
            pytest.param(name, marks=pytest.mark.xdist_group("groups-contacts"))
            for name in ("fit-groups", "forecast-groups")
        ),
        pytest.param("forecast-removals", marks=pytest.mark.xdist_group("seen-two-streams")),
        pytest.param(
            "fit-delay", marks=[pytest.mark.slow, pytest.mark.xdist_group("seen-delay-incomplete")]
        ),
    ],
)
def test_json_keeps_the_keys_of_fd6714c(name):
    expected = json.loads((FOLDER / "keys-fd6714c.json").read_text())[name]
    assert set(expected) - printed_keys(name) == set()
