"""The diagnostics are ArviZ's, on the host and in a device's partly filled buffers."""

import numpy as np
import pytest
from arviz_stats.base import array_stats as arviz
from scipy.signal import lfilter

from pdsir_jax.results.diagnostics import mixing_of_each, summarise
from pdsir_jax.results.mixing import FEWEST_DRAWS, Draws, count_r_hat, ess_and_r_hat
from pdsir_jax.runtime.compiling import call

BUFFER = 301
LENGTHS = (1, 7, 8, 9, 31, 150, 299, BUFFER)


def judged(buffer, length, whole):
    draws = Draws(buffer, length)
    return *ess_and_r_hat(draws, whole), count_r_hat(draws), *draws.quantiles(0.05)


def series(rng, chains, length):
    for correlation in (-0.7, 0, 0.6, 0.99):
        normal = lfilter([1], [1, -correlation], rng.normal(size=(chains, length)))
        yield normal
        yield np.exp(normal * np.linspace(1, 3, length))  # Only the folded draws show this.
        yield np.exp(np.round(normal) + np.arange(chains)[:, None])
        yield np.floor(np.abs(normal)).astype(int)
    yield np.full((chains, length), 2)
    yield np.full((chains, length), 2.0)


def by_arviz(values):
    """ESS, R-hat, the R-hat of a count, and the 5% quantile."""
    whole, low, half = values.dtype == int, np.quantile(values, 0.05), values.shape[1] // 2
    if values.shape[1] < FEWEST_DRAWS or not np.ptp(values):
        constant = whole and values.shape[1] >= FEWEST_DRAWS
        return (values.size, 1, 1, low) if constant else (0, np.inf, 1, low)
    two = values if len(values) > 1 else values[0, : 2 * half].reshape(2, half)
    with np.errstate(all="ignore"):
        split, rank = (np.fmin(arviz.rhat(two, method=m), np.inf) for m in ("split", "rank"))
    return arviz.ess(1.0 * values), split if whole else rank, split, low


@pytest.mark.parametrize("chains", [1, 4])
def test_ess_r_hat_and_quantiles_agree_with_arviz_and_numpy(chains):
    rng = np.random.default_rng(chains)
    for length in LENGTHS:
        draws = dict(enumerate(series(rng, chains, length)))
        expected = np.array([by_arviz(values) for values in draws.values()])
        np.testing.assert_allclose(list(mixing_of_each(draws).values()), expected[:, :2], rtol=1e-8)
        padding = ((0, 0), (0, 0), (0, BUFFER - length))
        buffer = np.pad(np.array([*draws.values()], float), padding, constant_values=-np.inf)
        whole = np.array([values.dtype == int for values in draws.values()])
        found = call(judged, buffer, np.int64(length), whole, once=True)
        np.testing.assert_allclose(np.transpose(found), expected, rtol=1e-8, err_msg=str(length))


@pytest.mark.parametrize("length", [31, 9000])
def test_the_summary_agrees_with_arviz_and_numpy(length):
    draws = dict(enumerate(x for x in series(np.random.default_rng(0), 2, length) if np.ptp(x)))
    for values, row in zip(draws.values(), summarise(draws).values(), strict=True):
        expected = {
            "mean": values.mean(),
            "sd": values.std(ddof=1),
            "q95": np.quantile(values, 0.95),
            "mcse": float(arviz.mcse(1.0 * values)),
            "ess_tail": float(arviz.ess(1.0 * values, method="tail", prob=(0.05, 0.95))),
        }
        assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-7)
