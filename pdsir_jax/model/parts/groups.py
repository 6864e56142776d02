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

import jax.numpy as jnp
import numpy as np

from pdsir_jax.data.groups import listed
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.likelihood import Position, lost_reach, piece_totals, sums_by_piece
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.model.arguments import BETWEEN, estimated
from pdsir_jax.model.arrays import take
from pdsir_jax.model.axes import ByEdge, ByPiece, BySlot, Params
from pdsir_jax.model.contacts import contacts_of, group_sizes, transposition_warnings
from pdsir_jax.model.force import Force
from pdsir_jax.model.mixing import Mixing, drawn_groups, spectral_radius
from pdsir_jax.model.parts.group_checks import check_sources, linked_groups
from pdsir_jax.model.parts.part import Part, Use
from pdsir_jax.model.priors import log_density_of_log, log_moments
from pdsir_jax.model.unknowns import Unknown, namespace
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

SUSCEPTIBILITY = Unknown.called("susceptibility", axis="group", is_relative=True)
# The log of rho. It follows from the others, and is kept because it takes long to work out.
RADIUS = Unknown("radius", ())
# Among a problem's constants.
WITHIN, SIZES, LINKED, SPREAD = "contacts_within", "group_sizes", "linked", "susceptibility_spread"
_CONTACT_SCALE = "contact_scale"


@dataclass(frozen=True)
class Ungrouped(Part):
    """One population."""

    in_paper = True

    def check(self, model: Model, data: Incidence) -> None:
        given = [name for name in ("contacts", "between") if getattr(model, name) is not None]
        given += [f"a prior on {name}" for name in model.priors if name == SUSCEPTIBILITY.name]
        if given and not data.groups:
            raise InputError(
                f"The model has {' and '.join(given)}, but the counts have no groups. Give "
                "counts[k][g] by interval and group (--group COLUMN), or leave that out."
            )

    def radius(self, params: Params, problem: Problem) -> Any:
        """rho."""
        return problem.start.susceptible(params, problem)

    def derived(self, params: Params, problem: Problem) -> Params:
        """What follows from S(0) and the mixing."""
        return {}

    def follows(self, changed: Container[str], problem: Problem) -> tuple[str, ...]:
        """The names of what must be derived again after these unknowns have changed."""
        return ()

    def log_scale(self, params: Params, problem: Problem) -> Any:
        """The log of S(0) / rho, through which S(0) enters the term of each local case."""
        return 0.0

    def evidence(self, position: Position, cases: BySlot, problem: Problem) -> Any:
        """By piece: these cases, and the integrals of I and of I times the cases so far."""
        _, path, tally = position
        weights = [jnp.ones(path.capacity), path.cases_before.astype(float)]
        return piece_totals(cases, weights, tally)

    def exposure(self, whole: Any, depleted: ByPiece, params: Params, problem: Problem) -> ByPiece:
        """The integral of I S / S(0) from those two, for any S(0)."""
        return whole - depleted / problem.start.susceptible(params, problem)

    def seed_groups(self, uniform: Any, problem: Problem) -> Any:
        """Those of initial infectives whose number is unknown: in proportion to N."""

    def log_seed_terms(self, path: Path, problem: Problem) -> Any:
        """The log of the chance that such infectives have their groups."""
        return 0.0


@dataclass(frozen=True)
class OneGroup(Ungrouped):
    """It differs from one population in the scale of beta alone."""

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        is_one = data and len(data.groups or ()) == 1 and data.susceptible is not None
        return cls() if is_one else None

    def check(self, model: Model, data: Incidence) -> None:
        _check_spread(_meetings(model, data), data)

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> dict[str, Any]:
        return {_CONTACT_SCALE: _usual_contacts(model, data)[0, 0]}

    def radius(self, params: Params, problem: Problem) -> Any:
        return super().radius(params, problem) * problem.constants[_CONTACT_SCALE]


@dataclass(frozen=True)
class Groups(Ungrouped):
    """U = (1 - between) x ``WITHIN`` + between / (the sum of N), which covers a matrix too."""

    estimated: tuple[Unknown, ...] = ()
    in_paper = False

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

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> dict[str, Any]:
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

    def prior_constants(self, problem: Problem) -> dict[str, Any]:
        prior = problem.priors.get(SUSCEPTIBILITY.name)
        return {} if prior is None else {SPREAD: log_moments(prior)[1]}

    def pooled(self) -> Part:
        return OneGroup()

    def _contacts(self, params: Params, problem: Problem) -> Any:
        """s U."""
        between = problem.value(BETWEEN, params)[..., None, None]
        everyone = problem.constants[SIZES].sum()
        contacts = (1 - between) * problem.constants[WITHIN] + between / everyone
        if SUSCEPTIBILITY in self.estimated:
            return problem.value(SUSCEPTIBILITY, params)[..., None] * contacts
        return contacts

    def radius(self, params: Params, problem: Problem) -> Any:
        return problem.value(RADIUS, params)

    def derived(self, params: Params, problem: Problem) -> Params:
        matrix = problem.start.sizes(params, problem)[..., None] * self._contacts(params, problem)
        return {
            RADIUS.name: RADIUS.support.free(spectral_radius(matrix, problem.constants[LINKED]))
        }

    def follows(self, changed: Container[str], problem: Problem) -> tuple[str, ...]:
        sources = (*self.estimated, *problem.start.unknowns)
        return (RADIUS.name,) * any(unknown.name in changed for unknown in sources)

    def encode(self, named: Params, params: Params, problem: Problem) -> Params:
        own = super().encode(named, params, problem)
        if SUSCEPTIBILITY.name in own:
            logs = own[SUSCEPTIBILITY.name]
            own[SUSCEPTIBILITY.name] = namespace(logs).where(np.arange(problem.groups) > 0, logs, 0)
        return own | self.derived(params | own, problem)

    def matching(self, position: Position, problem: Problem) -> Params:
        return self.derived(position.params, problem)

    def log_priors(self, logs: Any, problem: Problem) -> Any:
        """Those of the log susceptibilities of all groups but the first."""
        return log_density_of_log(problem.priors[SUSCEPTIBILITY.name], logs[1:])

    def log_prior(self, params: Params, problem: Problem) -> Any:
        total = self.stated_log_prior({BETWEEN} & {*self.estimated}, params, problem)
        if SUSCEPTIBILITY in self.estimated:
            total += self.log_priors(params[SUSCEPTIBILITY.name], problem).sum()
        return total

    def log_scale(self, params: Params, problem: Problem) -> Any:
        susceptible = problem.start.susceptible(params, problem)
        return namespace(susceptible).log(susceptible) - params[RADIUS.name]

    def mixing(self, params: Params, problem: Problem) -> Mixing:
        log_scale = self.log_scale(params, problem)
        reach = namespace(log_scale).exp(log_scale)[..., None, None] * self._contacts(
            params, problem
        )
        return Mixing(reach, problem.start.sizes(params, problem))

    def shape_force(self, force: Force, params: Params, problem: Problem) -> Force:
        return force._replace(mixing=self.mixing(params, problem))

    def evidence(self, position: Position, cases: BySlot, problem: Problem) -> Any:
        """In place of I stands s U I, for each group and for those of the cases so far."""
        params, path, tally = position
        contacts, gaps = self._contacts(params, problem), tally.located.lookup.gap_of_break
        lost = lost_reach(take(contacts, path.group).T, path)  # type: ignore[arg-type]
        in_gaps = [cases, (lost * tally.person_time).sum(axis=0), tally.person_time]
        heads = [0 * gaps, (lost[:, gaps] * tally.before_break).sum(axis=0), tally.before_break]
        sums = sums_by_piece(jnp.vstack(in_gaps).T, jnp.vstack(heads).T, gaps)
        return sums[0], contacts @ sums[2:], sums[1]

    def exposure(self, whole: Any, depleted: ByPiece, params: Params, problem: Problem) -> ByPiece:
        sizes = problem.start.sizes(params, problem)
        return ((sizes[:, None] * whole).sum(axis=0) - depleted) / self.radius(params, problem)

    def seed_groups(self, uniform: Any, problem: Problem) -> Any:
        return drawn_groups(problem.constants[SIZES], uniform)

    def log_seed_terms(self, path: Path, problem: Problem) -> Any:
        sizes = problem.constants[SIZES]
        logs = take(jnp.log(sizes / sizes.sum()), path.group)  # type: ignore[arg-type]
        return jnp.where(path.slots < path.infectious, logs, 0).sum()

    def moves(self, problem: Problem) -> dict[str, Use]:
        others = {n: x for p in problem.parts if p is not self for n, x in p.moves(problem).items()}
        moves = {unknown.name: Use() for unknown in self.estimated}
        if others["infections"].variant == "shaped":  # That move keeps the order of the groups.
            moves["order"] = Use(need=0.07)
        return moves | ({"seed-groups": Use()} if "seeds" in others else {})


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
