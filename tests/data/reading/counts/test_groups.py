import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdsir_jax.data.reading import read_incidence
from tests.data.reading.causes import caution_test, refusal_test
from tests.data.reading.tables import REGIONS, cautions, daily, rows, totals

BY_REGION = {"group": "region"}
RUNNING = {"group": "region", "cumulative": True}
WIDE = daily("date,N,S", [1, 2], [5, 7])
NAMES = ["00-14", "1", "01", "NA", "5-9", "10-14", "=x", "60+", "<5", "Île de Ré", "a, b", "2024"]
LIST = rows(
    "onset,age,died,abroad",
    "2024-03-01,old,2024-03-03,no",
    "2024-03-01,young,,yes",
    "2024-03-03,young,,no",
    "2024-03-03,,,no",
)


def long(**regions):
    """New cases by region from 1 March 2024, with no row where a count is ``None``."""
    return totals(**regions).replace("so far", "cases")


def by_group(data, name="counts"):
    return dict(zip(data.groups, getattr(data, name).T.tolist(), strict=True))


@pytest.mark.filterwarnings("ignore::pdsir_jax.data.reading.ReadingWarning")
@given(
    names=st.lists(st.sampled_from(NAMES), min_size=2, max_size=4, unique=True),
    inner=st.lists(st.lists(st.integers(0, 3), min_size=4, max_size=4), max_size=6),
    random=st.randoms(),
)
def test_every_form_of_the_same_counts_reads_equal(tmp_path_factory, names, inner, random):
    counts = [row[: len(names)] for row in ([1, 2, 1, 3], *inner, [2, 1, 1, 1])]
    dates = pd.date_range("2024-03-01", periods=len(counts)).strftime("%Y-%m-%d")
    wide = pd.DataFrame(counts, pd.Index(dates, name="date"), pd.Index(names, name="age"))
    stacked = wide.stack().rename("cases").reset_index()
    stacked = stacked.sample(frac=1, random_state=random.randrange(100))
    running = wide.cumsum().stack().rename("cases").reset_index()
    path = tmp_path_factory.mktemp("groups") / "cases.csv"
    for table, options in (
        (wide.reset_index(), {}),
        (wide.T.reset_index(), {"group": "age"}),
        (stacked, {"group": "age"}),
        (stacked[stacked.cases > 0], {"group": "age", "gaps": "zero", "interval": "day"}),
        (running, {"group": "age", "cumulative": True}),
        (stacked.loc[stacked.index.repeat(stacked.cases)], {"group": "age", "line_list": True}),
    ):
        table.to_csv(path, index=False)
        data = read_incidence(path, susceptible=dict.fromkeys(names, 99), **options)
        assert (data.groups, data.counts.tolist()) == (tuple(names), counts)
        assert (str(data.start_date), data.edges[-1]) == ("2024-03-01", len(counts))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (REGIONS, BY_REGION),
        (REGIONS, {"group": 2}),
        (REGIONS, {"susceptible": {"n": 50, "s": 50}}),
        (WIDE, {"group": "N,S"}),
        (WIDE, {"group": ["n", 3]}),
        (WIDE, {"susceptible": {"N": 50, "S": 50}}),
        (WIDE + "Total,3,12\n", {"group": "N,S"}),
        (daily("date,N,S,Total", [1, 2], [5, 7], [6, 9]), {"group": "N,S,Total"}),
        (long(All=[6, 9], N=[1, 2], S=[5, 7]), BY_REGION),
        (long(N=[1, 2], S=[5, 7], **{"00+": [6, 9]}), BY_REGION),
        (long(N=[1, 2], S=[5, 7], W=[1, 1]), {**BY_REGION, "where": {"region": ["N", "S"]}}),
        (long(N=[9, 1, 2], S=[9, 5, 7], W=[9]), {**BY_REGION, "from_": "2024-03-02"}),
    ],
)
def test_ways_to_say_the_same(read, content, options):
    data = read(content, **options)
    assert (data.groups, data.counts.tolist()) == (("N", "S"), [[1, 5], [2, 7]])
    assert not cautions(data)


def test_susceptible_sets_the_order_and_a_list_follows_the_file(read):
    data = read(REGIONS, **BY_REGION, susceptible={"S": 60, "N": 50}, infectious={"n": 2})
    assert (data.groups, data.counts.tolist()) == (("S", "N"), [[5, 1], [7, 2]])
    assert (data.susceptible.tolist(), data.infectious.tolist()) == ([60, 50], [0, 2])
    data = read(REGIONS, **BY_REGION, susceptible=[50, 60], infectious=[1, 0])
    assert by_group(data) == {"N": [1, 2], "S": [5, 7]}
    assert data.of_group("S").susceptible == 60


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (long(N=[1, None, 3], S=[None, 7, None]), {}, {"N": [1, 0, 3], "S": [0, 7, 0]}),
        (long(N=[1, None], S=[5, 7]), {"gaps": "unobserved"}, {"N": [1, None], "S": [5, 7]}),
        (long(N=[0, None], S=[5, 7]), {"gaps": "zero"}, {"N": [0, 0], "S": [5, 7]}),
        (long(N=[1, "<5"], S=[5, 7]), {"masked": "unobserved"}, {"N": [1, None], "S": [5, 7]}),
        (long(N=[3, -1], S=[5, 7]), {"corrections": "earlier"}, {"N": [2, 0], "S": [5, 7]}),
        (REGIONS + "2024-03-02,N,4\n", {"add_rows": True}, {"N": [1, 6], "S": [5, 7]}),
        (
            totals(N=[1, 3, 6], S=[None, 2, 2]),
            {**RUNNING, "gaps": "zero"},
            {"N": [1, 2, 3], "S": [0, 2, 0]},
        ),
        (
            totals(N=[1, 3, 6], S=[1, 2, None]),
            {**RUNNING, "gaps": "unobserved"},
            {"N": [1, 2, 3], "S": [1, 1, None]},
        ),
        (totals(N=[1, 3, 6, 7], S=[1, None, 5, 5]), RUNNING, {"N": [1, 5, 1], "S": [1, 4, 0]}),
        (
            totals(N=[1, 3, 6], S=[4, 4, 9]),
            {**RUNNING, "from_": "2024-03-02"},
            {"N": [2, 3], "S": [0, 5]},
        ),
        (long(N=[1, 2], **{"All Saints": [0, 1]}), {}, {"All Saints": [0, 1], "N": [1, 2]}),
        (
            long(N=[1, 2], Unknown=[0, 1]),
            {"susceptible": {"N": 9, "Unknown": 9}},
            {"N": [1, 2], "Unknown": [0, 1]},
        ),
        (
            long(N=[1, 2]),
            {"susceptible": {"N": 9, "S": 9}, "gaps": "zero"},
            {"N": [1, 2], "S": [0, 0]},
        ),
        (long(N=[1, None], n=[None, 2]), {"susceptible": {"n": 9}}, {"N": [1, 2]}),
    ],
)
def test_other_options_apply_to_each_group(read, content, options, expected):
    assert by_group(read(content, **BY_REGION | options)) == expected


def test_a_total_of_zero_is_an_origin_only_if_all_groups_have_it(read):
    content = "t,a,b\n0,0,{}\n1,2,3\n2,5,3\n"
    data = read(content.format(0), group="a,b", cumulative=True, date_marks="end")
    assert (data.edges.tolist(), by_group(data)) == ([0, 1, 2], {"a": [2, 3], "b": [3, 0]})
    data = read(content.format(1), group="a,b", cumulative=True, date_marks="end")
    assert by_group(data) == {"a": [0, 2, 3], "b": [1, 2, 0]}


def test_falls_and_running_removals_go_by_group(read):
    content = rows(
        "t,g,left,dead", "0,a,9,0", "0,b,20,1", "1,a,7,1", "1,b,20,1", "2,a,6,3", "2,b,15,2"
    )
    data = read(content, group="g", count="left", falls=True, removals="dead")
    assert by_group(data) == {"a": [2, 1], "b": [0, 5]}
    assert by_group(data, "removals") == {"a": [1, 2], "b": [0, 1]}


def test_a_week_that_one_group_partly_lacks_is_cut_for_all(read):
    content = long(N=[None] * 3 + [1] * 14, S=[None] * 3 + [2] * 12 + [None] * 2)
    data = read(content, **BY_REGION, interval="week", gaps="unobserved")
    assert data.edges.tolist() == [0, 7, 12, 14]
    assert by_group(data) == {"N": [7, 5, 2], "S": [14, 10, None]}


def test_series_are_added_within_a_group(read):
    lines = [
        f"{day},{age},{sex},{day + n}"
        for day in (1, 2)
        for n, age in enumerate("yo")
        for sex in "fm"
    ]
    data = read(rows("day,age,sex,cases", *lines), group="age", add="sex")
    assert by_group(data) == {"y": [2, 4], "o": [4, 6]}


def test_further_columns_of_a_long_table(read):
    content = rows("day,g,cases,died,came,in", "1,a,3,1,0,", "1,b,4,0,2,", "2,a,5,2,1,{}")
    further = {"removals": "died", "imported": "came", "completeness": "in"}
    data = read(content.format("50%"), group="g", **further)
    assert by_group(data, "removals") == {"a": [1, 2], "b": [0, 0]}
    assert by_group(data, "imported") == {"a": [0, 1], "b": [2, 0]}
    assert data.completeness.tolist() == [1, 0.5]
    data = read(content.format("50%") + "2,b,1,0,0,\n", group="g", **further)
    assert by_group(data, "completeness") == {"a": [1, 0.5], "b": [1, 1]}


def test_further_columns_of_a_wide_table_follow_the_order_of_group(read):
    content = "day,a,b,da,db,in\n1,3,4,1,,1\n2,5,6,2,,0.5\n"
    options = {"completeness": "in", "gaps": "unobserved", "susceptible": {"b": 50, "a": 50}}
    data = read(content, group="a,b", removals=["da", "db"], **options)
    assert by_group(data, "removals") == {"b": [None, None], "a": [1, 2]}
    assert (data.groups, data.completeness.tolist()) == (("b", "a"), [1, 0.5])


@pytest.mark.parametrize(("gaps", "empty"), [(None, 0), ("unobserved", None)])
def test_a_line_list_with_removals_and_arrivals(read, gaps, empty):
    further = {"removals": "died", "imported": "abroad"}
    data = read(LIST, line_list=True, group="age", gaps=gaps, **further)
    assert by_group(data) == {"old": [1, empty, 0], "young": [0, empty, 1]}
    assert by_group(data, "removals") == {"old": [0, empty, 1], "young": [0, empty, 0]}
    assert by_group(data, "imported") == {"old": [0, 0, 0], "young": [1, 0, 0]}
    assert "1 case whose group is blank" in cautions(data)


def test_the_most_groups_are_read_beside_their_total(read):
    data = read(long(Total=[128, 256], **{f"r{k}": [1, 2] for k in range(128)}), **BY_REGION)
    assert data.counts.shape == (2, 128)


SUM = long(Land=[11, 22, 33], N=[1, 2, 3], S=[10, 20, 30])

test_cautions = caution_test(
    {
        "no row": (long(N=[1, None], S=[5, 7]), BY_REGION, "Taken as 0.*'N' in 1 interval"),
        "unknown": (long(N=[1, 2], Unbekannt=[3, 1]), BY_REGION, "4 cases whose group is 'Unb"),
        "NA": (long(N=[1, 2], NA=[3, 1]), {"susceptible": {"N": 9}}, "4 cases whose group is 'NA'"),
        "sum": (SUM, BY_REGION, "'Land' equals the sum.*is left out"),
        "named sum": (
            SUM,
            {"susceptible": dict.fromkeys(["Land", "N", "S"], 99)},
            "If it is their",
        ),
        "wrong total": (long(N=[1, 2], Total=[4, 4]), BY_REGION, "'Total' has 8 cases.*have 3"),
        "alike": (long(N=[1, 2], n=[3, 1]), BY_REGION, "though alike: 'N', 'n'"),
        "unused": (daily("date,N,S,W", [1, 2], [5, 7], [1, 1]), {"group": "N,S"}, "numbers in 'W'"),
        "undated": (WIDE + ",0,4\n", {"group": "N,S"}, "4 undated cases"),
    }
)

test_refusals = refusal_test(
    {
        "no option": (REGIONS, {}, "--group region"),
        "no option, wide": (WIDE, {}, "--group N,S"),
        "mismatch": (REGIONS, {"susceptible": {"N": 9, "W": 9}}, "lacks 'S'.*have no 'W'"),
        "one more": (REGIONS, {"susceptible": dict.fromkeys("NSW", 99)}, "no 'W'.*--gaps zero"),
        "no such columns": (WIDE, {"susceptible": {"N": 9, "W": 9}}, "'N', 'W'.*'date', 'N', 'S'"),
        "infectious": (REGIONS, {**BY_REGION, "infectious": {"W": 1}}, "have no 'W'"),
        "one number": (REGIONS, {**BY_REGION, "infectious": 2}, "--infectious NAME=N"),
        "total": (long(N=[1, 2], All=[1, 2]), {"susceptible": {"N": 9, "All": 9}}, "count twice"),
        "no row among zeros": (long(N=[0, None], S=[5, 7]), BY_REGION, "group 'N'.*--gaps zero"),
        "no total yet": (totals(N=[1, 3, 6], S=[None, 2, 2]), RUNNING, "group 'S'.*--gaps zero"),
        "negative": (daily("date,N,S", [1, 2], [5, -1]), {"group": "N,S"}, "row 3, column 'S'"),
        "repeat": (REGIONS + "2024-03-02,N,4\n", BY_REGION, "group 'N'.*repeated"),
        "two labels": (LIST, {"group": "age,abroad", "line_list": True}, "the one column"),
        "added": (REGIONS, {**BY_REGION, "add": "region"}, "--group and --add"),
        "twice": (WIDE, {"group": "N,N"}, "given for two things"),
        "one column of removals": (WIDE, {"group": "N,S", "removals": "S"}, "one for each"),
        "only unknown": (long(Unknown=[1, 2]), BY_REGION, "No group is left"),
        "too many": (long(**{f"r{k}": [1, 2] for k in range(129)}), BY_REGION, "limit is 128"),
        "far too many": (long(**{f"r{k}": [1] for k in range(999)}), BY_REGION, "limit is 128"),
    }
)
