import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr

import pdsir_jax as pdsir
from pdsir_jax.model.problem import make_problem
from pdsir_jax.results.warnings.prior_check import prior_warnings
from pdsir_jax.results.warnings.prior_conflict import conflict_warnings


def conflicts(name, prior, median, **pieces):
    model = pdsir.SIR(priors={name: prior}, **pieces)
    data = pdsir.Incidence([1], [0, 1], 10**6, None if name == "infectious" else 1)
    posterior = xr.Dataset({name: (("chain", "draw"), np.full((2, 4), median))})
    return conflict_warnings(model, posterior, make_problem(model, data))


@pytest.mark.parametrize(
    ("name", "prior", "near", "far"),
    [
        ("mean_period", dist.LogNormal(0, 0.15), np.exp(-2.9 * 0.15), np.exp(-3.1 * 0.15)),
        ("R0", dist.LogNormal(1, 0.001), np.exp(1.0029), 1000.0),
        ("mean_period", dist.Uniform(2, 6), 2.1, 2.001),
        ("infectious", dist.Poisson(3), 9, 10),
    ],
)
def test_a_conflict_begins_three_standard_deviations_out(name, prior, near, far):
    assert not conflicts(name, prior, near)
    (warning,) = conflicts(name, prior, far)
    assert all(word in warning for word in ("conflict", "prior", name, "--generation-time"))


@pytest.mark.parametrize(
    ("name", "prior", "median"),
    [("lam", dist.Gamma(0.01, 1), 9.0), ("susceptible_share", dist.Uniform(0, 1), 1e-4)],
)
def test_vague_and_flat_priors_have_no_conflict(name, prior, median):
    assert not conflicts(name, prior, median)


def test_the_advice_suits_the_model():
    (warning,) = conflicts("mean_period", dist.LogNormal(0, 0.2), 3.0, drift=0.1)
    assert "expects 0.72" in warning
    assert "--generation-time" not in warning


def test_priors_that_are_meant_to_stand_raise_no_warning():
    names = ["R0[0]", "mean_period", "drift", "imports", "susceptible_share"]
    unmoved = xr.Dataset({"mass": ("parameter", [0.9] * 5)}, {"parameter": names})
    assert prior_warnings(pdsir.outbreak_model(5), xr.Dataset(), unmoved) == []
    unmoved = unmoved.isel(parameter=[0, 1])
    assert "move mean_period from" in prior_warnings(pdsir.SIR(drift=0.1), xr.Dataset(), unmoved)[0]


def test_a_delay_that_rests_on_its_prior_is_a_warning_unless_that_is_tight():
    model = pdsir.outbreak_model(5, delay=pdsir.Gamma(2))
    unmoved = xr.Dataset({"mass": ("parameter", [0.9])}, {"parameter": ["mean_delay"]})

    def warnings(spread):
        draws = np.random.default_rng(0).lognormal(1, spread, (2, 200))
        return prior_warnings(
            model, xr.Dataset({"mean_delay": (("chain", "draw"), draws)}), unmoved
        )

    assert "prior on mean_delay" in warnings(0.5)[0]
    assert not warnings(0.1)
