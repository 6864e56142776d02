"""The initial infectives, where their number is unknown: guesses at it, and their groups."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.engines.exact.by_group import drawn_groups
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.model.axes import Count, Scalar
from pdsir_jax.model.parts.groups import LINKED, SIZES, WITHIN
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.problem import Problem
from pdsir_jax.model.unknowns import namespace
from pdsir_jax.runtime.arrays import take


def guess_infectives(problem: Problem) -> Array:
    """As many as the first count, and enough to explain the removals that the cases cannot."""
    least = [
        problem.counts[0],
        1,
        fewest_infectives(problem, 1),
    ]  # One more keeps the outbreak going.
    if problem.by_group:
        least.append((fewest_infectives(problem.apart, 0) + index_cases(problem)).sum())
    xp = namespace(problem.counts)
    return xp.max(xp.asarray(least))


def fewest_infectives(problem: Problem, to_spare: int) -> Array:
    """The fewest that the counted removals need, plus ``to_spare`` while no case can be missed."""
    xp, stream = namespace(problem.counts), problem.observation
    arrivals, removal = problem.arrivals, len(problem.stages)
    others = problem.susceptible + problem.exposed
    removed = [s.counts(problem) - arrivals for s in problem.streams if s.event == removal]
    least = [xp.zeros_like(others), *(x.cumsum(axis=-1).max(axis=-1) - others for x in removed)]
    if not (stream.event == removal or stream.estimated or stream.delayed):
        known = xp.cumsum(stream.chances({}, problem) < 1, axis=-1) == 0  # Nobody was missed yet.
        for each in problem.removal_streams:
            lacking = xp.cumsum(each.counts(problem) - problem.counts - arrivals, axis=-1)
            least.append(xp.where(known, lacking + to_spare, 0).max(axis=-1))
    return xp.max(xp.asarray(least), axis=0)


def index_cases(problem: Problem) -> Array:
    """By group: one for each set of linked groups, in the likeliest source of the set's first
    count.
    """
    xp, groups = namespace(problem.counts), np.arange(problem.groups)
    seen: Any = sum(stream.counts(problem.apart) for stream in problem.streams) > 0
    rank = xp.where(seen.any(axis=1), seen.argmax(axis=1) * len(groups) + groups, np.inf)
    is_first = (rank == xp.where(problem.constants[LINKED], rank, np.inf).min(axis=1)) & (
        rank < np.inf
    )
    sources = problem.constants[WITHIN].argmax(axis=1)
    return (is_first & (sources == groups[:, None])).sum(axis=1)


def spare_slots(problem: Problem) -> int:
    """The slots to allow at first for more initial infectives than were guessed."""
    return 4 * int(problem.infectious) + 100 if INFECTIOUS in problem.unknowns else 0


def unknown_infectives(path: Path, problem: Problem) -> Count | None:
    """The number of initial infectives, if it is unknown. They hold a path's first slots."""
    return path.infectious if INFECTIOUS in problem.unknowns else None


def draw_infective_groups(uniform: Array, problem: Problem) -> Array:
    """Groups from their prior, which is in proportion to the groups' sizes."""
    return drawn_groups(problem.constants[SIZES], uniform)


def log_group_prior(path: Path, problem: Problem) -> Scalar | float:
    """The log of the prior probability of the initial infectives' groups."""
    if path.group is None:
        return 0.0
    sizes = problem.constants[SIZES]
    logs = take(jnp.log(sizes / sizes.sum()), path.group)
    return jnp.where(path.slots < path.infectious, logs, 0).sum()
