"""A model and its data as one pytree of padded arrays, which is all that an engine sees."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import jax
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Int

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.axes import (
    ByBreak,
    ByEdge,
    ByInterval,
    ByPiece,
    Constants,
    Count,
    Params,
    Scalar,
)
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.force import Force
from pdsir_jax.model.parts import parts_of
from pdsir_jax.model.parts.arrivals import IMPORTED
from pdsir_jax.model.parts.change_points import CHANGE_POINTS, ORIGIN
from pdsir_jax.model.parts.delay import Delay
from pdsir_jax.model.parts.groups import Population
from pdsir_jax.model.parts.infectives import Infectives
from pdsir_jax.model.parts.observation import Observation
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.parts.progression import Period, Stage
from pdsir_jax.model.parts.removals import Removals
from pdsir_jax.model.parts.start import Start
from pdsir_jax.model.parts.stream import Stream
from pdsir_jax.model.parts.transmission import Transmission
from pdsir_jax.model.prior_tree import Priors
from pdsir_jax.model.priors import Prior, StoredPrior
from pdsir_jax.model.randomness import Randomness
from pdsir_jax.model.unknowns import Unknown, namespace
from pdsir_jax.runtime.arrays import sum_by
from pdsir_jax.runtime.checks import InputError

_FEWEST_INTERVALS = 64  # Padding this far costs less than compiling again as data grow.
_SERIES = ("counts", "weights", "susceptible", "infectious", "exposed")
_Role = TypeVar("_Role", bound=Part)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """Times run from 0. Padding intervals are empty and sit at the end.

    Attributes:
        parts: What a compilation is specific to, besides shapes.
        weights: The completeness of each count, and 0 where there is none.
        susceptible: The whole population at risk; infinite if it is not given.
        infectious: I(0), or 0 if it is unknown.
        cuts: For each axis of an unknown, the times between its entries.
        breaks: All cuts, in order. Those of unknown change points are set by :meth:`at`.
        entries: For each axis, the entry that holds on each piece of time.
        constants: Arguments that were fixed at a number, and whatever else the parts look up.
        by_group: With two or more groups, the series and the people of each, along a first axis
            and under their names here or among the constants. Those others are then the totals.
    """

    parts: tuple[Part, ...] = field(metadata={"static": True})
    edges: ByEdge
    num_intervals: Count
    counts: Int[Array, " interval"]
    weights: ByInterval
    susceptible: Scalar
    infectious: Count
    exposed: Count
    cuts: dict[str, Array]
    breaks: ByBreak
    entries: dict[str, Int[Array, " piece"]]
    constants: dict[str, Array]
    priors: Priors
    by_group: dict[str, Array]

    def playing(self, role: type[_Role]) -> list[_Role]:
        """The parts of this kind."""
        return [part for part in self.parts if isinstance(part, role)]

    @property
    def start(self) -> Start:
        return self.playing(Start)[0]

    @property
    def infectives(self) -> Infectives:
        return self.playing(Infectives)[0]

    @property
    def mixing(self) -> Population:
        return self.playing(Population)[0]

    @property
    def groups(self) -> int:
        return self.by_group["counts"].shape[-2] if self.by_group else 1

    @property
    def pooled(self) -> Self:
        """The problem with all groups taken as one."""
        parts = tuple(part.pooled() for part in self.parts)
        names = {name for part in parts for unknown in part.unknowns for name in unknown.names}
        priors = Priors({name: prior for name, prior in self.priors.items() if name in names})
        return replace(self, parts=parts, priors=priors, by_group={})

    @property
    def apart(self) -> Self:
        """The problem with the series and the people of each group along a first axis."""
        return self.pooled.with_series(self.by_group) if self.by_group else self

    def with_series(self, series: dict[str, Any]) -> Self:
        """The problem with these counts, people or constants in place of its own."""
        own = {name: values for name, values in series.items() if name in _SERIES}
        others = {name: values for name, values in series.items() if name not in _SERIES}
        return replace(self, constants=self.constants | others, **own)

    @property
    def arrivals(self) -> Array:
        """The number of people known to have arrived infectious in each interval."""
        return self.constants.get(IMPORTED, 0 * self.counts)

    @property
    def stages(self) -> list[Stage]:
        return self.playing(Stage)

    @property
    def transmission(self) -> Transmission:
        return self.playing(Transmission)[0]

    @property
    def observation(self) -> Observation:
        return self.playing(Observation)[0]

    @property
    def streams(self) -> list[Stream]:
        """The counts, and then any stream of removals."""
        return self.playing(Stream)

    @property
    def removal_streams(self) -> list[Removals]:
        return self.playing(Removals)

    @property
    def delays(self) -> list[Delay]:
        return self.playing(Delay)

    @property
    def waits(self) -> list[Period]:
        """The periods that pass from an infection until it is seen."""
        return [*self.stages[: self.observation.event], *self.delays]

    @property
    def unknowns(self) -> list[Unknown]:
        return [unknown for part in self.parts for unknown in part.unknowns]

    @property
    def end(self) -> Scalar:
        return self.edges[-1]

    @property
    def initial(self) -> Count:
        """The number of people known to be infected at time 0."""
        return self.infectious + self.exposed

    @property
    def has_interval(self) -> Array:
        """Which intervals are no padding."""
        return self.num_intervals > np.arange(len(self.edges) - 1)

    def value(self, unknown: Unknown, params: Params) -> Array:
        """The value of an argument that is a number or a prior."""
        name = unknown.name
        return unknown.support.value(params[name]) if name in params else self.constants[name]

    def at(self, params: Params) -> Self:
        """The problem with its pieces of time cut at any unknown change points in ``params``.

        If those have a leading axis of draws, so have ``breaks`` and ``entries``.
        """
        if CHANGE_POINTS.name not in params:
            return self
        changes = params[CHANGE_POINTS.name] - self.constants[ORIGIN]
        xp, others = namespace(changes), self.cuts.get("interval", np.zeros(0))
        # Both are in order, so the place of each change among the breaks needs no sort.
        places = (others < changes[..., None]).sum(axis=-1) + np.arange(changes.shape[-1])
        pieces = np.arange(len(others) + changes.shape[-1] + 1)
        segment = (places[..., None] < pieces).sum(axis=-2)
        entries, interval = {"segment": segment}, pieces - segment
        if len(others):
            entries["interval"] = xp.minimum(interval, self.num_intervals - 1)
        at_changes = xp.take_along_axis(changes, xp.maximum(segment[..., 1:] - 1, 0), axis=-1)
        breaks = xp.where(
            xp.diff(segment) > 0, at_changes, xp.append(others, 0)[interval[..., :-1]]
        )
        return replace(self, cuts=self.cuts | {"segment": changes}, breaks=breaks, entries=entries)

    def force(self, params: Params) -> Force:
        """The force on each piece of time between the ``breaks`` of :meth:`at`."""
        xp, problem = namespace(*params.values()), self.at(params)
        force = Force(xp.zeros(problem.breaks.shape[-1] + 1), self.start.susceptible(params, self))
        for part in self.parts:
            force = part.shape_force(force, params, problem)
        return force

    @property
    def thins(self) -> bool:
        """Whether each count is a plain share of the events, with no error of its own."""
        return not any(part.distorts_counts for part in self.parts)

    def count_factors(self, params: Params, randomness: Randomness | None = None) -> Any:
        """The factor on each count's mean by ``(group, interval)``: systematic, or with errors."""
        shape, total = (self.groups, len(self.edges) - 1), np.ones((1, 1))
        for part in self.parts:
            factors = part.count_factors(params, self)
            total = total * (factors[..., None, :] if np.ndim(factors) else factors)
            errors: Any = (
                part.count_errors(params, self, randomness, math.prod(shape)) if randomness else 1
            )
            total = total * (errors.reshape(*errors.shape[:-1], *shape) if np.ndim(errors) else 1)
        return total

    def shape_of(self, axis: str | None) -> tuple[int, ...]:
        lengths = {name: n for part in self.parts for name, n in part.axes(self).items()}
        if axis in (lengths := lengths | {"group": self.groups}):
            return (lengths[axis],)
        if axis == "change_point":
            return self.cuts["segment"].shape[-1:]
        return (self.cuts[axis].shape[-1] + 1,) if axis else ()

    def shape_of_prior(self, unknown: Unknown) -> tuple[int, ...]:
        """The shape of the entries to which a stated prior applies."""
        shape = () if unknown.prior_on_first else self.shape_of(unknown.axis)
        return (shape[0] - 1,) if unknown.is_relative else shape

    def length_of(self, axis: str) -> int:
        """The entries of an axis that are no padding. The problem must not be traced."""
        return int(self.num_intervals) if axis == "interval" else self.shape_of(axis)[0]

    def has_entry(self, axis: str | None) -> Array | bool:
        """Which entries of an axis are no padding."""
        return self.has_interval if axis == "interval" else True

    def by_piece(self, values: Array, axis: str | None) -> ByPiece:
        """Spread values along an axis over the pieces of time."""
        if axis is None:
            return values[..., None]
        entries = self.entries[axis]
        if entries.ndim > 1:
            return namespace(values, entries).take_along_axis(values, entries, axis=-1)
        return values[..., entries]

    def total_by(self, values: ByPiece, axis: str | None) -> Array:
        """Add up values by piece along an axis."""
        if axis is None:
            return values.sum()
        (size,) = self.shape_of(axis)
        return values if len(self.cuts) == 1 else sum_by(values, self.entries[axis], size)


def make_problem(
    model: Model, data: Incidence, like: Problem | None = None, *, length: int = 0
) -> Problem:
    """Check that the model suits the data, and pad them, if need be as far as ``like``."""
    problem = without_priors(model, data, length=len(like.counts) if like else length)
    names = {name for unknown in problem.unknowns for name in unknown.names}
    priors = {name: prior for name, prior in priors_for(model, data).items() if name in names}
    return replace(problem, priors=Priors({n: in_float64(n, p) for n, p in priors.items()}))


def priors_for(model: Model, data: Incidence) -> dict[str, Prior]:
    """A prior for every unknown, cut off where the model and the data rule out its values."""
    priors = model.all_priors(data.edges[-1] - data.edges[0])
    return priors | {n: x for part in parts_of(model) for n, x in part.priors(model, data).items()}


def without_priors(
    model: Model,
    data: Incidence,
    traced_edges: ByEdge | None = None,
    *,
    checked: bool = True,
    length: int = 0,
) -> Problem:
    """Enough to simulate from. ``traced_edges`` replace the data's, unchecked.

    The intervals are padded to ``length``, or by default to a power of two.
    """
    if not isinstance(model, Model):
        raise InputError(f"model must be pdsir.SIR(...) or pdsir.SEIR(...), but is {model!r}.")
    if not isinstance(data, Incidence):
        raise InputError(
            f"data must be a pdsir.Incidence, but is a {type(data).__name__}. Build one, or use "
            "pdsir.read_incidence."
        )
    data = model.as_counted(data)
    parts, edges = parts_of(model, data), data.edges if traced_edges is None else traced_edges
    xp = namespace(edges)
    if length < len(data.counts):
        length = power_of_two(max(_FEWEST_INTERVALS, len(data.counts)))
    edges = xp.pad(edges, (0, length - len(data.counts)), mode="edge")
    stated = model.numbers_or_priors.items()
    constants: Constants = {name: np.float64(x) for name, x in stated if type(x) is float}
    cuts: dict[str, Any] = {}
    for part in parts if checked and traced_edges is None else ():
        part.check(model, data)
    for part in parts:
        cuts |= {axis: times - edges[0] for axis, times in part.cuts(model, edges).items()}
        constants |= part.constants(model, data, edges - edges[0])
    breaks = xp.sort(xp.concatenate([xp.zeros(0), *cuts.values()]))
    starts, end = xp.append(0, breaks), edges[-1] - edges[0]
    # The empty pieces of the padding get the entry of the last interval.
    inner = {axis: xp.where(times < end, times, np.inf) for axis, times in cuts.items()}
    arrays: dict[str, Any] = {
        "edges": edges - edges[0],
        "num_intervals": np.int32(len(data.counts)),
        "entries": {axis: xp.searchsorted(times, starts, "right") for axis, times in inner.items()},
        "constants": constants,
        "by_group": _series(parts, data, length) if len(data.groups or ()) > 1 else {},
    }
    for name, values in _series(parts, data.pooled, length).items():
        (arrays if name in _SERIES else constants)[name] = values
    return Problem(parts, cuts=cuts, breaks=breaks, priors=Priors(), **arrays)


def _series(parts: tuple[Part, ...], data: Incidence, intervals: int) -> dict[str, Any]:
    """The numbers that go by group if the data do."""
    series: Constants = {"counts": data.filled_counts, "weights": data.weights}
    series |= {name: values for part in parts for name, values in part.series(data).items()}
    padding = [(0, 0)] * bool(data.groups) + [(0, intervals - len(data.counts))]
    nobody = np.zeros(data.counts.shape[1:], np.int64)
    return {name: np.pad(values.T, padding) for name, values in series.items()} | {
        "susceptible": nobody
        + np.float64(np.inf if data.susceptible is None else data.susceptible),
        "infectious": nobody + np.int64(0 if data.infectious is None else data.infectious),
        "exposed": nobody + np.int64(data.exposed),
    }


def power_of_two(least: float) -> int:
    return 1 << math.ceil(math.log2(least))


def in_float64(name: str, prior: Prior) -> dist.Distribution:
    if isinstance(prior, StoredPrior):
        raise InputError(
            f"The prior on {name}, {prior.text}, was stored as a description only. Build the "
            "model again to fit it."
        )

    def widen(leaf: Any) -> np.ndarray:
        values = np.asarray(leaf)
        exact = values.dtype == bool or (values.dtype.kind in "iu" and prior.support.is_discrete)
        return values if exact else values.astype(np.float64)

    return jax.tree.map(widen, prior)
