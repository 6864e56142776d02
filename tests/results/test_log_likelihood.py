import arviz
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pdsir_jax as pdsir
from tests.results.made_fits import fit_of, without_paths
from tests.results.test_what_was_seen import seen_fit


def stored(fit, path):
    fit.save(path)
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return tree["log_likelihood"].to_dataset().load() if "log_likelihood" in tree else None


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_it_is_near_the_closed_form_and_arviz_takes_it(tmp_path):
    """If nobody is removed, the cases in a unit of time are negative binomial."""
    data = pdsir.Incidence([5, None, 30], [0, 1, 2, 3], 10**12, 4)
    infection = np.tile(np.repeat([0, 0.5, 1.5, 2.5], [4, 5, 11, 30]), (200, 1))
    params = {"beta": 1e-12, "mean_period": 1e9}
    fit = fit_of(pdsir.SIR(), data, params, infection=infection, removal=infection + 1e9)
    logs = stored(fit, tmp_path / "fit.nc")["counts"]
    assert logs["interval"].values.tolist() == [0, 2]
    expected = stats.nbinom([4, 20], np.exp(-1)).logpmf([5, 30])
    np.testing.assert_allclose(logs.mean(["chain", "draw"]), expected, atol=0.08)
    loo = arviz.loo(arviz.from_netcdf(tmp_path / "fit.nc"), pointwise=True)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    assert elpd == pytest.approx(expected.sum(), abs=0.25)


def test_each_stream_has_its_own_and_a_fit_without_paths_has_none(tmp_path):
    fit = seen_fit(30, removals=[None, 1])
    found = stored(fit, tmp_path / "fit.nc")
    assert (found["counts"].shape, found["removals"].shape) == ((1, 30, 2), (1, 30, 1))
    assert np.isfinite(found["counts"]).all()  # Though no simulation has a case.
    assert stored(without_paths(fit), tmp_path / "fit.nc") is None
