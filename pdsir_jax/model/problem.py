"""A model and its data as one pytree of padded arrays, which is all that the kernels see."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Int

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arrays import count_below, sum_by, take
from pdsir_jax.model.axes import ByBreak, ByEdge, ByPiece, Count, Params, Scalar
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.force import Force
from pdsir_jax.model.parts import Observation, Part, Stage, Start, Transmission, parts_of
from pdsir_jax.model.prior_tree import Priors
from pdsir_jax.model.priors import StoredPrior
from pdsir_jax.model.unknowns import Unknown, namespace
from pdsir_jax.runtime.checks import InputError

_Role = TypeVar("_Role", bound=Part)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """Times run from 0. Padding intervals are empty and sit at the end.

    Attributes:
        parts, grid_size: What a compilation is specific to, besides shapes. The grid has the
            equal cells of time of the tables that guide the moves.
        cuts: For each axis of an unknown, the times between its entries.
        breaks: All cuts, in order.
        entries: For each axis, the entry that holds on each piece of time.
        constants: Arguments that were fixed at a number, and whatever else the parts look up.
    """

    parts: tuple[Part, ...] = field(metadata={"static": True})
    grid_size: int = field(metadata={"static": True})
    edges: ByEdge
    counts: Int[Array, " interval"]
    observed: Bool[Array, " interval"]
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
    def stages(self) -> list[Stage]:
        return self.playing(Stage)

    @property
    def transmission(self) -> Transmission:
        return self.playing(Transmission)[0]

    @property
    def observation(self) -> Observation:
        return self.playing(Observation)[0]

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
    def end(self) -> Scalar:
        return self.edges[-1]

    @property
    def initial(self) -> Count:
        """The number of people known to be infected at time 0."""
        return self.infectious + self.exposed

    @property
    def cell_width(self) -> Scalar:
        return self.end / self.grid_size

    def is_observed(self, times: Array) -> Array:
        """Whether each time falls in an interval that has a count."""
        return take(jnp.append(self.observed, False), count_below(self.edges[1:], times))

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

    def by_piece(self, values: Any, axis: str | None) -> ByPiece:
        """Spread values along an axis over the pieces of time."""
        if axis is None:
            return values[..., None]
        return values if len(self.cuts) == 1 else values[..., self.entries[axis]]

    def total_by(self, values: ByPiece, axis: str | None) -> Array:
        """Add up values by piece along an axis."""
        if axis is None:
            return values.sum()
        (size,) = self.shape_of(axis)
        return values if len(self.cuts) == 1 else sum_by(values, self.entries[axis], size)


def make_problem(model: Model, data: Incidence) -> Problem:
    """Check that the model suits the data, and pad them."""
    problem = without_priors(model, data)
    priors = model.all_priors(data.edges[-1] - data.edges[0])
    return replace(problem, priors=Priors({n: _in_float64(n, p) for n, p in priors.items()}))


def without_priors(model: Model, data: Incidence, traced_edges: Any = None) -> Problem:
    """Enough to simulate from. ``traced_edges`` replace the data's, unchecked."""
    if not isinstance(model, Model):
        raise InputError(f"model must be pdsir.SIR(...) or pdsir.SEIR(...), but is {model!r}.")
    if not isinstance(data, Incidence):
        raise InputError(
            f"data must be a pdsir.Incidence, but is a {type(data).__name__}. Build one, or use "
            "pdsir.read_incidence."
        )
    susceptible, infectious = data.population()
    parts, edges = parts_of(model, data), data.edges if traced_edges is None else traced_edges
    xp, padding = namespace(edges), (0, _power_of_two(max(16, len(data.counts))) - len(data.counts))
    edges = xp.pad(edges, padding, mode="edge")
    constants = {n: np.float64(x) for n, x in model.numbers_or_priors.items() if type(x) is float}
    cuts: dict[str, Any] = {}
    for part in parts:
        if traced_edges is None:
            part.check(model, data)
        cuts |= {axis: times - edges[0] for axis, times in part.cuts(model, edges).items()}
        constants |= part.constants(model, data, edges - edges[0])
    breaks = xp.sort(xp.concatenate([xp.zeros(0), *cuts.values()]))
    starts = xp.append(0, breaks)
    arrays: dict[str, Any] = {
        "edges": edges - edges[0],
        "counts": np.pad(data.filled_counts, padding).astype(np.int32),
        "observed": np.pad(data.observed, padding),
        "susceptible": np.float64(susceptible),
        "infectious": np.int32(infectious),
        "exposed": np.int32(data.exposed),
        "entries": {axis: xp.searchsorted(times, starts, "right") for axis, times in cuts.items()},
        "constants": constants,
    }
    # Four cells an interval, and more for many cases, which resolve finer detail.
    cells = _power_of_two(max(256, 4 * len(data.counts), 4 * math.sqrt(data.total)))
    return Problem(parts, cells, cuts=cuts, breaks=breaks, priors=Priors(), **arrays)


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
        return values if values.dtype == bool else values.astype(np.float64)

    return jax.tree.map(widen, prior)
