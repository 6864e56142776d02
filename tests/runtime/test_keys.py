"""JAX's default generator must not matter to a key that is given as two bare words."""

import jax
import numpy as np
import pandas as pd
import pytest

import pdsir_jax as pdsir
from pdsir_jax.cli.main import main
from pdsir_jax.engines.exact.randomness import fast_key
from pdsir_jax.runtime import compiling
from pdsir_jax.runtime.keys import key_words
from tests.cases import build

pytestmark = pytest.mark.xdist_group("weibull")
WORDS = np.array([0, 7], np.uint32)
TRUTH, SETTING = {"R0": 2, "lam": 1}, {"edges": [0, 1, 2, 3], "susceptible": 15, "infectious": 2}


@pytest.fixture
def use_rbg(monkeypatch):
    """Change the default, and forget the programs that take keys, which were traced before."""

    def change():
        kept = {
            key: request
            for key, request in compiling._requests.items()
            if key[0].__module__.startswith("pdsir_jax.sampling")
        }
        monkeypatch.setattr(compiling, "_requests", kept)
        jax.config.update("jax_default_prng_impl", "rbg")

    yield change
    jax.config.update("jax_default_prng_impl", "threefry2x32")


@pytest.mark.parametrize("truth", [TRUTH, None])
def test_a_study_is_the_same_under_another_default(use_rbg, truth):
    def study():
        return pdsir.coverage(WORDS, build("weibull")[0], truth, **SETTING, num_replicates=2)

    usual = study()
    use_rbg()
    pd.testing.assert_frame_equal(study().replicates, usual.replicates)


def test_the_seed_of_a_command_is_the_same_under_another_default(
    use_rbg, capsys, monkeypatch, tmp_path
):
    outbreak = pdsir.simulate(jax.random.key(7), build("weibull")[0], TRUTH, **SETTING)
    use_rbg()
    monkeypatch.setenv("PDSIR_CACHE_DIR", str(tmp_path))
    command = "simulate --susceptible 15 --infectious 2 --period weibull --shape 2 --seed 7"
    assert main(f"{command} --param R0=2 --param lam=1 --edges 0,1,2,3".split()) == 0
    rows = capsys.readouterr().out.splitlines()[1:]
    assert [int(row.split(",")[-1]) for row in rows] == outbreak.counts.tolist()


def test_the_kernels_read_two_words_alike_under_another_default(use_rbg):
    usual = fast_key(jax.random.key(7))
    use_rbg()
    assert jax.jit(fast_key)(WORDS) == usual


def test_an_old_style_key_of_the_default_generator_is_accepted(use_rbg):
    with pytest.raises(pdsir.InputError, match="one JAX key"):
        key_words(np.zeros(4, np.uint32))
    use_rbg()
    np.testing.assert_array_equal(key_words(jax.random.PRNGKey(7)), key_words(jax.random.key(7)))
