from dataclasses import replace
from pathlib import Path

import arviz
import h5netcdf
import jax
import numpyro.distributions as dist
import pytest
import xarray as xr

import pdsir_jax as pdsir

RELEASED = Path(__file__).parents[1] / "release" / "format-1"


@pytest.fixture
def fit():
    return pdsir.load(RELEASED / "fit.netcdf")


@pytest.mark.filterwarnings("ignore:The fit is saved without")  # Its paths are of another model.
def test_saving_loses_nothing_and_arviz_opens_the_file(fit, tmp_path):
    scaled = dist.TransformedDistribution(dist.Gamma(2, 1), dist.transforms.PowerTransform(2.0))
    priors = {"R0": dist.TruncatedNormal(2, 1, low=0.5), "lam": scaled}
    model = pdsir.SEIR(
        pdsir.LogNormal(0.3),
        pdsir.Weibull(dist.Uniform(1, 3)),
        priors,
        change_points=[1],
        reporting=dist.Beta(2, 3),
    )
    data = pdsir.Incidence(
        [3, None], [0, 1, 2], 15, 2, event="onset", start_date="1861-10-30", notes=["Guéckédou <b>"]
    )
    fit = replace(fit, model=model, data=data, warnings=["Take care."])
    fit.save(tmp_path / "fit.nc")
    loaded = pdsir.load(tmp_path / "fit.nc")
    for name in ("posterior", "paths", "prior_density"):
        xr.testing.assert_identical(getattr(loaded, name), getattr(fit, name))
    for name in ("converged", "warnings", "timings", "run", "priors"):
        assert getattr(loaded, name) == getattr(fit, name)
    assert repr(loaded.data) == repr(data)
    assert (loaded.model.latent_period, loaded.model.change_points) == (pdsir.LogNormal(0.3), (1,))
    assert (arviz.from_netcdf(tmp_path / "fit.nc").posterior["R0"] == fit.posterior.R0).all()
    loaded.save(tmp_path / "fit.nc")
    with pytest.raises(pdsir.InputError, match="Build the model again"):
        pdsir.fit(jax.random.key(0), loaded.model, loaded.data)


def test_other_files_are_refused_by_name(fit, tmp_path):
    file = tmp_path / "fit.nc"
    with pytest.raises(pdsir.InputError, match="no file"):
        pdsir.load(file)
    fit.save(file)
    with h5netcdf.File(file, "a") as opened:
        opened.attrs["pdsir_format_version"] = 4
    with pytest.raises(pdsir.InputError, match="Upgrade"):
        pdsir.load(file)
    file.write_bytes(file.read_bytes()[:3000])
    with pytest.raises(pdsir.InputError, match="damaged"):
        pdsir.load(file)


def test_a_failed_save_leaves_the_old_file(fit, tmp_path):
    file = tmp_path / "fit.nc"
    file.write_text("old")
    with pytest.raises(TypeError):
        replace(fit, paths=xr.Dataset(attrs={"unwritable": object()})).save(file)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_damage_to_any_part_of_the_file_is_refused(fit, tmp_path):
    fit.save(file := tmp_path / "fit.nc")
    whole = file.read_bytes()
    for start in range(0, len(whole) - 100, 1009):
        file.write_bytes(whole[:start] + bytes([whole[start] ^ 1]) + whole[start + 1 :])
        with pytest.raises(pdsir.InputError, match="damaged"):
            pdsir.load(file)


def test_a_copy_by_another_program_opens_unless_its_values_have_changed(fit, tmp_path):
    fit.save(file := tmp_path / "fit.nc")
    xr.Dataset({"note": 1}).to_netcdf(file, "a", group="mine", engine="h5netcdf")
    xr.testing.assert_identical(pdsir.load(file).posterior, fit.posterior)
    with h5netcdf.File(file, "a") as opened:
        opened["posterior/R0"][0, 0] = 0.0
    with pytest.raises(pdsir.InputError, match="checksum"):
        pdsir.load(file)
