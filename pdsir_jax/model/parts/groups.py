"""Groups that mix unevenly.

With U[g][h] = M[g][h] / N[h], the force on a susceptible of g is beta s[g] (U I)[g]. Let rho be the
spectral radius of S(0)[g] s[g] U[g][h]. The sampled rate is beta rho, which is R0 over the mean
period as it is without groups, where rho is S(0). The reach of ``Mixing`` is S(0) s U / rho.
"""

from __future__ import annotations

import warnings
from collections.abc import Container
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array

from pdsir_jax.data.groups import listed
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arguments import BETWEEN, estimated
from pdsir_jax.model.axes import ByEdge, Constants, Params, Scalar
from pdsir_jax.model.contacts import contacts_of, group_sizes, transposition_warnings
from pdsir_jax.model.force import Force
from pdsir_jax.model.mixing import Mixing, spectral_radius
from pdsir_jax.model.parts.group_checks import check_sources, linked_groups
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.priors import log_density_of_log
from pdsir_jax.model.unknowns import Unknown, namespace
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

SUSCEPTIBILITY = Unknown.called("susceptibility", axis="group", is_relative=True)
# The log of rho. It follows from the others, and is kept because it takes long to work out.
RADIUS = Unknown("radius", ())
# Among a problem's constants.
WITHIN, SIZES, LINKED = "contacts_within", "group_sizes", "linked"
_CONTACT_SCALE = "contact_scale"


@dataclass(frozen=True)
class Population(Part):
    """How the population is divided. The defaults are those of even mixing."""

    def radius(self, params: Params, problem: Problem) -> Array:
        """rho, the spectral radius of the module's docstring."""
        return problem.start.susceptible(params, problem)

    def derived(self, params: Params, problem: Problem) -> Params:
        """The entries of ``Params`` that follow from S(0) and the mixing."""
        return {}

    def dependents(self, changed: Container[str], problem: Problem) -> tuple[str, ...]:
        """The names of what must be derived again after these unknowns have changed."""
        return ()

    def log_scale(self, params: Params, problem: Problem) -> Scalar | float:
        """The log of S(0) / rho, through which S(0) enters the term of each local case."""
        return 0.0


@dataclass(frozen=True)
class Ungrouped(Population):
    """One population."""

    def check(self, model: Model, data: Incidence) -> None:
        given = [name for name in ("contacts", "between") if getattr(model, name) is not None]
        given += [f"a prior on {name}" for name in model.priors if name == SUSCEPTIBILITY.name]
        if given and not data.groups:
            raise InputError(
                f"The model has {' and '.join(given)}, but the counts have no groups. Give "
                "counts[k][g] by interval and group (--group COLUMN), or leave that out."
            )


@dataclass(frozen=True)
class OneGroup(Population):
    """A single named group, which differs from one population in beta's scale alone."""

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        is_one = data and len(data.groups or ()) == 1 and data.susceptible is not None
        return cls() if is_one else None

    def check(self, model: Model, data: Incidence) -> None:
        _check_spread(_meetings(model, data), data)

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> Constants:
        return {_CONTACT_SCALE: _usual_contacts(model, data)[0, 0]}

    def radius(self, params: Params, problem: Problem) -> Array:
        return super().radius(params, problem) * problem.constants[_CONTACT_SCALE]


@dataclass(frozen=True)
class Groups(Population):
    """U = (1 - between) x ``WITHIN`` + between / (the sum of N), which covers a matrix too."""

    estimated: tuple[Unknown, ...] = ()

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        unknowns = estimated(model, BETWEEN)
        unknowns += (SUSCEPTIBILITY,) * (SUSCEPTIBILITY.name in model.priors)
        return cls(unknowns) if (len(data.groups or ()) > 1 if data else unknowns) else None

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (*self.estimated, RADIUS)

    def check(self, model: Model, data: Incidence) -> None:
        if data.susceptible is None:
            raise InputError(
                f"Groups mix by their sizes, so each of {listed(data.groups)} needs its own. "
                "Give susceptible=[...] with the data (--susceptible NAME=N,NAME=N)."
            )
        shape: Any = getattr(model.priors.get(SUSCEPTIBILITY.name), "batch_shape", ())
        if shape not in ((), (1,), (len(data.groups) - 1,)):
            raise InputError(
                f"The prior on susceptibility has {shape[0]} entries, but that of the first group, "
                f"{data.groups[0]!r}, is 1. Give one prior for all, or one for each of "
                f"{listed(data.groups[1:])}."
            )
        meets = _meetings(model, data)
        check_sources(model, data, meets)
        _check_spread(meets, data)
        for text in transposition_warnings(model.contacts, data):
            warnings.warn(text, stacklevel=1)

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> Constants:
        usual, linked = _usual_contacts(model, data), linked_groups(_meetings(model, data))
        radius = spectral_radius(data.susceptible[:, None] * usual, linked)
        constants = {
            WITHIN: _within(model, data),
            SIZES: group_sizes(data),
            LINKED: linked.astype(float),
            _CONTACT_SCALE: radius / data.susceptible.sum(),  # For the pooled problem.
        }
        if model.between is None:
            constants[BETWEEN.name] = np.float64(model.contacts is None)
        return constants

    def pooled(self) -> Part:
        return OneGroup()

    def contacts(self, params: Params, problem: Problem) -> Array:
        """The matrix s U, by the susceptible's group and then the infective's."""
        between = problem.value(BETWEEN, params)[..., None, None]
        everyone = problem.constants[SIZES].sum()
        contacts = (1 - between) * problem.constants[WITHIN] + between / everyone
        if SUSCEPTIBILITY in self.estimated:
            return problem.value(SUSCEPTIBILITY, params)[..., None] * contacts
        return contacts

    def radius(self, params: Params, problem: Problem) -> Array:
        return problem.value(RADIUS, params)

    def derived(self, params: Params, problem: Problem) -> Params:
        matrix = problem.start.sizes(params, problem)[..., None] * self.contacts(params, problem)
        return {
            RADIUS.name: RADIUS.support.free(spectral_radius(matrix, problem.constants[LINKED]))
        }

    def dependents(self, changed: Container[str], problem: Problem) -> tuple[str, ...]:
        sources = (*self.estimated, *problem.start.unknowns)
        return (RADIUS.name,) * any(unknown.name in changed for unknown in sources)

    def encode(self, named: Params, params: Params, problem: Problem) -> Params:
        own = super().encode(named, params, problem)
        if SUSCEPTIBILITY.name in own:
            logs = own[SUSCEPTIBILITY.name]
            own[SUSCEPTIBILITY.name] = namespace(logs).where(np.arange(problem.groups) > 0, logs, 0)
        return own | self.derived(params | own, problem)

    def log_priors(self, logs: Array, problem: Problem) -> Array:
        """The log prior densities of the log susceptibilities of all groups but the first."""
        return log_density_of_log(problem.priors[SUSCEPTIBILITY.name], logs[1:])

    def log_prior(self, params: Params, problem: Problem) -> Scalar | float:
        total = self.stated_log_prior({BETWEEN} & {*self.estimated}, params, problem)
        if SUSCEPTIBILITY in self.estimated:
            total += self.log_priors(params[SUSCEPTIBILITY.name], problem).sum()
        return total

    def log_scale(self, params: Params, problem: Problem) -> Scalar | float:
        susceptible = problem.start.susceptible(params, problem)
        return namespace(susceptible).log(susceptible) - params[RADIUS.name]

    def mixing(self, params: Params, problem: Problem) -> Mixing:
        log_scale = self.log_scale(params, problem)
        reach = namespace(log_scale).exp(log_scale)[..., None, None] * self.contacts(
            params, problem
        )
        return Mixing(reach, problem.start.sizes(params, problem))

    def shape_force(self, force: Force, params: Params, problem: Problem) -> Force:
        return force._replace(mixing=self.mixing(params, problem))


def _within(model: Model, data: Incidence) -> np.ndarray:
    given = model.contacts is not None
    matrix = contacts_of(model.contacts, data.groups) if given else np.eye(len(data.groups))
    return matrix / group_sizes(data)


def _usual_contacts(model: Model, data: Incidence) -> np.ndarray:
    """U, with a half for an unknown ``between``."""
    between = model.between if isinstance(model.between, float | None) else 0.5
    between = float(model.contacts is None) if between is None else between
    return (1 - between) * _within(model, data) + between / group_sizes(data).sum()


def _meetings(model: Model, data: Incidence) -> np.ndarray:
    return _usual_contacts(model, data) > 0


def _check_spread(meets: np.ndarray, data: Incidence) -> None:
    if not (meets & linked_groups(meets)).any():
        raise InputError(
            f"In contacts, no chain leads from any of {listed(data.groups)} back to itself, so R0 "
            "is 0 whatever beta. Give the contacts within the groups too, on the diagonal."
        )
