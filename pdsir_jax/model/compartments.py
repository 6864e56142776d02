"""The models that a user states: SIR and SEIR."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpyro.distributions as dist

from pdsir_jax.model.periods import Exponential, PeriodFamily
from pdsir_jax.model.priors import (
    LATENT_NAMES,
    PERIOD_NAMES,
    TRANSMISSION_NAMES,
    StoredPrior,
    check_prior,
    default_prior,
)
from pdsir_jax.runtime.checks import InputError, increasing_times, real_number


@dataclass(frozen=True)
class Stage:
    """The names of the parameters of one period."""

    lam: str
    mean: str
    shape: str


INFECTIOUS = Stage(*PERIOD_NAMES, "shape")
LATENT = Stage(*LATENT_NAMES, "latent_shape")


class Model:
    """What SIR and SEIR share."""

    infectious_period: PeriodFamily
    priors: Mapping[str, Any]
    change_points: Any
    reporting: Any

    @property
    def families(self) -> dict[Stage, PeriodFamily]:
        """The family of each period, in the order in which a case passes through them."""
        return {INFECTIOUS: self.infectious_period}

    @property
    def _name_pairs(self) -> list[tuple[str, str]]:
        return [TRANSMISSION_NAMES, *((stage.lam, stage.mean) for stage in self.families)]

    def all_priors(self, span: float) -> dict[str, Any]:
        """A prior for every unknown, with defaults for data that cover ``span`` units of time."""
        priors = dict(self.priors)
        for first, second in self._name_pairs:
            if first not in priors and second not in priors:
                priors[second] = default_prior(second, span)
        for stage, family in self.families.items():
            if not isinstance(family.shape, float):
                priors[stage.shape] = family.shape
        if not isinstance(self.reporting, float):
            priors["reporting"] = self.reporting
        return priors

    def __post_init__(self) -> None:
        times = () if self.change_points is None else self.change_points
        times = tuple(increasing_times("change_points", times).tolist())
        object.__setattr__(self, "change_points", times)
        for stage, family in self.families.items():
            if not isinstance(family, PeriodFamily):
                raise InputError(
                    "A period must be a family such as pdsir.Exponential() or "
                    f"pdsir.Weibull(shape=2), but is {family!r}."
                )
            if not isinstance(family.shape, float):
                check_prior(stage.shape, family.shape)
        self._check_reporting()
        self._check_priors()

    def _check_reporting(self) -> None:
        if isinstance(self.reporting, dist.Distribution | StoredPrior):
            check_prior("reporting", self.reporting, upper=1)
            return
        share = 1.0 if self.reporting is None else real_number("reporting", self.reporting)
        if not 0 < share <= 1:
            raise InputError(
                f"reporting is a probability above 0 and at most 1, but is {share:g}. "
                "For 50%, write 0.5."
            )
        object.__setattr__(self, "reporting", share)

    def _check_priors(self) -> None:
        if not isinstance(self.priors, Mapping | None):
            raise InputError("priors must map names to distributions, as in {'R0': dist.Gamma(2)}.")
        object.__setattr__(self, "priors", dict(self.priors or {}))
        known = [name for pair in self._name_pairs for name in pair]
        for name, prior in self.priors.items():
            if name not in known:
                raise InputError(
                    f"{type(self).__name__} has no prior called {name!r}. Choose from "
                    f"{', '.join(known)}. A prior on a shape goes to its period, and one on "
                    "reporting to reporting=."
                )
            segments = len(self.change_points) + 1 if name in TRANSMISSION_NAMES else 1
            check_prior(name, prior, size=segments)
        for first, second in self._name_pairs:
            if first in self.priors and second in self.priors:
                raise InputError(
                    f"There are priors on both {first} and {second}, but each fixes the other. "
                    "Keep one."
                )


@dataclass(frozen=True, eq=False)
class SIR(Model):
    """Susceptible, infectious, removed: each infective infects each susceptible at rate beta.

    Attributes:
        infectious_period: The family of the infectious period.
        priors: NumPyro distributions on one of ``beta`` and ``R0``, and on one of ``lam`` and
            ``mean_period``. Those left out get weak defaults.
        change_points: Times, on the scale of the data's edges, at which beta changes.
        reporting: The probability that an event is counted, or a prior on it.
    """

    infectious_period: PeriodFamily = field(default_factory=Exponential)
    priors: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    change_points: Any = ()
    reporting: Any = 1.0
    latent_period: ClassVar[None] = None


@dataclass(frozen=True, eq=False)
class SEIR(Model):
    """SIR with a latent period between infection and becoming infectious.

    ``priors`` may also name one of ``latent_lam`` and ``mean_latent_period``.
    """

    latent_period: PeriodFamily = field(default_factory=Exponential)
    infectious_period: PeriodFamily = field(default_factory=Exponential)
    priors: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    change_points: Any = ()
    reporting: Any = 1.0

    @property
    def families(self) -> dict[Stage, PeriodFamily]:
        return {LATENT: self.latent_period, INFECTIOUS: self.infectious_period}
