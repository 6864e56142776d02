"""How many people are susceptible at time 0."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdsir_jax.data.groups import in_group
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.axes import Params
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.supports import known_bounds, support_bounds
from pdsir_jax.model.unknowns import Probability, Unknown, namespace
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

SHARE = Unknown.called("susceptible_share", support=Probability())


@dataclass(frozen=True)
class Start(Part):
    """A known number."""

    def sizes(self, params: Params, problem: Problem) -> Array:
        """S(0) of each group."""
        return problem.apart.susceptible

    def susceptible(self, params: Params, problem: Problem) -> Array:
        """S(0)."""
        sizes = self.sizes(params, problem)
        return sizes.sum(axis=-1) if problem.by_group else sizes

    def most_susceptible(self, problem: Problem) -> Array:
        return problem.susceptible


@dataclass(frozen=True)
class Unlimited(Start):
    """So many that they never run short: ``problem.susceptible`` is infinite."""

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return cls() if data and data.susceptible is None else None

    def check(self, model: Model, data: Incidence) -> None:
        if "beta" in model.priors:
            raise InputError(
                "Without a number of susceptibles there is no beta. Give susceptible=N with the "
                "data (--susceptible N), or put the prior on R0."
            )


@dataclass(frozen=True)
class UnknownShare(Start):
    """An unknown share of the population, rounded up."""

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return cls() if SHARE.name in model.priors else None

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (SHARE,)

    def check(self, model: Model, data: Incidence) -> None:
        for name in data.groups or ():
            try:
                self.check(model, data.of_group(name))
            except InputError as error:
                raise in_group(name, error) from None
        if data.groups or data.infectious is None:
            return
        most = np.ceil(known_bounds(model.priors[SHARE.name])[1] * data.susceptible)
        if data.fewest_cases > most:
            raise InputError(
                f"The prior on susceptible_share allows at most {most:,.0f} susceptibles, fewer "
                f"than the {data.fewest_cases:,} cases. Widen it, or check the population."
            )

    def sizes(self, params: Params, problem: Problem) -> Array:
        share = problem.value(SHARE, params)
        people = (share[..., None] if problem.by_group else share) * problem.apart.susceptible
        xp = namespace(people)
        # A share of 0.5 comes back from its logit a little higher, which must not add a person.
        whole = xp.ceil(people * (1 - 16 * xp.finfo(people.dtype).eps))
        # The gradient is that of the number before it is rounded up.
        return whole if xp is np else whole + (people - lax.stop_gradient(people))

    def most_susceptible(self, problem: Problem) -> Array:
        high = support_bounds(problem.priors[SHARE.name])[1]
        return jnp.ceil(jnp.reshape(high, ()) * problem.susceptible)
