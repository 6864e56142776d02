"""Exact simulation of an outbreak and of its counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.data.incidence import MAX_INDIVIDUALS, Incidence
from pdsir_jax.model.compartments import Model, Stage
from pdsir_jax.model.events import count_events, draw_periods, run_epidemic
from pdsir_jax.model.parameters import check_named_values, named_laws, named_log_beta
from pdsir_jax.model.periods import PeriodFamily, exponentials
from pdsir_jax.model.problem import check_setting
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
    population = (susceptible, infectious, exposed)
    traced = _is_traced(key, params, edges, population) or _is_traced(jax.device_put(0))
    most = _check_setting(model, edges, population, event)
    values = {"reporting": model.reporting} | check_named_values(model, params)
    families = tuple((stage, family.without_prior()) for stage, family in model.families.items())
    numbers = jnp if traced else np
    arguments: tuple[Any, ...] = (
        values,
        numbers.asarray(edges, float),
        np.array(model.change_points, float),
        numbers.asarray(susceptible, float),
        numbers.asarray(infectious, np.int32),
        numbers.asarray(exposed, np.int32),
    )
    if traced:
        capacity = capacity or min(most, _TRACED_CAPACITY)
        return _simulate(key, *arguments, families=families, event=event, capacity=capacity)

    key_words(key)
    capacity = capacity or min(most, _FIRST_CAPACITY)
    while True:
        if capacity > infectious + exposed:
            outbreak = call(
                _simulate, key, *arguments, families=families, event=event, capacity=capacity
            )
            if not outbreak.truncated:
                return outbreak
        if capacity > MAX_INDIVIDUALS:
            raise InputError(
                f"The outbreak passed the limit of {MAX_INDIVIDUALS:,} infections. Simulate a "
                "smaller population or a shorter time."
            )
        capacity = min(8 * capacity, most, MAX_INDIVIDUALS + 1)


def _is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def _check_setting(model: Model, edges: Any, population: tuple[Any, Any, Any], event: str) -> int:
    """Check whatever is not traced, and return the most slots that could be needed."""
    if not isinstance(model, Model):
        raise InputError(f"model must be pdsir.SIR(...) or pdsir.SEIR(...), but is {model!r}.")
    if np.ndim(edges) != 1 or len(edges) < 2:
        raise InputError("edges must list at least two times: the start and the end.")
    times = np.arange(len(edges)) if _is_traced(edges) else edges
    susceptible, infectious, exposed = (1, 1, 0) if _is_traced(population) else population
    setting = Incidence(
        [0] * (len(edges) - 1), times, susceptible, infectious, event=event, exposed=exposed
    )
    if not _is_traced(edges):
        check_setting(model, setting.edges, setting.exposed)
    if _is_traced(population):
        return _TRACED_CAPACITY
    return sum(setting.population()) + setting.exposed + 1


def _simulate(
    key: Key,
    values: dict[str, Any],
    edges: Array,
    change_points: Array,
    susceptible: Array,
    infectious: Array,
    exposed: Array,
    *,
    families: tuple[tuple[Stage, PeriodFamily], ...],
    event: str,
    capacity: int,
) -> Outbreak:
    period_key, infection_key, report_key = jax.random.split(as_key(key), 3)
    periods = named_laws(dict(families), values)
    beta = jnp.exp(named_log_beta(values, periods[-1], susceptible, len(change_points) + 1))
    latent, duration = draw_periods(period_key, periods, capacity)
    latent = jnp.where(jnp.arange(capacity) < infectious, 0, latent)
    start = edges[0]
    *times, truncated = run_epidemic(
        infection_key,
        beta,
        change_points - start,
        latent,
        duration,
        infectious + exposed,
        susceptible,
        edges[-1] - start,
    )
    reported = exponentials(report_key, capacity) >= -jnp.log(values["reporting"])
    counted = times[("infection", "onset", "removal").index(event)]
    counts = jnp.where(truncated, -1, count_events(counted, reported, edges - start))
    infections, onsets, removals = (start + t for t in times)
    return Outbreak(
        counts,
        infections,
        onsets,
        removals,
        truncated,
        edges,
        susceptible,
        infectious,
        exposed,
        event,
    )
