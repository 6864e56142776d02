import pytest

from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import (
    CLEAN,
    CLEAN_RESULT,
    GAP,
    UNEVEN,
    march,
    result,
    rows,
    series,
)

SAME_AS_CLEAN = {
    "serials": series(range(45363, 45367)),
    "year, month, day": march("%Y;%m;%d").replace("date", "year;month;day"),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_saved_another_way_gives_the_same_result(read, name):
    assert result(read(SAME_AS_CLEAN[name])) == CLEAN_RESULT


READ_AS = {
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
    "either week system": ("year,week,n\n2024,1,3\n2024,2,4\n", {}, "--week-system iso"),
    "no such week": (series(["2014-W52", "2014-W53"]), {}, "row 3.*--week-system mmwr"),
    "weeks without a year": ("week,n\n51,1\n52,2\n1,3\n", {"gaps": "zero"}, "new year"),
    "uneven": (UNEVEN, {"gaps": "zero"}, "--date-marks"),
    "empty span": (CLEAN, {"from_": "2025-01-01"}, "2024-03-12 to 2024-03-15"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(read, name):
    content, options, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content, **options)
