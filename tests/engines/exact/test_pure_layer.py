import re
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from pdsir_jax import Incidence, kernels
from pdsir_jax.engines.exact.randomness import GAMMA_UNIFORMS, log_gamma_variate
from pdsir_jax.runtime.compiling import call, compiled
from pdsir_jax.sampling.legs import Plan, at_rest, piece_arguments, run_leg, run_piece
from tests.cases import build
from tests.engines.exact.states import WORDS, started


def test_needs_the_64_bit_flag_and_says_so():
    with pytest.raises(ValueError, match="jax_enable_x64"):
        kernels.init(jax.random.key(0), *build("weibull"))


def run(state, steps):
    """The state, the draws, the acceptance and whether it overflowed."""
    rows = piece_arguments(state)[-1]
    return call(run_piece, WORDS, state, np.bool_(True), np.int64(steps), rows)[:4]


@pytest.mark.xdist_group("weibull")
def test_a_leg_keeps_the_paths_of_the_iterations_asked_for():
    """There are more than one piece holds, and the last piece keeps none."""
    state = started("weibull")
    piece, plan = compiled(run_piece, *piece_arguments(state)), Plan(False, 700, range(5, 300, 8))
    paths = run_leg(piece, WORDS, state, plan).paths
    assert len(paths) == len(plan.keeping)
    for number in (0, 15, 16, 36):
        shorter = run_leg(piece, WORDS, state, Plan(False, plan.keeping[number]))
        np.testing.assert_allclose(paths[number].timeline, shorter.state.position.path.timeline)


@pytest.mark.parametrize(
    ("name", "capacity"),
    [
        pytest.param("weibull", 768, marks=pytest.mark.xdist_group("weibull")),
        pytest.param("under-reported", 160, marks=pytest.mark.xdist_group("under-reported")),
    ],
)
def test_padding_changes_no_draw(name, capacity):
    state = started(name)
    grown = at_rest(call(kernels.grow, state, once=True, capacity=capacity))
    tight, padded = run(state, 60), run(grown, 60)
    assert not tight[-1]
    assert len(np.unique(tight[1]["beta"][:60])) == 60
    for column, draws in tight[1].items():
        np.testing.assert_allclose(draws, padded[1][column], rtol=1e-6)


@pytest.mark.xdist_group("under-reported")
def test_a_leg_that_overflowed_repeats_its_steps_with_more_room():
    """Among 60, the hidden cases outgrow 32 slots and the bound on newcomers comes into play."""
    model = replace(build("under-reported")[0], reporting=dist.Beta(6, 14))
    state = started((model, Incidence([3, 5, 2], [0, 1, 2, 3], 60, 2)), 32)
    grown = at_rest(call(kernels.grow, state, once=True, capacity=160))

    safe = next(steps for steps in range(200) if run(state, steps + 1)[-1])
    assert safe > 0
    assert not run(grown, 200)[-1]
    np.testing.assert_allclose(run(state, safe)[1]["R0"], run(grown, safe)[1]["R0"], rtol=1e-6)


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

    exported = jax.export.export(jax.jit(sweep), platforms=["cuda"])(keys, leaves)
    assert [(a.shape, a.dtype) for a in exported.out_avals] == [(a.shape, a.dtype) for a in leaves]
    # Newer JAX spells out its own cumsum as a loop, for back ends that lack a parallel one.
    functions = exported.mlir_module().split("func.func ")
    text = "".join(each for each in functions if not each.startswith("private @chlo.scan.impl"))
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
