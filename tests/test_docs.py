"""Each page's ``python`` and ``sh`` blocks run in order. ``bash`` blocks are not run."""

import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import jax
import pytest

from pdsir_jax.cli.main import main
from pdsir_jax.sampling import task

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
GUINEA = ROOT.parent / "shared" / "data" / "ebola_guinea_who_wide.csv"
# Pages run in the worker that has already compiled their models.
GROUPS = {"answers": "ebola", "api": "weibull", "cli": "weibull", "studies": "weibull"}
GROUPS |= {"outbreaks": "first-fit", "groups": "groups-contacts"}
SLOW = ("api", "choosing", "model", "numpyro", "observation", "outbreaks", "first-fit")


def with_marks(page):
    group = pytest.mark.xdist_group(GROUPS.get(page.stem, page.stem))
    return pytest.param(
        page, id=page.stem, marks=[group, *[pytest.mark.slow] * (page.stem in SLOW)]
    )


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run_commands(text, capsys):
    for line in text.replace("\\\n", " ").splitlines():
        command, _, output = line.partition(" > ")
        program, *words = shlex.split(command, comments=True)
        capsys.readouterr()
        assert program == "pdsir"
        assert main(words) in (0, 3), capsys.readouterr().err
        if output:
            Path(output).write_text(capsys.readouterr().out)


@pytest.fixture
def short_fits(monkeypatch):
    """Convergence is tested elsewhere, and would take most of the time here."""
    usual = task.first_schedule
    monkeypatch.setattr(
        task,
        "first_schedule",
        lambda given, needs: usual(replace(given, max_iterations=400), needs),
    )
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning")
@pytest.mark.parametrize("page", [with_marks(page) for page in PAGES[1:] if blocks(page)])
def test_examples_run(page, tmp_path, monkeypatch, capsys, short_fits):
    monkeypatch.chdir(tmp_path)
    if page.stem == "first-fit":
        if not GUINEA.exists():
            pytest.skip("WHO's file is not here")
        shutil.copy(GUINEA, "Guinea.csv")
    names = {}
    # The page of answers goes on from the README's example.
    for language, text in blocks(PAGES[0]) * (page.stem == "answers") + blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        else:
            run_commands(text, capsys)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
