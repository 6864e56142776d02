import datetime
from itertools import accumulate

import numpy as np
import pytest

from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import cautions, daily, days, result, rows

CASES, DEATHS = [3, 8, 6, 13, 9, 17, 12, 7, 4], [0, 1, 0, 2, 1, 3, 1, 2, 1]
DEAD = list(accumulate(DEATHS))


def long_daily(header, counts):
    first = datetime.date(2024, 1, 1)
    return rows(header, *(f"{first + datetime.timedelta(k)},{n}" for k, n in enumerate(counts)))


def weekly_sums(counts):
    return np.convolve(counts, np.ones(7, int))[: len(counts)].tolist()


@pytest.mark.parametrize(
    "header",
    [
        "cases,of which imported",
        "Fälle,davon importiert",
        "cas,dont importés",
        "total_cases,abroad",
    ],
)
def test_imported_cases_that_the_header_puts_within_the_count_are_subtracted(read, header):
    content = daily(f"date,{header}", [5, 2, 6], [2, 2, 1])
    data = read(content, imported=3)
    assert (data.counts.tolist(), data.imported.tolist()) == ([3, 0, 5], [2, 2, 1])
    assert "subtracted" in cautions(data)
    assert read(content, imported=3, imported_are="separate").counts.tolist() == [5, 2, 6]


def test_imported_cases_that_may_be_within_the_count_are_doubted(read):
    content = daily("date,cases_new,cases_import", [5, 2, 6], [2, 2, 1])
    assert "--imported-are included" in cautions(read(content, imported=3))
    data = read(content, imported=3, imported_are="included")
    assert (data.counts.tolist(), cautions(data)) == ([3, 0, 5], "")


@pytest.mark.parametrize(("third", "local"), [([3, 0, 5], [3, 0, 5]), ([7, 4, 7], [5, 2, 6])])
def test_a_third_column_shows_whether_imported_cases_are_included(read, third, local):
    data = read(daily("date,a,b,c", [5, 2, 6], [2, 2, 1], third), count="a", imported="b")
    assert data.counts.tolist() == local
    assert "count twice" not in cautions(data)


@pytest.mark.parametrize(("name", "imported"), [("local", [2, 2, 1]), ("cases", [2, 3, 1])])
def test_imported_cases_that_are_plainly_apart_are_not_doubted(read, name, imported):
    assert not cautions(read(daily(f"date,{name},abroad", [5, 2, 6], imported), imported="abroad"))


@pytest.mark.parametrize(
    "name", ["total_deaths", "cumulative deaths", "Todesfälle gesamt", "累計死亡"]
)
def test_a_running_total_of_deaths_is_read_beside_new_cases(read, name):
    data = read(daily(f"date,cases,{name}", CASES, DEAD), count="cases", removals=name)
    assert (data.counts.tolist(), data.removals.tolist()) == (CASES, DEATHS)


def test_an_unnamed_running_total_of_deaths_is_doubted(read):
    content = daily("date,nuovi,deceduti", CASES, DEAD)
    assert "--running-totals removals" in cautions(read(content, removals="deceduti"))
    data = read(content, removals="deceduti", running_totals="removals")
    assert (data.removals.tolist(), cautions(data)) == (DEATHS, "")
    assert read(content, removals="deceduti", running_totals="none").removals.tolist() == DEAD


def test_new_deaths_are_read_beside_a_running_total_of_cases(read):
    content = daily("date,cases,deaths", accumulate(CASES), DEATHS)
    for options in ({"cumulative": True}, {"running_totals": "counts"}):
        data = read(content, removals="deaths", **options)
        assert (data.counts.tolist(), data.removals.tolist()) == (CASES, DEATHS)


def test_a_running_total_of_imported_cases_is_read_beside_new_cases(read):
    data = read(daily("date,local,cum_imported", CASES, DEAD), imported="cum_imported")
    assert data.imported.tolist() == DEATHS


@pytest.mark.parametrize("rate", [1.1, 1.2, 1.4, 1.6])
@pytest.mark.parametrize("length", [7, 11, 16, 24])
def test_steady_growth_is_no_running_total(read, rate, length):
    data = read(daily("date,Fälle", [round(10 * rate**k) for k in range(length)]))
    assert not cautions(data)
    assert "grows steadily" in " ".join(data.notes)


def test_long_growth_is_told_from_its_running_total_by_its_noise(read):
    counts = np.random.default_rng(0).poisson(30 * 1.15 ** np.arange(40))
    assert not cautions(read(long_daily("date,cases", counts)))
    assert "running total" in cautions(read(long_daily("date,cases", counts.cumsum())))


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("cases", accumulate(CASES)),
        ("cases", [5000 + n for n in accumulate(CASES)]),
        ("totale_casi", [10, 14, 20, 28, 40, 56, 80]),
    ],
)
def test_a_running_total_is_still_doubted(read, name, counts):
    assert "looks like a running total" in cautions(read(daily(f"date,{name}", counts)))


@pytest.mark.parametrize(
    "name", ["cases_last_7_days", "Faelle_7-Tage", "7T_Faelle", "casos 7 días", "seven-day cases"]
)
def test_seven_day_sums_are_read_as_weeks(read, name):
    new = [*CASES, 2, 5, 1, 0, 3, 1, 2]
    content = daily(f"date,{name}", weekly_sums(new))
    weeks = [sum(new[:2]), sum(new[2:9]), sum(new[9:])]
    assert result(read(content)) == days(*weeks, start="2024-02-25", step=7)
    assert result(read(content, rolling=1)) == days(*weekly_sums(new))
    by_iso_week = read(content, week_system="iso")
    assert result(by_iso_week) == days(sum(new[:3]), sum(new[3:10]), start="2024-02-26", step=7)


def test_sliding_periods_are_read_as_weeks(read):
    lines = (f"2024-03-{k:02}-2024-03-{k + 6:02},{n}" for k, n in enumerate(CASES, 1))
    assert result(read(rows("semaine,P", *lines))) == days(8, 4, start="2024-03-02", step=7)


@pytest.mark.parametrize("name", ["deaths within 7 days", "deaths28Days", "cases 7 days ago"])
def test_a_limit_in_days_is_no_window(read, name):
    data = read(daily(f"date,{name}", CASES))
    assert (data.counts.tolist(), cautions(data)) == (CASES, "")


def test_unnamed_seven_day_sums_show_in_their_noise(read):
    means = 20 + 80 * np.sin(np.linspace(0, np.pi, 120))
    for seed in range(5):
        new = np.random.default_rng(seed).poisson(means)
        assert "--rolling 7" in cautions(read(long_daily("date,n", weekly_sums(new))))
        assert not cautions(read(long_daily("date,n", new)))
    assert not cautions(read(long_daily("date,n", means.round().astype(int))))


def test_weekly_counts_in_daily_rows_are_doubted(read):
    assert "--rolling 7" in cautions(read(daily("date,casi settimanali", CASES)))


def test_a_moving_average_is_doubted(read):
    assert "moving average" in cautions(read(daily("date,7-day average", CASES)))


@pytest.mark.parametrize("header", [(), ("I",), ("Fallzahl",)])
def test_a_lone_column_of_counts_is_numbered_on_request(read, header):
    content = rows(*header, *map(str, CASES))
    with pytest.raises(InputError, match="--interval day"):
        read(content)
    assert result(read(content, interval="day")) == (None, list(range(1, 11)), CASES)
    dated = read(content, interval="week", from_="2024-03-02")
    assert (result(dated), cautions(dated)) == (days(*CASES, start="2024-03-02", step=7), "")


def test_local_and_imported_counts_without_times(read):
    data = read("local,imported\n0,2\n3,1\n5,0\n", imported="imported", interval="day")
    assert (data.counts.tolist(), data.imported.tolist()) == ([0, 3, 5], [2, 1, 0])


def test_an_empty_line_among_lone_counts_is_a_gap(read):
    assert read("3\n5\n\n2\n1\n", interval="day", gaps="unobserved").counts[2] is None
