"""Published files, which are not shipped, against the fits that were published of them."""

from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import pdsir_jax as pdsir

FOLDER = Path(__file__).parents[3] / "shared" / "data"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not FOLDER.is_dir(), reason="the published files are absent"),
]


def test_eyams_infections_and_removals_give_the_published_rates():
    """Ho, Crawford and Suchard (2018) used the exact Markov likelihood and nearly flat priors."""
    options = {"count": "S", "falls": True, "removals": "R", "susceptible": 254, "infectious": 7}
    data = pdsir.read_incidence(FOLDER / "plague_eyam_1666.csv", **options)
    assert (data.total, data.removals.sum()) == (171, 178)
    fit = pdsir.fit(jax.random.key(0), pdsir.SIR(), data)
    assert fit.converged
    assert not fit.warnings
    published = {"lam": [2.72, 3.22, 3.81], "beta": [0.0165, 0.0196, 0.0233]}
    for name, expected in published.items():
        found = np.quantile(fit.posterior[name], [0.025, 0.5, 0.975])
        assert found == pytest.approx(expected, rel=0.04), name


def test_tristan_da_cunhas_colds_give_the_published_rates_by_age():
    """Hayakawa and others (2003) had flat priors, and a first case infected before the data."""
    people = {"susceptible": {"infants": 25, "children": 36, "adults": 192}}
    options = people | {"infectious": {"adults": 1}, "group": "group", "event": "removal"}
    data = pdsir.read_incidence(FOLDER / "colds_tristan_da_cunha_1967.csv", **options)
    assert data.counts.sum(axis=0).tolist() == [9, 6, 25]
    fit = pdsir.fit(
        jax.random.key(0), pdsir.SIR(priors={"susceptibility": dist.LogNormal(0, 3)}), data
    )
    assert fit.converged
    draws = fit.posterior.assign(rates=fit.posterior.beta * fit.posterior.susceptibility / 254)
    rates = np.array([0.00451, 0.00181, 0.00131])
    for name, published in {"rates": rates, "lam": 0.371, "R0": 1.16}.items():
        low, high = draws[name].quantile([0.05, 0.95], ("chain", "draw")).values
        assert np.all((low < published) & (published < high)), name
    found = draws.rates.mean(("chain", "draw")).values
    assert found / found[0] == pytest.approx(rates / rates[0], rel=0.1)
