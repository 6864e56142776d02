"""Published files, which are not shipped, against the fits that were published of them."""

from pathlib import Path

import jax
import numpy as np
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
