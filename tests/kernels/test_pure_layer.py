import re

import jax
import numpy as np
import pytest
from scipy import stats

from pdsir_jax import kernels
from pdsir_jax.inference.legs import run_piece
from pdsir_jax.kernels.randomness import GAMMA_UNIFORMS, log_gamma_variate
from pdsir_jax.runtime.compiling import call
from tests.cases import build
from tests.kernels.states import WORDS, started


def test_needs_the_64_bit_flag_and_says_so():
    with pytest.raises(ValueError, match="jax_enable_x64"):
        kernels.init(jax.random.key(0), *build("weibull"))


@pytest.mark.xdist_group("weibull")
def test_padding_changes_no_draw():
    state = started("weibull")
    grown = call(kernels.grow, state, once=True, capacity=768)
    tight, padded = (
        call(run_piece, WORDS, s, np.bool_(True), np.int64(140))[1] for s in (state, grown)
    )
    assert len(np.unique(tight[:140, 0])) == 140
    np.testing.assert_allclose(tight, padded, rtol=1e-6)


@pytest.mark.parametrize("name", ["weibull", "seir-onsets"])
def test_batched_sweep_lowers_for_accelerators(name, x64):
    model, data = build(name)
    keys = jax.random.split(jax.random.key(0), 3)
    states = jax.eval_shape(
        jax.vmap(lambda key: kernels.init(key, model, data, capacity=777)), keys
    )
    leaves, tree = jax.tree.flatten(states)

    def sweep(keys, leaves):
        moved = jax.vmap(lambda k, s: kernels.adapt(*kernels.step(k, s)))(
            keys, tree.unflatten(leaves)
        )
        return jax.tree.leaves(moved)

    exported = jax.export.export(jax.jit(sweep), platforms=["cuda", "tpu"])(keys, leaves)
    assert [(a.shape, a.dtype) for a in exported.out_avals] == [(a.shape, a.dtype) for a in leaves]
    text = exported.mlir_module()
    assert "callback" not in text
    # A loop over individuals has to address one slot at a time.
    assert "x777xf64>" in text
    assert not re.search(r"dynamic_(update_)?slice[^\n]*x777x", text)


@pytest.mark.parametrize("shape", [0.05, 1.0, 3.5, 800.0])
def test_gamma_variates_follow_the_gamma_law(shape):
    uniform = np.random.default_rng(0).random((GAMMA_UNIFORMS, 40_000))
    logs, found = call(log_gamma_variate, uniform, np.float64(shape))
    assert found.mean() > 0.999
    assert stats.kstest(logs[found], stats.loggamma(shape).cdf).pvalue > 1e-3
