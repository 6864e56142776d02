import pytest

from tests.data.reading.causes import caution_test, refusal_test
from tests.data.reading.tables import (
    CASES,
    CLEAN,
    CLEAN_RESULT,
    REGIONS,
    cautions,
    daily,
    days,
    result,
    rows,
)

WIDE = "place,2024-03-12,2024-03-13,2024-03-14,{}\nN,9,1200,0,4\n"

SAME_AS_CLEAN = {
    **{f"footer {word}": f"{CLEAN}{word},1213\n" for word in ("Yhteensä", "Итого", "Alle 4 dage")},
    "sum above the rows": CLEAN.replace("cases\n", "cases\nRazem,1213\n"),
    **{
        f"last heading {last}": WIDE.format(last)
        for last in ("15 March", "15/03/2024", "45366", "2024-03-15 (provisional)")
    },
    "capitals": CLEAN.upper(),
    "title": "Cases by day, North district\nPopulation,5000\n\n" + CLEAN,
    "comments": "# Exported: 2024-04-01\n" + CLEAN.replace("0\n", "0\n# checked\n"),
    "commented header": "# " + CLEAN,
    "units row": CLEAN.replace("cases\n", "cases\n(day),(people)\n"),
    "no header": CLEAN.split("\n", 1)[1],
    "title but no header": "Daily report\n" + CLEAN.split("\n", 1)[1],
    "repeated header": CLEAN.replace("1200\n", "1200\ndate,cases\n"),
    "totals": CLEAN + "Total,1213\n\nSource: district office\n",
    "footnotes": CLEAN + "Source: WHO, 2024\nDownloaded 2024-04-01\n",
    "unlabelled total": CLEAN + ",1213\n",
    "row numbers": rows(",date,n", *(f"{k},{x}" for k, x in enumerate(CLEAN.split()[1:]))),
    "wide": rows("place,2024-03-12,2024-03-13,2024-03-14,2024-03-15,Total", "N,9,1200,0,4,1213"),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_saved_another_way_gives_the_same_result(read, name):
    assert result(read(SAME_AS_CLEAN[name])) == CLEAN_RESULT


READ_AS = {
    "a dated last row that equals the sum": (daily("date,n", [2, 5, 7]), {}, days(2, 5, 7)),
    "wide with a footer": (
        rows("area,W1,W2", "N,1,2", "S,3,4", "I alt,4,6"),
        {"add": "area"},
        (None, [1, 2, 3], [4, 6]),
    ),
    "one region": (REGIONS, {"where": {"Region": "s"}}, ("2024-03-01", [0, 1, 2], [5, 7])),
    "wide by week number": (
        rows("area,W1,W2", "N,1,2", "S,3,4", "Total,4,6"),
        {"add": "area"},
        (None, [1, 2, 3], [4, 6]),
    ),
    "case numbers are not comments": (
        "id,onset\n#1,2024-03-04\n#A2,2024-03-04\n",
        {"line_list": True},
        ("2024-03-04", [0, 1], [2]),
    ),
}


@pytest.mark.parametrize("name", READ_AS)
def test_layouts_and_options(read, name):
    content, options, expected = READ_AS[name]
    assert result(read(content, **options)) == expected


REFUSED = {
    **{
        f"{other} beside counts masked as {mask}": (
            daily(f"date,positive,{other}", [mask, mask, 6, mask], [40, 52, 61, 80]),
            {},
            f"'positive', '{other}'.*--count",
        )
        for mask, other in (("<5", "tests"), ("1-4", "new_tests"), ("*", "deaths"), ("x", "beds"))
    },
    **{
        f"ages called {name}": (daily(f"onset,{name}", [34, 7, 61]), {}, "--line-list")
        for name in ("age", "years", "Alter", "edad")
    },
    "numbers beside sexes": (daily("onset,No,x", [1, 2, 3], "FMF"), {}, "--line-list"),
    "weights beside names": (daily("onset,name,kg", "ABC", [70, 9, 55]), {}, "--line-list"),
    "header only": ("date,cases\n", {}, "no rows of data"),
    "unquoted thousands": (CLEAN.replace("1200", "1,200"), {}, "Row 3 has 3 cells"),
    "no such region": (REGIONS, {"where": {"region": "E"}}, "'N', 'S'"),
    "no such column": (CLEAN, {"count": "deaths"}, "'date', 'cases'"),
    "two counts": ("day,cases,deaths\n1,3,0\n2,4,1\n", {}, "--count"),
    "unannounced line list": (CASES, {}, "--line-list"),
    "mistyped heading": ("x,2024-03-01,2024-03-0x,2024-03-03\nN,1,2,3\n", {}, "2024-03-0x"),
}

test_refusal_names_the_cause = refusal_test(REFUSED)


CAUTIONS = {
    **{
        f"row numbers called {name}": (
            rows(f"{name},onset", *(f"{100 + k},2024-03-0{k}" for k in (1, 2, 3))),
            {},
            "--line-list",
        )
        for name in ("#", "Nr", "case no")
    },
    **{
        f"repeated {name}": (
            daily(f"onset,{name}", ids),
            {"line_list": True},
            f"twice.*'{ids[1]}' in row 3.*row 5.*'{name}'",
        )
        for name, ids in (
            ("case_id", [7, 8, 9, 8]),
            ("Fallnummer", ["A16", "A17", "A18", "a17"]),
            ("ref", ["X-1", "X-2", "X-3", "X-2"]),
        )
    },
    "last heading is no time": (WIDE.format("today"), {}, "Left out: column 'today'"),
    "footer that is no sum": (CLEAN + "I alt,1300\n", {}, "1,300 undated cases.*'I alt'"),
    "undated cases": (CASES + "5,\n6,unknown\n", {"line_list": True}, "2 undated cases"),
    "undated lone cell": ('onset\n2024-03-04\n""\n  \n', {"line_list": True}, "1 undated case"),
    "undated last case": ("who,onset\nA,2024-03-04\nB de C,\n", {"line_list": True}, "1 undated"),
    "stray spelling": (
        "area,onset\nNorth,2024-03-04\nNorth*,2024-03-05\n",
        {"line_list": True, "where": {"area": "North"}},
        r"North\*",
    ),
    "undated count": (CLEAN + "unknown,17\n", {}, "17 undated cases"),
    "wrong total": (CLEAN + "Total,1300\n", {}, "1,300.*1,213"),
}

test_cautions_name_the_cause = caution_test(CAUTIONS)


def test_small_distinct_counts_are_no_row_numbers(read):
    assert not cautions(read(daily("date,confirmed", [1, 3, 5, 4, 2])))


def test_values_that_cases_share_are_no_repeated_ids(read):
    content = daily("onset,household_id,case_status,age", [1, 1, 2, 3], "ABAC", [5, 5, 30, 41])
    assert not cautions(read(content, line_list=True))
