"""The paper's block step against plain versions of its parts."""

from functools import partial
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from pdsir_jax import simulate
from pdsir_jax.engines.exact.likelihood import position_of
from pdsir_jax.engines.exact.moves.pdsir import frozen_rates, pdsir_step, propose_pdsir
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.runtime.compiling import call
from pdsir_jax.runtime.keys import key_of_step
from tests.cases import build
from tests.engines.exact.states import WORDS, started


@pytest.mark.xdist_group("weibull")
def test_pdsir_proposal_is_algorithm_1_run_interval_by_interval():
    state, rng = started("paper"), np.random.default_rng(3)
    (params, path, _), problem = state.position, state.problem
    quantiles, periods = rng.random(path.capacity), rng.weibull(2, path.capacity)
    chosen = (np.arange(path.capacity) < path.size) & (rng.random(path.capacity) < 0.6)

    def propose(position, problem):
        rates = frozen_rates(position.params, position.path, problem)
        return propose_pdsir(quantiles, periods, jnp.asarray(chosen), rates, position, problem)[0]

    drawn = call(propose, state.position, problem, once=True)

    infections, removals = path.infection_times.copy(), path.removal_times.copy()
    known = np.arange(path.capacity) < problem.infectious
    removals[known & chosen] = periods[known & chosen]
    for k, (start, end) in enumerate(zip(problem.edges[:10], problem.edges[1:11], strict=True)):
        rate = (np.exp(params["contact_rate"]) / problem.susceptible) * (
            known & (removals > start)
        ).sum()
        new = chosen & (path.interval == k)
        infections[new] = stats.truncexpon.ppf(
            quantiles[new], rate * (end - start), start, 1 / rate
        )
        removals[new] = infections[new] + periods[new]
        known |= path.interval == k
    np.testing.assert_allclose(drawn.infection_times, infections, rtol=1e-10)
    np.testing.assert_allclose(drawn.removal_times, removals, rtol=1e-10)


@pytest.mark.parametrize("intervals", [5, 40])
def test_frozen_rates_count_the_infectious_at_each_edge(intervals):
    model, edges = build("weibull")[0], np.linspace(0, 3, intervals + 1)
    truth = {"beta": 0.1, "lam": 1.0}
    outbreak = simulate(WORDS, model, truth, edges=edges, susceptible=40, infectious=2)
    problem, infections = exact_problem(model, outbreak.data), outbreak.infection_times
    size = np.int32(np.isfinite(infections).sum())
    path = Path((infections, outbreak.removal_times), np.zeros(len(infections), int), size, 2, 2)
    rates = call(frozen_rates, {"contact_rate": np.log(0.1 * 40)}, path, problem, once=True)
    infectious = [((infections <= t) & (outbreak.removal_times > t)).sum() for t in edges[:-1]]
    np.testing.assert_allclose(rates[:intervals], 0.1 * np.array(infectious), atol=1e-50)


@pytest.mark.xdist_group("weibull")
def test_block_step_takes_each_density_from_the_rates_of_its_own_path():
    """Small outbreaks cannot show this: their infection times are nearly uniform at any rate."""
    state = started("paper")
    (params, old, _), problem = state.position, state.problem
    beta, edges = (np.exp(params["contact_rate"]) / problem.susceptible), problem.edges

    def attempts(position, adapted, problem):
        position = position_of(position.params, position.path, problem)
        step = partial(
            pdsir_step, position=position, adapted=adapted, problem=problem, block="share"
        )
        keys = jax.random.split(key_of_step(WORDS, 0), 40)
        return jax.lax.map(lambda key: step(key, steps=jnp.full(1, 0.1)), keys)

    def log_weight(path, other):
        infections, removals = path.infection_times[: old.size], path.removal_times[: old.size]
        times = infections[problem.infectious :]

        def infectious(at):
            return ((infections <= at[:, None]) & (removals > at[:, None])).sum(axis=1)

        knots = np.unique(np.minimum([*infections, *removals, edges[-1]], edges[-1]))
        susceptible = problem.susceptible - (times <= knots[:-1, None]).sum(axis=1)
        exposure = susceptible * infectious(knots[:-1]) @ np.diff(knots)
        drawn = np.setdiff1d(times, other.infection_times)
        k = np.searchsorted(edges, drawn) - 1
        rates = beta * infectious(edges[k])
        proposal = stats.truncexpon(rates * np.diff(edges)[k], edges[k], 1 / rates).logpdf(drawn)
        return np.log(infectious(times) - 1).sum() - beta * exposure - proposal.sum()

    moved, outcomes = call(attempts, state.position, state.tuning.adapted, problem, once=True)
    accepted = (moved.path.removal_times != old.removal_times).any(axis=1)
    informative = np.flatnonzero(accepted & (outcomes.accepted[:, 0] < 1))
    assert len(informative) >= 3
    for attempt in informative:
        new = jax.tree.map(itemgetter(attempt), moved.path)
        expected = log_weight(new, old) - log_weight(old, new)
        assert np.log(outcomes.accepted[attempt, 0]) == pytest.approx(expected, abs=1e-8)
