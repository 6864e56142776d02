import re
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from pdsir_jax import Incidence, kernels
from pdsir_jax.engines.engine import Clock
from pdsir_jax.engines.exact.randomness import GAMMA_UNIFORMS, log_gamma_variate
from pdsir_jax.runtime.compiling import call, compiled
from pdsir_jax.sampling.chunks import Plan, blank_arguments, run_chunk, run_steps
from pdsir_jax.sampling.task import resized
from tests.cases import build
from tests.engines.exact.states import WORDS, first_chain


def test_needs_the_64_bit_flag_and_says_so():
    with pytest.raises(ValueError, match="jax_enable_x64"):
        kernels.init(jax.random.key(0), *build("weibull"))


def run(chain, steps, keeping=range(0)):
    """So many steps of warm-up."""
    program = compiled(run_steps, *chain, *blank_arguments())
    return run_chunk(program, *chain, WORDS, Plan(Clock(0, 0, steps), steps, keeping))


def with_slots(chain, capacity):
    engine = replace(chain[0], capacity=capacity)
    return engine, chain[1], call(resized, engine, chain[2], once=True)


@pytest.mark.xdist_group("weibull")
def test_a_chunk_keeps_the_paths_of_the_iterations_asked_for():
    """There are more than one call holds, and the last call keeps none."""
    chain, keeping = first_chain("weibull"), range(5, 300, 8)
    paths = run(chain, 700, keeping).hidden
    assert len(paths["removal_time"]) == len(keeping)
    for number in (0, 15, 16, 36):
        for name, times in run(chain, keeping[number]).state.position.path.columns.items():
            np.testing.assert_allclose(paths[name][number], times)


@pytest.mark.parametrize(
    ("name", "capacity"),
    [
        pytest.param("weibull", 768, marks=pytest.mark.xdist_group("weibull")),
        pytest.param("under-reported", 160, marks=pytest.mark.xdist_group("under-reported")),
    ],
)
def test_padding_changes_no_draw(name, capacity):
    chain = first_chain(name)
    tight, padded = run(chain, 60), run(with_slots(chain, capacity), 60)
    assert not tight.overflowed
    assert len(np.unique(tight.draws[:, 0])) == 60
    np.testing.assert_allclose(tight.draws, padded.draws, rtol=1e-6)


@pytest.mark.xdist_group("under-reported")
def test_a_chunk_that_overflowed_repeats_its_steps_with_more_slots():
    """Among 60, the hidden cases outgrow 32 slots and the bound on newcomers comes into play."""
    model = replace(build("under-reported")[0], reporting=dist.Beta(6, 14))
    chain = first_chain((model, Incidence([3, 5, 2], [0, 1, 2, 3], 60, 2)), 32)
    grown = with_slots(chain, 160)

    safe = next(steps for steps in range(200) if run(chain, steps + 1).overflowed)
    assert safe > 0
    assert not run(grown, 200).overflowed
    np.testing.assert_allclose(run(chain, safe).draws, run(grown, safe).draws, rtol=1e-6)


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
