"""Many places at once. The fits are of the smallest exact model, whose program others share."""

import json
from dataclasses import replace
from html.parser import HTMLParser

import jax
import pandas as pd
import pytest
import xarray as xr

import pdsir_jax as pdsir
from pdsir_jax.cli.main import main
from pdsir_jax.results.now import trend
from pdsir_jax.sampling.settings import Settings
from pdsir_jax.sampling.task import make_task
from pdsir_jax.studies.places import wording
from tests.cases import build
from tests.release.stored import stopped

pytestmark = pytest.mark.xdist_group("weibull")
KEY = jax.random.key(0)
MODEL, DATA = build("weibull")
DATA = replace(DATA, start_date="2025-01-02")
ODD = "<script>alert(1)</script>\x1b[2J"
PLACES = {
    "06": DATA,
    "empty": replace(DATA, counts=[0, 0, 0]),
    "unread": pdsir.InputError("Row 7 has no date."),
    ODD: replace(DATA, counts=[1, 2, 4]),
    "behind": replace(DATA, start_date="2025-01-01"),
    "no population": replace(DATA, susceptible=None, infectious=None),
}


def monitor(places, **options):
    return pdsir.monitor(KEY, MODEL, places, **{"horizon": 2, "num_draws": 200} | options)


@pytest.fixture(scope="module")
def overview():
    with pytest.warns(pdsir.ConvergenceWarning, match="3 of 6 places could not be fitted"):
        return monitor(PLACES)


def test_each_place_gets_an_answer_or_its_own_note(overview):
    table = overview.table
    assert list(table.index) == list(PLACES)
    assert list(overview.fits) == list(overview.forecasts) == ["06", ODD, "behind"]
    for name, fit in overview.fits.items():
        assert table.loc[name, list(fit.now())].to_dict() == fit.now()
        assert table.loc[name, ["trend", "converged", "error"]].tolist() == [
            trend(fit.now()),
            True,
            None,
        ]
    assert table.loc[ODD, ["last_date", "last_count"]].tolist() == ["2025-01-04", 4]
    assert "no cases" in table.error["empty"]
    assert table.error["unread"] == "Row 7 has no date."
    assert set(table.trend[table.error.notna()]) == {"not estimated"}
    assert "end on 2025-01-03" in table.note["behind"]
    assert len({forecast.table.end.iloc[-1] for forecast in overview.forecasts.values()}) == 1


def test_a_place_does_not_depend_on_the_others_and_resumes(overview, tmp_path):
    for _ in range(2):
        alone = monitor({ODD: PLACES[ODD]}, checkpoint=tmp_path)
        xr.testing.assert_identical(alone.fits[ODD].posterior, overview.fits[ODD].posterior)
        assert (alone.forecasts[ODD].draws == overview.forecasts[ODD].draws).all()
    assert len(list(tmp_path.iterdir())) == 1


def test_ctrl_c_keeps_the_places_that_are_done(capsys):
    with (
        stopped("pdsir_jax.studies.places.monitoring.assemble", 1),
        pytest.warns(pdsir.ConvergenceWarning),
    ):
        found = monitor({"a": DATA, "b": DATA}, progress=True)
    assert found.table.error.dropna().tolist() == ["It was interrupted."]
    assert "0/2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("places", "options", "cause"),
    [
        ([DATA], {}, "name: pdsir.Incidence"),
        ({}, {}, "name: pdsir.Incidence"),
        ({6: DATA, "6": DATA}, {}, "Rename"),
        ({"a": DATA}, {"horizon": 0}, "horizon"),
        ({"a": DATA}, {"keep_paths": 0}, "keep_paths"),
        ({"a": PLACES["empty"]}, {}, "No place could be fitted.*no cases"),
    ],
)
def test_bad_input(places, options, cause):
    with pytest.raises(pdsir.InputError, match=cause):
        monitor(places, **options)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_command_prints_the_table_and_writes_its_files(overview, tmp_path, monkeypatch, capsys):
    rows = [
        f"2025-01-0{day},{place},5\n" for day in (2, 3, 4) for place in ("06,California", "39,Ohio")
    ]
    (tmp_path / "counts.csv").write_text("date,code,state,cases\n" + "".join(rows))
    monkeypatch.chdir(tmp_path)
    asked = []
    monkeypatch.setattr("pdsir_jax.studies.monitor", lambda *x, **_: asked.append(x) or overview)
    command = "monitor counts.csv --by code --population 900 --generation-time 3"

    assert main(f"{command} --hub hub.csv --report page.html --title Flu".split()) == 3
    out, err = capsys.readouterr()
    assert {name: data.susceptible for name, data in asked[0][2].items()} == {"06": 900, "39": 900}
    assert out.startswith("As of 2025-01-04, the trend in cases is ")
    assert "California (06)" in out
    assert "\x1b" not in out + err
    assert "'unread': Row 7 has no date." in err
    assert set(pd.read_csv("hub.csv", dtype=str).location) == {"06", "behind"}
    page = Page(tmp_path / "page.html")
    assert all(text in page.text for text in (ODD, "California (06)", "Row 7 has no date.", "Flu"))
    assert "script" not in dict(page.tags)
    assert [x["src"][:10] for _, x in page.tags if "src" in x] == ["data:image"] * 3

    main(f"{command} --json".split())
    places = json.loads(capsys.readouterr().out)["places"]
    assert [row["place"] for row in places] == list(PLACES)
    assert {name: places[0][name] for name in overview.fits["06"].now()} == pytest.approx(
        overview.fits["06"].now()
    )
    assert (places[1]["R_now"], places[1]["converged"], places[0]["error"]) == (None, False, None)
    assert main([*command.split(), "--target", "x"]) == 2
    assert main([*command.split(), "--hub", "counts.csv"]) == 2
    assert len(asked) == 2


def test_warnings_of_one_kind_are_printed_once_and_a_doubtful_fit_is_marked(overview):
    place = overview.places["06"]
    texts = {"a": "It is 4.9 days.", "b": "It is 1,200 days.", "c": "Take care."}
    fits = {n: replace(place.fit, warnings=[x], converged=n != "b") for n, x in texts.items()}
    found = pdsir.Overview({name: place._replace(fit=fit) for name, fit in fits.items()}, 0.9)
    assert wording.remarks(found) == ["'a': It is 4.9 days. Likewise for 'b'.", "'c': Take care."]
    assert wording.shown_table(found).Trend.str.endswith("*").to_dict() == {"a": 0, "b": 1, "c": 0}
    assert "did not converge" in wording.key_to_table(found)


def test_places_with_gaps_or_a_late_start_share_the_program_of_the_others():
    model, counts = pdsir.surveillance_model(3, season=365.25), [50] * 150
    series = [counts, [None, *counts[2:], None], [0] * 149 + [1], counts[12:]]
    places = [pdsir.Incidence(x, range(0, 7 * len(x) + 1, 7), 10**6, None) for x in series]
    tasks = [make_task(KEY, model, data, Settings(), many=True) for data in places]
    assert len({task.bucket for task in tasks}) == 1
