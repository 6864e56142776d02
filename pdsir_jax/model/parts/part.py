"""What a part of a model may define. Every method has a default that does nothing."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.axes import ByEdge, Constants, Params, Scalar
from pdsir_jax.model.force import Force
from pdsir_jax.model.priors import Prior, log_density_of_log
from pdsir_jax.model.randomness import Randomness
from pdsir_jax.model.unknowns import Unknown

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

# Beyond exp(+-LOG_LIMIT), sums of powers of periods would overflow float64.
LOG_LIMIT = 600.0


@dataclass(frozen=True)
class Part:
    """One assumption of a model, such as drift or a delay.

    Compiled programs are cached by their parts, so parts hold no numbers: those are in the
    ``Problem``. ``encode``, ``shape_force`` and ``draw`` also run in NumPy, with a leading axis of
    draws.
    """

    argument: ClassVar[str] = ""  # The user's word for it, by which an engine may refuse it.
    # Whether the counts are no plain share of the events. They are then Poisson around that share
    # times the factors and the errors below.
    distorts_counts: ClassVar[bool] = False

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        """This part, if the model has it. Without data, only its unknowns must be right."""
        return cls()

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return ()

    def check(self, model: Model, data: Incidence) -> None:
        """Refuse data that do not suit this part."""

    def axes(self, problem: Problem) -> dict[str, int]:
        """The length of each axis that it brings, other than those of time."""
        return {}

    def cuts(self, model: Model, edges: ByEdge) -> Constants:
        """For each axis of its unknowns, the times at which one entry gives way to the next."""
        return {}

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> Constants:
        """The fixed numbers that it will look up in ``problem.constants``."""
        return {}

    def series(self, data: Incidence) -> Constants:
        """The data that it will look up there, by interval and any group, padded with zeros."""
        return {}

    def priors(self, model: Model, data: Incidence) -> dict[str, Prior]:
        """Priors that it makes of the stated ones, which they replace."""
        return {}

    def pooled(self) -> Part:
        """The part that replaces it when all groups are taken as one."""
        return self

    def named(self, params: Params, problem: Problem) -> Params:
        """Its unknowns under each of their names for users, still on the sampling scale."""
        return {name: params[name] for unknown in self.unknowns for name in unknown.names}

    def encode(self, named: Params, params: Params, problem: Problem) -> Params:
        """The inverse of :meth:`named`, given the ``params`` of earlier parts."""
        return {u.name: named[u.name] for u in self.unknowns if u.name in named}

    def log_prior(self, params: Params, problem: Problem) -> Scalar | float:
        """The log prior density of its unknowns on the sampling scale, up to a constant."""
        return self.stated_log_prior(self.unknowns, params, problem)

    def stated_log_prior(
        self, unknowns: Iterable[Unknown], params: Params, problem: Problem
    ) -> Scalar | float:
        """The log density of the priors that were stated for these unknowns, with Jacobians."""
        named = self.named(params, problem)
        total: Any = 0.0
        for unknown in unknowns:
            for name in filter(problem.priors.__contains__, unknown.names):
                log_value = unknown.support.log_value(named[name])
                total += log_density_of_log(problem.priors[name], log_value).sum()
                total += unknown.support.log_slope(named[name])
        return total

    def depends_on(self, problem: Problem) -> set[str]:
        """The unknowns of other parts that enter its prior."""
        return set()

    def shape_force(self, force: Force, params: Params, problem: Problem) -> Force:
        """The force of infection, with this part's effect on it."""
        return force

    def count_factors(self, params: Params, problem: Problem) -> Any:
        """Its factor on the mean of each interval's count."""
        return 1.0

    def count_errors(
        self, params: Params, problem: Problem, randomness: Randomness, counts: int
    ) -> Any:
        """Its random factors on the means of so many counts."""
        return 1.0

    def draw(self, params: Params, problem: Problem, randomness: Randomness) -> Params:
        """Its random effects, such as the noise factors, drawn from their law given the rest."""
        return {}

    def predict(self, params: Params, problem: Problem, randomness: Randomness) -> Params:
        """As :meth:`draw`, but each interval's value given the fitted ones before it."""
        return self.draw(params, problem, randomness)
