import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pdsir_jax.runtime.compiling import call
from pdsir_jax.runtime.logarithm import log, log1p

ROUNDING = np.finfo(float).eps


@given(st.integers(0, 2**32), st.sampled_from([1e-12, 0.3, 5, 150]))
def test_logs_agree_with_numpy_to_three_roundings(seed, spread):
    exponents = np.clip(np.random.default_rng(seed).normal(0, spread, 500), -700, 700)
    x, less_one = np.exp(exponents), np.expm1(np.maximum(exponents, -30))
    np.testing.assert_allclose(call(log, x), np.log(x), rtol=3 * ROUNDING)
    np.testing.assert_allclose(call(log1p, less_one), np.log1p(less_one), rtol=3 * ROUNDING)


def test_special_values():
    x = np.array([0, 1, np.inf, -1, -np.inf, np.nan])
    expected = [-np.inf, 0, np.inf, np.nan, np.nan, np.nan]
    np.testing.assert_array_equal(call(log, x), expected)
    np.testing.assert_array_equal(call(log1p, x - 1), expected)
