"""A command's files never overwrite each other, and one that fails costs no other."""

import resource
from pathlib import Path

import pytest

import pdsir_jax as pdsir
from pdsir_jax.cli.main import main

FIT = Path(__file__).parents[1] / "release" / "format-1" / "fit.netcdf"
STUDY = "coverage --susceptible 15 --infectious 2 --end 3 --intervals 3 --replicates 2"
COUNTS = "counts.png --susceptible 15 --infectious 2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("counts.png").write_text("day,cases\n1,3\n2,5\n3,2\n")
    Path("link").symlink_to("study")
    Path("other-name").hardlink_to("counts.png")


@pytest.mark.parametrize(
    "command",
    [
        f"{STUDY} --checkpoint study --out study",
        f"{STUDY} --checkpoint study --rank-plot link",
        f"{STUDY} --out study --rank-plot ./study",
        f"{STUDY} --contacts counts.png --out counts.png",
        f"backtest {COUNTS} --plot counts.png",
        f"backtest {COUNTS} --plot a.png --checkpoint a.png",
        f"fit {COUNTS} --out other-name",
    ],
)
def test_one_name_for_two_files_is_refused_before_any_work(command, capsys):
    assert main(command.split()) == 2
    assert "would overwrite" in capsys.readouterr().err


def test_a_fit_that_cannot_be_saved_is_still_printed_and_reported(monkeypatch, capsys):
    monkeypatch.setattr("pdsir_jax.sampling.fitting.fit", lambda *_, **__: pdsir.load(FIT))
    monkeypatch.setattr(pdsir.Fit, "report", lambda _, path, **__: Path(path).write_text("page"))
    Path("fit.nc").write_text("old")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, usual[1]))
    try:
        status = main(f"fit {COUNTS} --out fit.nc --report page.html".split())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    out, err = capsys.readouterr()
    assert status == 2
    assert "mean_period" in out
    assert err.count("pdsir:") == err.count("Could not write fit.nc: File too large") == 1
    assert (Path("fit.nc").read_text(), Path("page.html").read_text()) == ("old", "page")
