"""A model and its data as one pytree of padded arrays, which is all that the kernels see."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.compartments import LATENT, Model, Stage
from pdsir_jax.model.periods import PeriodFamily
from pdsir_jax.model.prior_tree import Priors
from pdsir_jax.model.priors import StoredPrior
from pdsir_jax.runtime.checks import InputError


@dataclass(frozen=True)
class Structure:
    """What one compilation is specific to, besides the capacity of the path.

    Attributes:
        families: The stage and family of each period, in order.
        event: The counted event. SIR has no onsets of its own, so they are infections.
        hidden: Whether the number of infected individuals is unknown.
        coordinates: The unknowns other than beta, in the order of ``Params.coordinates``.
        grid_size: The number of equal cells of time in the tables that guide the moves.
    """

    families: tuple[tuple[Stage, PeriodFamily], ...]
    event: str
    hidden: bool
    coordinates: tuple[str, ...]
    grid_size: int

    @property
    def has_latent(self) -> bool:
        return len(self.families) == 2

    @property
    def is_plain(self) -> bool:
        """Whether this is the paper's setting: SIR, with every infection counted."""
        return not self.hidden and not self.has_latent

    @property
    def max_windows(self) -> int:
        return self.grid_size // 4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """Times run from 0. Padding intervals are empty and sit at the end."""

    structure: Structure = field(metadata={"static": True})
    edges: Array
    counts: Array
    observed: Array
    susceptible: Array
    infectious: Array
    exposed: Array
    change_points: Array
    reporting: Array
    priors: Priors

    @property
    def end(self) -> Array:
        return self.edges[-1]

    @property
    def initial(self) -> Array:
        """The number of people already infected at time 0."""
        return self.infectious + self.exposed

    @property
    def first_countable(self) -> Any:
        """The number of initial individuals whose counted event came before time 0."""
        return {"infection": self.initial, "onset": self.infectious, "removal": 0}[
            self.structure.event
        ]

    @property
    def cell_width(self) -> Array:
        return self.end / self.structure.grid_size


def make_problem(model: Model, data: Incidence) -> Problem:
    """Check that the model suits the data, and pad them."""
    if not isinstance(model, Model):
        raise InputError(f"model must be pdsir.SIR(...) or pdsir.SEIR(...), but is {model!r}.")
    if not isinstance(data, Incidence):
        raise InputError(
            f"data must be a pdsir.Incidence, but is a {type(data).__name__}. Build one, or use "
            "pdsir.read_incidence."
        )
    susceptible, infectious = data.population()
    check_setting(model, data.edges, data.exposed)
    priors = model.all_priors(data.edges[-1] - data.edges[0])
    event = "infection" if data.event == "onset" and LATENT not in model.families else data.event
    complete = data.observed.all() and isinstance(model.reporting, float) and model.reporting == 1
    means = [stage.mean for stage in model.families]
    others = [stage.shape for stage in model.families] + ["reporting"]
    # Four cells an interval, and more for many cases, which resolve finer detail.
    cells = max(256, 4 * len(data.counts), 4 * math.sqrt(data.total))
    structure = Structure(
        families=tuple((stage, f.without_prior()) for stage, f in model.families.items()),
        event=event,
        hidden=not (complete and event == "infection"),
        coordinates=(*means, *(name for name in others if name in priors)),
        grid_size=_power_of_two(cells),
    )
    padding = (0, _power_of_two(max(16, len(data.counts))) - len(data.counts))
    arrays: dict[str, Any] = {
        "edges": np.pad(data.edges - data.edges[0], padding, mode="edge"),
        "counts": np.pad(data.filled_counts, padding).astype(np.int32),
        "observed": np.pad(data.observed, padding),
        "susceptible": np.float64(susceptible),
        "infectious": np.int32(infectious),
        "exposed": np.int32(data.exposed),
        "change_points": np.array(model.change_points, float) - data.edges[0],
        "reporting": np.float64(model.reporting if "reporting" not in priors else 1),
    }
    widened = Priors({name: _in_float64(name, prior) for name, prior in priors.items()})
    return Problem(structure, priors=widened, **arrays)


def check_setting(model: Model, edges: np.ndarray, exposed: int) -> None:
    """Refuse change points outside the edges, and exposed people in a model without them."""
    for time in model.change_points:
        if not edges[0] < time < edges[-1]:
            raise InputError(
                f"The change point {time:g} is outside the data, which run from {edges[0]:g} to "
                f"{edges[-1]:g}. Move it inside, or leave it out."
            )
    if exposed and LATENT not in model.families:
        raise InputError("SIR has nobody exposed. Use SEIR, or count them as infectious.")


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
