"""The Hamiltonian step keeps its target, and tunes itself to it."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from pdsir_jax.engines.approximate import hamiltonian
from pdsir_jax.engines.approximate.hamiltonian import Chain
from pdsir_jax.engines.engine import Clock

# The logs of gamma variables, on scales that the whitening has missed.
SHAPES, SCALES = np.array([1.5, 4.0, 50.0]), np.array([1.0, 8.0, 3.0])
CHAINS, WARMUP = 2000, 100


def potential(position):
    logs = position / SCALES
    return (SHAPES * (jnp.exp(logs) - logs)).sum()


@jax.jit
def run(chains, first, steps):
    def advance(number, chains):
        keys = jax.random.split(jax.random.fold_in(jax.random.key(0), number), CHAINS)
        clock = Clock(number, jnp.minimum(number, WARMUP), WARMUP)
        return jax.vmap(lambda k, c: hamiltonian.step(k, potential, c, clock)[0])(keys, chains)

    return jax.lax.fori_loop(first, first + steps, advance, chains)


def assert_on_target(chains):
    values = np.exp(np.asarray(chains.position) / SCALES)
    for column, shape in zip(values.T, SHAPES, strict=True):
        assert stats.kstest(column, stats.gamma(shape, scale=1 / shape).cdf).pvalue > 0.002


def test_tuned_steps_reach_the_target_and_keep_it(x64):
    far = np.random.default_rng(0).normal(-1, 1, (CHAINS, 3))
    tuned = run(jax.vmap(Chain.at)(far), 0, WARMUP + 20)
    assert_on_target(tuned)
    variances = SCALES**2 / SHAPES
    np.testing.assert_allclose(np.median(tuned.variances, axis=0), variances, rtol=0.35)

    later = run(tuned, WARMUP + 20, 1)
    assert_on_target(later)
    np.testing.assert_array_equal(later.mean_log_step, tuned.mean_log_step)
    for before, after in zip(tuned.position.T, later.position.T, strict=True):
        assert np.corrcoef(before, after)[0, 1] < 0.5
