"""The pieces of surveillance, without a sampler."""

import argparse

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.cli import options
from pdsir_jax.model.parameters import named_params, named_values
from pdsir_jax.model.parts.batches import waits_for_report
from pdsir_jax.model.parts.triangle import Triangle
from pdsir_jax.model.problem import without_priors
from pdsir_jax.model.randomness import FromGenerator
from pdsir_jax.results.warnings.backlog import backlog_warnings
from pdsir_jax.results.warnings.reporting_artefacts import (
    late_report_warnings,
    weekly_rhythm_warnings,
)

ROUTINE = pdsir.surveillance_model(5)
FALLING = [14, 12, 15, 11, 13, 10, 12, 9, 11, 8, 10, 9, 7, 8, 6, 8, 7, 5, 6, 5, 6, 4, 5]
GROWTH = np.round(20 * 1.15 ** np.arange(28)).astype(int)
ENTRIES = st.lists(st.sampled_from([0, 0, 0, 1, 5, 40, 900, None]), min_size=1, max_size=40)


def dated(counts, width=1, **more):
    edges = width * np.arange(len(counts) + 1)
    return pdsir.Incidence(counts, edges, None, start_date="2024-04-01", **more)


def waits(counts):
    return waits_for_report(np.array([n or 0 for n in counts]), np.not_equal(counts, None))


@given(ENTRIES)
def test_a_batch_is_a_whole_run_of_zeros_and_waits_for_what_ends_it(counts):
    found, padded = waits(counts), [*counts, None]
    for k in np.flatnonzero(found):
        assert padded[k : k + found[k]] == [0] * found[k]
        assert padded[k + found[k]] != 0
        assert k == 0 or counts[k - 1] != 0 or found[k - 1] == found[k] + 1


@given(st.lists(st.integers(0, 7), min_size=1, max_size=40))
def test_zeros_among_small_counts_are_counts(counts):
    assert not waits(counts).any()


@given(st.lists(st.tuples(st.integers(8, 10**6), st.integers(0, 6)), min_size=1, max_size=10))
def test_every_batch_of_large_counts_is_found(reports):
    counts = [n for rate, days in reports for n in [0] * days + [rate * (days + 1)]]
    assert waits(counts).tolist() == [k for _, days in reports for k in range(days, -1, -1)]


@given(ENTRIES.filter(lambda counts: counts[0] is not None))
def test_warnings_on_reporting_take_any_counts(counts):
    for warn in (backlog_warnings, late_report_warnings, weekly_rhythm_warnings):
        assert len(warn(dated(counts), pdsir.SIR(batches=True))) <= 1


def test_simulated_counts_follow_the_weekdays_of_their_dates():
    factors = np.array([1.6, 1.3, 1.1, 1.0, 0.9, 0.7, 0.4])
    truth = {"R0": 1.0, "mean_period": 4.0, "weekday_effect": factors}
    setting = {"susceptible": None, "infectious": 800, "start_date": "2024-01-04"}  # A Thursday.
    outbreak = pdsir.simulate(
        jax.random.key(0), pdsir.SIR(weekday=0.3), truth, edges=np.arange(15), **setting
    )
    events = np.histogram(outbreak.infection_times, np.arange(15) + 1e-12)[0]
    means = events * np.resize(np.roll(factors, -3), 14)
    assert stats.chi2(14).sf(np.sum((outbreak.counts - means) ** 2 / means)) > 1e-3
    assert str(outbreak.data.start_date) == "2024-01-04"


def test_reporting_noise_is_student_on_its_own_scale():
    problem = without_priors(pdsir.SIR(reporting_noise=0.3), dated([1], infectious=1))
    factors = problem.count_factors({}, FromGenerator(np.random.default_rng(0), 100)).ravel()
    assert stats.kstest((factors**0.5 - factors**-0.5) / 0.3, stats.t(4).cdf).pvalue > 1e-3


def test_the_season_shown_by_month_is_the_wave_in_the_force(x64):
    data = pdsir.Incidence([1] * 12, 365.25 / 12 * np.arange(13), None, 1)
    problem = without_priors(pdsir.SIR(season=365.25), data)
    wave = np.exp(0.2 * np.cos(2 * np.pi * (np.arange(12) + 0.5) / 12))
    params = named_params({"R0": 1.0, "mean_period": 1.0, "season_effect": wave}, problem)
    np.testing.assert_allclose(np.exp(problem.force(params).log_rate[:12]), wave)
    np.testing.assert_allclose(named_values(params, problem)["season_effect"], wave)


def test_a_triangle_is_as_complete_as_its_delay_and_its_pace_say(x64):
    data = dated([6, 6, 5, 3], reports=[[3, 2, 1], [3, 2, 1], [3, 2], [3]], infectious=1)
    problem = without_priors(pdsir.SIR(), data, length=4)
    (part,) = problem.playing(Triangle)
    params = {u.name: np.zeros(problem.shape_of(u.axis)) for u in part.unknowns}
    params["report_delay"] = np.log([0.5, 0.3, 0.2])
    np.testing.assert_allclose(part.completeness(params, problem), [1, 1, 0.8, 0.5])
    params["report_pace"][1:] = 7 * np.log(2)  # It doubles each day.
    np.testing.assert_allclose(part.completeness(params, problem), [1, 1, 1.1 / 1.9, 0.5 / 1.9])


@pytest.mark.parametrize(("width", "last"), [(1, "2024-04-23"), (7, "2024-09-08")])
def test_a_backlog_is_named_and_the_advice_cures_it(width, last):
    (warning,) = backlog_warnings(dated([*FALLING, 30], width))
    assert "backlog" in warning
    assert f"--to {last}" in warning
    assert not backlog_warnings(dated(FALLING, width))


@pytest.mark.parametrize("model", [None, ROUTINE])
def test_growth_rhythms_and_regular_batches_are_no_backlog(model):
    weekly = [0, 0, 0, 0, 0, 0, 700] * 3
    for counts in (GROWTH, weekly, [300, 100, 100, 100, 100, 20, 20] * 3 + [300], [1, 0] * 5 + [4]):
        assert not backlog_warnings(dated(counts), model)
    assert not backlog_warnings(dated(5 * 3 ** np.arange(8), 7), model)


def test_warnings_fit_the_pieces():
    rhythm = dated(np.resize([130, 120, 110, 100, 100, 60, 50], 28))
    assert "surveillance_model" in weekly_rhythm_warnings(rhythm, pdsir.SIR())[0]
    assert not weekly_rhythm_warnings(rhythm, ROUTINE)
    weekends = dated(np.resize([300, 100, 100, 100, 100, 0, 0], 35)[1:])
    assert weekly_rhythm_warnings(weekends)
    assert not weekly_rhythm_warnings(weekends, pdsir.SIR(batches=True))
    unreported, dropping = dated([*GROWTH, 0, 0]), [*GROWTH, 200]
    assert late_report_warnings(unreported, pdsir.SIR())
    assert not late_report_warnings(unreported, ROUTINE)
    assert late_report_warnings(dated(dropping), ROUTINE)
    assert not late_report_warnings(dated(dropping, reports=[[n] for n in dropping]), ROUTINE)


def model_of(flags):
    parser = argparse.ArgumentParser()
    options.add_model_options(parser)
    return options.model_from(parser.parse_args(flags.split()), float)


def test_flags_select_the_model_and_replace_its_pieces():
    usual = model_of("--generation-time 5 --surveillance")
    assert (usual.batches, usual.feedback) == (ROUTINE.batches, ROUTINE.feedback)
    assert usual.reporting_noise is not None
    flags = "--no-batches --feedback none --weekday none --reporting-noise 0.2 --season 365.25"
    own = model_of(f"--generation-time 5 --surveillance {flags}")
    assert (own.batches, own.feedback, own.weekday) == (False, None, None)
    assert (own.reporting_noise, own.season) == (0.2, 365.25)
    plain = model_of("--batches --feedback 2")
    assert (plain.batches, plain.feedback) == (True, 2)
    with pytest.raises(pdsir.InputError, match="--surveillance needs --generation-time"):
        model_of("--surveillance")
