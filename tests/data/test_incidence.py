import numpy as np
import pytest

import pdsir_jax as pdsir
from tests.cases import CASES

GOOD = {"counts": [1, 2, 3], "edges": [0, 1, 2, 3], "susceptible": 10, "infectious": 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"counts": [1, -2, 3]}, r"counts\[1\]"),
        ({"counts": [1, 2, 2.5]}, r"counts\[2\]"),
        ({"counts": [np.nan, 2, 3]}, r"counts\[0\] is missing"),
        ({"counts": [1, "2", 3]}, r"counts\[1\]"),
        ({"counts": [1, [2, 2], 3]}, "counts"),
        ({"counts": [None] * 3}, "At least one"),
        ({"counts": [1, 2]}, "need 3 edges"),
        ({"edges": [0, 2, 2, 3]}, r"edges\[2\]"),
        ({"edges": [0, 1, 2, np.inf]}, r"edges\[3\]"),
        ({"susceptible": 5}, "more cases than susceptible"),
        ({"infectious": -1}, "infectious must be"),
        ({"event": "death"}, "event must be"),
        ({"counts": [4 * 10**9] * 3, "susceptible": 10**11}, "limit is 10,000,000,000"),
    ],
)
def test_bad_data_are_refused_by_row_or_argument(change, message):
    with pytest.raises(pdsir.InputError, match=message):
        pdsir.Incidence(**GOOD | change)


def test_removals_may_include_the_initial_infectives():
    assert pdsir.Incidence(**GOOD | {"susceptible": 5}, event="removal").total == 6


def test_ebola_example_is_the_papers_series_with_credit():
    data = pdsir.load_example("ebola")
    assert data.counts.tolist() == CASES["ebola"]["data"]["counts"]
    assert "World Health Organization" in data.notes[0]
    assert data.time_of("2014-01-06") == 7
