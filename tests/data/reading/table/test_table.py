import re

import pytest

from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import (
    CASES,
    CLEAN,
    CLEAN_RESULT,
    REGIONS,
    cautions,
    result,
    rows,
)

SAME_AS_CLEAN = {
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
    "header only": ("date,cases\n", {}, "no rows of data"),
    "unquoted thousands": (CLEAN.replace("1200", "1,200"), {}, "Row 3 has 3 cells"),
    "no such region": (REGIONS, {"where": {"region": "E"}}, "'N', 'S'"),
    "no such column": (CLEAN, {"count": "deaths"}, "'date', 'cases'"),
    "two counts": ("day,cases,deaths\n1,3,0\n2,4,1\n", {}, "--count"),
    "unannounced line list": (CASES, {}, "--line-list"),
    "mistyped heading": ("x,2024-03-01,2024-03-0x,2024-03-03\nN,1,2,3\n", {}, "2024-03-0x"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(read, name):
    content, options, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content, **options)


CAUTIONS = {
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


@pytest.mark.parametrize("name", CAUTIONS)
def test_cautions_name_the_cause(read, name):
    content, options, message = CAUTIONS[name]
    assert re.search(message, cautions(read(content, **options)))
