"""The start: how many people are infectious at time 0."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.model.axes import BySlot, Count, Params, Scalar, SlotIndex
from pdsir_jax.model.mixing import members_of
from pdsir_jax.model.parts.groups import LINKED, WITHIN
from pdsir_jax.model.parts.part import Part, Use
from pdsir_jax.model.supports import known_bounds, log_mass
from pdsir_jax.model.unknowns import Unknown, Whole, namespace
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

INFECTIOUS = Unknown.called("infectious", support=Whole(), may_be_zero=True)


def guess_seeds(problem: Problem) -> Any:
    """As many as the first count, and enough to explain removals that cases cannot."""
    least = [problem.counts[0], 1, fewest_seeds(problem, 1)]  # One more keeps the outbreak going.
    if problem.by_group:
        least.append((fewest_seeds(problem.apart, 0) + leading_seeds(problem)).sum())
    xp = namespace(problem.counts)
    return xp.max(xp.asarray(least))


def fewest_seeds(problem: Problem, to_spare: int) -> Any:
    """Those that the removals need, with so many ``to_spare`` while all cases are known."""
    xp, stream = namespace(problem.counts), problem.observation
    arrivals, removal = problem.arrivals.counts(problem), len(problem.stages)
    others = problem.susceptible + problem.exposed
    removed = [s.counts(problem) - arrivals for s in problem.streams if s.event == removal]
    least = [xp.zeros_like(others), *(x.cumsum(axis=-1).max(axis=-1) - others for x in removed)]
    if not (stream.event == removal or stream.estimated or stream.delayed):
        known = xp.cumsum(stream.chances({}, problem) < 1, axis=-1) == 0  # Nobody was missed yet.
        for each in problem.removal_streams:
            lacking = xp.cumsum(each.counts(problem) - problem.counts - arrivals, axis=-1)
            least.append(xp.where(known, lacking + to_spare, 0).max(axis=-1))
    return xp.max(xp.asarray(least), axis=0)


def leading_seeds(problem: Problem) -> Any:
    """By group: for each set of linked groups, one at the likeliest source of its first count."""
    xp, groups = namespace(problem.counts), np.arange(problem.groups)
    seen: Any = sum(stream.counts(problem.apart) for stream in problem.streams) > 0
    rank = xp.where(seen.any(axis=1), seen.argmax(axis=1) * len(groups) + groups, np.inf)
    is_first = (rank == xp.where(problem.constants[LINKED], rank, np.inf).min(axis=1)) & (
        rank < np.inf
    )
    sources = problem.constants[WITHIN].argmax(axis=1)
    return (is_first & (sources == groups[:, None])).sum(axis=1)


@dataclass(frozen=True)
class Seeds(Part):
    """A known number."""

    in_paper = True

    def check(self, model: Model, data: Incidence) -> None:
        data = data.pooled
        if data.exposed and model.latent_period is None:
            raise InputError("SIR has nobody exposed. Use SEIR, or count them as infectious.")
        if self.most(model, data) or data.exposed or model.imports is not None:
            return
        if data.imported is None or not data.imported.any():
            raise InputError(
                "infectious is 0, so nobody can start the epidemic. Give the number of people "
                "infectious at the start, 1 or more; or let infection come from outside, with "
                "imports= (--imports) or imported= (--imported)."
            )
        first = int(np.argmax(data.imported > 0))
        for k in np.flatnonzero(data.filled_counts[:first])[:1]:
            raise InputError(
                f"counts[{k}] is {data.counts[k]}, but nobody is infectious at the start and the "
                f"first arrival is in interval {first}, so these cases have no possible source. "
                "Give infectious=1 or more (--infectious), or add imports= (--imports)."
            )

    def most(self, model: Model, data: Incidence) -> float:
        if data.infectious is None:
            raise InputError(
                "The number of people infectious at the start is not given. Pass infectious=N with "
                "the data (--infectious N), or have it estimated: by pdsir.outbreak_model "
                "(--generation-time TIME), or with priors={'infectious': dist.Poisson(3)}."
            )
        return data.infectious

    def usual(self, model: Model, problem: Problem) -> Any:
        """What ``problem.infectious`` should hold."""
        return problem.infectious

    def infectious(self, params: Params, problem: Problem) -> Any:
        """I(0)."""
        return problem.infectious

    def groups(self, lots: BySlot, problem: Problem) -> SlotIndex:
        """The group of each, in a simulation."""
        return members_of(problem.by_group["infectious"], jnp.arange(len(lots)))

    def first_by_group(self, problem: Problem) -> Any:
        """How many of ``problem.infectious`` each group has at a chain's start."""
        return problem.by_group["infectious"]

    def spare_slots(self, problem: Problem) -> float:
        """The slots to allow at first for more than ``problem.infectious``."""
        return 0

    def first(self, uniform: Scalar, room: Count, problem: Problem) -> Params:
        """Its unknowns, for a chain's start in which ``room`` more people would fit."""
        return {}

    def unsettled_slots(self, path: Path) -> Count | None:
        """How many slots it has put before all others, if that number changes."""
        return None


@dataclass(frozen=True)
class UnknownSeeds(Seeds):
    """A number with a discrete prior. Its entry in ``Params`` always equals the path's."""

    in_paper = False

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        known = data and data.infectious is not None
        return cls() if INFECTIOUS.name in model.priors and not known else None

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (INFECTIOUS,)

    def most(self, model: Model, data: Incidence) -> float:
        return known_bounds(model.priors[INFECTIOUS.name])[1]

    def usual(self, model: Model, problem: Problem) -> Any:
        return np.clip(guess_seeds(problem), *known_bounds(model.priors[INFECTIOUS.name]))

    def infectious(self, params: Params, problem: Problem) -> Any:
        return params[INFECTIOUS.name].astype(jnp.int32)

    def groups(self, lots: BySlot, problem: Problem) -> SlotIndex:
        return problem.mixing.seed_groups(lots, problem)

    def first_by_group(self, problem: Problem) -> Any:
        """First those that are needed, and then the others like the early counts."""
        early = jnp.cumsum(problem.apart.counts[:, :2].sum(axis=1) + 1 / problem.groups)
        sums = jnp.zeros(problem.groups)
        fewest, leading = fewest_seeds(problem.apart, 0), leading_seeds(problem)
        for wanted in (fewest, jnp.maximum(leading - fewest, 0), jnp.minimum(leading, fewest)):
            sums += jnp.minimum(jnp.cumsum(wanted), problem.infectious - sums[-1])
        sums += jnp.round(early / early[-1] * (problem.infectious - sums[-1]))
        return jnp.diff(sums, prepend=0).astype(jnp.int32)

    def spare_slots(self, problem: Problem) -> float:
        return 4 * int(problem.infectious) + 100

    def first(self, uniform: Scalar, room: Count, problem: Problem) -> Params:
        """The prior's favourite among numbers near the usual, which differs between chains."""
        usual = jnp.maximum(problem.infectious, 1)
        numbers = jnp.append(jnp.round(usual * jnp.exp(jnp.linspace(0, 3, 32))), problem.infectious)
        pull = 2 * (jnp.log((numbers + 0.1) / usual) - uniform) ** 2
        scores = log_mass(problem.priors[INFECTIOUS.name], numbers) - pull
        scores = jnp.where(numbers <= problem.infectious + room, scores, -jnp.inf)
        return {INFECTIOUS.name: numbers[jnp.argmax(scores)]}

    def unsettled_slots(self, path: Path) -> Count:
        return path.infectious

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        return log_mass(problem.priors[INFECTIOUS.name], params[INFECTIOUS.name]).sum()

    def moves(self, problem: Problem) -> dict[str, Use]:
        counted = problem.observation.event == len(problem.stages)  # Their removals are.
        return {"seeds": Use()} | ({"first-case": Use()} if counted else {})
