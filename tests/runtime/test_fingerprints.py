import jax
import numpyro.distributions as dist
import pytest
from numpyro.distributions import transforms

import pdsir_jax as pdsir
from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.runtime.fingerprints import fingerprint

DATA = pdsir.Incidence([3, 5, 2], [0, 1, 2, 3], 15, 2)


class OwnFamily(pdsir.Gamma):
    pass


class OwnPrior(dist.LogNormal):
    pass


class OwnTransform(transforms.ExpTransform):
    pass


def of(model):
    return fingerprint(jax.tree.structure(exact_problem(model, DATA)))


def test_models_that_compile_differently_have_different_fingerprints():
    models = [
        lambda: pdsir.SIR(pdsir.Gamma(2)),
        lambda: pdsir.SIR(pdsir.Gamma(2 + 1e-12)),
        lambda: pdsir.SIR(pdsir.Weibull(2)),
        lambda: pdsir.SIR(pdsir.Weibull(2), {"R0": dist.Gamma(2)}),
        lambda: pdsir.SIR(pdsir.Weibull(2), {"R0": dist.TruncatedNormal(2, 1, low=0)}),
        lambda: pdsir.SIR(pdsir.Weibull(2), noise=0.5),
        lambda: pdsir.outbreak_model(2),
    ]
    found = [of(make()) for make in models]
    assert None not in found
    assert len(set(found)) == len(models)
    assert found == [of(make()) for make in models]


@pytest.mark.parametrize(
    "model",
    [
        pdsir.SIR(OwnFamily(2)),
        pdsir.SIR(priors={"R0": OwnPrior(0, 1)}),
        pdsir.SIR(priors={"R0": dist.TransformedDistribution(dist.Normal(), OwnTransform())}),
    ],
)
def test_a_users_code_has_none(model):
    assert of(model) is None
