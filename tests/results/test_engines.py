"""A fit holds the kept draws of any engine, and says which one it was."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.history.kept_paths import KeptPaths
from pdsir_jax.engines.history import History, Scenario
from pdsir_jax.results import record
from tests.results.made_fits import KEY, seir_fit
from tests.results.made_groups import grouped_fit


class TotalsOnly(KeptPaths):
    infections_with_sources = History.infections_with_sources


@pytest.fixture
def other(monkeypatch):
    classes = {"exact": KeptPaths, "approximate": TotalsOnly}
    monkeypatch.setattr(record, "history_class", classes.__getitem__)
    return replace(grouped_fit(), engine="approximate")


def test_only_paths_are_refused_and_by_name(other, tmp_path):
    other.save(tmp_path / "fit.nc")
    copies = pdsir.load(tmp_path / "fit.nc"), replace(other, warnings=["Mind."])
    for fit in (other, *copies, pickle.loads(pickle.dumps(other))):
        assert fit.engine == "approximate"
        assert fit.forecast(KEY, num_draws=2).engine == "approximate"
        xr.testing.assert_identical(fit.kept, grouped_fit().paths)
        pd.testing.assert_frame_equal(fit.bands().table, grouped_fit().bands().table)
        with pytest.raises(pdsir.InputError, match="no paths: the approximate engine"):
            fit.paths  # noqa: B018


def test_totals_alone_tell_who_infected_whom(other):
    found, exact = (fit.by_group().onward_share_median for fit in (other, grouped_fit()))
    np.testing.assert_allclose(found, exact, atol=0.01)


def test_simulated_infections_are_the_counts_when_all_are_counted():
    fit = seir_fit()
    model, data = replace(fit.model, reporting=1.0), replace(fit.data, event="infection")
    history = replace(fit, model=model, data=data).history
    scenario = Scenario(np.array([14.0, 17, 30]), scale_beta=3)
    infections, (counts,) = history.simulate(np.random.default_rng(0), history.spread(50), scenario)
    assert infections.shape == (50, 2, 1)
    assert infections.any()
    np.testing.assert_array_equal(infections, counts)
