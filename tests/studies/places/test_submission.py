"""A hub's file for many places, from draws that are given. The rules are FluSight's."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdsir_jax as pdsir
from pdsir_jax.results import flusight
from pdsir_jax.results.hub import LEVELS
from pdsir_jax.studies.places.submission import Series, check_submission, submission

FLU, REFERENCE = "wk inc flu hosp", "2025-01-11"
COLUMNS = "reference_date target horizon target_end_date location output_type output_type_id value"


def weekly(counts=(90, 100), ahead=(100, 105, 140, 20), people=1_000_000, start="2024-12-22"):
    """By default the counts end on Saturday 2025-01-04. Each of 100 draws is ``ahead``."""
    data = pdsir.Incidence(counts, 7 * np.arange(len(counts) + 1), people, start_date=start)
    return Series(data, np.tile(ahead, (100, 1)), data.edges[-1] + 7 * np.arange(len(ahead) + 1))


def file_of(series, target=FLU, reference=REFERENCE):
    text = submission(series, target, reference, LEVELS).to_csv(index=False)
    return pd.read_csv(io.StringIO(text), dtype=str)


def likeliest(table):
    chances = table[table.output_type == "pmf"].astype({"value": float})
    return chances.loc[chances.groupby("horizon").value.idxmax()].output_type_id.tolist()


def test_the_file_meets_the_rules_of_flusight():
    rng = np.random.default_rng(0)
    spread = weekly(ahead=[0] * 6, people=500)._replace(draws=rng.integers(0, 900, (100, 6)))
    table = file_of({"06": weekly(), "US": spread})
    assert list(table) == COLUMNS.split()
    assert not table.duplicated(list(table)[:-1]).any()
    assert (set(table.location), set(table.horizon)) == ({"06", "US"}, set("0123"))
    ends = pd.Timestamp(REFERENCE) + pd.to_timedelta(7 * table.horizon.astype(int), "D")
    assert table.target_end_date.tolist() == ends.dt.strftime("%Y-%m-%d").tolist()
    assert set(table.reference_date) == {REFERENCE}
    tasks = table.groupby(["target", "output_type", "location", "horizon"])
    assert len(tasks) == 2 * 2 * 4
    for (target, kind, location, _), rows in tasks:
        if kind == "quantile":
            assert (target, rows.output_type_id.tolist()) == (FLU, list(map(str, LEVELS)))
            assert rows.value.str.fullmatch(r"\d+").all()
            assert rows.value.astype(int).is_monotonic_increasing
            assert rows.value.astype(int).max() < (500 if location == "US" else 10**6)
        else:
            assert (target, kind) == ("wk flu hosp rate change", "pmf")
            assert rows.output_type_id.tolist() == list(flusight.CATEGORIES)
            assert rows.value.astype(float).sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("people", "ahead", "start", "expected"),
    [
        # Among a million, 3, 5, 7 and 10 admissions end "stable"; 17, 30, 40 and 50 are large.
        (10**6, (109, 110, 139, 150), "2024-12-22", "stable increase increase large_increase"),
        (10**6, (83, 71, 91, 50), "2024-12-22", "large_decrease decrease stable large_decrease"),
        (10**7, (129, 150, 169, 200), "2024-12-22", "stable increase stable increase"),
        (10**7, (199, 200, 500, 349), "2023-12-24", "stable increase large_increase stable"),
    ],
)
def test_the_categories_have_the_thresholds_of_their_season(people, ahead, start, expected):
    reference = pd.Timestamp(start) + pd.Timedelta(days=20)
    table = file_of({"06": weekly(ahead=ahead, people=people, start=start)}, reference=reference)
    assert likeliest(table) == expected.split()


@given(st.lists(st.integers(-500, 500), min_size=1), st.integers(1, 10**8), st.integers(0, 3))
def test_a_fall_mirrors_a_rise_and_nothing_is_ruled_out(changes, people, horizon):
    rise, fall = (
        flusight.rate_change_chances(sign * np.array(changes), people, horizon, pd.Timestamp.max)
        for sign in (1, -1)
    )
    np.testing.assert_allclose(rise, fall[::-1])
    assert rise.min() > 0


def test_a_place_that_is_a_week_behind_takes_its_baseline_from_the_forecast():
    table = file_of({"06": weekly([0], (300, 300, 330, 300, 100))})
    assert table.horizon.unique().tolist() == ["-1", "0", "1", "2", "3"]
    assert likeliest(table) == ["stable", "large_increase", "stable", "large_decrease"]


def test_daily_counts_are_added_up_by_week_with_the_days_that_are_in():
    data = pdsir.Incidence([2] * 10, range(11), 10**6, start_date="2024-12-29")  # To a Tuesday.
    daily = {"06": Series(data, np.full((9, 14), 10), np.arange(10.0, 25))}
    table = file_of(daily)
    medians = table[table.output_type_id == "0.5"]
    assert medians[["horizon", "value"]].values.tolist() == [["0", "46"], ["1", "70"]]
    assert likeliest(table) == ["large_increase"] * 2
    assert file_of(daily, None, None).horizon.nunique() == 14


@pytest.mark.parametrize(
    ("series", "cause", "left"),
    [
        (weekly(people=None), "--population", {"quantile"}),
        (weekly([90, None]), "the week to 2025-01-04", {"quantile"}),
        (weekly(start="2024-12-23"), "no whole week", set()),
    ],
)
def test_a_place_that_does_not_suit_the_hub_is_named_and_spoils_no_other(series, cause, left):
    with pytest.warns(UserWarning, match=f"'39'.*{cause}"):
        table = file_of({"39": series, "06": weekly()})
    assert set(table[table.location == "39"].output_type) == left
    assert (table.location == "06").sum() == 4 * (23 + 5)


@pytest.mark.parametrize(
    ("name", "target", "reference", "cause"),
    [
        ("Ohio", FLU, REFERENCE, "FIPS"),
        ("39", FLU, "2025-01-10", "is a Friday"),
        ("39", FLU, "2025-03-01", "no whole week"),
        ("39", "=1+1", None, "formula"),
        ("39", None, "2025-01-10", "such as 2025-01-04"),
        ("39", None, "soon", "not a date"),
    ],
)
def test_what_no_place_could_meet_is_refused_before_any_fit(name, target, reference, cause):
    with pytest.raises(pdsir.InputError, match=cause):
        check_submission({name: weekly().data}, None, target, reference)
