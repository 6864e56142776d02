from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdsir_jax as pdsir
from pdsir_jax.results.warnings.reporting_artefacts import (
    late_report_warnings,
    weekly_rhythm_warnings,
)

DATA = Path(__file__).parents[3] / "shared" / "data"
GROWTH = 400 * np.exp(0.17 * np.arange(-21, 1))
WAVE = 4 + 80 * np.exp(-(((np.arange(56) - 30) / 12) ** 2))


def daily(counts, **more):
    return pdsir.Incidence(counts, np.arange(len(counts) + 1), **more)


def share_fired(warn, means, spread=0.0):
    rng = np.random.default_rng(0)
    factors = rng.gamma(spread**-2, spread**2, (40, len(means))) if spread else np.ones((40, 1))
    return np.mean([bool(warn(daily(counts))) for counts in rng.poisson(means * factors)])


@pytest.mark.parametrize("shares", [[0.8, 0.6, 0.4, 0.2], [0.3] * 4, [0.7, 0.3], [0.25], [0, 0]])
def test_late_reports_are_found(shares):
    means = GROWTH * np.append(np.ones(22 - len(shares)), shares)
    assert share_fired(late_report_warnings, means) > 0.9


@pytest.mark.parametrize("spread", [0, 0.5])
@pytest.mark.parametrize("means", [GROWTH, GROWTH[::-1], WAVE[:33], WAVE[:37], WAVE[:44]])
def test_honest_growth_peaks_and_declines_pass(means, spread):
    assert share_fired(late_report_warnings, means, spread) <= 0.05
    assert share_fired(weekly_rhythm_warnings, means, spread) <= 0.05


def test_the_advice_names_the_last_complete_day_and_cures_the_warning():
    counts = np.round(GROWTH * np.append(np.ones(19), [0.4, 0.2, 0.1]))
    (warning,) = late_report_warnings(daily(counts, start_date="2024-03-01"))
    assert "--to 2024-03-19" in warning
    assert not late_report_warnings(daily(counts[:19]))


def test_a_short_or_unobserved_last_interval_is_no_drop():
    counts = np.round(GROWTH).tolist()
    assert not late_report_warnings(daily([*counts, None]))
    assert not late_report_warnings(pdsir.Incidence([*counts, 44], [*range(23), 22.1]))


@pytest.mark.parametrize("week", [[1] * 5 + [0, 0], [1] * 5 + [0.5, 0.5], [7] + [0] * 6])
def test_weekly_rhythms_are_found(week):
    assert share_fired(weekly_rhythm_warnings, WAVE * np.resize(week, 56), 0.1) > 0.9


def test_a_rhythm_is_named_and_needs_daily_counts():
    counts = np.round(WAVE * np.resize([0.6, 0.3, 1.5, 1, 1, 1, 1], 56))
    (warning,) = weekly_rhythm_warnings(daily(counts, start_date="2024-03-02"))
    assert "lowest on Sundays and highest on Mondays" in warning
    assert "(--interval week)" in warning
    assert "may come from" in warning  # Dates of onset have such rhythms too.
    assert not weekly_rhythm_warnings(pdsir.Incidence(counts, 7 * np.arange(57)))


@pytest.mark.filterwarnings("error")
@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([None, 0, 0, 1, 2, 30, 40_000]), max_size=40))
def test_any_counts_get_an_answer(counts):
    for warn in (late_report_warnings, weekly_rhythm_warnings):
        assert all("nan" not in sentence for sentence in warn(daily([0, *counts])))


@pytest.mark.skipif(not DATA.exists(), reason="the published files are not here")
@pytest.mark.parametrize(
    ("name", "options"),
    [("zika_girardot_2015.csv", {"gaps": "zero"}), ("mers_saudi_arabia_2014.csv", {"count": 2})],
)
def test_real_series_pass(name, options):
    data = pdsir.read_incidence(DATA / name, **options)
    assert late_report_warnings(data) + weekly_rhythm_warnings(data) == []


def test_late_reports_are_no_surprise_under_a_completeness_or_a_delay():
    shares = np.append(np.ones(18), [0.7, 0.45, 0.25, 0.1])
    counts = np.round(GROWTH * shares)
    (warning,) = late_report_warnings(daily(counts), pdsir.SIR())
    assert all(flag in warning for flag in ("--completeness", "--delay", "--to"))
    assert not late_report_warnings(daily(counts, completeness=shares))
    assert not late_report_warnings(daily(counts), pdsir.SIR(delay=pdsir.Gamma(2)))


def test_a_rhythm_is_judged_after_the_completeness():
    shares = np.tile([1, 1, 1, 1, 1, 0.4, 0], 8)
    uneven, even = (np.random.default_rng(0).poisson(5 * WAVE * x) for x in (shares, 1))
    assert weekly_rhythm_warnings(daily(uneven))
    assert not weekly_rhythm_warnings(daily(uneven, completeness=shares))
    assert weekly_rhythm_warnings(daily(even, completeness=np.maximum(shares, 0.4)))
