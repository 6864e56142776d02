"""Removals, delays and completeness: their formulas, their simulation and what they refuse."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, special, stats

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.path import UNCOUNTED, Path
from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.engines.exact.replicates import problem_of
from pdsir_jax.engines.exact.streams import label_bounds, log_unseen
from pdsir_jax.engines.exact.terms import lengths_of, log_terms
from pdsir_jax.model.description import describe_model, rebuild_model
from pdsir_jax.model.parameters import named_params
from pdsir_jax.runtime.compiling import call

EDGES, COMPLETENESS, MEAN, SHARE = np.array([0, 0.7, 1.5, 3]), np.array([1, 0.9, 0.4]), 0.8, 0.7
VALUES = {"R0": 2.0, "mean_period": 1.0, "mean_delay": MEAN}
DELAYS = {
    "exponential": (pdsir.Exponential(), stats.expon(scale=MEAN)),
    "weibull": (pdsir.Weibull(1.5), stats.weibull_min(1.5, scale=MEAN / special.gamma(5 / 3))),
    "gamma": (pdsir.Gamma(6), stats.gamma(6, scale=MEAN / 6)),
    "log-normal": (pdsir.LogNormal(0.6), stats.lognorm(0.6, scale=MEAN * np.exp(-0.18))),
}


def chance_of_report(law, time, k):
    low, high = np.maximum(EDGES[k : k + 2] - time, 0)
    return SHARE * COMPLETENESS[k] * integrate.quad(law.pdf, low, high)[0]


@pytest.mark.parametrize("family", DELAYS)
def test_the_chance_of_each_label_is_the_integral_of_the_delays_density(family):
    """The sampler's density of a report's time and label, added up over that time."""
    delay, law = DELAYS[family]
    data = pdsir.Incidence([0, 0, 0], EDGES, 10, 1, completeness=COMPLETENESS)
    problem, points, step = (
        exact_problem(pdsir.SIR(reporting=SHARE, delay=delay), data),
        10**5,
        2e-4,
    )

    def chance(problem, time, label):
        params, (part,), stream = named_params(VALUES, problem), problem.delays, problem.observation
        times, labels = jnp.full(points, time), jnp.full(points, label)
        reports = times + (jnp.arange(points) + 0.5) * step
        path = Path((times, times + 1), labels, points, 0, 0, report=reports)
        logs = part.law(params).log_density(lengths_of(part, path, problem)[0])
        logs += log_unseen(stream, path, params, problem)
        low, high = label_bounds(stream, path, problem)
        counted = jnp.where(label == UNCOUNTED, 1, stream.chances(params, problem)[label])
        return counted * step * jnp.exp(logs) @ ((low < reports) & (reports <= high))

    for time in (0.1, 0.69, 1.2, 2.9):
        expected = [chance_of_report(law, time, k) for k in range(3)]
        labels = map(np.int32, (0, 1, 2, UNCOUNTED))
        found = [call(chance, problem, np.float64(time), label, once=True) for label in labels]
        np.testing.assert_allclose(found, [*expected, 1 - sum(expected)], atol=1e-4)


def test_simulated_reports_and_removals_have_their_stated_chances():
    """Nobody infects, so the counted removals are those of the initial infectives."""
    (delay, law), people = DELAYS["gamma"], 30_000
    model = pdsir.SIR(reporting=SHARE, delay=delay, removal_reporting=0.25)
    setting = {"edges": EDGES, "susceptible": 1, "infectious": people, "event": "removal"}
    values = VALUES | {"R0": 0.0}
    data = pdsir.simulate(
        jax.random.key(0), model, values, completeness=COMPLETENESS, capacity=1 << 15, **setting
    ).data
    reported = [
        integrate.quad(lambda t, k=k: np.exp(-t) * chance_of_report(law, t, k), 0, EDGES[k + 1])[0]
        for k in range(3)
    ]
    removed = -0.25 * np.diff(np.exp(-EDGES))
    for counts, chances in ((data.counts, np.array(reported)), (data.removals, removed)):
        assert (np.abs(counts - people * chances) < 4 * np.sqrt(people * chances)).all()
    np.testing.assert_array_equal(data.completeness, COMPLETENESS)


@pytest.mark.usefixtures("x64")
def test_the_streams_terms_are_the_chances_of_their_labels():
    data = pdsir.Incidence([1, 0, 1], EDGES, 9, 1, completeness=COMPLETENESS, removals=[1, None, 0])
    problem = exact_problem(pdsir.SIR(reporting=SHARE, removal_reporting=0.25), data)
    timeline = jnp.array([[0, 0.2, 1.0, 2.0, 2.5, 3], [0.5, 1.0, 2.0, 2.2, 4.0, 3]])
    labels, removed = jnp.array([[-1, 0, -1, 2, -1, -1], [0, -1, -1, -1, -1, -1]], jnp.int32)
    position = Position({}, Path(tuple(timeline), labels, 5, 1, 1, None, None, removed), None)
    counts, removals = (log_terms(position, problem, stream) for stream in problem.streams)
    # The completeness of a counted event is a constant, which the term leaves out.
    assert np.exp(counts) == pytest.approx(SHARE**2 * (1 - SHARE * 0.9) * (1 - SHARE * 0.4))
    assert np.exp(removals) == pytest.approx(0.25 * 0.75**2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"removals": [1, 0]}, "removals has 2 entries and counts has 3, so interval 2 has no"),
        ({"removals": [1, -1, 0]}, r"removals\[1\] must be a whole number"),
        ({"completeness": [1] * 4}, "completeness has 4 entries"),
        ({"completeness": [1, 1, 40]}, r"completeness\[2\] is 40.*write 0.8"),
        ({"completeness": [1, -0.1, 1]}, r"completeness\[1\] is -0.1"),
        ({"completeness": [1, np.nan, 1]}, r"completeness\[1\] must be a finite number"),
        ({"completeness": [1, 1, 0]}, r"completeness\[2\] is 0.*interval 2.*write None"),
        ({"removals": [1, 4, 0]}, r"add up to 5 by the end of interval 1.*only 4 people.*delay="),
        ({"removals": [3, 0, 0]}, "end of interval 0.*all 3 people.*interval 1.*imports="),
        ({"removals": [1, 4, 0], "start_date": "2020-03-01"}, r"interval 1 \(from 2020-03-02\)"),
        ({"removals": [2, 2, 4], "event": "removal"}, "interval 1.*1 in counts but 2 in removals"),
    ],
)
def test_impossible_series_are_refused_by_interval(options, message):
    with pytest.raises(pdsir.InputError, match=message):
        exact_problem(pdsir.SIR(), pdsir.Incidence([2, 1, 4], [0, 1, 2, 3], 20, 1, **options))


def test_missed_cases_explain_more_removals_but_the_population_still_bounds_them():
    model = pdsir.SIR(reporting=0.5)
    exact_problem(model, pdsir.Incidence([2, 1, 4], EDGES, 20, 1, removals=[1, 9, 0]))
    with pytest.raises(pdsir.InputError, match=r"interval 1.*only 17 people.*--susceptible"):
        exact_problem(model, pdsir.Incidence([2, 1, 4], EDGES, 20, 1, removals=[1, 17, 0]))


def test_a_setting_that_would_be_ignored_is_refused():
    with pytest.raises(pdsir.InputError, match="they have none"):
        exact_problem(pdsir.SIR(removal_reporting=0.5), pdsir.Incidence([2, 1, 4], EDGES, 20, 1))
    with pytest.raises(pdsir.InputError, match="no prior called 'mean_delay'"):
        pdsir.SIR(priors={"mean_delay": dist.LogNormal()})
    with pytest.raises(pdsir.InputError, match="must be a family"):
        pdsir.SIR(delay=3)


def test_a_delay_and_a_fatality_ratio_are_stored():
    model = pdsir.SEIR(delay=pdsir.Gamma(dist.Gamma(4, 2)), removal_reporting=dist.Beta(2, 3))
    again = rebuild_model(describe_model(model))
    assert type(again.delay) is pdsir.Gamma
    assert describe_model(again) == describe_model(model)
    assert {"delay_shape", "removal_reporting"} <= again.stated_priors.keys()


@pytest.mark.usefixtures("x64")
def test_a_study_on_a_device_makes_the_problem_that_the_host_would():
    model = pdsir.SIR(priors={"infectious": dist.Poisson(3)})
    setting = {"edges": EDGES, "susceptible": 20, "completeness": COMPLETENESS}
    data = pdsir.Incidence([1, 2, 0], removals=[6, 0, 1], **setting)
    blank = pdsir.Incidence([0] * 3, removals=[0] * 3, **setting)
    on_host = exact_problem(model, data)
    assert on_host.infectious == 6  # Five for the removals, and one to infect the later cases.
    on_device = problem_of(exact_problem(model, blank), data)
    jax.tree.map(np.testing.assert_allclose, on_device, on_host)
