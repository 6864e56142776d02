"""The exact engine as the driver sees it: data augmentation with every individual's event times."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.engine import (
    Arrays,
    Clock,
    Diagnostics,
    Engine,
    Needs,
    Notes,
    Outcome,
    RefusalError,
)
from pdsir_jax.engines.exact import checkpoints
from pdsir_jax.engines.exact.adaptation.tuning import adapt
from pdsir_jax.engines.exact.catalogue import check_sampler, moves_of
from pdsir_jax.engines.exact.checkpoints import INFECTED, ChainState
from pdsir_jax.engines.exact.likelihood import position_of
from pdsir_jax.engines.exact.problem import USE_APPROXIMATE, ExactProblem, to_exact
from pdsir_jax.engines.exact.rounds import run_round
from pdsir_jax.engines.exact.start import (
    MAX_CAPACITY,
    capacity_for,
    first_capacity,
    first_state,
    grow,
)
from pdsir_jax.engines.exact.start.mean_field import MeanField, blank_fit, fit_mean_field
from pdsir_jax.engines.exact.state import Info, State
from pdsir_jax.engines.exact.sweep import run_moves
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parameters import into_support, named_params, named_values
from pdsir_jax.model.parts.noise import FACTORS
from pdsir_jax.model.problem import make_problem
from pdsir_jax.runtime import loop_kernels
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    import xarray as xr

_SLOTS_PER_CHUNK = 400_000  # Slots times sweeps in a fifth of a second.
_SLOTS_AT_MOST = 3 * 10**8  # The same in a few minutes, after which a chain gives up.
_GROUPS_PER_SLOT = 4  # So many groups double the time that a slot takes.
_PAPERS_SLOWNESS = 20  # The paper's samplers need so many times the iterations.
_BYTES_PER_SLOT = 600  # A chain's state, proposals and random numbers, with some to spare.
_BYTES_PER_GROUP = 100  # For each slot: the sufficient statistics of a state and its proposal.
_BYTES_PER_CHAIN = 500_000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ExactEngine(Engine[MeanField, ChainState]):
    """Its chains start near the mean-field fit, and its counters are the moves' acceptances.

    Attributes:
        capacity: The slots for individuals in a path.
        sampler, rho: As for :func:`pdsir_jax.fit`.
    """

    name: ClassVar[str] = "exact"
    options: ClassVar[tuple[str, ...]] = ("sampler", "rho")
    # Chains can agree on every parameter, yet not on the hidden cases.
    watched: ClassVar[Mapping[str, str]] = {INFECTED: "the number of hidden cases"}
    starts_quickly: ClassVar[bool] = True
    faster: ClassVar[str] = (
        f"Its time grows with the cases. For an answer in seconds, {USE_APPROXIMATE}."
    )

    problem: ExactProblem
    capacity: int = field(metadata={"static": True})
    sampler: str = field(default="auto", metadata={"static": True})
    rho: np.float64 | None = None

    @classmethod
    def set_up(
        cls,
        model: Model,
        data: Incidence,
        *,
        like: Self | None = None,
        many: bool = False,
        sampler: str = "auto",
        rho: float | None = None,
    ) -> Self:
        longer = like.problem if like else None
        general = make_problem(model, data, longer)
        try:
            problem = to_exact(general, longer)
            capacity = max(first_capacity(problem, 2 if many else 4), like.capacity if like else 0)
        except InputError as error:
            raise RefusalError(str(error)) from None
        check_sampler(sampler, rho, problem)
        return cls(problem, capacity, sampler, None if rho is None else np.float64(rho))

    @property
    def needs(self) -> Needs:
        """Warm-up is long enough for the proposals to settle in most fits."""
        problem, capacity, hidden = self.problem, self.capacity, self.problem.observation.hidden
        warmup = 600 if hidden or len(problem.stages) > 1 else 200 if problem.is_plain else 300
        limit = min(max(_SLOTS_AT_MOST // capacity, 10_000), 60_000 if hidden else 200_000)
        spacing = 50 if hidden else 4 if problem.is_plain and not len(problem.breaks) else 25
        if self.sampler != "auto":
            warmup, limit, spacing = 5000, _PAPERS_SLOWNESS * limit, _PAPERS_SLOWNESS * spacing
        chunk = _SLOTS_PER_CHUNK / max(capacity, 128) / max(1, problem.groups // _GROUPS_PER_SLOT)
        per_slot = _BYTES_PER_SLOT + _BYTES_PER_GROUP * (problem.groups - 1)
        return Needs(
            warmup, limit, chunk, capacity, per_slot * capacity + _BYTES_PER_CHAIN, spacing
        )

    @property
    def counters(self) -> tuple[str, ...]:
        return tuple(moves_of(self.sampler, self.problem))

    def prepare(self) -> MeanField:
        return fit_mean_field(self.problem)

    def blank_shared(self) -> MeanField:
        return blank_fit(self.problem)

    def start(
        self, key: Array, shared: MeanField, init: dict[str, Array] | None
    ) -> tuple[ChainState, Array]:
        problem = self.problem
        params = into_support(named_params(init, problem), problem) if init else None
        options: dict[str, Any] = {"sampler": self.sampler, "rho": self.rho, "params": params}
        state = first_state(key, problem, shared, capacity=self.capacity, **options)
        sums = [leaf.sum() for leaf in jax.tree.leaves(state.position[:2])]
        parts = (problem.transmission, problem.start, *problem.streams)
        total = log_terms(state.position, problem, *parts) + sum(sums)
        return self.without_cache(_of_chain(state)), jnp.isfinite(total)

    def step(
        self, key: Array, shared: MeanField, state: ChainState, clock: Clock, *, batched: bool
    ) -> tuple[ChainState, Outcome]:
        moves = moves_of(self.sampler, self.problem)
        after, info = run_moves(key, self.whole(state, clock.iteration), moves)

        def tuned(tuning: Any) -> Any:
            now = replace(after, tuning=tuning)
            return lax.cond(clock.warming, lambda: adapt(now, info).tuning, lambda: tuning)

        return ChainState(after.position, loop_kernels.as_one(tuned, after.tuning)), _outcome(info)

    def batch_steps(
        self,
        words: Array,
        shared: MeanField,
        state: ChainState,
        clock: Clock,
        notes: Notes,
        note_outcome: Callable[[Notes, Outcome, Array], Notes],
        note_state: Callable[[Notes, ChainState, Array], Notes],
    ) -> tuple[ChainState, Notes]:
        after, notes = run_round(
            words,
            self.whole(state, clock.iteration),
            jnp.subtract(clock.warmup, clock.warmed),
            notes,
            lambda notes, info, index: note_outcome(notes, _outcome(info), index),
            lambda notes, now, index: note_state(notes, _of_chain(now), index),
        )
        return _of_chain(after), notes

    def draw(self, shared: MeanField, state: ChainState) -> dict[str, Array]:
        params, path, _ = state.position
        return named_values(params, self.problem) | {INFECTED: path.size.astype(float)}

    def hidden(self, shared: MeanField, state: ChainState) -> dict[str, Array]:
        params, path, _ = state.position
        return path.columns | {name: params[name] for name in params.keys() & {FACTORS.name}}

    def whole(self, state: ChainState, iteration: Any = 0) -> State:
        """The state as :mod:`pdsir_jax.kernels` has it."""
        return State(*state, self.problem, iteration, self.sampler, self.rho is not None)

    def with_cache(self, state: ChainState) -> ChainState:
        return state._replace(position=position_of(*state.position[:2], self.problem))

    def without_cache(self, state: ChainState) -> ChainState:
        """Without the sufficient statistics, what follows depends on stored values alone."""
        return state._replace(position=state.position._replace(sufficient=None))  # type: ignore[arg-type]

    def enlarged(self, factor: float, *, many: bool) -> Self:
        slots = factor * self.capacity
        slots = min(slots, MAX_CAPACITY) if self.capacity < MAX_CAPACITY else slots
        capacity = capacity_for(slots, self.problem, 1 if many else 2)
        return replace(self, capacity=max(capacity, self.capacity + 1))

    def resized(self, state: ChainState) -> ChainState:
        return self.without_cache(_of_chain(grow(self.whole(state), self.capacity)))

    def dataset(self, hidden: Arrays, draws: Arrays, data: Incidence) -> xr.Dataset:
        """By (path, slot), with times on the scale of the data's edges and NaN in unused slots."""
        import xarray as xr  # It is slow to load, and sampling does not need it.

        in_use = np.arange(int(draws[INFECTED].max())) < draws[INFECTED][:, None]
        paths = xr.Dataset()
        columns = [name for name in hidden if name != FACTORS.name]
        for name in sorted(columns, key=lambda name: not name.endswith("_time")):
            origin = data.edges[0] if name.endswith("_time") else 0.0
            values = hidden[name][:, : in_use.shape[1]] + origin
            paths[name] = ("path", "slot"), np.where(in_use, values, np.nan)
        # A run that resumed from format 2 lacks the factors of its earlier paths.
        if FACTORS.name in hidden and not np.isnan(hidden[FACTORS.name]).any():
            logs = hidden[FACTORS.name][:, : len(data.counts)]
            paths[FACTORS.name] = ("path", "interval"), np.exp(logs)
        return paths

    def diagnostics(self, counts: Arrays) -> Diagnostics:
        """On a path that never moves the Gibbs draws are independent, and would look perfect."""
        if self.sampler == "auto":
            return {}
        return {"the latent path": (float(counts["block"][0]), 1.0)}

    def details(self, states: Sequence[ChainState], counts: Arrays) -> dict[str, Any]:
        tunings = [state.tuning for state in states]
        repeats = {name: float(np.mean([x.repeats[name] for x in tunings])) for name in counts}
        details = {"capacity": self.capacity, **super().details(states, counts), "repeats": repeats}
        if self.sampler == "pdsir":
            details["rho"] = float(np.exp([x.log_steps["block"] for x in tunings]).mean())
        return details

    def saved(self, state: ChainState) -> Arrays:
        return checkpoints.saved(state)

    def restored(self, saved: Arrays, fresh: ChainState) -> tuple[Self, ChainState]:
        state = checkpoints.restored(saved, fresh)
        return replace(self, capacity=state.position.path.capacity), state

    def migrated(self, arrays: Arrays, version: int, fresh: ChainState) -> Arrays:
        arrays = checkpoints.from_format_1(arrays, self.problem) if version == 1 else arrays
        return checkpoints.from_format_2(arrays, fresh) if version <= 2 else arrays


def _of_chain(state: State) -> ChainState:
    return ChainState(state.position, state.tuning)


def _outcome(info: Info) -> Outcome:
    counts = {name: jnp.stack([x.accepted.sum(), x.tried.sum()]) for name, x in info.moves.items()}
    return Outcome(counts, info.overflowed)
