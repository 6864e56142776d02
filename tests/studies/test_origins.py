import datetime

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import pdsir_jax as pdsir
from pdsir_jax.studies import origins

DATA = pdsir.Incidence(
    [1, 2, None, 4, 5], [10, 17, 24, 27, 41, 48], 90, 1,
    start_date="2024-01-01", imported=[0, 1, 0, 2, 3],
)  # fmt: skip


def test_origins_are_times_or_dates_in_any_order():
    day = datetime.date(2024, 1, 15)
    for origin in (24, 24 + 1e-9, "2024-01-15", day, np.datetime64(day), pd.Timestamp(day)):
        assert origins.find_edges(DATA, origin) == [2]
    assert origins.find_edges(DATA, [41, "2024-01-08", 17.0]) == [1, 4]
    assert origins.find_edges(DATA, DATA.dates(DATA.edges[1:3])) == [1, 2]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([20], "Try 17 or 24"),
        ([10], "Try 17 or 24"),
        ([48], "Try 27 or 41"),
        (["2024-01-14"], "Try 2024-01-15 or 2024-01-18"),
        (["soon"], "not a date"),
        ([np.nan], "finite"),
        ([], "empty"),
    ],
)
def test_a_bad_origin_is_named_with_the_nearest_good_ones(given, message):
    with pytest.raises(pdsir.InputError, match=message):
        origins.find_edges(DATA, given)


def test_only_whole_intervals_of_the_data_lie_ahead():
    assert origins.intervals_ahead(DATA, 1, 10) == slice(1, 3)
    assert origins.intervals_ahead(DATA, 1, 23) == slice(1, 3)
    assert origins.intervals_ahead(DATA, 1, 1e9) == slice(1, 5)
    tenths = pdsir.Incidence([1] * 10, np.arange(11) * 0.1)
    assert origins.intervals_ahead(tenths, 3, 0.3) == slice(3, 6)
    with pytest.raises(pdsir.InputError, match="not as a number of intervals"):
        origins.intervals_ahead(DATA, 1, 4)
    with pytest.raises(pdsir.InputError, match="observed"):
        origins.intervals_ahead(DATA, 2, 7)


def test_usual_origins_avoid_gaps():
    counts = [1] * 20
    assert origins.usual_origins(pdsir.Incidence(counts, range(21))).tolist() == [6, 9, 12, 15]
    counts[6] = None
    assert origins.usual_origins(pdsir.Incidence(counts, range(21))).tolist() == [5, 9, 12, 15]
    with pytest.raises(pdsir.InputError, match="longer series"):
        origins.usual_origins(pdsir.Incidence([1], [0, 1]))


@pytest.mark.parametrize(
    "prior",
    [
        dist.LogNormal(np.array([1.0, 0.5, 0]), 0.3),
        dist.TruncatedNormal(np.array([3.0, 2, 1]), 1, low=0),
        dist.Gamma(2, 1).expand([3]),
        dist.Gamma(2, 1),
    ],
)
@pytest.mark.parametrize(("edge", "changes"), [(2, (20,)), (1, ())])
def test_nothing_later_is_known(prior, edge, changes):
    whole = pdsir.SIR(priors={"R0": prior}, change_points=[20, 24])
    model, past = origins.known_at(whole, DATA, edge)
    assert (past.counts.tolist(), past.imported.tolist()) == ([1, 2][:edge], [0, 1][:edge])
    assert model.change_points == changes
    expected = np.broadcast_to(prior.log_prob(1.5), 3)[:edge]
    found = np.broadcast_to(model.priors["R0"].log_prob(1.5), edge)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


GROUPED = pdsir.Incidence(
    [[1, 2, 0], [3, None, 1], [None, None, None], [2, 0, 1]], [0, 1, 2, 3, 4], [20, 30, 40],
    [1, 0, 0], groups=["a", "b", "c"], imported=np.eye(4, 3), completeness=[1, 0.5, 1, 1],
)  # fmt: skip


def test_the_past_keeps_its_groups_and_a_prior_for_each():
    priors = {"susceptibility": dist.LogNormal(np.zeros(2), 1)}
    model = pdsir.SIR(pdsir.Exponential(), change_points=[3], priors=priors)
    earlier, past = origins.known_at(model, GROUPED, 2)
    assert earlier.priors["susceptibility"].batch_shape == (2,)
    assert not earlier.change_points
    assert past.groups == GROUPED.groups
    assert past.imported.tolist() == [[1, 0, 0], [0, 1, 0]]
    assert origins.usual_origins(GROUPED).tolist() == [1]


def test_a_forecast_of_the_total_leaves_out_groups_that_nobody_observed():
    shares = origins.completeness_in(GROUPED, slice(1, 3))
    assert shares.tolist() == [[0.5, 0, 0.5], [1, 1, 1]]
