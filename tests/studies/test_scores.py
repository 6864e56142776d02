import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.studies.scores import flat_baseline, log_crps, random_rank


@given(st.lists(st.integers(0, 10**12), min_size=1, max_size=30), st.integers(0, 1000))
def test_the_crps_is_its_definition(draws, count):
    logs = np.log1p(draws)
    expected = np.abs(logs - np.log1p(count)).mean() - np.abs(logs - logs[:, None]).mean() / 2
    assert log_crps(np.c_[draws], np.array([count])) == pytest.approx([expected])


def test_ranks_of_small_counts_are_uniform_only_under_the_right_law():
    rng = np.random.default_rng(0)
    draws, counts = rng.poisson(0.4, (500, 2000)), rng.poisson(0.4, 2000)
    assert stats.kstest(random_rank(rng, draws, counts), "uniform").pvalue > 0.01
    assert stats.kstest(random_rank(rng, 2 * draws, counts), "uniform").pvalue < 1e-4


@pytest.mark.parametrize(
    ("counts", "edges", "ahead", "expected"),
    [
        ([1, 4], [0, 1, 2], [2, 3, 4], [{1, 7}, {0, 4, 10}]),
        ([5], [0, 1], [1, 2], [{5}]),
        ([20, 11], [0, 2, 3], [3, 6], [{30, 36}]),  # Rates of 10 and 11.
        ([9, 10, None], [0, 1, 2, 3], [3, 4], [{8, 10, 12}]),
        ([4, None, None, None, 10], range(6), [5, 6], [{7, 13}]),
    ],
)
def test_the_baseline_walks_from_the_last_count(counts, edges, ahead, expected):
    past = pdsir.Incidence(counts, edges)
    draws = flat_baseline(np.random.default_rng(0), past, np.array(ahead))
    assert [set(column) for column in draws.T] == expected
