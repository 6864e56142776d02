from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from jax import lax

from pdsir_jax.runtime import compiling, loop_kernels


def halving(values):
    return lax.while_loop(lambda x: x.max() > 1, lambda x: x / 2, values)


def is_one_kernel(executable):
    return "xla_cpu_small_call" in executable.as_text()


def test_a_marked_function_compiles_its_loops_whole_and_leaves_jax_as_it_was(monkeypatch):
    monkeypatch.setenv("PDSIR_CACHE", "0")
    values, usual = np.arange(500.0), jax._src.compiler.get_compile_options
    marked = loop_kernels.preferred_by(lambda x: halving(x))
    assert is_one_kernel(compiling.compiled(marked, values))
    assert jax._src.compiler.get_compile_options is usual
    np.testing.assert_array_equal(compiling.call(marked, values), values / 512)


def test_other_threads_compile_as_ever():
    def has_the_setting():
        options = jax._src.compiler.get_compile_options(1, 1)
        return b"small_while_loop" in options.SerializeAsString()

    with loop_kernels.wanted(True), ThreadPoolExecutor(1) as pool:
        assert has_the_setting()
        assert not pool.submit(has_the_setting).result()


def test_without_the_private_function_nothing_is_wanted(monkeypatch):
    monkeypatch.delattr(jax._src.compiler, "get_compile_options")
    with loop_kernels.wanted(True):
        assert not loop_kernels.are_wanted()
