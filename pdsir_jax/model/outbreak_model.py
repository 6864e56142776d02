"""The model for real counts. docs/reference/outbreaks.md gives the reason for each prior."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import numpyro.distributions as dist

from pdsir_jax.model.compartments import SEIR, SIR, Model
from pdsir_jax.model.periods import PeriodFamily, Weibull
from pdsir_jax.runtime.checks import InputError, positive_number

_PERIOD_SPREAD = 0.2  # Published means of a generation time rarely differ by more than 40%.


def outbreak_model(
    generation_time: float, *, priors: Mapping[str, Any] | None = None, **pieces: Any
) -> Model:
    """SIR with drift, noise, imports and an unknown start, under priors for real outbreaks.

    The priors scale with ``generation_time``, so they do not depend on the unit of time.

    Args:
        generation_time: The mean time from one infection to those that it causes.
        priors: They replace the usual ones of the same unknowns. ``None`` drops one, so that
            ``{"susceptible_share": None}`` makes everyone susceptible.
        pieces: Any keyword of :class:`SIR` or :class:`SEIR`, in place of the usual value.
            ``None`` switches off ``drift``, ``reversion``, ``noise`` or ``imports``.
    """
    time = positive_number("generation_time (--generation-time)", generation_time)
    known = [field.name for field in fields(SEIR)]
    for name in pieces.keys() - known:
        raise InputError(f"outbreak_model has no piece {name!r}. Choose from {', '.join(known)}.")
    if not isinstance(priors, Mapping | None):
        raise InputError("priors must map names to distributions, as in {'R0': dist.Gamma(2)}.")
    if pieces.get("latent_period") is None:
        pieces.pop("latent_period", None)
    usual: dict[str, Any] = {
        "infectious_period": Weibull(2),
        "noise": dist.HalfNormal(0.5),
        "imports": dist.LogNormal(math.log(0.5 / time), 1.5),
    }
    changes: Any = pieces.get("change_points")
    if changes is None or not np.size(changes):
        usual["drift"] = dist.LogNormal(math.log(0.3 / math.sqrt(time)), 0.5)
    model = (SEIR if "latent_period" in pieces else SIR)(**usual | pieces)
    if model.drift is not None and "reversion" not in pieces:
        model = replace(model, reversion=2.3 * time)

    stated = dict(priors or {})
    chosen = _usual_priors(time, model, stated)
    for unknown in model.unknowns:
        if any(stated.get(name) is not None for name in unknown.names):
            chosen = {name: prior for name, prior in chosen.items() if name not in unknown.names}
    return replace(model, priors={n: p for n, p in (chosen | stated).items() if p is not None})


def _usual_priors(time: float, model: Model, stated: dict[str, Any]) -> dict[str, Any]:
    priors: dict[str, Any] = {"R0": dist.LogNormal(0.5, 0.6)}
    latent = 0.0
    if model.latent_period is not None:
        own = stated.get("mean_latent_period")
        latent = float(own.mean) if isinstance(own, dist.Distribution) else time / 2
        if not latent < time:
            raise InputError(
                f"The prior on mean_latent_period has the mean {latent:.3g}, but the latent period "
                f"is a part of the generation time, {time:g}. Shorten one or lengthen the other."
            )
        priors["mean_latent_period"] = dist.LogNormal(math.log(latent), _PERIOD_SPREAD)
    if model.delay is not None:  # Under drift the counts hardly tell it, so users should.
        priors["mean_delay"] = dist.LogNormal(math.log(time / 2), 0.5)
    period = (time - latent) / _mean_age(model.infectious_period)
    return priors | {
        "mean_period": dist.LogNormal(math.log(period), _PERIOD_SPREAD),
        "susceptible_share": dist.Uniform(0.0, 1.0),
        "infectious": dist.BetaNegativeBinomial(1.0, 1.0, 4.0),
    }


def _mean_age(family: PeriodFamily) -> float:
    """The mean time from onset to an infection caused, over the mean period: E[T^2] / 2 E[T]^2."""
    shape = family.shape if isinstance(family.shape, float) else float(family.shape.mean)
    if type(family) is Weibull:  # The usual family, for which nothing need be compiled.
        return math.exp(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)) / 2
    unit = family.unit(shape)
    return float(1 + unit.variance / unit.mean**2) / 2
