import numpy as np
import pytest

import pdsir_jax as pdsir
from tests.cases import CASES, assert_agrees
from tests.release.stored import FITS, STOPPED, stopped

pytestmark = pytest.mark.xdist_group("weibull")
OPTIONS = STOPPED["sir"][0]


@pytest.fixture
def arrays(tmp_path):
    with stopped("pdsir_jax.sampling.threads.Threads.advance", 2):
        FITS["sir"](checkpoint=tmp_path / "fit.npz", **OPTIONS)
    with np.load(tmp_path / "fit.npz") as archive:
        return dict(archive)


def resume(arrays, folder):
    np.savez(folder / "edited.npz", **arrays)
    return FITS["sir"](checkpoint=folder / "edited.npz", **OPTIONS)


def test_the_arrays_have_the_documented_names(arrays):
    path = ("infection", "removal", "count", "size", "infectious", "initial")
    assert {name for name in arrays if name.startswith(("unknown/", "path/", "draws/"))} == {
        "unknown/contact_rate",
        "unknown/mean_period",
        *(f"path/{name}" for name in path),
        *(f"draws/{name}" for name in ("beta", "lam", "R0", "mean_period", "infected")),
    }


def test_tuning_of_another_release_starts_afresh_and_stays_exact(arrays, tmp_path):
    kept = {name: x for name, x in arrays.items() if not name.startswith(("tuning/", "counts/"))}
    fit = resume(kept | {"tuning/step/ridge": np.zeros((2, 7)), "tuning/step/gone": 1}, tmp_path)
    earlier = arrays["draws/R0"]
    np.testing.assert_array_equal(fit.posterior.R0[:, : earlier.shape[1]], earlier)
    assert_agrees(fit.posterior, CASES["weibull"]["posterior"])


def test_a_missing_unknown_is_damage(arrays, tmp_path):
    del arrays["unknown/mean_period"]
    with pytest.raises(pdsir.InputError, match="damaged"):
        resume(arrays, tmp_path)
