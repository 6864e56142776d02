"""The models that a user states: SIR and SEIR."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import numpyro.distributions as dist

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arguments import NUMBERS_OR_PRIORS, OFF_AT_ZERO, Arguments
from pdsir_jax.model.contacts import clean_contacts
from pdsir_jax.model.parts import parts_of
from pdsir_jax.model.parts.batches import IF_DAILY
from pdsir_jax.model.parts.change_points import CHANGE_POINTS, clean_change_points
from pdsir_jax.model.parts.delay import Delay
from pdsir_jax.model.parts.groups import SUSCEPTIBILITY
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.parts.progression import LatentStage, Period, Stage
from pdsir_jax.model.parts.start import SHARE
from pdsir_jax.model.periods import Exponential, Gamma, PeriodFamily
from pdsir_jax.model.priors import StoredPrior, check_prior, default_prior
from pdsir_jax.model.unknowns import Probability, Unknown
from pdsir_jax.runtime.checks import InputError, positive_number, real_number


class Model(Arguments):
    """What SIR and SEIR share."""

    infectious_period: PeriodFamily
    priors: Mapping[str, Any]
    stages: ClassVar[tuple[type[Stage], ...]]
    if TYPE_CHECKING:
        latent_period: Any

    @property
    def families(self) -> dict[type[Stage], PeriodFamily]:
        """The family of each period, in the order in which a case passes through them."""
        return {stage: getattr(self, stage.argument) for stage in self.stages}

    @property
    def all_families(self) -> dict[type[Period], PeriodFamily]:
        """The families of the periods, and then that of any delay."""
        periods: tuple[type[Period], ...] = (*self.stages, Delay)
        return {kind: family for kind in periods if (family := getattr(self, kind.argument))}

    @property
    def unknowns(self) -> list[Unknown]:
        return [unknown for part in parts_of(self) for unknown in part.unknowns]

    @property
    def fixed_means(self) -> set[str]:
        """The names of the mean periods that ``priors`` gives as numbers."""
        return {p.mean for p in self.all_families if isinstance(self.priors.get(p.mean), float)}

    @property
    def numbers_or_priors(self) -> dict[str, Any]:
        """What was fixed, or stated outside ``priors``, by the name of its unknown."""
        stated = {stage.shape: family.shape for stage, family in self.all_families.items()}
        stated |= {name: getattr(self, name) for name in NUMBERS_OR_PRIORS}
        stated |= {name: x for name, x in self.priors.items() if name in self.fixed_means}
        return {name: value for name, value in stated.items() if value is not None}

    @property
    def stated_priors(self) -> dict[str, Any]:
        stated = {n: prior for n, prior in self.priors.items() if n not in self.fixed_means}
        stated |= {n: p for n, p in self.numbers_or_priors.items() if not isinstance(p, float)}
        if not all(isinstance(time, float) for time in self.change_points):
            stated[CHANGE_POINTS.name] = self.change_points
        return stated

    def as_counted(self, data: Incidence) -> Incidence:
        """The data as this model reads them: onsets are infections, an incubation period late."""
        is_onset = self.incubation is not None and data.event == "onset"
        return replace(data, event="infection") if is_onset else data

    def all_priors(self, span: float) -> dict[str, Any]:
        """A prior for every unknown, with defaults for data that cover ``span`` units of time."""
        stated = self.stated_priors
        named = [u.names for u in self.unknowns if u.names and not u.is_drawn]
        lacking = [names[-1] for names in named if not stated.keys() & names]
        return stated | {name: default_prior(name, span) for name in lacking}

    def __post_init__(self) -> None:
        self._set("change_points", clean_change_points(self.change_points))
        if not isinstance(self.priors, Mapping | None):
            raise InputError("priors must map names to distributions, as in {'R0': dist.Gamma(2)}.")
        self._set("priors", dict(self.priors or {}))
        if self.incubation is not None:
            self._add_incubation()
        for family in self.all_families.values():
            if not isinstance(family, PeriodFamily):
                raise InputError(
                    "A period or a delay must be a family such as pdsir.Exponential() or "
                    f"pdsir.Weibull(shape=2), but is {family!r}."
                )
        for name, unknown in NUMBERS_OR_PRIORS.items():
            value = getattr(self, name)
            if value is None:
                self._set(name, getattr(Arguments, name))
            elif not isinstance(value, dist.Distribution | StoredPrior):
                self._set(name, real_number(name, value))
                if value == 0 and name in OFF_AT_ZERO:
                    self._set(name, None)
                elif not unknown.admits(float(value)):
                    raise InputError(f"{name} must be {unknown.support.wanted}, but is {value:g}.")
        if self.contacts is not None:
            self._set("contacts", clean_contacts(self.contacts))
            if self.between is not None:
                raise InputError("contacts and between each say how groups mix. Keep one of them.")
        if self.feedback is not None:
            self._set("feedback", positive_number("feedback (--feedback)", self.feedback))
        if not isinstance(self.season, float | None):
            raise InputError(
                "season is the length of the cycle, such as 365.25. It takes no prior."
            )
        if self.batches not in (None, False, True, IF_DAILY):
            raise InputError(f"batches must be True, False or {IF_DAILY!r}, not {self.batches!r}.")
        self._set("batches", self.batches if self.batches == IF_DAILY else bool(self.batches))
        if self.drift is None and self.reversion is not None:
            raise InputError("reversion pulls back an R0 that drifts. Give drift too, or drop it.")
        for name in {period.mean for period in self.all_families} & self.priors.keys():
            if isinstance(mean := self.priors[name], Real):
                self._set("priors", {**self.priors, name: positive_number(name, mean)})
        self._check_priors()

    def _add_incubation(self) -> None:
        if np.ndim(np.asarray(self.incubation, object)) != 1 or len(self.incubation or ()) != 2:
            raise InputError(
                "incubation must be a mean and a standard deviation, as in (5.2, 2.8) "
                f"(--incubation 5.2,2.8), but is {self.incubation!r}."
            )
        mean, sd = (positive_number("incubation (--incubation)", x) for x in self.incubation or ())
        if self.delay not in (None, delay := Gamma((mean / sd) ** 2)):
            raise InputError(
                "incubation and delay each give the time until a case is counted. Keep one, with "
                "the mean and the variance of their sum."
            )
        self._set("incubation", (mean, sd))
        self._set("delay", delay)
        self._set("priors", {Delay.mean: mean, **self.priors})

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_priors(self) -> None:
        unknowns, stated, elsewhere = self.unknowns, self.stated_priors, self.numbers_or_priors
        known = [n for u in unknowns for n in u.names if n not in elsewhere and not u.is_drawn]
        known = list(dict.fromkeys([*known, SHARE.name, INFECTIOUS.name, SUSCEPTIBILITY.name]))
        for name in self.priors:
            if name not in known and name not in self.fixed_means:
                raise InputError(
                    f"{type(self).__name__} has no prior called {name!r}. Choose from "
                    f"{', '.join(known)}. A prior on a shape goes to its period, and one on "
                    f"{', '.join(NUMBERS_OR_PRIORS)} to the argument of that name."
                )
        changes = len(self.change_points)
        for unknown in (unknown for unknown in unknowns if not unknown.is_time):
            names = [name for name in unknown.names if name in stated]
            size = {"segment": changes + 1, "change_point": changes}.get(unknown.axis or "", 1)
            for name in names:
                if unknown.axis == "group":  # The data will tell whether the number is right.
                    size = math.prod(getattr(stated[name], "batch_shape", ()))
                # A prior that passes any other bound than a probability's is cut off there.
                upper = 1 if type(unknown.support) is Probability else np.inf
                check_prior(name, stated[name], size=size, upper=upper, whole=unknown.is_whole)
            if len(names) > 1:
                raise InputError(
                    f"There are priors on both {' and '.join(names)}, but each fixes the other. "
                    "Keep one."
                )


@dataclass(frozen=True, eq=False)
class SIR(Model):
    """Susceptible, infectious, removed: each infective infects each susceptible at rate beta.

    Attributes:
        infectious_period: The family of the infectious period.
        priors: NumPyro distributions on one of ``beta`` and ``R0``, and on one of ``lam`` and
            ``mean_period``. Those left out get weak defaults. One on ``susceptible_share`` makes
            S(0) unknown, and a discrete one on ``infectious`` serves data that do not give it.
            One on ``susceptibility`` gives every group but the first a factor on its risk.
            A number in place of the prior on a mean period or delay fixes it.
        change_points: Times, on the scale of the data's edges, at which beta changes, or priors on
            them that do not overlap. With ``drift``, ``priors`` may name ``change``, their factors.
        reporting: The probability that an event is counted, or a prior on it.
        drift: The spread of log R0's random walk over one unit of time, or a prior on it.
        reversion: The half-life with which that walk returns to R0 = 1, or a prior on it.
        noise: The spread of a gamma factor on beta in an interval of the median length, or a
            prior on it.
        imports: Infections from outside per unit of time, at the start, or a prior on them.
        removal_reporting: The probability that a removal is in the data's ``removals``, such as
            the fatality ratio, or a prior on it.
        delay: The family of the time from a counted event to its report. ``priors`` may then
            name ``mean_delay``.
        contacts: For counts by group: in row g and column h, the contacts that one member of g
            has with members of h. A pandas table is matched to the groups by name.
        between: In place of ``contacts``: the share of contacts that are with anyone, and not
            within one's own group, or a prior on it. With neither, groups mix evenly.
        feedback: Forecasts damp transmission once about so many times as many people are
            infectious as ever before. It changes no posterior.
        dispersion: Superspreading, as the k of secondary cases, whose variance is R + R^2 / k, or a
            prior on it.
        incubation: The mean and standard deviation of a gamma ``delay`` from infection to the onset
            of symptoms, which the counts are of.
        stated_generation_time: What :func:`outbreak_model` was told, to report beside the fitted
            value. It changes no prior.
        weekday: The spread of the logs of seven factors on daily counts, or a prior on it.
        reporting_noise: The relative size of a heavy-tailed error in each count, or a prior on it.
        batches: Whether a zero among large counts is an interval with no report, whose events come
            with the next. With ``"daily"`` that holds for daily counts only.
        season: The period of a smooth wave in log R0, which is learned from the counts.
    """

    infectious_period: PeriodFamily = field(default_factory=Exponential)
    priors: Mapping[str, Any] = field(default_factory=dict)
    latent_period: ClassVar[None] = None  # type: ignore[misc]
    stages = (Stage,)


@dataclass(frozen=True, eq=False)
class SEIR(Model):
    """SIR with a latent period between infection and becoming infectious.

    ``priors`` may also name one of ``latent_lam`` and ``mean_latent_period``.
    """

    latent_period: PeriodFamily = field(default_factory=Exponential)
    infectious_period: PeriodFamily = field(default_factory=Exponential)
    priors: Mapping[str, Any] = field(default_factory=dict)
    stages = (LatentStage, Stage)
