"""The model for routine counts. docs/reference/surveillance.md gives the reason for each prior."""

import math
from collections.abc import Mapping
from typing import Any

import numpyro.distributions as dist

from pdsir_jax.model.compartments import Model
from pdsir_jax.model.outbreak_model import MEANS, outbreak_model
from pdsir_jax.model.parts.batches import IF_DAILY
from pdsir_jax.model.parts.change_points import clean_change_points
from pdsir_jax.runtime.checks import InputError, positive_number


def surveillance_model(
    generation_time: float,
    *,
    season: float | None = None,
    priors: Mapping[str, Any] | None = None,
    **pieces: Any,
) -> Model:
    """:func:`outbreak_model` for routine counts of any size, with the faults of their reporting.

    Transmission changes more slowly, and each count has an error of its own. Daily counts also
    get a weekly rhythm, and days with no report.

    Args:
        season: The length of a cycle in transmission, such as 365.25 days.
        priors, pieces: As for :func:`outbreak_model`.
    """
    time = positive_number("generation_time (--generation-time)", generation_time)
    if not isinstance(priors, Mapping | None):
        raise InputError("priors must map names to distributions, as in {'R0': dist.Gamma(2)}.")
    usual: dict[str, Any] = {
        "noise": dist.LogNormal(math.log(0.05), 0.6),
        "reporting_noise": dist.LogNormal(math.log(0.1), 0.7),
        "weekday": dist.LogNormal(math.log(0.25), 0.7),
        "batches": IF_DAILY,
        "season": season,
        "feedback": 1.5,
    }
    if not clean_change_points(pieces.get("change_points")):
        usual["drift"] = dist.LogNormal(math.log(0.15 / math.sqrt(time)), 0.25)
    if (usual | pieces).get("drift"):
        # A season carries a wave's growth itself, and what departs from it is soon over.
        usual["reversion"] = (8 if season is None else 2) * time
    # Routine counts are a small part of the infections, so their sum says nothing of immunity,
    # and their scatter nothing of the generation time.
    stated = {"susceptible_share": None, **(priors or {})}
    if all(stated.get(name) is None for name in MEANS):
        usual["generation_uncertainty"] = 0.05
    # Such a series may begin at any stage of an epidemic, and at any size.
    if stated.get("beta") is None:
        stated.setdefault("R0", dist.LogNormal(0.0, 0.5))
    stated.setdefault("infectious", dist.BetaNegativeBinomial(1.0, 0.3, 4.0))
    return outbreak_model(time, priors=stated, **usual | pieces)
