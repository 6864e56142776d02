"""What the driver needs of an inference engine. The driver is in ``pdsir_jax.sampling``."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.keys import key_of_step

if TYPE_CHECKING:
    import xarray as xr

    from pdsir_jax.data.incidence import Incidence
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

# Under vmap the host looks at the chains after so many iterations, so they end half as many late.
BATCH_STEPS = 64

Shared = TypeVar("Shared")  # A pytree that is computed once, and that no chain changes.
State = TypeVar("State")  # A pytree of arrays: all that one chain changes.
Notes = TypeVar("Notes")
Arrays = dict[str, np.ndarray]
Diagnostics = dict[str, tuple[float, float]]  # ESS and R-hat, by what they are of.


class RefusalError(InputError):
    """One engine cannot fit this model to these data, though another may."""


class Clock(NamedTuple):
    """Where a chain stands before a step.

    Attributes:
        iteration: The steps that it has made so far.
        warmed: The steps of warm-up among them.
        warmup: The length of warm-up. The driver triples it if the chains turn out to mix slowly,
            so ``warming`` can become true again.
    """

    iteration: Array | int
    warmed: Array | int
    warmup: Array | int

    @property
    def warming(self) -> Array:
        return jnp.less(self.warmed, self.warmup)

    def after(self, steps: Array | int) -> Clock:
        warmed = jnp.minimum(self.warmed + steps, self.warmup)
        return Clock(self.iteration + steps, warmed, self.warmup)


class Outcome(NamedTuple):
    """What a step did.

    Attributes:
        counts: By counter, two floats: how often something happened (an acceptance, a
            divergence), and how often it could have. The driver adds them up after warm-up.
        overflowed: Whether the state's arrays were too short. The driver then discards the steps,
            and repeats them with :meth:`Engine.enlarged`.
    """

    counts: dict[str, Array]
    overflowed: Array | bool = False


class Needs(NamedTuple):
    """How long an engine's chains run by default, and what they cost.

    Attributes:
        warmup: Iterations of warm-up.
        limit: The sampling iterations after which a chain gives up.
        chunk: The iterations that a CPU core makes in a fifth of a second, by a fixed model of
            costs. The host takes stock after so many, which is how soon Ctrl-C acts.
        size: The length of the longest array that is kept of the hidden epidemic.
        chain_bytes: Roughly the memory that a running chain takes.
        per_effective_draw: A guess at the iterations for one effective draw.
    """

    warmup: int
    limit: int
    chunk: float
    size: int
    chain_bytes: int
    per_effective_draw: float = 2.0


@dataclass(frozen=True)
class Engine(ABC, Generic[Shared, State]):
    """A sampler, set up for one model and one data set.

    A subclass is a frozen dataclass under ``jax.tree_util.register_dataclass``. Engines with the
    same static fields and shapes share their compiled programs, and can be stacked for ``vmap``.

    Attributes:
        name: Its name in the registry.
        options: The options of ``fit`` that are its own, which :meth:`set_up` gets if they are set.
        watched: Whole numbers that a draw has besides the parameters, each with words for it.
            The chains must agree on them too.
        starts_quickly: Whether :meth:`prepare` and :meth:`start` run so briefly that a single fit
            should compile them without optimisation.
        factorises: Whether its programs call LAPACK.
        faster: What to tell a user who faces a long wait.
    """

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()
    watched: ClassVar[Mapping[str, str]] = {}
    starts_quickly: ClassVar[bool] = False
    factorises: ClassVar[bool] = False
    faster: ClassVar[str] = ""

    problem: Problem

    # Setting up, on the host.

    @staticmethod
    def refusal(model: Model, data: Incidence) -> str | None:
        """Why it cannot fit these, with the fix, or ``None`` if it can."""
        return None

    @classmethod
    @abstractmethod
    def set_up(cls, model: Model, data: Incidence, *, like: Self | None, many: bool) -> Self:
        """The engine for these, with NumPy arrays. It too may raise :class:`RefusalError`.

        Args:
            like: An engine for more of the same data, whose shapes this one should take.
            many: Whether to pad more coarsely, so that many data sets need few programs.
        """

    @property
    @abstractmethod
    def needs(self) -> Needs:
        """These must follow from the static fields and the shapes alone."""

    @property
    @abstractmethod
    def counters(self) -> tuple[str, ...]:
        """The names in ``Outcome.counts``."""

    # Pure functions, which the driver compiles in 64 bits.

    @abstractmethod
    def prepare(self) -> Shared:
        """What the chains share, such as a mode. A run that resumes computes it again."""

    @abstractmethod
    def start(
        self, key: Array, shared: Shared, init: dict[str, Array] | None
    ) -> tuple[State, Array]:
        """A first state, at any named values in ``init``, and whether its density is finite."""

    @abstractmethod
    def step(
        self, key: Array, shared: Shared, state: State, clock: Clock, *, batched: bool
    ) -> tuple[State, Outcome]:
        """One iteration, which adapts only while ``clock.warming``. ``batched`` means ``vmap``."""

    @abstractmethod
    def draw(self, shared: Shared, state: State) -> dict[str, Array]:
        """The reported parameters, padded as the problem is, and the ``watched`` numbers."""

    @abstractmethod
    def hidden(self, shared: Shared, state: State) -> dict[str, Array]:
        """What to keep of the hidden epidemic. It is evaluated at every step, and kept at some."""

    def batch_steps(
        self,
        words: Array,
        shared: Shared,
        state: State,
        clock: Clock,
        notes: Notes,
        note_outcome: Callable[[Notes, Outcome, Array], Notes],
        note_state: Callable[[Notes, State, Array], Notes],
    ) -> tuple[State, Notes]:
        """``BATCH_STEPS`` iterations under ``vmap``. The callbacks get the index of the step."""

        def iterate(index: Array, carry: tuple[State, Notes]) -> tuple[State, Notes]:
            now = clock.after(index)
            key = key_of_step(words, now.iteration)
            state, outcome = self.step(key, shared, carry[0], now, batched=True)
            return state, note_state(note_outcome(carry[1], outcome, index), state, index)

        return jax.lax.fori_loop(0, BATCH_STEPS, iterate, (state, notes))

    def with_cache(self, state: State) -> State:
        """The state with whatever steps pass to each other, but a checkpoint need not hold."""
        return state

    def without_cache(self, state: State) -> State:
        """The inverse of :meth:`with_cache`."""
        return state

    def blank_shared(self) -> Shared | None:
        """Arrays of the shapes that :meth:`prepare` gives, so that the steps can compile first."""
        return None

    def enlarged(self, factor: float, *, many: bool) -> Self:
        """The engine with arrays about so many times as long, after an overflow."""
        raise NotImplementedError(f"The {self.name} engine never overflows.")

    def resized(self, state: State) -> State:
        """The state of an engine with shorter arrays, padded for this one. It is pure."""
        return state

    # Results, on the host. ``counts`` are the totals of all chains since warm-up.

    @abstractmethod
    def dataset(self, hidden: Arrays, draws: Arrays, data: Incidence) -> xr.Dataset:
        """What the fit stores of the hidden epidemic. All arrays have ``path`` as first axis.

        The driver adds the parameters in ``draws`` to the result.
        """

    def diagnostics(self, counts: Arrays) -> Diagnostics:
        """Further effective sample sizes that a run must reach before it stops."""
        return {}

    def objections(self, counts: Arrays) -> list[str]:
        """Reasons not to call a run converged that more draws would not cure, as sentences.

        The driver first tries a longer warm-up.
        """
        return []

    def warnings(
        self, model: Model, data: Incidence, posterior: xr.Dataset, kept: xr.Dataset
    ) -> list[str]:
        """Warnings of its own. ``kept`` is from :meth:`dataset`, or empty if none was kept."""
        return []

    def details(self, states: Sequence[State], counts: Arrays) -> dict[str, Any]:
        """Its entries of ``Fit.run``, which must be fit for JSON."""
        rates = {name: float(done / tried) for name, (done, tried) in counts.items() if tried}
        return {"acceptance": rates}

    # Checkpoints.

    def saved(self, state: State) -> Arrays:
        """One chain's arrays by name."""
        return {
            "state/" + jax.tree_util.keystr(path, simple=True, separator="/"): leaf
            for path, leaf in jax.tree.leaves_with_path(state)
        }

    def restored(self, saved: Arrays, fresh: State) -> tuple[Self, State]:
        """The inverse of :meth:`saved`, with an engine of the size that the state had.

        It raises ``KeyError`` or ``ValueError`` if the arrays are not those of such a state.
        """
        leaves = [saved[name].reshape(np.shape(x)) for name, x in self.saved(fresh).items()]
        return self, jax.tree.unflatten(jax.tree.structure(fresh), leaves)

    def migrated(self, arrays: Arrays, version: int, fresh: State) -> Arrays:
        """All arrays of a checkpoint in an earlier format, as the present one would hold them."""
        return arrays


AnyEngine = Engine[Any, Any]
