"""Who infected whom, and each one's exposure, against plain sums over all pairs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.likelihood import position_of
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.engines.exact.proposals.infectors import draw_offspring, expected_offspring
from pdsir_jax.engines.exact.randomness import log_gamma_draws
from pdsir_jax.model.parameters import named_params
from pdsir_jax.runtime.compiling import call
from pdsir_jax.runtime.keys import key_of_step

PEOPLE, CAPACITY, DRAWS, END = 70, 75, 4000, 6.0


@pytest.mark.parametrize("general", [False, True], ids=["SIR", "SEIR with groups"])
def test_offspring_and_exposure_equal_sums_over_pairs(general):
    rng, pieces = np.random.default_rng(0), {"change_points": [2.2], "imports": 0.7}
    sizes = np.array([90, 60]) if general else np.array([150])
    if general:
        model = pdsir.SEIR(contacts=[[3, 0.5], [1, 2]], dispersion=0.5, **pieces)
        data = pdsir.Incidence([[0, 0]], [0, END], sizes, [1, 0])
    else:
        model, data = pdsir.SIR(dispersion=0.5, **pieces), pdsir.Incidence([0], [0, END], 150, 1)
    problem = exact_problem(model, data)
    values = {"R0": np.array([2, 0.7]), "mean_period": 1.0, "mean_latent_period": 1.0}
    params = named_params(values, problem)
    infections = np.append(0, np.sort(rng.uniform(0, END, PEOPLE - 1)))
    onsets = infections + general * rng.exponential(0.3, PEOPLE) * (infections > 0)
    removals, weights = onsets + rng.exponential(1, PEOPLE), rng.gamma(0.7, 1, PEOPLE)
    group = rng.integers(len(sizes), size=PEOPLE, dtype=np.int32)

    def run(variates):
        def pad(values):
            return jnp.pad(values, (0, CAPACITY - PEOPLE))

        own, timeline = jax.tree.map(jnp.asarray, problem), (infections, onsets, removals)
        path = Path(tuple(map(pad, timeline[:: 2 - general])), pad(0 * group), PEOPLE, 1, 1)
        path = path._replace(log_infectiousness=pad(np.log(weights)))
        path = path._replace(group=pad(group) if general else None).padded(END)
        position = position_of(jax.tree.map(jnp.asarray, params), path, own)
        force = own.force(position.params)
        drawn = jax.lax.map(lambda row: draw_offspring(row, position, force, own.groups), variates)
        return drawn[:, :PEOPLE], expected_offspring(position, force, own)[:PEOPLE]

    drawn, exposure = call(run, rng.random((DRAWS, 2, CAPACITY)), once=True)
    reach = problem.force(params).mixing.reach if general else np.ones((1, 1))

    def rates(times):
        """Each infective's, by time and without their weight."""
        infectious = (onsets < times[:, None]) & (times[:, None] < removals)
        return infectious * np.where(times < 2.2, 2, 0.7)[:, None]

    shares = rates(infections[1:]) * reach[group[1:]][:, group] * weights
    chances = shares / (shares.sum(axis=1, keepdims=True) + 0.7)
    errors = np.sqrt((chances * (1 - chances)).sum(axis=0) / DRAWS)
    assert (np.abs(drawn.mean(axis=0) - chances.sum(axis=0)) <= 4 * errors).all()

    knots = np.unique(np.minimum([*infections, *onsets, *removals, 2.2, END], END))
    middles = (knots[1:] + knots[:-1]) / 2
    left = sizes - (infections[1:] < middles[:, None]) @ np.eye(len(sizes))[group[1:]]
    plain = np.diff(knots) @ (rates(middles) * (left @ reach)[:, group]) / 150
    np.testing.assert_allclose(exposure, plain, atol=1e-10)


def test_gamma_draws_have_their_law():
    shapes = np.array([0.03, 0.5, 1, 7, 1e6])
    logs = call(
        lambda: log_gamma_draws(key_of_step(np.ones(2, np.uint32), 0), jnp.repeat(shapes, 9000)),
        once=True,
    )
    for shape, row in zip(shapes, logs.reshape(len(shapes), -1), strict=True):
        assert stats.kstest(row, stats.loggamma(shape).cdf).pvalue > 1e-3
