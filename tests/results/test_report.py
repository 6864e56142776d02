from dataclasses import replace
from html.parser import HTMLParser

import pytest
import xarray as xr

import pdsir_jax as pdsir
from pdsir_jax.results.reports import findings
from pdsir_jax.results.reports.assumptions import assumptions
from tests.results.made_fits import failed, seir_fit, simulated_fit, without_paths

ODD_NAME = '<script>alert("{{ 7 * 7 }}")</script> & $x^$ é.csv'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    fit = simulated_fit()
    fit = replace(
        fit,
        data=replace(fit.data, notes=[f"Read {ODD_NAME}", "Undecodable: \udcff"]),
        warnings=["Mind the gap."],
        run=fit.run | {"command": f"pdsir fit {ODD_NAME}", "seed": 0},
    )
    path = tmp_path_factory.mktemp("report") / "report.html"
    fit.report(path)
    return Page(path)


def test_the_page_needs_nothing_else(page):
    assert page.tags.count("img") == 6
    assert all(link.startswith(("data:image/png;base64,", "#")) for link in page.links)


def test_names_stay_text(page):
    assert "script" not in page.tags
    assert "time" in page.tags
    assert f"Read {ODD_NAME}" in page.text
    assert f"pdsir fit {ODD_NAME}" in page.text


def test_the_page_holds_findings_verdict_and_provenance(page):
    fit = simulated_fit()
    for text in (
        f"Infections: {fit.data.total}, from 2020-03-01 to 2020-03-10",
        f"as at the start, is about {fit.summary().q50['R0']:.2f} (",
        "infections from 2020-03-11 to 2020-03-17 will be",
        "1,000 people susceptible and 10 newly infectious",
        fit.verdict,
        "Mind the gap.",
        "Seed",
        f"jax {fit.run['versions']['jax']}",
    ):
        assert text in page.text


def test_a_short_fit_without_paths_says_what_is_missing(tmp_path):
    fit = without_paths(simulated_fit())
    one_draw = fit.posterior.isel(draw=[0])
    fit = replace(fit, posterior=one_draw, prior_density=xr.Dataset(), converged=False)
    fit.report(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert page.text.index("Not converged") < page.text.index("R now")
    assert "keep_paths" in page.text
    assert "[0, 7]" in page.text
    assert not {"nan", "inf"} & set(page.text.split())


def test_sentences_follow_the_model():
    fit = seir_fit()
    text = " ".join(
        findings.sentences_of(fit, findings.LEADING + findings.FURTHER) + assumptions(fit)
    )
    for phrase in (
        "From time 12 to 14, it was about 1.0",
        "to become infectious",
        "nobody is infectious then is 50%, and that nobody is incubating either, under 1%",
        "infected since the start is about 2 (90% range: 1 to 2)",
        "reported with probability 0.5",
    ):
        assert phrase in text


def test_a_failed_fit_or_a_bad_folder_writes_nothing(tmp_path):
    with pytest.raises(pdsir.InputError, match="no start"):
        failed(seir_fit()).report(tmp_path / "report.html")
    with pytest.raises(pdsir.InputError, match="no folder"):
        seir_fit().report(tmp_path / "absent" / "report.html")
    assert not list(tmp_path.iterdir())
