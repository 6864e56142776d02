"""Each page's ``python`` and ``sh`` blocks run in order. ``bash`` blocks are not run."""

import re
import shutil
import sys
from dataclasses import replace

import jax
import pytest

import pdsir_jax as pdsir
from experiments.guide import EXAMPLES, FILES, GUIDE, ROOT, blocks, run_pages
from pdsir_jax.sampling import task

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
DATA = ROOT.parent / "shared" / "data"
RUNS = {page.stem: [page] for page in PAGES[1:] if page.parent != GUIDE and blocks(page)} | EXAMPLES
# The page of answers goes on from the README's example.
RUNS["answers"] = RUNS.pop("readme") + RUNS["answers"]
# Pages run in the worker that has already compiled their models.
GROUPS = {"answers": "ebola", "api": "weibull", "cli": "weibull", "studies": "weibull"}
GROUPS |= {"groups": "groups-contacts", "own-model": "numpyro"}
SLOW = ("api", "choosing", "first-fit", "model", "numpyro", "observation", "own-model")
# Each of these fits would compile a sampler of its own. `experiments.guide` runs them in full.
UP_TO_THE_FIT = {"by-group": 589, "deaths": 292, "investigating": 291, "late-reports": 916}
UP_TO_THE_FIT |= {"monitoring": 651_777, "surveillance": 223_093}


def with_marks(name):
    group = pytest.mark.xdist_group(GROUPS.get(name, name))
    return pytest.param(name, marks=[group, *[pytest.mark.slow] * (name in SLOW)])


def run_example(name):
    for source, target in FILES.get(name, {}).items():
        if not (DATA / source).exists():
            pytest.skip(f"{source} is not here")
        shutil.copy(DATA / source, target)
    run_pages(RUNS[name])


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
@pytest.mark.parametrize("name", [with_marks(name) for name in RUNS if name not in UP_TO_THE_FIT])
def test_examples_run(name, tmp_path, monkeypatch, short_fits):
    monkeypatch.chdir(tmp_path)
    run_example(name)


@pytest.mark.parametrize(("name", "cases"), UP_TO_THE_FIT.items())
def test_dear_examples_read_their_file_and_build_their_model(name, cases, tmp_path, monkeypatch):
    class Reached(Exception):
        pass

    def fit(key, model, data, **options):
        raise Reached(data.total)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys.modules[pdsir.fit.__module__], "fit", fit)
    monkeypatch.setattr("pdsir_jax.studies.monitor", lambda *x, **_: fit(*x[:2], x[2]["US"]))
    with pytest.raises(Reached, match=f"^{cases}$"):
        run_example(name)


def test_every_page_is_listed_and_every_guide_has_an_example_and_a_picture():
    readme = PAGES[0].read_text("utf-8")
    assert [p for p in PAGES[1:] if f"({p.relative_to(ROOT).as_posix()})" not in readme] == []
    for page in GUIDE.glob("*.md"):
        assert any(page in pages for pages in EXAMPLES.values()), page.name
        assert "](../pictures/" in page.read_text("utf-8"), page.name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
