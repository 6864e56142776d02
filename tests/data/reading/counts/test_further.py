import re

import pytest

from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import cautions, daily, rows

HEADER = "date,local,abroad"
PLAIN = daily(HEADER, [0, 2, 5, 3, 1], [1, 0, 2, 0, 4])
BLANK = daily(HEADER, [1, 2, 5], [1, "", 3])
AREAS = rows("day,area,local,abroad", "1,N,0,1", "1,S,1,2", "2,N,4,0", "2,S,2,1")
LIST = {"line_list": True}

READ_AS = {
    "plain": (PLAIN, {}, [0, 2, 5, 3, 1], [1, 0, 2, 0, 4]),
    "span": (PLAIN, {"from_": "2024-03-02", "to": "2024-03-03"}, [2, 5], [0, 2]),
    "weeks": (PLAIN, {"interval": "week"}, [7, 4], [3, 4]),
    "one area": (AREAS, {"where": {"area": "S"}}, [1, 2], [2, 1]),
    "areas added": (AREAS, {"add": "area"}, [1, 6], [3, 1]),
    "rows added": (AREAS, {"add_rows": True}, [1, 6], [3, 1]),
    "running totals": (
        daily(HEADER, [0, 2, 7], [1, 1, 4]),
        {"cumulative": True},
        [0, 2, 5],
        [1, 0, 3],
    ),
    "a blank total": (BLANK, {"cumulative": True, "gaps": "zero"}, [1, 1, 3], [1, 0, 2]),
    "beside falls": ("t,S,abroad\n0,50,0\n1,45,2\n2,44,1\n", {"falls": True}, [5, 1], [2, 1]),
    "blank": (BLANK, {"gaps": "zero"}, [1, 2, 5], [1, 0, 3]),
    "missing row": (
        PLAIN.replace("2024-03-03,5,2\n", ""),
        {"gaps": "unobserved"},
        [0, 2, None, 3, 1],
        [1, 0, 0, 0, 4],
    ),
    "a week that is partly unobserved": (
        daily(HEADER, [1, "", 5, 3], [1, 2, 3, 4]),
        {"gaps": "unobserved", "interval": "week"},
        [1, None, 5, 3],
        [1, 2, 3, 4],
    ),
    "correction": (
        daily(HEADER, [1, 2, 0], [2, -1, 3]),
        {"corrections": "carry"},
        [1, 2, 0],
        [2, 0, 2],
    ),
    **{
        f"marked {yes}": (daily("onset,abroad", [yes, no, yes]), LIST, [0, 1, 0], [1, 0, 1])
        for yes, no in (("Yes", "No"), (True, False), (1, 0), ("imported", "local"), ("x", ""))
    },
    "marked, by week in a span": (
        daily("onset,abroad", "yynyn"),
        {**LIST, "interval": "week", "week_system": "iso", "from_": "2024-03-02"},
        [1, 1],
        [1, 1],
    ),
}


@pytest.mark.parametrize("name", READ_AS)
def test_arrivals_share_the_intervals_of_the_counts(read, name):
    content, options, counts, imported = READ_AS[name]
    data = read(content, imported="abroad", **options)
    assert (data.counts.tolist(), list(data.imported)) == (counts, imported)


REFUSED = {
    "blank": (BLANK, {}, "row 3, column 'abroad'.*--gaps zero"),
    "blank total": (BLANK, {"cumulative": True}, "'abroad'.*--gaps zero"),
    "fraction": (daily(HEADER, [1, 2], [0.5, 1]), {}, "whole number.*row 2, column 'abroad'"),
    "also the counts": (PLAIN, {"count": "abroad"}, "'abroad' is given for two things"),
    "no such column": (daily("date,n", [1, 2]), {}, "--imported names"),
    "wide": ("abroad,W1,W2\nN,1,2\n", {}, "wide"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(read, name):
    content, options, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content, imported="abroad", **options)


CAUTIONS = {
    "unobserved": (BLANK, {"gaps": "unobserved"}, "cannot be unobserved"),
    "hidden": (daily(HEADER, [1, 2], ["<5", 7]), {"masked": "unobserved"}, "cannot be unobserved"),
    "odd mark": (daily("onset,abroad", ["yes", "maybe"]), LIST, "'abroad'.*'maybe' in row 3"),
    "before the counts": ("t,S,abroad\n0,50,2\n1,45,0\n", {"falls": True}, "Left out: 2 imported"),
}


@pytest.mark.parametrize("name", CAUTIONS)
def test_cautions_name_the_cause(read, name):
    content, options, message = CAUTIONS[name]
    assert re.search(message, cautions(read(content, imported="abroad", **options)))


def test_no_warning_where_nothing_is_missing(read):
    assert not cautions(read(PLAIN, imported="abroad", gaps="unobserved"))


def test_an_arrival_ends_the_leading_zeros(read):
    assert not cautions(read(daily(HEADER, [0] * 6 + [2, 1], [1] + [0] * 7), imported="abroad"))


def test_the_population_may_be_unknown(read):
    data = read(PLAIN, imported="abroad", susceptible=None, infectious=None)
    assert (data.susceptible, data.infectious) == (None, None)
