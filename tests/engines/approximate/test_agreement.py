"""The approximate posterior beside the exact one, for each feature of a model.

The exact moments are those that ``experiments.engines`` stores, with the counts that gave them.
"""

import json
from pathlib import Path

import pytest

import pdsir_jax as pdsir
from experiments.engines import SIZES, compared, moments, setting_of

EXACT = json.loads(Path(__file__).with_name("exact.json").read_text())
QUICK = ("half-reported",)


@pytest.mark.parametrize(
    "feature", [pytest.param(f, marks=() if f in QUICK else pytest.mark.slow) for f in EXACT]
)
def test_means_and_spreads_are_those_of_the_exact_engine(feature):
    model, data = setting_of(feature, SIZES[-1])[0], pdsir.Incidence(**EXACT[feature]["data"])
    found = compared(EXACT[feature], moments(model, data, "approximate", 1000))
    assert found["converged"]
    assert abs(found["shift in SD"]) < 0.25
    assert 0.85 < found["spread ratio"] < 1.15
