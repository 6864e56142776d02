from itertools import pairwise

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.index import gap_of, index_infections
from pdsir_jax.engines.exact.likelihood import piece_statistics, position_of
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.model.parameters import named_params
from pdsir_jax.runtime.arrays import count_below, sorting_order
from pdsir_jax.runtime.compiling import call

END, INITIAL = 4.0, 3
SEEDS = st.integers(0, 2**32 - 1)


def event_by_event(infections, onsets, removals, beta, changes, susceptible):
    """The transmission log-likelihood, one stretch between events at a time."""

    def infectious(time):
        return ((onsets < time) & (time <= removals)).sum()

    times = np.unique(
        np.clip(np.concatenate([infections, onsets, removals, changes, [END]]), 0, END)
    )
    total = 0.0
    for start, stop in pairwise(times):
        remaining = susceptible - (infections[INITIAL:] <= start).sum()
        total -= (
            beta[np.searchsorted(changes, stop)] * remaining * infectious(stop) * (stop - start)
        )
    with np.errstate(divide="ignore"):
        return total + sum(
            np.log(beta[np.searchsorted(changes, t)] * (susceptible - earlier) * infectious(t))
            for earlier, t in enumerate(infections[INITIAL:])
        )


def both_forms(values, path, problem):
    """The whole log-likelihood, and the infections' from the statistics by piece."""
    params = named_params(values, problem)
    position, force = position_of(params, path, problem), problem.force(params)
    cases, exposure = piece_statistics(force, path, position.sufficient)
    by_piece = (cases * force.log_rate - jnp.exp(force.log_rate) * exposure).sum()
    by_piece += jnp.log(jnp.where(path.is_case, position.sufficient.infectious, 1)).sum()
    start = log_terms(position, problem, problem.start)
    stages = zip(problem.stages, path.periods, path.has_period, strict=True)
    periods = sum(jnp.where(has, s.law(params).log_density(x), 0).sum() for s, x, has in stages)
    return log_terms(position, problem, problem.transmission) + start + periods, by_piece + start


@pytest.mark.parametrize(
    ("latent", "changes"), [(False, []), (False, [1.1, 1.15, 3]), (True, [2.2])]
)
@given(SEEDS, st.integers(0, 25), st.sampled_from([25, 10**8]))
def test_fast_likelihood_equals_the_plain_one_at_any_padding(
    latent, changes, seed, cases, susceptible
):
    rng = np.random.default_rng(seed)
    infections = np.append(np.zeros(INITIAL), np.sort(rng.uniform(0, END, cases)))
    lags = latent * np.append(np.zeros(INITIAL), rng.exponential(0.3, cases))
    periods = rng.uniform(0.5, 2.5) * rng.weibull(2, INITIAL + cases)
    times = [infections, infections + lags, infections + lags + periods]
    beta = rng.uniform(1, 3, len(changes) + 1) / susceptible
    transmission = event_by_event(*times, beta, np.array(changes), susceptible)
    expected = (
        transmission + stats.weibull_min.logpdf(periods, 2, scale=1.5 / 0.886226925452758).sum()
    )
    expected += latent * stats.expon.logpdf(lags[INITIAL:], scale=0.4).sum()

    families = [pdsir.Exponential()] * latent + [pdsir.Weibull(2)]
    model = (pdsir.SEIR if latent else pdsir.SIR)(*families, change_points=changes)
    problem = exact_problem(model, pdsir.Incidence([cases], [0, END], susceptible, INITIAL))
    values = {"beta": beta.squeeze(), "mean_period": 1.5, "mean_latent_period": 0.4}
    for capacity in (29, 64):
        padded = [np.pad(t, (0, capacity - len(t)), constant_values=END) for t in times]
        labels = np.zeros(capacity, np.int32)
        path = Path(
            tuple(padded[:: 2 - latent]), labels, np.int32(INITIAL + cases), INITIAL, INITIAL
        )
        found = call(both_forms, values, path, problem, once=True)
        np.testing.assert_allclose(found, (expected, transmission), rtol=1e-10)


def searches(ordered, queries):
    index = index_infections(ordered, np.zeros(0), END)
    return (
        count_below(ordered, queries),
        gap_of(queries, ordered, index, END),
        sorting_order(queries),
    )


@given(SEEDS, st.floats(0.001, 3))
def test_searches_and_sort_equal_numpys_even_with_ties(seed, spread):
    rng = np.random.default_rng(seed)
    ordered = np.sort(np.clip(rng.normal(2, spread, 37), 0, END))
    queries = np.concatenate([ordered[::3], rng.uniform(0, END + 1, 30), [0, END]])
    below, gaps, order = call(searches, ordered, queries, once=True)
    np.testing.assert_array_equal(below, np.searchsorted(ordered, queries))
    np.testing.assert_array_equal(gaps, below)
    np.testing.assert_array_equal(order, np.argsort(queries, kind="stable"))
