"""Exact simulation of an outbreak and of its counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.data.incidence import EVENTS, MAX_INDIVIDUALS, Incidence
from pdsir_jax.model.arguments import REPORTING
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.events import count_events, run_epidemic
from pdsir_jax.model.parameters import check_named_values, is_traced, laws, named_params
from pdsir_jax.model.periods import exponentials
from pdsir_jax.model.problem import Problem, without_priors
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.compiling import call
from pdsir_jax.runtime.keys import Key, as_key, key_words

_FIRST_CAPACITY = 1 << 12
_TRACED_CAPACITY = 1 << 17


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Outbreak:
    """A simulated outbreak.

    Attributes:
        counts: The reported events per interval; all -1 if ``truncated``.
        infection_times, onset_times, removal_times: One slot per individual in order of
            infection, the initial ones first; infinite in unused slots. Onsets and removals may
            lie past the last edge.
        truncated: Whether the outbreak outgrew ``capacity``. Only under ``jit`` or ``vmap``.
    """

    counts: Any
    infection_times: Any
    onset_times: Any
    removal_times: Any
    truncated: Any
    edges: Any
    susceptible: Any
    infectious: Any
    exposed: Any
    event: str = field(metadata={"static": True})

    @property
    def data(self) -> Incidence:
        """The counts, ready to fit."""
        population = (self.susceptible, self.infectious)
        return Incidence(
            self.counts, self.edges, *population, event=self.event, exposed=self.exposed
        )


def simulate(
    key: Key,
    model: Model,
    params: Mapping[str, Any],
    *,
    edges: Any,
    susceptible: int,
    infectious: int,
    exposed: int = 0,
    event: str = "infection",
    capacity: int | None = None,
) -> Outbreak:
    """Simulate the continuous-time model exactly, from ``edges[0]`` to ``edges[-1]``.

    Works under ``jit`` and ``vmap``, in the caller's precision. Otherwise it runs in 64 bits
    and returns NumPy arrays.

    Args:
        params: One of ``beta`` and ``R0`` (a value per segment, or one for all), one of ``lam``
            and ``mean_period``, and every other unknown of the model.
        event: What to count: ``"infection"``, ``"onset"`` or ``"removal"``.
        capacity: Slots for individuals. It grows as needed, except under ``jit`` or ``vmap``,
            where the default is the population or 131,072, whichever is smaller.
    """
    if np.ndim(edges) != 1 or len(edges) < 2:
        raise InputError("edges must list at least two times: the start and the end.")
    population: dict[str, Any] = {
        "susceptible": susceptible,
        "infectious": infectious,
        "exposed": exposed,
    }
    # Whatever is traced cannot be checked, and gets a stand-in.
    stand_in = {"susceptible": _TRACED_CAPACITY, "infectious": 1, "exposed": 0}
    known: dict[str, Any] = {
        name: stand_in[name] if is_traced(n) else n for name, n in population.items()
    }
    times = np.arange(len(edges)) if is_traced(edges) else edges
    setting = Incidence([0] * (len(edges) - 1), times, event=event, **known)
    problem = without_priors(
        model, setting, jnp.asarray(edges, float) if is_traced(edges) else None
    )
    values, most = check_named_values(problem, params), int(sum(known.values())) + 1
    if is_traced(key, params, edges, population, jax.device_put(0)):
        traced = {name: n for name, n in population.items() if is_traced(n)}
        problem, values = jax.tree.map(jnp.asarray, (replace(problem, **traced), values))
        capacity = capacity or min(_TRACED_CAPACITY if traced else most, _TRACED_CAPACITY)
        return _simulate(
            key, problem, values, jnp.asarray(edges, float), event=event, capacity=capacity
        )

    key_words(key)
    capacity = capacity or min(most, _FIRST_CAPACITY)
    while True:
        if capacity > infectious + exposed:
            outbreak = call(
                _simulate, key, problem, values, setting.edges, event=event, capacity=capacity
            )
            if not outbreak.truncated:
                return outbreak
        if capacity > MAX_INDIVIDUALS:
            raise InputError(
                f"The outbreak passed the limit of {MAX_INDIVIDUALS:,} infections. Simulate a "
                "smaller population or a shorter time."
            )
        capacity = min(8 * capacity, most, MAX_INDIVIDUALS + 1)


def _simulate(
    key: Key, problem: Problem, values: dict[str, Any], edges: Array, *, event: str, capacity: int
) -> Outbreak:
    period_key, infection_key, report_key = jax.random.split(as_key(key), 3)
    params = named_params(values, problem)
    *latent, duration = (
        law.sample(jax.random.fold_in(period_key, stage), capacity)
        for stage, law in enumerate(laws(params, problem))
    )
    lag = jnp.where(jnp.arange(capacity) < problem.infectious, 0.0, sum(latent))
    initial, force = problem.initial.astype(jnp.int32), problem.force(params)
    *times, truncated = run_epidemic(
        infection_key, force, problem.breaks, lag, duration, initial, problem.end
    )
    reported = exponentials(report_key, capacity) >= -jnp.log(problem.value(REPORTING, params))
    counts = count_events(times[EVENTS.index(event)], reported, edges - edges[0])
    infections, onsets, removals = (edges[0] + t for t in times)
    setting = (edges, problem.susceptible, problem.infectious, problem.exposed, event)
    return Outbreak(
        jnp.where(truncated, -1, counts), infections, onsets, removals, truncated, *setting
    )
