"""Transmission that changes suddenly, at times that are known or have priors."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import numpyro.distributions as dist

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.axes import ByEdge, ByPiece, Constants, Params, Scalar
from pdsir_jax.model.cut_off import cut_off, side_by_side
from pdsir_jax.model.force import Force
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.parts.transmission import Transmission
from pdsir_jax.model.priors import Prior, StoredPrior, check_prior, describe_prior
from pdsir_jax.model.supports import known_bounds, log_density
from pdsir_jax.model.unknowns import Time, Unknown, namespace
from pdsir_jax.runtime.checks import InputError, increasing_times, real_number

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

CHANGE = Unknown.called("change", axis="change_point")
CHANGE_POINTS = Unknown.called("change_points", support=Time(), axis="change_point")
ORIGIN = "origin"  # Among a problem's constants: the first edge, on the data's own scale.
# Beside unknown times, a known one varies within this share of the data's span. No count can tell,
# and samplers and diagnostics then need no case for an entry that never moves.
_KNOWN_WITHIN = 1e-9


def clean_change_points(given: Any) -> tuple[Any, ...]:
    """Each as a number or a prior, in order."""
    is_prior = dist.Distribution | StoredPrior
    entries = [given] if isinstance(given, is_prior) else () if given is None else given
    if not isinstance(entries, list | tuple) or not any(isinstance(x, is_prior) for x in entries):
        return tuple(increasing_times("change_points", entries).tolist())
    entries = [x if isinstance(x, is_prior) else real_number("A change point", x) for x in entries]
    for entry in entries:
        if not isinstance(entry, float):
            check_prior("a change point", entry, signed=True)
    for first, second in pairwise(x for x in entries if not isinstance(x, StoredPrior)):
        if time_range(first)[1] > time_range(second)[0] or first == second:
            raise InputError(
                f"The change points {describe_prior(first)} and {describe_prior(second)} overlap, "
                "or are out of order. Give each a range that ends before the next begins."
            )
    return tuple(entries)


def time_range(change_point: Any) -> tuple[float, float]:
    """The first and the last time at which it can lie."""
    return (change_point,) * 2 if isinstance(change_point, float) else known_bounds(change_point)


def has_passed(change_point: Any, time: float) -> bool:
    """Whether it surely lies before this time or, if its prior has no end, on average."""
    last = time_range(change_point)[1]
    return bool((last if np.isfinite(last) else change_point.mean) < time)


@dataclass(frozen=True)
class ChangeTimes(Part):
    """The times between the segments. ``Problem.at`` applies those that are unknown."""

    estimated: bool

    argument = "change_points"

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        known = [isinstance(time, float) for time in model.change_points]
        return cls(not all(known)) if known else None

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (CHANGE_POINTS,) * self.estimated

    def check(self, model: Model, data: Incidence) -> None:
        first, last = data.edges[[0, -1]]
        for time in (x for x in model.change_points if not isinstance(x, StoredPrior)):
            ends = [end for end in time_range(time) if np.isfinite(end)]
            is_at_edge = isinstance(time, float) and time in (first, last)
            if is_at_edge or not all(first <= end <= last for end in ends):
                raise InputError(
                    f"The change point {describe_prior(time)} is outside the data, which run from "
                    f"{first:g} to {last:g}. Move it inside, or leave it out."
                )

    def cuts(self, model: Model, edges: ByEdge) -> Constants:
        if not self.estimated:
            return {"segment": np.array(model.change_points, float)}
        return {"segment": edges[0] + np.zeros(len(model.change_points))}

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> Constants:
        return {ORIGIN: data.edges[0]} if self.estimated else {}

    def priors(self, model: Model, data: Incidence) -> dict[str, Prior]:
        """A prior without ends, such as a normal one, is cut off at those of the data."""
        stored = [time for time in model.change_points if isinstance(time, StoredPrior)]
        if not self.estimated or stored:
            return {CHANGE_POINTS.name: stored[0]} if stored else {}
        first, last = data.edges[[0, -1]]
        width = _KNOWN_WITHIN * (last - first) + 1e3 * np.spacing(max(-first, last))
        each = (
            dist.Uniform(x, x + width) if isinstance(x, float) else x for x in model.change_points
        )
        priors = [cut_off("a change point", prior, first, last) for prior in each]
        return {CHANGE_POINTS.name: side_by_side(priors)}

    def encode(self, named: Params, params: Params, problem: Problem) -> Params:
        if not self.estimated:
            return {}
        times = named[CHANGE_POINTS.name]
        return {CHANGE_POINTS.name: times + namespace(times).zeros(problem.shape_of(CHANGE.axis))}

    def log_prior(self, params: Params, problem: Problem) -> Scalar | float:
        if not self.estimated:
            return 0.0
        return log_density(problem.priors[CHANGE_POINTS.name], params[CHANGE_POINTS.name]).sum()


@dataclass(frozen=True)
class ChangePoints(Transmission):
    """Without drift, each segment has a rate of its own, with an independent prior."""

    axis = "segment"

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return cls(cls.knows_population(data)) if model.change_points else None


@dataclass(frozen=True)
class ChangeFactors(Part):
    """With drift, each change multiplies the drifting rate by a factor, from then on."""

    argument = "drift with change_points"

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return cls() if model.change_points and model.drift is not None else None

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (CHANGE,)

    def encode(self, named: Params, params: Params, problem: Problem) -> Params:
        logs = named[CHANGE.name]
        return {CHANGE.name: logs + namespace(logs).zeros(problem.shape_of(CHANGE.axis))}

    def log_factors(self, params: Params, problem: Problem) -> ByPiece:
        """The log of the product of the factors so far, on each piece of time."""
        logs = params[CHANGE.name]
        xp = namespace(logs)
        sums = xp.concatenate([xp.zeros_like(logs[..., :1]), xp.cumsum(logs, axis=-1)], axis=-1)
        return problem.by_piece(sums, "segment")

    def shape_force(self, force: Force, params: Params, problem: Problem) -> Force:
        return force.scaled(self.log_factors(params, problem))
