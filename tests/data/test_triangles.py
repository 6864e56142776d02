import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdsir_jax.data.description import describe_data
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.runtime.checks import InputError

REPORTS = [[5, 3, 1], [6, 4, 2], [7, 5, None], [8, None, None]]
GOOD = {"counts": [9, 12, 12, 8], "edges": range(5), "start_date": "2024-03-01", "reports": REPORTS}


def test_a_triangle_is_kept_with_another_population_and_in_a_description():
    data = Incidence(**GOOD).with_population(susceptible=100, infectious=1)
    stored = Incidence(**json.loads(json.dumps(describe_data(data))))
    assert data.reports.tolist() == stored.reports.tolist() == REPORTS
    assert data.filled_reports.sum(axis=1).tolist() == GOOD["counts"]
    assert data.awaits_reports.tolist() == [False, False, True, True]


def test_counts_without_a_triangle_await_nothing():
    data = Incidence([1, 2], range(3))
    assert (data.filled_reports.shape, data.awaits_reports.tolist()) == ((2, 0), [False, False])
    assert "reports" not in describe_data(data)


def test_short_rows_are_still_to_come():
    short = [[5, 3, 1], [6, 4, 2], [7, 5], [8]]
    assert Incidence(**GOOD | {"reports": short}).reports.tolist() == REPORTS


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"counts": [9, 12, 13, 8]}, r"counts\[2\] is 13, but reports\[2\] adds up to 12"),
        ({"counts": [None, 12, 12, 8]}, r"counts\[0\] is None"),
        ({"reports": REPORTS[1:]}, "a row for each of the 4"),
        ({"reports": [9, 12, 12, 8]}, "a row for each"),
        ({"reports": 3}, "a row for each"),
        ({"reports": [[None]] * 4}, "Every entry"),
        ({"reports": [[5, None, 4], *REPORTS[1:]]}, r"reports\[0\]\[1\] is None.*Write 0"),
        ({"reports": [[10, -1, 0], *REPORTS[1:]]}, r"reports\[0\]\[1\].*correction"),
        ({"reports": [*REPORTS[:3], [8, np.nan, np.nan]]}, r"reports\[3\]\[1\].*Write None"),
        ({"reports": [*REPORTS[:3], [None] * 3]}, r"all of reports\[3\] is still to come"),
        ({"completeness": [1, 1, 1, 0.5]}, "Leave out completeness"),
        ({"counts": [[1, 2]] * 4}, "without groups"),
    ],
)
def test_a_bad_triangle_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Incidence(**GOOD | change)


@pytest.mark.parametrize("time", ["2024-03-02", np.datetime64("2024-03-02"), 2, 2.5])
def test_an_earlier_state_has_only_the_reports_made_by_then(time):
    data = Incidence(**GOOD, removals=[1, 2, 3, 4]).as_of(time)
    assert data.reports.tolist() == [[5, 3, None], [6, None, None]]
    assert (data.counts.tolist(), data.removals.tolist()) == ([8, 6], [1, 2])
    assert data.edges.tolist() == [0, 1, 2]


def test_reports_after_the_last_interval_are_cut_too():
    data = Incidence([9, 12], [0, 7, 14], reports=REPORTS[:2])
    assert [data.as_of(t).counts.tolist() for t in (14, 21, 99)] == [[8, 6], [9, 10], [9, 12]]
    with pytest.raises(InputError, match="had not ended"):
        data.as_of(6)


def test_a_count_with_unknown_delays_is_unobserved_until_it_is_complete():
    data = Incidence(**GOOD | {"reports": [[None] * 3, *REPORTS[1:]]})
    assert not data.awaits_reports[0]
    assert [data.as_of(t).counts.tolist() for t in (2, 3)] == [[None, 6], [9, 10, 7]]


@given(st.lists(st.lists(st.integers(0, 9), min_size=3, max_size=3), min_size=1), st.data())
def test_cutting_twice_is_cutting_once(reports, draw):
    data = Incidence(np.sum(reports, axis=1), range(len(reports) + 1), reports=reports)
    early = draw.draw(st.integers(1, len(reports) + 3))
    late = draw.draw(st.integers(early, len(reports) + 3))
    assert describe_data(data.as_of(late).as_of(early)) == describe_data(data.as_of(early))
    assert data.as_of(early).total == sum(
        n for k, row in enumerate(reports) for d, n in enumerate(row) if k + d < early
    )
