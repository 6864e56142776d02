import pytest

from tests.data.reading.causes import caution_test, refusal_test
from tests.data.reading.tables import (
    CLEAN,
    CLEAN_RESULT,
    GAP,
    UNEVEN,
    days,
    march,
    result,
    rows,
    series,
)

ISO = {"week_system": "iso", "gaps": "zero"}
WEEK = rows("{},n", "2024-05-06,2024-05-12,1", "2024-05-13,2024-05-19,2")

SAME_AS_CLEAN = {
    "serials": series(range(45363, 45367)),
    "year, month, day": march("%Y;%m;%d").replace("date", "year;month;day"),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_saved_another_way_gives_the_same_result(read, name):
    assert result(read(SAME_AS_CLEAN[name])) == CLEAN_RESULT


READ_AS = {
    **{
        f"last days called {name}": (
            series(["2024-05-12", "2024-05-19"], header=f"{name};n"),
            {},
            days(9, 1200, start="2024-05-06", step=7),
        )
        for name in ("weekendingdate", "W/E", "WkEndDt", "endofweek", "Wochenende", "semaine_fin")
    },
    **{
        f"last days labelled {words}": (
            series([f"{words} 12 May 2024", f"{words} 19 May 2024"]),
            {},
            days(9, 1200, start="2024-05-06", step=7),
        )
        for words in ("w/e", "Week ending")
    },
    **{
        f"the second of {names}": (
            WEEK.format(names),
            {"time": 2},
            days(1, 2, start="2024-05-06", step=7),
        )
        for names in ("weekstart,weekend", "alku,loppu")
    },
    **{
        f"{name} {weeks}": (
            rows(header, *(f"{week}{mark}{n}" for n, week in enumerate(weeks.split(), 1))),
            ISO,
            days(1, 2, 3, start=start, step=7),
        )
        for (name, header, mark), starts in {
            ("dotted weeks", "week;n", ";"): {
                "2022.52 2023.01 2023.02": "2022-12-26",
                "52.2022 01.2023 02.2023": "2022-12-26",
                "2023.9 2023.1 2023.11": "2023-02-27",
            },
            ("calendar year in", "year,week,n", ","): {
                "2020,52 2021,53 2021,1": "2020-12-21",
                "2024,52 2024,1 2025,2": "2024-12-23",
                "2023,52 2023,1 2023,2": "2022-12-26",
            },
        }.items()
        for weeks, start in starts.items()
    },
    **{
        f"months in {content.split()[1]}": (
            rows(*content.split()),
            {},
            ("2022-12-01", [0, 31, 62, 90], [1, 2, 3]),
        )
        for content in (
            "Year,Month,n 2022,December,1 2023,January,2 2023,February,3",
            "Mois,Année,n déc.,2022,1 janv.,2023,2 févr.,2023,3",
            "a,b,n 2022,joulukuu,1 2023,tammikuu,2 2023,helmikuu,3",
            "Year,Month,n 2022,Dec,1 2023,Jan,2 ,Feb,3",
            "month,n Dec-22,1 Jan-23,2 Feb-23,3",
            "month,n 2022.12,1 2023.01,2 2023.02,3",
        )
    },
    "decimal years": (
        series([2023.25, 2023.5], header="time;n"),
        {},
        (None, [2023.25, 2023.5, 2023.75], [9, 1200]),
    ),
    "day numbers": ("day,n\n1,3\n2,5\n", {}, (None, [1, 2, 3], [3, 5])),
    "times that mark ends": (
        "t,n\n0.6,3\n1.2,5\n1.7999999999999998,1\n",
        {"date_marks": "end"},
        (None, [0, 0.6, 1.2, 1.8], [3, 5, 1]),
    ),
    "ISO week 53": (
        series(["2020-W53", "2021-W01"], header="week;cases"),
        {},
        ("2020-12-28", [0, 7, 14], [9, 1200]),
    ),
    "MMWR shown by week 53": (
        rows("year,week,n", "2014,53,1", "2015,1,2"),
        {},
        ("2014-12-28", [0, 7, 14], [1, 2]),
    ),
    "compact weeks": (
        series([202401, 202402], header="epiweek;n"),
        {"week_system": "mmwr"},
        ("2023-12-31", [0, 7, 14], [9, 1200]),
    ),
    "week ending": (
        series(["2024-03-09", "2024-03-16"], header="Week ending;n"),
        {},
        ("2024-03-03", [0, 7, 14], [9, 1200]),
    ),
    "months": (series(["2024-01", "2024-02"]), {}, ("2024-01-01", [0, 31, 60], [9, 1200])),
    "ranges in words": (
        series(["30 December to 05 January 2014", "Jan 6-15, 2014"]),
        {},
        ("2013-12-30", [0, 7, 17], [9, 1200]),
    ),
    "a week corrects its range": (
        series(
            f"{days} January 2024 (2024-W0{k})"
            for k, days in enumerate(["1 to 7", "1 to 14", "15 to 21"], 1)
        ),
        {},
        ("2024-01-01", [0, 7, 14, 21], [9, 1200, 0]),
    ),
    "last days included": (
        rows("from,to,n", "2024-03-01,2024-03-03,1", "2024-03-04,2024-03-10,2"),
        {},
        ("2024-03-01", [0, 3, 10], [1, 2]),
    ),
    "uneven starts": (UNEVEN, {"date_marks": "start"}, ("2024-03-01", [0, 3, 7, 11], [3, 5, 2])),
    "uneven ends": (UNEVEN, {"date_marks": "end"}, ("2024-02-28", [0, 3, 6, 10], [3, 5, 2])),
    "double week": (
        GAP,
        {"interval": "uneven", "date_marks": "start"},
        ("2024-03-04", [0, 7, 21, 28, 35], [3, 5, 2, 1]),
    ),
    "span avoids a gap": (GAP, {"from_": "2024-W13"}, ("2024-03-25", [0, 7, 14], [2, 1])),
    "span ends on a date": (GAP, {"to": "2024-03-11"}, ("2024-03-04", [0, 7, 14], [3, 5])),
}


@pytest.mark.parametrize("name", READ_AS)
def test_layouts_and_options(read, name):
    content, options, expected = READ_AS[name]
    assert result(read(content, **options)) == expected


REFUSED = {
    "mistyped month": (
        "year,month,n\n2024,Jnuary,1\n2024,Feb,2\n2024,Mar,3\n",
        {},
        "Jnuary.*row 2",
    ),
    "mistyped year and gaps": (CLEAN.replace("2024-03-13", "2023-03-13"), {}, "mistyped.*row 3"),
    "either week system": ("year,week,n\n2024,1,3\n2024,2,4\n", {}, "--week-system iso"),
    "no such week": (series(["2014-W52", "2014-W53"]), {}, "row 3.*--week-system mmwr"),
    "weeks without a year": ("week,n\n51,1\n52,2\n1,3\n", {"gaps": "zero"}, "new year"),
    "uneven": (UNEVEN, {"gaps": "zero"}, "--date-marks"),
    "empty span": (CLEAN, {"from_": "2025-01-01"}, "2024-03-12 to 2024-03-15"),
}

test_refusal_names_the_cause = refusal_test(REFUSED)


CAUTIONS = {
    **{
        f"year {year}": (CLEAN.replace("2024-03-13", f"{year}-03-13"), options, "mistyped.*row 3")
        for year, options in ((2023, {"gaps": "zero"}), (2042, {"gaps": "unobserved"}))
    },
    "year in a line list": (
        rows("onset", "2024-03-04", "2023-03-05", "2024-03-06"),
        {"line_list": True},
        "mistyped.*row 3",
    ),
    "calendar year in order": (
        rows("year,week,n", "2022,51,1", "2023,52,2", "2023,1,3"),
        ISO,
        "row 3.*week 52 of 2023.*calendar year",
    ),
    "calendar year, sorted": (
        rows("year,week,n", "2022,51,1", "2023,1,3", "2023,2,3", "2023,52,2"),
        ISO,
        "calendar year.*row 5",
    ),
    "weeks with short years": ("week,n\n23.51,1\n23.52,2\n24.01,3\n", ISO, "decimals.*row 2"),
}

test_cautions_name_the_cause = caution_test(CAUTIONS)
