"""A model and its data as one pytree of padded arrays, which is all that the kernels see."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import jax
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Int

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arrays import sum_by
from pdsir_jax.model.axes import ByBreak, ByEdge, ByInterval, ByPiece, Count, Params, Scalar
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.force import Force
from pdsir_jax.model.parts import (
    Delay,
    NoArrivals,
    Observation,
    Part,
    Removals,
    Seeds,
    Stage,
    Start,
    Steady,
    Transmission,
    parts_of,
)
from pdsir_jax.model.parts.progression import Period
from pdsir_jax.model.parts.stream import Stream
from pdsir_jax.model.prior_tree import Priors
from pdsir_jax.model.priors import StoredPrior
from pdsir_jax.model.unknowns import Unknown, namespace
from pdsir_jax.runtime.checks import InputError

_FEWEST_INTERVALS = 64  # Padding this far costs less than compiling again as data grow.
_Role = TypeVar("_Role", bound=Part)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """Times run from 0. Padding intervals are empty and sit at the end.

    Attributes:
        parts, grid_size: What a compilation is specific to, besides shapes. The grid has the
            equal cells of time of the tables that guide the moves.
        weights: The completeness of each count, and 0 where there is none.
        susceptible: The whole population at risk; infinite if it is not given.
        infectious: I(0), or a guess at it if it is unknown.
        cuts: For each axis of an unknown, the times between its entries.
        breaks: All cuts, in order.
        entries: For each axis, the entry that holds on each piece of time.
        constants: Arguments that were fixed at a number, and whatever else the parts look up.
    """

    parts: tuple[Part, ...] = field(metadata={"static": True})
    grid_size: int = field(metadata={"static": True})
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

    def playing(self, role: type[_Role]) -> list[_Role]:
        return [part for part in self.parts if isinstance(part, role)]

    @property
    def start(self) -> Start:
        return self.playing(Start)[0]

    @property
    def seeds(self) -> Seeds:
        return self.playing(Seeds)[0]

    @property
    def noise(self) -> Steady:
        return self.playing(Steady)[0]

    @property
    def arrivals(self) -> NoArrivals:
        return self.playing(NoArrivals)[0]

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
    def is_plain(self) -> bool:
        """Whether this is the paper's setting: SIR, with every infection counted."""
        return all(part.in_paper for part in self.parts)

    @property
    def unknowns(self) -> list[Unknown]:
        return [unknown for part in self.parts for unknown in part.unknowns]

    @property
    def ridge(self) -> list[str]:
        """The unknowns that move along the ridge, the mean periods first."""
        ordered = sorted(self.unknowns, key=lambda unknown: not unknown.is_duration)
        return [unknown.name for unknown in ordered if unknown.on_ridge]

    @property
    def walkers(self) -> list[str]:
        """The unknowns that take steps of their own, given the path."""
        return [*self.ridge, *(unknown.name for unknown in self.unknowns if unknown.given_path)]

    @property
    def end(self) -> Scalar:
        return self.edges[-1]

    @property
    def initial(self) -> Count:
        """The number of people known to be infected at time 0."""
        return self.infectious + self.exposed

    @property
    def has_interval(self) -> Any:
        """Which intervals are no padding."""
        return np.arange(len(self.counts)) < self.num_intervals

    @property
    def cell_width(self) -> Scalar:
        return self.end / self.grid_size

    def value(self, unknown: Unknown, params: Params) -> Any:
        """The value of an argument that is a number or a prior."""
        name = unknown.name
        return unknown.support.value(params[name]) if name in params else self.constants[name]

    def force(self, params: Params) -> Force:
        xp = namespace(*params.values())
        force = Force(xp.zeros(len(self.breaks) + 1), self.start.susceptible(params, self))
        for part in self.parts:
            force = part.shape_force(force, params, self)
        return force

    def shape_of(self, axis: str | None) -> tuple[int, ...]:
        return (len(self.cuts[axis]) + 1,) if axis else ()

    def length_of(self, axis: str) -> int:
        """The entries of an axis that are no padding. The problem must not be traced."""
        return int(self.num_intervals) if axis == "interval" else self.shape_of(axis)[0]

    def has_entry(self, axis: str | None) -> Any:
        """Which entries of an axis are no padding."""
        return self.has_interval if axis == "interval" else True

    def by_piece(self, values: Any, axis: str | None) -> ByPiece:
        """Spread values along an axis over the pieces of time."""
        if axis is None:
            return values[..., None]
        return values[..., self.entries[axis]]

    def total_by(self, values: ByPiece, axis: str | None) -> Array:
        """Add up values by piece along an axis."""
        if axis is None:
            return values.sum()
        (size,) = self.shape_of(axis)
        return values if len(self.cuts) == 1 else sum_by(values, self.entries[axis], size)


def make_problem(model: Model, data: Incidence, like: Problem | None = None) -> Problem:
    """Check that the model suits the data, and pad them, if need be as far as ``like``."""
    problem = without_priors(model, data, intervals=len(like.counts) if like else 0)
    problem = replace(problem, grid_size=max(problem.grid_size, like.grid_size if like else 0))
    names = {name for unknown in problem.unknowns for name in unknown.names}
    priors = model.all_priors(data.edges[-1] - data.edges[0])
    priors = {name: prior for name, prior in priors.items() if name in names}
    problem = replace(problem, priors=Priors({n: _in_float64(n, p) for n, p in priors.items()}))
    more = {n: x for part in problem.parts for n, x in part.prior_constants(problem).items()}
    return replace(problem, constants=problem.constants | more)


def without_priors(
    model: Model,
    data: Incidence,
    traced_edges: Any = None,
    *,
    checked: bool = True,
    intervals: int = 0,
) -> Problem:
    """Enough to simulate from. ``traced_edges`` replace the data's, unchecked."""
    if not isinstance(model, Model):
        raise InputError(f"model must be pdsir.SIR(...) or pdsir.SEIR(...), but is {model!r}.")
    if not isinstance(data, Incidence):
        raise InputError(
            f"data must be a pdsir.Incidence, but is a {type(data).__name__}. Build one, or use "
            "pdsir.read_incidence."
        )
    parts, edges = parts_of(model, data), data.edges if traced_edges is None else traced_edges
    xp, padding = (
        namespace(edges),
        (0, _power_of_two(max(_FEWEST_INTERVALS, intervals, len(data.counts))) - len(data.counts)),
    )
    edges = xp.pad(edges, padding, mode="edge")
    constants = {n: np.float64(x) for n, x in model.numbers_or_priors.items() if type(x) is float}
    cuts: dict[str, Any] = {}
    for part in parts:
        if checked and traced_edges is None:
            part.check(model, data)
        cuts |= {axis: times - edges[0] for axis, times in part.cuts(model, edges).items()}
        constants |= part.constants(model, data, edges - edges[0])
    breaks = xp.sort(xp.concatenate([xp.zeros(0), *cuts.values()]))
    starts, end = xp.append(0, breaks), edges[-1] - edges[0]
    # The empty pieces of the padding get the entry of the last interval.
    inner = {axis: xp.where(times < end, times, np.inf) for axis, times in cuts.items()}
    arrays: dict[str, Any] = {
        "edges": edges - edges[0],
        "num_intervals": np.int32(len(data.counts)),
        "counts": np.pad(data.filled_counts, padding).astype(np.int32),
        "weights": np.pad(data.weights, padding),
        "susceptible": np.float64(data.susceptible or np.inf),
        "infectious": np.int32(data.infectious or 0),
        "exposed": np.int32(data.exposed),
        "entries": {axis: xp.searchsorted(times, starts, "right") for axis, times in inner.items()},
        "constants": constants,
    }
    # Four cells an interval, and more for many cases, which resolve finer detail.
    cells = _power_of_two(max(256, 4 * len(data.counts), 4 * math.sqrt(data.total)))
    problem = Problem(parts, cells, cuts=cuts, breaks=breaks, priors=Priors(), **arrays)
    usual: Any = np.asarray(problem.seeds.usual(model, problem), np.int32).reshape(())[()]
    return replace(problem, infectious=usual)


def padded_size(slots: float, sizes_per_doubling: int = 4) -> int:
    """Round up to one of a few sizes, so that a compilation serves many data sets."""
    if slots <= 128:
        return 32 if slots <= 32 else 128
    step = _power_of_two(slots) // (2 * sizes_per_doubling)
    return step * math.ceil(slots / step)


def _power_of_two(least: float) -> int:
    return 1 << math.ceil(math.log2(least))


def _in_float64(name: str, prior: Any) -> dist.Distribution:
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
