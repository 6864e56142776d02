"""The approximate engine, as the driver sees it."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.approximate import hamiltonian
from pdsir_jax.engines.approximate.cells import CellProblem, cell_problem
from pdsir_jax.engines.approximate.coordinates import Layout
from pdsir_jax.engines.approximate.hamiltonian import Chain
from pdsir_jax.engines.approximate.posterior import Epidemic, epidemic_of
from pdsir_jax.engines.approximate.reporting import lateness
from pdsir_jax.engines.approximate.whitening import Whitening, blank_whitening, whitening_of
from pdsir_jax.engines.engine import Arrays, Clock, Engine, Needs, Outcome, RefusalError
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parameters import named_values
from pdsir_jax.model.parts.noise import FACTORS
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.keys import ordinary_key

if TYPE_CHECKING:
    import xarray as xr

ACCEPTED, DIVERGENCES, GRADIENTS = "hamiltonian", "divergences", "gradients"
MOST_UNKNOWNS = 6000  # Their whitening is a dense matrix.
# A rare divergence marks a far tail. More mean that a part of the posterior is out of reach.
_MOST_DIVERGENT = 0.002


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ApproximateEngine(Engine[Whitening, Chain]):
    name = "approximate"
    factorises = True

    problem: CellProblem

    @staticmethod
    def refusal(model: Model, data: Incidence) -> str | None:
        counts = data.counts.size
        if counts <= MOST_UNKNOWNS:
            return None
        return (
            f"The approximate engine takes up to {MOST_UNKNOWNS:,} counts over all groups, and "
            f"these data have {counts:,}. Fit a shorter span (--from), longer intervals "
            "(--interval 7) or fewer groups."
        )

    @classmethod
    def set_up(cls, model: Model, data: Incidence, *, like: Self | None, many: bool) -> Self:
        if reason := cls.refusal(model, data):
            raise RefusalError(reason)
        return cls(cell_problem(model, data, like.problem if like else None))

    @property
    def layout(self) -> Layout:
        return Layout.of(self.problem)

    @property
    def needs(self) -> Needs:
        cells, whitened = self.problem.groups * self.problem.cells, sum(self.layout.sizes[:2])
        microseconds = 8 * (50 + cells / 2 + whitened**2 / 2000)
        return Needs(
            warmup=150 if self.problem.is_random else 100,
            limit=10_000,
            chunk=max(1, int(2e5 / microseconds)),
            size=cells,
            chain_bytes=2000 * cells + 20 * whitened**2,
            per_effective_draw=3.0 if self.problem.is_random else 1.4,
        )

    @property
    def counters(self) -> tuple[str, ...]:
        return ACCEPTED, DIVERGENCES, GRADIENTS

    def prepare(self) -> Whitening:
        return whitening_of(self.problem)

    def blank_shared(self) -> Whitening:
        return blank_whitening(self.problem)

    def start(self, key: Array, shared: Whitening, init: dict[str, Array] | None) -> Any:
        if init is not None:
            raise InputError(
                "The approximate engine starts around the centre that it finds. Leave out init, or "
                'use engine="exact".'
            )
        position = jax.random.normal(key, (sum(self.layout.sizes),))
        return Chain.at(position), shared.is_finite

    def step(
        self, key: Array, shared: Whitening, state: Chain, clock: Clock, *, batched: bool
    ) -> tuple[Chain, Outcome]:
        key = ordinary_key(key) if batched else key
        state, found = hamiltonian.step(key, partial(shared.potential, self.problem), state, clock)
        pairs = (jnp.stack([value.astype(float), 1.0]) for value in found)
        return state, Outcome(dict(zip(self.counters, pairs, strict=True)))

    def _epidemic(self, shared: Whitening, state: Chain) -> Epidemic:
        free, _ = shared.coordinates(self.layout, state.position)
        return epidemic_of(self.problem, shared.fixed, free)

    def draw(self, shared: Whitening, state: Chain) -> dict[str, Array]:
        return named_values(self._epidemic(shared, state).params, self.problem)

    def hidden(self, shared: Whitening, state: Chain) -> dict[str, Array]:
        epidemic = self._epidemic(shared, state)
        kept = {
            "infections": epidemic.infections.by_cell,
            "initial_infectious": epidemic.infectious,
        }
        if FACTORS.name in epidemic.params:
            kept[FACTORS.name] = jnp.exp(epidemic.params[FACTORS.name])
        if np.ndim(completeness := lateness(self.problem, epidemic.params).completeness):
            kept["completeness"] = jnp.asarray(completeness)
        return kept

    def dataset(self, hidden: Arrays, draws: Arrays, data: Incidence) -> "xr.Dataset":
        import xarray as xr

        intervals, hidden = len(data.counts), dict(hidden)
        cells = hidden.pop("infections")[..., : intervals * self.problem.per_interval]
        variables = {
            "infections": (("path", "cell_group", "cell"), cells),
            "initial_infectious": (
                ("path", "cell_group"),
                hidden.pop("initial_infectious")[..., 0],
            ),
        }
        return xr.Dataset(
            variables | {n: (("path", "interval"), x[:, :intervals]) for n, x in hidden.items()}
        )

    def objections(self, counts: Arrays) -> list[str]:
        diverged, steps = counts.get(DIVERGENCES, (0, 0))
        if diverged <= _MOST_DIVERGENT * steps:
            return []
        return [
            f"{diverged:,.0f} of {steps:,.0f} trajectories diverged, so the sampler may have "
            "missed a part of the posterior. That is common where counts are small or the model "
            'does not suit them. Give tighter priors, or try engine="exact" (--engine exact).'
        ]

    def warnings(
        self, model: Model, data: Incidence, posterior: "xr.Dataset", kept: "xr.Dataset"
    ) -> list[str]:
        from pdsir_jax.engines.approximate.limits import limit_warnings

        return limit_warnings(self.problem, model, data, posterior)

    def details(self, states: Any, counts: Arrays) -> dict[str, Any]:
        rates = {name: float(done / max(tried, 1)) for name, (done, tried) in counts.items()}
        return {
            "acceptance": {ACCEPTED: rates.get(ACCEPTED, 0.0)},
            DIVERGENCES: int(counts.get(DIVERGENCES, [0])[0]),
            "leapfrog_steps": rates.get(GRADIENTS, 0.0),
            "cells_per_interval": self.problem.per_interval,
        }
