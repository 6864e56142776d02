import datetime
import math

import numpy as np
import pandas as pd
import pytest

from pdsir_jax.data.reading.cells.age_bands import band_of
from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import cautions, daily, rows

WAVE = np.array([4, 9, 20, 31, 18, 7])
PARTS = {"N": 3 * WAVE, "E": 2 * WAVE + 1, "S": WAVE[::-1], "W": WAVE + 5}
SUM = sum(PARTS.values())


def wide(series):
    dates = pd.date_range("2024-03-01", periods=len(WAVE)).strftime("%F").rename("date")
    return pd.DataFrame(series, dates).rename_axis(columns="name")


def long(series):
    return wide(series).stack().rename("cases").to_csv()


def by_age(*names):
    return long({name: WAVE + k for k, name in enumerate(names)})


@pytest.mark.parametrize("extra", [0, [1, 0, 3, 4, -2, 1]])
def test_a_series_that_is_the_total_or_nearly_is_left_out_in_any_layout(read, extra):
    series = {"Nation": SUM + extra, **PARTS}
    for content, options in (
        (long(series), {"group": "name"}),
        (long(series), {"add": "name"}),
        (long(series), {"add_rows": True}),
        (wide(series).to_csv(), {"group": list(series)}),
        (wide(series).T.to_csv(), {"group": "name"}),
        (wide(series).T.to_csv(), {"add": "name"}),
    ):
        data = read(content, **options)
        assert data.pooled.counts.tolist() == SUM.tolist()
        assert "'Nation'" in cautions(data)


def test_a_series_that_the_user_names_is_kept(read):
    series = {"Capital": SUM + 1, **PARTS}
    for options in (
        {"susceptible": dict.fromkeys(series, 9999)},
        {"add": "name", "where": {"name": list(series)}},
    ):
        data = read(long(series), **options)
        assert (data.total, "count twice" in cautions(data)) == ((2 * SUM + 1).sum(), True)


@pytest.mark.parametrize("option", ["group", "add"])
def test_a_total_above_two_levels_is_doubted(read, option):
    regions = {"Upper": PARTS["N"] + PARTS["E"] + 1, "Lower": PARTS["S"] + PARTS["W"] + 2}
    data = read(long({"Nation": SUM + 4, **regions, **PARTS}), **{option: "name"})
    assert "'Nation' may be the total" in cautions(data)


def test_two_halves_beside_a_few_other_cases_are_not_doubted(read):
    series = {"men": 10 * WAVE + 2, "women": 10 * WAVE, "other": WAVE // 9}
    assert not cautions(read(long(series), group="name"))


def test_a_group_with_half_of_the_cases_is_never_left_out(read):
    means = np.outer([0.5, 0.2, 0.1, 0.1, 0.1], 100 * WAVE)
    for seed in range(10):
        series = dict(zip("ABCDE", np.random.default_rng(seed).poisson(means), strict=True))
        assert read(long(series), group="name").groups == tuple("ABCDE")


@pytest.mark.parametrize(
    ("band", "names"),
    [
        ((5, 14), ["5-14", "05\u201314", "5 to 14 years", "A05-A14", "[5,14]", "de 5 a 14 años"]),
        ((65, math.inf), ["65+", ">=65", "65 and over", "65 ans et plus", "Y_GE65", "65歳以上"]),
        ((0, 5), ["<5", "under 5", "unter 5 Jahre", "Y_LT5"]),
        ((0.5, 2), ["6-24 months", "6 months - 2 years"]),
        (None, ["Region 1", "12", "2024-03-01", "12-Mar-24", "1.5", "9-5", "2019-2020"]),
    ],
)
def test_ways_to_write_an_age_band(band, names):
    assert [band_of(name) for name in names] == [band] * len(names)


@pytest.mark.parametrize("option", ["group", "add"])
def test_overlapping_age_bands_are_refused_with_a_choice_that_covers_all_ages(read, option):
    with pytest.raises(
        InputError, match=r"overlap.*'name': \['under 18', '18-64', '65 and over'\]"
    ):
        read(by_age("0-4", "under 18", "18-64", "65 and over", "85+"), **{option: "name"})


def test_overlapping_age_bands_that_the_user_names_give_a_warning(read):
    content = wide({"0-4": WAVE, "0-14": WAVE + 2}).to_csv()
    assert "overlap" in cautions(read(content, group="0-4,0-14"))


@pytest.mark.parametrize(
    "names",
    [
        ("0-5", "5-10", "10+"),
        ("0-5 months", "6-11 months", "1-4 years", "5+ years"),
        ("M 0-14", "M 15+", "F 0-14", "F 15+"),
    ],
)
def test_bands_that_do_not_overlap_are_not_doubted(read, names):
    assert not cautions(read(by_age(*names), group="name"))


@pytest.mark.parametrize(
    "dates",
    [
        ("09-May", "14-Oct"),
        ("05-Sep", "Oct-14"),
        ("05. Sep", "Okt 14"),
        ("9-mai", "oct.-14"),
        ("2024-05-09", "2014-10-01"),
        ("5/9/2024", "10/14/2024"),
        ("45421", "41913"),
    ],
)
def test_age_bands_that_a_spreadsheet_turned_into_dates_are_restored(read, dates):
    series = {name: WAVE + k for k, name in enumerate(["0-4", *dates, "15+"])}
    bands = ("0-4", "5-9", "10-14", "15+")
    for content, group in ((long(series), "name"), (wide(series).to_csv(), bands)):
        data = read(content, group=group)
        assert (data.groups, data.counts[0].tolist()) == (bands, [4, 5, 6, 7])
        assert "spreadsheet" in cautions(data)


def test_a_date_that_the_user_gives_as_a_name_stays(read):
    assert read(by_age("0-4", "09-May"), where={"name": "09-May"}).counts[0] == 5


def test_spellings_that_never_share_a_time_are_one_group(read):
    data = read(daily("date,area,n", ["Öst", "ÖST", "ost"], [3, 5, 2]), group="area")
    assert (data.groups, data.counts.tolist()) == (("Öst",), [[3], [5], [2]])
    day = datetime.date(2024, 3, 1)
    listed = read(rows("onset,sex", f"{day},Male", f"{day},male"), group="sex", line_list=True)
    assert (listed.groups, listed.counts.tolist()) == (("Male",), [[2]])


def test_names_with_commas_are_found_in_a_list(read):
    header = 'date,"Korea, South","Bonaire, Saba, Statia",Korea,"x, y",z,w'
    content = rows(header, "1,1,2,3,0,1,0", "2,4,5,6,1,0,0")
    data = read(content, group="Korea, South,Bonaire, Saba, Statia,Korea", removals="z,x, y,w")
    assert data.groups == ("Korea, South", "Bonaire, Saba, Statia", "Korea")
    assert data.removals.tolist() == [[1, 0, 0], [0, 1, 0]]
