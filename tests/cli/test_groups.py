"""Groups on the command line, up to the sampler."""

import json
import re
import shlex
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import pdsir_jax as pdsir
from pdsir_jax.cli import simulating
from pdsir_jax.cli.main import main
from pdsir_jax.sampling import fitting
from tests.cli.test_options import parsed
from tests.results.made_groups import grouped_fit

FIT = "cases.csv --susceptible old=90,young=30"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cases.csv").write_text("day,young,old\n1,3,1\n2,5,0\n3,2,4\n")
    Path("matrix.csv").write_text(",young,old\nyoung,4,3\nold,1,2\n")


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        assert main(shlex.split(command)) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


def test_names_may_hold_signs_spaces_and_commas():
    names = ["<=5", "60+", "5-9 years", "Korea, South", "=x"]
    pd.DataFrame([[1] * 6, [2] * 6], columns=["day", *names]).to_csv("odd.csv", index=False)
    people = ", ".join(f"{name}={10 + k}" for k, name in enumerate(names))
    _, data = parsed(f"odd.csv --susceptible '{people}' --infectious 60+=1 --infectious =x=2")
    assert (data.groups, data.susceptible.tolist()) == (tuple(names), [10, 11, 12, 13, 14])
    assert data.infectious.tolist() == [0, 1, 0, 0, 2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--susceptible young=1,000,old=5", "no marks for thousands"),
        ("--susceptible young=-1,old=5", "'young=-1'"),
        ("--susceptible young=30,old", "'old' has no number"),
        ("--susceptible young=30,young=5", "named twice"),
        ("--susceptible 30,90", "NAME=N,NAME=N"),
        ("--group young,old --susceptible 120", "--susceptible NAME=N"),
        ("--group young,old --generation-time 3", "--susceptible young=N,old=N"),
        ("--susceptible young=30,old=90 --infectious 2", "--infectious NAME=N"),
        ("--susceptible young=30,old=90 --contacts absent.csv", "contact matrix: Cannot open"),
        ("--contacts matrix.csv --out matrix.csv", "overwrite the contact matrix"),
    ],
)
def test_refusals(run, flags, message):
    assert message in run(f"fit cases.csv {flags}", status=2).err


@pytest.mark.parametrize("start", ["--infectious young=1", "--generation-time 3"])
def test_flags_of_mixing_reach_the_model(start):
    flags = f"{FIT} {start} --prior 'susceptibility=LogNormal(0,1)'"
    model, data = parsed(f"{flags} --contacts matrix.csv")
    assert (model.contacts.loc["young", "old"], data.groups) == (3, ("old", "young"))
    assert model.priors["susceptibility"].scale == 1
    assert parsed(f"{flags} --between 0.3")[0].between == 0.3
    assert parsed(f"{flags} --between 'Beta(2,5)'")[0].between.concentration0 == 5


def test_what_read_prints_is_safe_in_a_spreadsheet_and_reads_back(run):
    Path("odd.csv").write_text('day,=x,"a,b",NA,in\n1,3,1,0,\n2,,0,2,0.5\n')
    flags = "--susceptible '=x=9,a,b=9,NA=9' --gaps unobserved --completeness in"
    output = run(f"read odd.csv {flags}").out
    assert output.split()[:5] == [
        "start,end,group,count,completeness",
        "1,2,'=x,3,1",
        '1,2,"a,b",1,1',
        "1,2,NA,0,1",
        "2,3,'=x,NA,0.5",
    ]
    Path("again.csv").write_text(output)
    assert run("read again.csv --completeness completeness").out == output


def test_a_simulation_goes_by_group(run):
    setting = "--susceptible old=90,young=30 --infectious young=3 --edges 0,1,2 --removals"
    values = "--param R0=3 --param mean_period=1 --param susceptibility=1,2"
    model = "--contacts matrix.csv --prior 'susceptibility=LogNormal(0,1)' --imported old=0,2"
    Path("simulated.csv").write_text(run(f"simulate {setting} {values} {model}").out)
    data = pdsir.read_incidence("simulated.csv", imported="imported", removals="removals")
    assert (data.groups, data.imported.tolist()) == (("old", "young"), [[0, 0], [2, 0]])
    assert data.counts.shape == data.removals.shape == (2, 2)


@pytest.mark.parametrize("text", ["1,0", "old=1", "aged=1,0"])
def test_simulated_arrivals_name_a_group_and_fill_every_interval(text):
    with pytest.raises(pdsir.InputError, match="NAME=N0,N1"):
        simulating._arrivals([text], ("old", "young"), 2)


@pytest.fixture
def stand_in(monkeypatch):
    """A fit without sampling, which warns as a real one does of a transposed matrix."""

    def fit(key, model, data):
        warnings.warn_explicit("Transposed.", UserWarning, "groups.py", 1, "pdsir_jax.model")
        return replace(grouped_fit(), warnings=["Transposed."], run={"key": [0, 7]})

    monkeypatch.setattr(fitting, "fit", fit)


def test_a_fit_prints_its_groups_and_each_warning_once(run, stand_in):
    out, err = run(f"fit {FIT} --generation-time 3")
    attack = grouped_fit().by_group().attack_rate_median["young"]
    assert re.search(rf"\nyoung +30 +\d+ +{100 * attack:.3g}% .*susceptibility\[young]", out, re.S)
    assert [line for line in err.splitlines() if "Transposed" in line] == ["Warning: Transposed."]
    result = json.loads(run(f"fit {FIT} --generation-time 3 --json").out)
    assert result["susceptible"] == {"young": 30, "middle": 100, "old": 300}
    assert result["groups"]["young"]["attack_rate_median"] == attack
