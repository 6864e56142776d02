"""The model for real counts. docs/reference/outbreaks.md gives the reason for each prior."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from numbers import Real
from typing import Any

import numpyro.distributions as dist

from pdsir_jax.model.compartments import SEIR, SIR, Model
from pdsir_jax.model.derived import mean_age
from pdsir_jax.model.parts.change_points import clean_change_points
from pdsir_jax.model.periods import Gamma, PeriodFamily, Weibull
from pdsir_jax.runtime.checks import InputError, positive_number, real_number

_PERIODS = ("infectious_period", "latent_period")
MEANS = ("mean_period", "lam", "mean_latent_period", "latent_lam")
# The generation time's SD over its mean. An infectious period alone cannot bring it below 0.58.
_LEAST_VARIATION, _LEAST_WITHOUT_LATENCY, _MOST_VARIATION = 0.02, 0.6, 2.0
_PERIOD_SPREAD = 0.2  # Published means of a generation time rarely differ by more than 40%.


def outbreak_model(
    generation_time: float,
    *,
    priors: Mapping[str, Any] | None = None,
    generation_sd: float | None = None,
    generation_uncertainty: float | None = None,
    **pieces: Any,
) -> Model:
    """SIR with drift, noise, imports and an unknown start, under priors for real outbreaks.

    The priors scale with ``generation_time``, so they do not depend on the unit of time.

    Args:
        generation_time: The mean time from one infection to those that it causes.
        priors: They replace the usual ones of the same unknowns. ``None`` drops one, so that
            ``{"susceptible_share": None}`` makes everyone susceptible.
        generation_sd: The standard deviation of that time between pairs of cases. The periods are
            chosen to give it, with a latent one if it is below 0.6 of the mean.
        generation_uncertainty: The prior standard deviation of the log of the mean; 0 fixes it. By
            default, that of each mean period is 0.2.
        pieces: Any keyword of :class:`SIR` or :class:`SEIR`, such as ``incubation``, in place of
            the usual value. ``None`` switches off ``drift``, ``reversion``, ``noise``,
            ``imports`` or ``feedback``. With ``change_points`` there is no drift, unless given.
    """
    time = positive_number("generation_time (--generation-time)", generation_time)
    known = [field.name for field in fields(SEIR)]
    for name in pieces.keys() - known:
        raise InputError(f"outbreak_model has no piece {name!r}. Choose from {', '.join(known)}.")
    if not isinstance(priors, Mapping | None):
        raise InputError("priors must map names to distributions, as in {'R0': dist.Gamma(2)}.")
    if pieces.get("latent_period") is None:
        pieces.pop("latent_period", None)
    stated, latent = dict(priors or {}), time / 2
    if generation_sd is not None:
        _refuse_with("generation_sd", {*_PERIODS, *MEANS}, stated | pieces)
        periods, latent = _periods_with(time, generation_sd)
        pieces |= periods
    if generation_uncertainty is not None:
        _refuse_with("generation_uncertainty", {*MEANS}, stated)
    usual: dict[str, Any] = {
        "stated_generation_time": time,
        "feedback": 2.5,
        "infectious_period": Weibull(2),
        "noise": dist.HalfNormal(0.5),
        "imports": dist.LogNormal(math.log(0.5 / time), 1.5),
    }
    if not clean_change_points(pieces.get("change_points")):
        usual["drift"] = dist.LogNormal(math.log(0.3 / math.sqrt(time)), 0.5)
    model = (SEIR if "latent_period" in pieces else SIR)(**usual | pieces)
    if model.drift is not None and "reversion" not in pieces:
        model = replace(model, reversion=2.3 * time)

    means = _period_priors(time, latent, generation_uncertainty, model, stated)
    chosen = _usual_priors(time, model, means)
    for unknown in model.unknowns:
        if any(stated.get(name) is not None for name in unknown.names):
            chosen = {name: prior for name, prior in chosen.items() if name not in unknown.names}
    return replace(model, priors={n: p for n, p in (chosen | stated).items() if p is not None})


def _usual_priors(time: float, model: Model, periods: dict[str, Any]) -> dict[str, Any]:
    priors: dict[str, Any] = {"R0": dist.LogNormal(0.5, 0.6), **periods}
    mean_period = priors.pop("mean_period")  # Studies draw from the priors in this order.
    if model.delay is not None and model.incubation is None:
        # Under drift the counts hardly tell it, so users should.
        priors["mean_delay"] = dist.LogNormal(math.log(time / 2), 0.5)
    return priors | {
        "mean_period": mean_period,
        "susceptible_share": dist.Uniform(0.0, 1.0),
        "infectious": dist.BetaNegativeBinomial(1.0, 1.0, 4.0),
    }


def _period_priors(
    time: float, latent: float, uncertainty: float | None, model: Model, stated: dict[str, Any]
) -> dict[str, Any]:
    """Priors on the mean periods that centre the generation time on ``time``."""
    own = stated.get("mean_latent_period")
    if isinstance(own, dist.Distribution | Real):
        latent = float(own.mean if isinstance(own, dist.Distribution) else own)
    latent *= model.latent_period is not None
    if not latent < time:
        raise InputError(
            f"The prior on mean_latent_period has the mean {latent:.3g}, but the latent period "
            f"is a part of the generation time, {time:g}. Shorten one or lengthen the other."
        )
    family, spread = model.infectious_period, _PERIOD_SPREAD
    shape = family.shape if isinstance(family.shape, float) else float(family.shape.mean)
    if uncertainty is not None:
        name = "generation_uncertainty (--generation-uncertainty)"
        if not 0 <= real_number(name, uncertainty) <= 2:
            raise InputError(
                f"{name} is the spread of the log of the generation time, from 0 to 2, but is "
                f"{uncertainty:g}. For 20%, write 0.2."
            )
        # The two periods are independent, so each is less certain than their sum.
        spread = uncertainty / math.hypot(latent / time, 1 - latent / time)
    means = {"mean_latent_period": latent, "mean_period": (time - latent) / mean_age(family, shape)}
    return {
        name: dist.LogNormal(math.log(mean), spread) if spread else float(mean)
        for name, mean in means.items()
        if mean
    }


def _refuse_with(name: str, others: set[str], given: dict[str, Any]) -> None:
    if clashing := sorted(other for other in others if given.get(other) is not None):
        raise InputError(
            f"{name} (--{name.replace('_', '-')}) already sets {' and '.join(clashing)}. Keep one."
        )


def _periods_with(time: float, sd: float) -> tuple[dict[str, PeriodFamily], float]:
    """The families that give the generation time this standard deviation, and the latent mean."""
    ratio = positive_number("generation_sd (--generation-sd)", sd) / time
    if not _LEAST_VARIATION <= ratio <= _MOST_VARIATION:
        raise InputError(
            f"generation_sd (--generation-sd) must lie between {_LEAST_VARIATION * time:.3g} and "
            f"{_MOST_VARIATION * time:.3g} for a generation time of {time:g}, but is {sd:g}. Give "
            "the standard deviation between pairs of cases, in the same unit."
        )
    if ratio >= _LEAST_WITHOUT_LATENCY:
        from scipy.optimize import brentq  # It is slow to load, and seldom needed.

        shape = brentq(lambda shape: _variation_of_age(shape) - ratio, 0.2, 20)
        return {"infectious_period": Weibull(round(shape, 6))}, 0.0
    # The latent period and the time from its end to an infection each give half of the variance.
    each = sd / math.sqrt(2)
    latent = time - each / _variation_of_age(2)
    return {"latent_period": Gamma((latent / each) ** 2), "infectious_period": Weibull(2)}, latent


def _variation_of_age(shape: float) -> float:
    """The SD over the mean of the time from onset to an infection caused, for Weibull periods.

    That time has the moments E[T^(n + 1)] / ((n + 1) E[T]).
    """
    first, second, third = (math.lgamma(1 + n / shape) for n in (1, 2, 3))
    return math.sqrt(4 / 3 * math.exp(third + first - 2 * second) - 1)
