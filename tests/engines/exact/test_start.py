from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.engines.exact.start.mean_field import MeanField
from pdsir_jax.engines.exact.streams import labels_of, seen_times
from pdsir_jax.engines.exact.terms import lengths_of
from tests.engines.exact.states import start_near

COUNTS = st.lists(st.sampled_from([0, 0, 0, 0, 1, 2, 7]), min_size=1, max_size=16)


@pytest.mark.parametrize("model", [pdsir.SIR(pdsir.Weibull(2)), pdsir.SEIR()], ids=["SIR", "SEIR"])
@pytest.mark.parametrize("event", ["infection", "onset", "removal"])
@given(COUNTS, st.integers(1, 4), st.integers(0, 2), st.integers(0, 50), st.floats(-4, 4))
@example([0] * 15 + [1], 1, 0, 0, -4.0)
def test_first_path_is_feasible_whatever_the_mean_field_fit(
    model, event, counts, infectious, exposed, spare, log_mean
):
    assume(sum(counts) + spare > 0)
    exposed *= isinstance(model, pdsir.SEIR)
    edges = np.arange(len(counts) + 1) ** 1.5
    data = pdsir.Incidence(
        counts, edges, sum(counts) + spare, infectious, event=event, exposed=exposed
    )
    problem = exact_problem(model, data)
    params = {"contact_rate": np.zeros(())} | dict.fromkeys(
        problem.non_centred, np.float64(log_mean)
    )
    useless = MeanField(params, np.zeros(257), np.zeros(256))
    words = np.array([spare, 1], np.uint32)
    state, feasible = start_near(words, problem, useless, 128)

    path = state.position.path
    assert feasible
    times = np.stack(path.timeline)[:, : path.size]
    assert path.size <= data.susceptible + infectious + exposed
    assert (times[0, : infectious + exposed] == 0).all()
    assert (np.diff(times[:, infectious:], axis=0) > 0).all()
    for time in times[0, infectious + exposed :]:
        assert 0 < time <= edges[-1]
        assert ((times[-2] < time) & (time <= times[-1])).any()
    events = path.timeline[problem.observation.event][: path.size]
    assert np.histogram(events[events > 0], edges)[0].tolist() == counts


@pytest.mark.parametrize("model", [pdsir.SIR(pdsir.Weibull(2)), pdsir.SEIR()], ids=["SIR", "SEIR"])
@pytest.mark.parametrize("event", ["onset", "removal"])
@given(
    st.lists(st.integers(0, 2), min_size=6, max_size=6),
    st.integers(0, 1),
    st.integers(0, 999),
    st.floats(-4, 4),
)
def test_what_arrivals_can_cause_gets_a_feasible_start(
    model, event, imported, infectious, seed, log_mean
):
    assume(sum(imported) + infectious)
    words, edges = np.array([seed, 1], np.uint32), np.arange(7) ** 1.5
    values = {"R0": 2.5} | dict.fromkeys(
        ("mean_period", "mean_latent_period")[: len(model.stages)], 0.7
    )
    setting = {"susceptible": 8, "infectious": infectious, "event": event, "imported": imported}
    data = pdsir.simulate(words, model, values, edges=edges, capacity=32, **setting).data
    problem = exact_problem(model, data)
    params = {"contact_rate": np.zeros(())} | dict.fromkeys(
        problem.non_centred, np.float64(log_mean)
    )
    useless = MeanField(params, np.zeros(257), np.zeros(256))
    state, feasible = start_near(words, problem, useless, 128)

    path = state.position.path
    assert feasible
    assert np.histogram(path.infection_times[path.arrived], edges)[0].tolist() == imported
    events = path.timeline[problem.observation.event][
        np.asarray(path.has_event[problem.observation.event])
    ]
    np.testing.assert_array_equal(np.histogram(events, edges)[0], data.counts)
    for periods, present in zip(path.periods, path.has_period, strict=True):
        assert (periods[np.asarray(present)] > 0).all()


SEEN = {
    "two streams": (pdsir.SIR(pdsir.Weibull(2)), "infection"),
    "incomplete": (pdsir.SIR(), "infection"),
    "under-reported": (pdsir.SIR(reporting=0.5), "infection"),
    "latent": (pdsir.SEIR(), "infection"),
    "onsets": (pdsir.SEIR(), "onset"),
    "delay": (pdsir.SIR(delay=pdsir.Exponential()), "infection"),
    "delayed onsets, deaths": (pdsir.SEIR(delay=pdsir.Weibull(2), removal_reporting=0.7), "onset"),
    "removals twice": (pdsir.SIR(reporting=0.6), "removal"),
    "delayed removals twice": (pdsir.SIR(delay=pdsir.Exponential()), "removal"),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (k > 0)) for k, name in enumerate(SEEN)]
)
@settings(max_examples=150)
@given(
    st.integers(0, 9999),
    st.integers(0, 2),
    st.lists(st.sampled_from([0, 0, 0, 1, 2]), min_size=6, max_size=6),
    st.sets(st.integers(0, 5), min_size=1, max_size=2),
    st.lists(st.integers(0, 5), min_size=1, max_size=4),
    st.sampled_from([0, 0.4]),
    st.floats(-3, 3),
)
@example(0, 0, [0, 1, 0, 2, 0, 0], {0}, [2], 0, 0.0)  # Nobody could infect a hidden case.
@example(957, 0, [0, 0, 0, 2, 0, 0], {1, 2}, [0, 1, 2, 4], 0, 2.43)  # One must come early.
@example(3073, 1, [0, 1, 0, 2, 0, 0], {2, 4}, [0], 0.4, 1.84)  # Every resident is infected.
def test_any_counts_and_removals_that_the_model_gives_get_a_valid_start(
    name, seed, infectious, imported, unobserved, incomplete, completeness, log_mean
):
    assume(infectious + sum(imported))
    model, event = SEEN[name]
    words, edges = np.array([seed, 1], np.uint32), np.arange(7) ** 1.2
    values = {"R0": 2.5} | {period.mean: 0.7 for period in model.all_families}
    setting = {"susceptible": 8, "infectious": infectious, "event": event, "imported": imported}
    setting["exposed"] = seed % 2 * (len(model.stages) - 1)
    setting["completeness"] = np.where(np.isin(range(6), incomplete), completeness, 1)
    if name == "two streams":  # Here nobody is hidden, so the counts leave the least choice.
        del setting["completeness"]
    data = pdsir.simulate(
        words, model, values, edges=edges, removals=True, capacity=32, **setting
    ).data
    data = replace(data, removals=[None if k in unobserved else data.removals[k] for k in range(6)])
    problem = exact_problem(model, data)
    params = {"contact_rate": np.zeros(())} | dict.fromkeys(
        problem.non_centred, np.float64(log_mean)
    )
    curve = np.linspace(0, seed % 3 * 6, 257)
    fitted = MeanField(params, curve, np.diff(curve))
    state, feasible = start_near(words, problem, fitted, 32)
    path = jax.tree.map(
        lambda x: x[: state.position.path.size] if x.ndim else x, state.position.path
    )
    assert feasible
    assert np.histogram(path.infection_times[path.arrived], edges)[0].tolist() == imported
    for stream in problem.streams:
        labels = labels_of(stream, path)
        intervals = np.searchsorted(edges, seen_times(stream, path)) - 1
        np.testing.assert_array_equal(intervals[labels >= 0], labels[labels >= 0])
        assert (np.bincount(labels[labels >= 0], minlength=64) == stream.counts(problem)).all()
    for part in (*problem.stages, *problem.delays):
        lengths, present = lengths_of(part, path, problem)
        assert (lengths[np.asarray(present)] > 0).all()


SEEDS = {"infectious": dist.DiscreteUniform(0, 4)}
GROUPED = {
    "infections": (pdsir.SIR(), {}),
    "two streams": (pdsir.SIR(), {"removals": True}),
    "removals, unknown start": (pdsir.SIR(priors=SEEDS), {"event": "removal", "infectious": None}),
    "hidden onsets": (pdsir.SEIR(reporting=0.5), {"event": "onset", "removals": True}),
    "delay": (pdsir.SIR(delay=pdsir.Exponential()), {"removals": True}),
}
MATRICES = [
    [[1, 1, 1], [1, 1, 1], [1, 1, 1]],
    [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
    [[1, 0, 0], [3, 0, 0], [0, 3, 1]],
    [[0, 0, 1], [1, 0, 0], [0, 1, 0]],
    [[1, 1, 0], [1, 0, 1], [0, 1, 1]],
]


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (k > 0)) for k, n in enumerate(GROUPED)]
)
@settings(max_examples=150)
@given(st.integers(0, 9999), st.sampled_from(MATRICES), st.integers(0, 17), st.floats(-3, 3))
@example(125, MATRICES[2], 0, -2.0)
@example(140, MATRICES[1], 0, 0.0)
@example(5034, MATRICES[3], 14, -1.81)
def test_any_counts_by_group_that_the_model_gives_get_a_valid_start(
    name, seed, matrix, gap, log_mean
):
    model, options = GROUPED[name]
    model = replace(model, contacts=matrix)
    words, edges = np.array([seed, 1], np.uint32), np.arange(7) ** 1.2
    values = {"R0": 2.5} | {period.mean: 0.7 for period in model.all_families}
    values |= dict.fromkeys(model.priors, 1 + seed % 3)
    imported = np.eye(6, 3, -2, int) * (seed % 5 == 0)
    setting = {"susceptible": [3, 5, 4], "infectious": [1, 0, seed % 2], "imported": imported}
    data = pdsir.simulate(words, model, values, edges=edges, capacity=32, **setting | options).data
    if data.removals is not None:
        data = replace(
            data, removals=np.where(np.arange(18).reshape(6, 3) == gap, None, data.removals)
        )
    problem = exact_problem(model, data)
    params = {"contact_rate": np.zeros(()), "radius": np.zeros(())}
    params |= dict.fromkeys(problem.non_centred, np.float64(log_mean))
    params |= dict.fromkeys(model.priors, np.ones(()))
    curve = np.linspace(0, seed % 3 * 6, 257)
    fitted = MeanField(params, curve, np.diff(curve))
    state, feasible = start_near(words, problem, fitted, 32)

    assert feasible
    path = state.position.path
    path = path.map_slots(lambda values: values[: path.size])
    for group, group_name in enumerate(data.groups):
        own, members = data.of_group(group_name), path.group == group
        arrivals = path.infection_times[path.arrived & members]
        np.testing.assert_array_equal(np.histogram(arrivals, edges)[0], own.imported)
        assert own.infectious in (None, members[: path.infectious].sum())
        for stream, counts in zip(problem.streams, (own.counts, own.filled_removals), strict=False):
            seen = seen_times(stream, path)[members & (labels_of(stream, path) >= 0)]
            np.testing.assert_array_equal(np.histogram(seen, edges)[0], counts)
    for case in np.flatnonzero(path.is_case):
        time = path.infection_times[case]
        sources = path.group[(path.onset_times < time) & (time <= path.removal_times)]
        assert np.array(matrix)[path.group[case], sources].any()
    for part in (*problem.stages, *problem.delays):
        lengths, present = lengths_of(part, path, problem)
        assert (lengths[np.asarray(present)] > 0).all()
