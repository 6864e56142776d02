"""Published outbreak files, which are not shipped, against counts made without this reader."""

from pathlib import Path

import pytest

from pdsir_jax.data.reading import read_incidence, read_places
from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import cautions

FOLDER = Path(__file__).parents[4] / "shared" / "data"

pytestmark = [
    pytest.mark.skipif(not FOLDER.is_dir(), reason="the published files are absent"),
    pytest.mark.filterwarnings("ignore::pdsir_jax.data.reading.ReadingWarning"),
]

EBOLA = "ebola_guinea_who_wide.csv"
SHIP = "covid_diamond_princess.csv"
ZIKA = "zika_girardot_2015.csv"
SCHOOL = "norovirus_derbyshire_2001.txt"
MEASLES = "measles_hagelloch_1861_linelist.csv"
PLAGUE = "plague_eyam_1666.csv"
GERMANY = "influenza_germany_rki.tsv"
US = "influenza_us_nrevss_mmwr.csv"
FLUSIGHT = "influenza_us_flusight.csv"

PLACE = {"Location": "Guéckédou"}
ALL_ROWS = {"where": PLACE, "add": ["Ebola data source", "Case definition"], "gaps": "zero"}
PRODROME = {"line_list": True, "time": "date_of_prodrome"}
H1N1 = {"count": "A (2009 H1N1)", "where": {"REGION": "Region 1"}}


def ebola(source, definition, **options):
    where = {**PLACE, "Ebola data source": source, "Case definition": definition}
    return {"where": where, **options}


def state(region, **options):
    return {"count": "Fallzahl", "where": {"Region": region, "Altersgruppe": "00+"}, **options}


@pytest.mark.parametrize(
    ("name", "options", "start", "intervals", "total"),
    [
        (EBOLA, ebola("Patient database", "Confirmed"), "2013-12-30", 73, 268),
        (EBOLA, ebola("Patient database", "Probable"), "2013-12-30", 73, 111),
        (EBOLA, ebola("Situation report", "Confirmed", gaps="unobserved"), "2013-12-30", 73, 30),
        (EBOLA, ALL_ROWS, "2013-12-30", 73, 410),
        (SHIP, {}, "2020-01-20", 39, 705),
        (ZIKA, {"gaps": "zero"}, "2015-10-19", 96, 1936),
        (SCHOOL, {"line_list": True, "time": 3, "from_": 1}, 1.0, 28, 75),
        (SCHOOL, {"line_list": True, "time": 2, "from_": 2}, 2.0, 22, 186),
        (MEASLES, PRODROME, "1861-10-30", 87, 188),
        (PLAGUE, {"count": "R", "cumulative": True}, 0.0, 7, 178),
        (GERMANY, state("Bremen", gaps="zero"), "2019-12-30", 177, 1069),
        (GERMANY, state("Bremen", from_="2022-W40", to="2023-W20"), "2022-10-03", 33, 589),
        (GERMANY, state("Deutschland", from_="2020-W40", to="2021-W20"), "2020-09-28", 34, 578),
        (US, H1N1, "2007-12-30", 157, 7094),
    ],
)
def test_span_and_total(name, options, start, intervals, total):
    data = read_incidence(FOLDER / name, **options)
    assert str(data.start_date or data.edges[0]) == str(start)
    assert (len(data.counts), data.total) == (intervals, total)


@pytest.mark.parametrize(
    ("name", "options", "date", "peak"),
    [(SHIP, {}, "2020-02-16", 99), (US, H1N1, "2009-11-01", 735)],
)
def test_peak(name, options, date, peak):
    data = read_incidence(FOLDER / name, **options)
    assert (data.edges[data.counts.argmax()], data.counts.max()) == (data.time_of(date), peak)


def test_local_and_imported_mers():
    data = read_incidence(FOLDER / "mers_saudi_arabia_2014.csv", imported="imported")
    assert (len(data.counts), data.total, sum(data.imported), cautions(data)) == (495, 459, 64, "")


def test_measles_by_week():
    data = read_incidence(FOLDER / MEASLES, **PRODROME, interval="week")
    assert str(data.start_date) == "1861-10-28"
    assert data.counts.tolist() == [2, 3, 7, 44, 54, 63, 14, 0, 0, 0, 0, 0, 1]


def test_plague_from_the_falls_in_susceptibles():
    data = read_incidence(FOLDER / PLAGUE, count="S", falls=True)
    assert data.edges.tolist() == [0, 0.5, 1, 1.5, 2, 2.5, 3, 4]
    assert data.counts.tolist() == [19, 34, 48, 32, 11, 13, 14]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        (EBOLA, {"where": PLACE}, "'Ebola data source'.*'Case definition'"),
        (EBOLA, ebola("Situation report", "Probable"), "37 intervals.*--gaps"),
        (ZIKA, {}, "2015-10-20.*2015-10-21.*2016-01-06"),
        (SCHOOL, {"line_list": True, "time": 3}, "--from 1"),
        (MEASLES, {"line_list": True}, "--time"),
        ("ebola_kikwit_1995.csv", {}, "'onset', 'death'.*--count"),
        (PLAGUE, {"count": "S", "cumulative": True}, "--falls"),
        (GERMANY, state("Bremen", count="Inzidenz"), "rate"),
        (US, {**H1N1, "week_system": "iso"}, "week 53 of 2008"),
    ],
)
def test_asks_instead_of_guessing(name, options, message):
    with pytest.raises(InputError, match=message):
        read_incidence(FOLDER / name, **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        (ZIKA, {"gaps": "zero"}),
        (SCHOOL, {"line_list": True, "time": 3, "from_": 1}),
        (MEASLES, PRODROME),
        (PLAGUE, {"count": "S", "falls": True}),
        (
            GERMANY,
            state("Bremen", where={"Region": "Bremen", "Altersgruppe": "00-14"}, gaps="zero"),
        ),
        ("mers_saudi_arabia_2014.csv", {"count": "local"}),
        ("covid_italy_2020.csv", {}),
        ("covid_germany_hospital_triangle.csv", {"report_time": "report_date"}),
        (FLUSIGHT, {"count": "value", "where": {"location": "US"}, "week_system": "mmwr"}),
    ],
)
def test_no_warning(name, options):
    assert not cautions(read_incidence(FOLDER / name, **options))


def test_onsets_and_deaths_in_kikwit_share_their_unobserved_days():
    options = {"count": "onset", "where": {"reporting": True}, "gaps": "unobserved"}
    data = read_incidence(FOLDER / "ebola_kikwit_1995.csv", removals="death", **options)
    assert (len(data.counts), data.total, data.filled_removals.sum()) == (192, 292, 236)
    assert data.removals_observed.tolist() == data.observed.tolist()
    assert (data.observed.sum(), cautions(data)) == (192 - 53, "")


def test_age_groups_on_tristan_da_cunha():
    people = {"infants": 25, "children": 36, "adults": 193}
    data = read_incidence(FOLDER / "colds_tristan_da_cunha_1967.csv", susceptible=people)
    assert (data.counts.shape, data.counts.sum(axis=0).tolist()) == ((30, 3), [9, 6, 25])


def test_age_groups_add_up_to_the_published_total_of_every_week():
    season = state("Bremen", from_="2022-W40", to="2023-W20")
    total = read_incidence(FOLDER / GERMANY, **season)
    season["where"] = {"Region": "Bremen"}
    data = read_incidence(FOLDER / GERMANY, group="Altersgruppe", **season)
    assert data.groups == ("00-14", "15-59", "60+")
    assert data.counts.sum(axis=1).tolist() == total.counts.tolist()


def test_the_german_triangle_as_it_stood_in_july():
    path = FOLDER / "covid_germany_hospital_triangle.csv"
    data = read_incidence(path, report_time="report_date")
    assert (data.reports.shape, data.total) == ((240, 41), 112_629)
    july = read_incidence(path, report_time="report_date", to="2021-07-01")
    assert july.reports.tolist() == data.as_of("2021-07-01").reports.tolist()


def test_the_nation_is_one_more_place_but_no_group():
    options = {"count": "value", "date_marks": "end", "gaps": "unobserved"}
    population = FOLDER / "influenza_us_flusight_locations.csv"
    places = read_places(FOLDER / FLUSIGHT, "location", population=population, **options)
    assert [len(data.counts) for data in places.values()] == [153] * 53
    assert (places["US"].total, places["01"].susceptible) == (651_777, 5_108_468)
    groups = read_incidence(FOLDER / FLUSIGHT, group="location", **options).groups
    assert set(places) - set(groups) == {"US"}
