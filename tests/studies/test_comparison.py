from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdsir_jax as pdsir
from pdsir_jax.studies.scorecard import Attempt
from tests.studies.test_backtest import DATA, KEY, MODEL, QUICK


def made(scores, horizon=1.0):
    """``scores`` has each model's CRPS by origin and step, or ``None`` where an origin failed."""

    def attempt(crps):
        if crps is None:
            return Attempt(error="It failed.")
        table = pd.DataFrame({"crps": crps, "baseline_crps": 1.0, "rank": 0.5})
        return Attempt(scores=table, converged=True)

    attempts = {n: {float(t): attempt(x) for t, x in enumerate(own)} for n, own in scores.items()}
    return pdsir.Comparison(
        {n: pdsir.Backtest(MODEL, DATA, x) for n, x in attempts.items()}, horizon
    )


def test_without_overlaps_it_is_the_paired_test_of_the_origins_that_all_models_have():
    rng = np.random.default_rng(0)
    worse, close, best = rng.random((3, 8, 2)) + np.array([2, 0.2, 0])[:, None, None]
    found = made({"worse": [*worse, [0]], "close": [*close, None], "best": [*best, [9]]})
    assert list(found.table.index) == ["best", "close", "worse"]
    by_origin = (worse - close).mean(axis=1)
    expected = [by_origin.mean(), stats.sem(by_origin)]
    np.testing.assert_allclose(found.differences.loc["close", "worse"], expected)
    assert found.table.loc["best", "crps"] == pytest.approx(best.mean())
    assert stats.ttest_rel(close.mean(axis=1), best.mean(axis=1)).pvalue > 0.05
    assert found.verdict.endswith("8 origins, but its lead over 'close' could be chance.")
    assert "more than chance" in made({"a": worse, "b": best}).verdict
    assert found.warnings == ["close: The origin time 8 is left out. It failed."]


def test_the_error_allows_for_horizons_that_overlap():
    """Each count's luck enters four forecasts, so independent origins would halve the error."""
    luck = np.random.default_rng(0).normal(size=(60, 43))
    windows = np.lib.stride_tricks.sliding_window_view(luck, 4, axis=1)
    errors = [made({"a": x, "b": 0 * x}, 4.0)._difference("a", "b")[1] for x in windows]
    assert np.mean(errors) == pytest.approx(40**-0.5, rel=0.25)


@pytest.mark.xdist_group("weibull")
@pytest.mark.filterwarnings("ignore::pdsir_jax.ConvergenceWarning")
def test_a_model_that_expects_no_spread_forecasts_worse():
    wrong = replace(MODEL, priors=MODEL.priors | {"beta": type(MODEL.priors["beta"])(4.0, 3e4)})
    models = {"wrong": wrong, "right": MODEL}
    found = pdsir.compare(KEY, models, DATA, origins=[0.5, 1], horizon=2, **QUICK)
    assert list(found.table.index) == ["right", "wrong"]
    assert found.table.loc["right", "crps"] == found.backtests["right"].overall["crps"]
    assert found.table.loc["wrong", "standard_error"] > 0


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([MODEL, MODEL], {}, "two or more names"),
        ({"a": MODEL}, {}, "two or more names"),
        ({"a": MODEL, "b": "SIR"}, {}, "In the model 'b'"),
        ({"a": MODEL, "b": MODEL}, {"origins": [1, 1]}, "two or more origins"),
    ],
)
def test_bad_comparisons_are_refused_before_any_fit(models, options, message):
    with pytest.raises(pdsir.InputError, match=message):
        pdsir.compare(KEY, models, DATA, **options)
