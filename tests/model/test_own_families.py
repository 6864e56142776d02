"""A user's period family is never mistaken for another, in files or in compiled code."""

import gc
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import h5netcdf
import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import pdsir_jax as pdsir
from pdsir_jax.model.description import describe_model, rebuild_model
from pdsir_jax.runtime.compiling import call
from pdsir_jax.runtime.keys import key_words
from pdsir_jax.sampling.settings import Settings
from pdsir_jax.sampling.task import make_task

KEY = jax.random.key(0)
DATA = pdsir.Incidence([3, 5, 2], [0, 1, 2, 3], 15, 2)
# Release 16f1e15 wrote these for SIR(Inverse(6)) and DATA, with KEY and OPTIONS.
RELEASED = Path(__file__).with_name("format-1")
OPTIONS = {"num_chains": 1, "num_samples": 50, "keep_paths": 5}


class Stretched(pdsir.PeriodFamily):
    scale = 1.0

    def __init__(self, shape, **attributes):
        super().__init__(shape)
        vars(self).update(attributes)

    def unit(self, shape):
        scale = self.scale() if callable(self.scale) else np.sum(self.scale)
        return dist.Gamma(shape, 1 / scale)


def defined(name, law=dist.InverseGamma, base=pdsir.PeriodFamily):
    return type(name, (base,), {"unit": lambda self, shape: law(shape, 1.0)})


def checkpoint(family, file):
    settings = Settings.from_options(OPTIONS)
    return make_task(key_words(KEY), pdsir.SIR(family), DATA, settings, checkpoint=file).checkpoint


@pytest.fixture
def fit():
    gc.collect()  # Of the classes that earlier tests defined.
    return pdsir.load(RELEASED / "own-family.netcdf")


def saved(fit, family, folder):
    replace(fit, model=pdsir.SIR(family)).save(folder / "fit.nc")
    return folder / "fit.nc"


@pytest.mark.parametrize(
    "make",
    [
        lambda: defined("Gamma")(6),
        lambda: Stretched(2, scale=5),
        lambda: Stretched(dist.Uniform(1.0, 3.0), scale=np.float32(5)),
        lambda: Stretched(2, scale=np.array([1.0, 2]), notes={1: ("é", None, [np.inf, True])}),
    ],
)
def test_a_family_comes_back_as_it_was(make, fit, tmp_path):
    family = make()
    loaded = pdsir.load(saved(fit, family, tmp_path)).model.infectious_period
    assert type(loaded) is type(family)
    assert loaded.as_key() == family.as_key()


def test_a_release_that_would_mistake_the_family_is_warned_off_by_the_format(fit, tmp_path):
    with h5netcdf.File(saved(fit, Stretched(2), tmp_path)) as file:
        assert file.attrs["pdsir_format_version"] == 3


def test_two_classes_of_one_name_each_come_back():
    first, second = defined("Twin")(6), defined("Twin", dist.Gamma)(6)
    model = rebuild_model(describe_model(pdsir.SEIR(first, second)))
    assert (model.latent_period, model.infectious_period) == (first, second)
    assert first != second


def test_a_changed_class_is_refused_by_name_and_the_rest_opens(fit, tmp_path):
    kind = defined("Changed")
    file, unit = saved(fit, kind(6), tmp_path), kind.unit
    kind.unit = lambda self, shape: dist.InverseGamma(shape, 1.01)
    loaded = pdsir.load(file)
    assert loaded.summary().equals(fit.summary())
    with pytest.raises(pdsir.InputError, match="period family Changed of the module"):
        loaded.forecast(KEY, 2)
    loaded.save(file)
    kind.unit = unit
    assert pdsir.load(file).model.infectious_period == kind(6)


def test_a_law_that_needs_code_from_an_attribute_is_refused(fit, tmp_path):
    family = Stretched(2, scale=lambda: 5.0)
    loaded = pdsir.load(saved(fit, family, tmp_path))
    with pytest.raises(pdsir.InputError, match="period family Stretched"):
        loaded.forecast(KEY, 2)
    assert replace(loaded, model=pdsir.SIR(family)).forecast(KEY, 2).draws.any()


def test_a_class_may_move_to_another_module_and_none_is_imported():
    family = defined("Moved")(6)
    description = describe_model(pdsir.SIR(family))
    description["own_families"][0]["module"] = "this"
    assert rebuild_model(description).infectious_period == family
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    "make",
    [
        lambda: (defined("Gamma")(6), pdsir.Gamma(6)),
        lambda: (pdsir.Gamma(6), defined("Gamma")(6)),
        lambda: (Stretched(2, scale=5), Stretched(2, scale=1)),
        lambda: (Stretched(2, scale=lambda: 5.0), Stretched(2, scale=lambda: 1.0)),
        lambda: (defined("Twin")(6), defined("Twin", dist.Gamma)(6)),
    ],
)
def test_a_checkpoint_resumes_only_with_its_own_family(make, tmp_path):
    family, other = make()
    checkpoint(family, tmp_path / "run.npz").write({"draws": np.ones(1)})
    same = checkpoint(family, tmp_path / "run.npz")
    assert (list(same.read()), same.version) == (["draws"], 3)
    with pytest.raises(pdsir.InputError, match="other settings: model"):
        checkpoint(other, tmp_path / "run.npz").read()


def test_files_in_format_1_open_with_a_users_family(fit, tmp_path):
    with pytest.raises(pdsir.InputError, match="period family Inverse"):
        fit.forecast(KEY, 2)
    family = defined("Inverse")(6)
    assert pdsir.load(RELEASED / "own-family.netcdf").model.infectious_period == family
    stored = checkpoint(family, shutil.copy(RELEASED / "own-family.npz", tmp_path))
    assert (bool(stored.read()["finished"]), stored.version) == (True, 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: [defined("Doubtful", base=Stretched)],
        lambda: [defined("Doubtful"), defined("Doubtful", dist.Gamma)],
    ],
)
def test_a_family_that_format_1_leaves_in_doubt_is_refused(make):
    gc.collect()
    classes = make()
    description = describe_model(pdsir.SIR(classes[0](6)))
    del description["own_families"]
    with pytest.raises(pdsir.InputError, match="period family Doubtful"):
        rebuild_model(description).infectious_period.unit(6.0)


def test_compiled_code_follows_every_change_of_a_law(monkeypatch):
    traced = []

    def mean_of(*, family):
        traced.append(family)
        return jax.numpy.exp(family.log_mean(family.shape))

    def mean(family):
        return call(mean_of, once=True, family=family.as_key())

    family = Stretched(2, scale=np.array([1.0, 2]))
    assert mean(family) == mean(Stretched(2, scale=np.array([1.0, 2]))) == pytest.approx(6)
    assert len(traced) == 1
    family.scale[0] = 3
    assert mean(family) == pytest.approx(10)
    assert mean(Stretched(2)) == pytest.approx(2)
    monkeypatch.setattr(Stretched, "scale", 1 + 1e-9)
    assert mean(Stretched(2)) == pytest.approx(2 + 2e-9, rel=1e-12)
