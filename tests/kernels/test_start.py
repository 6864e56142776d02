import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

import pdsir_jax as pdsir
from pdsir_jax.inference.legs import start_chain
from pdsir_jax.model.mean_field import MeanField
from pdsir_jax.model.problem import make_problem
from pdsir_jax.runtime.compiling import call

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
    problem = make_problem(model, data)
    params = {"contact_rate": np.zeros(())} | dict.fromkeys(problem.ridge, np.float64(log_mean))
    useless = MeanField(params, np.zeros(257), np.zeros(256))
    words = np.array([spare, 1], np.uint32)
    state, feasible = call(
        start_chain, words, problem, useless, None, None, once=True, capacity=128, sampler="auto"
    )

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
    problem = make_problem(model, data)
    params = {"contact_rate": np.zeros(())} | dict.fromkeys(problem.ridge, np.float64(log_mean))
    useless = MeanField(params, np.zeros(257), np.zeros(256))
    state, feasible = call(
        start_chain, words, problem, useless, None, None, once=True, capacity=128, sampler="auto"
    )

    path = state.position.path
    assert feasible
    assert np.histogram(path.infection_times[path.arrived], edges)[0].tolist() == imported
    events = path.timeline[problem.observation.event][
        np.asarray(path.has_event[problem.observation.event])
    ]
    np.testing.assert_array_equal(np.histogram(events, edges)[0], data.counts)
    for periods, present in zip(path.periods, path.has_period, strict=True):
        assert (periods[np.asarray(present)] > 0).all()
