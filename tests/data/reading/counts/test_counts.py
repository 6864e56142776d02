import datetime
import re

import pytest

from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import (
    CASES,
    CLEAN,
    CLEAN_RESULT,
    GAP,
    REGIONS,
    cautions,
    march,
    result,
    rows,
)

SAME_AS_CLEAN = {
    "any order": rows("date,cases", *CLEAN.split()[:0:-1]),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_saved_another_way_gives_the_same_result(read, name):
    assert result(read(SAME_AS_CLEAN[name])) == CLEAN_RESULT


READ_AS = {
    "zero gap": (GAP, {"gaps": "zero"}, ("2024-03-04", [0, 7, 14, 21, 28, 35], [3, 5, 0, 2, 1])),
    "unobserved gap": (
        GAP,
        {"gaps": "unobserved"},
        ("2024-03-04", [0, 7, 14, 21, 28, 35], [3, 5, None, 2, 1]),
    ),
    "regions added": (REGIONS, {"add": "region"}, ("2024-03-01", [0, 1, 2], [6, 9])),
    "days to weeks": (
        march("%F", [1] * 10),
        {"interval": "week"},
        ("2024-03-12", [0, 6, 10], [6, 4]),
    ),
    "cumulative": (march("%F", (9, 1209, 1209, 1213)), {"cumulative": True}, CLEAN_RESULT),
    "cumulative from a date": (
        march("%F", (9, 12, 20)),
        {"cumulative": True, "from_": datetime.date(2024, 3, 13)},
        ("2024-03-13", [0, 1, 2], [3, 8]),
    ),
    "cumulative over a blank": (
        march("%F", (9, "", 20)),
        {"cumulative": True},
        ("2024-03-12", [0, 1, 3], [9, 11]),
    ),
    "falls": ("t,S\n0,50\n1,45\n3,30\n", {"falls": True}, (None, [0, 1, 3], [5, 15])),
    "line list by ISO week": (
        CASES,
        {"line_list": True, "interval": "week"},
        ("2024-02-26", [0, 7, 14, 21], [1, 1, 2]),
    ),
    "line list by MMWR week": (
        CASES,
        {"line_list": True, "interval": "week", "week_system": "mmwr"},
        ("2024-03-03", [0, 7, 14], [2, 2]),
    ),
    "line list in a span": (
        CASES,
        {"line_list": True, "from_": "2024-03-02", "to": "2024-03-05"},
        ("2024-03-02", [0, 1, 2, 3, 4], [0, 1, 1, 0]),
    ),
}


@pytest.mark.parametrize("name", READ_AS)
def test_layouts_and_options(read, name):
    content, options, expected = READ_AS[name]
    assert result(read(content, **options)) == expected


REFUSED = {
    "missing week": (GAP, {}, r"2024-03-18.*--gaps zero.*--gaps unobserved"),
    "blank": (CLEAN.replace("1200", ""), {}, r"row 3.*--gaps"),
    "negative": (CLEAN.replace("1200", "-2"), {}, r"row 3.*negative"),
    "fraction": (CLEAN.replace("1200", "2.5"), {}, r"row 3.*rate"),
    "words": (CLEAN.replace("1200", "<5"), {}, r"row 3.*'<5' is not a number"),
    "regions": (REGIONS, {}, r"'region'.*--where region=N"),
    "twins": (CLEAN + "2024-03-15,4\n", {}, "rows 5, 6"),
    "total among parts": (REGIONS.replace(",S,", ",Total,"), {"add": "region"}, "twice"),
    "zero as never": ("day\n" + "0\n" * 9 + "1\n2\n", {"line_list": True}, "--from 1"),
    "falling total": (march("%F", (9, 12, 10)), {"cumulative": True}, "by 2 at 2024-03-14"),
    "unannounced total": ("day,cumulative\n1,3\n2,5\n", {}, "--cumulative"),
    "overlap": ("start,end,count\n0,2,1\n1,3,1\n", {}, "overlap"),
    "above the population": (CLEAN, {"susceptible": 100}, "prevalence"),
    "too many intervals": (CLEAN.replace("2024-03-15", "2924-03-15"), {"gaps": "zero"}, "limit"),
    "huge count": (CLEAN.replace("1200", "1e99"), {}, "limit"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(read, name):
    content, options, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content, **options)


CAUTIONS = {
    "leading zeros": (march("%F", [0] * 8 + [3, 1]), {}, "--from 2024-03-20"),
    "rising counts": (march("%F", range(1, 9)), {}, "--cumulative"),
    "prevalence": (CLEAN.replace("cases", "active"), {}, "prevalence"),
    "added series": (REGIONS, {"add": "region"}, "more than once"),
}


@pytest.mark.parametrize("name", CAUTIONS)
def test_cautions_name_the_cause(read, name):
    content, options, message = CAUTIONS[name]
    assert re.search(message, cautions(read(content, **options)))
