"""The diagnostics on the device are ArviZ's, whatever lies in the unused part of the buffer."""

import numpy as np
import pytest
from scipy.signal import lfilter

from pdsir_jax.results.diagnostics import count_r_hat, mixing
from pdsir_jax.runtime.compiling import call
from pdsir_jax.sampling.batched import diagnostics as on_device

ROOM = 301


def judged(buffer, length, whole):
    draws = on_device.Draws(buffer, length)
    low = draws.quantile(draws.ordered(), 0.05)
    return *on_device.mixing(draws, whole), on_device.count_r_hat(draws), low


def series(rng, chains, length):
    for correlation in (-0.7, 0, 0.6, 0.99):
        normal = lfilter([1], [1, -correlation], rng.normal(size=(chains, length)))
        yield np.exp(normal)
        yield np.exp(normal * np.linspace(1, 3, length))  # Only the folded draws show this.
        yield np.exp(np.round(normal) + np.arange(chains)[:, None])
        yield np.floor(np.abs(normal)).astype(int)
    yield np.full((chains, length), 2)
    yield np.full((chains, length), 2.0)


@pytest.mark.parametrize("chains", [1, 4])
def test_ess_r_hat_and_quantiles_agree_with_arviz_and_numpy(chains):
    rng = np.random.default_rng(chains)
    for length in (1, 7, 8, 9, 31, 150, 299, ROOM):
        for values in series(rng, chains, length):
            buffer = np.pad(
                values.astype(float), ((0, 0), (0, ROOM - length)), constant_values=-np.inf
            )
            found = call(judged, buffer, np.int64(length), np.bool_(values.dtype == int), once=True)
            expected = *mixing(values), count_r_hat(values), np.quantile(values, 0.05)
            np.testing.assert_allclose(found, expected, rtol=1e-8, err_msg=f"{length}: {values}")
