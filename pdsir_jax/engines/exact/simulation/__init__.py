"""Exact simulation of an outbreak and of its counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.data.incidence import EVENTS, Incidence, empty_counts
from pdsir_jax.engines.exact.by_group import members_of
from pdsir_jax.engines.exact.infectives import draw_infective_groups
from pdsir_jax.engines.exact.problem import MAX_INDIVIDUALS, padded_size, to_exact
from pdsir_jax.engines.exact.simulation.events import (
    Members,
    arrival_groups,
    arrival_times,
    count_events,
    run_epidemic,
)
from pdsir_jax.engines.exact.streams import chance_at
from pdsir_jax.model.axes import Params
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.derived import derived_values
from pdsir_jax.model.parameters import (
    check_named_values,
    is_traced,
    laws,
    named_params,
    named_values,
    reported,
    unpadded,
    with_dynamics,
)
from pdsir_jax.model.parts.dispersion import Dispersion
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.parts.stream import Stream
from pdsir_jax.model.periods import exponentials
from pdsir_jax.model.problem import Problem, without_priors
from pdsir_jax.model.randomness import FromKey
from pdsir_jax.runtime import loop_kernels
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
        counts: The reported events per interval and any group; all -1 if ``truncated``.
        infection_times, onset_times, removal_times: One slot per individual in order of
            infection, the initial ones first; infinite in unused slots. Onsets and removals may
            lie past the last edge.
        truncated: Whether the outbreak outgrew ``capacity``. Only under ``jit`` or ``vmap``.
        arrived: With ``imported``, which slots hold arrivals.
        parameters: The true value of every parameter, under the names of the posterior.
        removals: The second stream's counts, if it was asked for.
        report_times: With a delay, when each slot's counted event is reported, if it ever is.
        groups, group_index: The groups' names, and the place of each slot's among them.
        infectiousness: With ``dispersion``, each slot's weight in the force of infection.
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
    imported: Any = None
    arrived: Any = None
    parameters: Any = None
    removals: Any = None
    completeness: Any = None
    report_times: Any = None
    groups: Any = field(default=None, metadata={"static": True})
    group_index: Any = None
    infectiousness: Any = None
    start_date: Any = field(default=None, metadata={"static": True})

    @property
    def data(self) -> Incidence:
        """The counts, ready to fit."""
        names = ("event", "exposed", "imported", "removals", "completeness", "groups", "start_date")
        setting = {name: getattr(self, name) for name in names}
        return Incidence(self.counts, self.edges, self.susceptible, self.infectious, **setting)


def simulate(
    key: Key,
    model: Model,
    params: Mapping[str, Any],
    *,
    edges: Any,
    susceptible: Any,
    infectious: Any,
    exposed: Any = 0,
    event: str = "infection",
    capacity: int | None = None,
    imported: Any = None,
    removals: bool | None = None,
    completeness: Any = None,
    groups: Any = None,
    start_date: Any = None,
) -> Outbreak:
    """Simulate the continuous-time model exactly, from ``edges[0]`` to ``edges[-1]``.

    Works under ``jit`` and ``vmap``, in the caller's precision. Otherwise it runs in 64 bits
    and returns NumPy arrays.

    Args:
        params: One of ``beta`` and ``R0`` (a value per segment, or one for all), one of ``lam``
            and ``mean_period``, and every other unknown of the model. With drift, one R0 is that
            of the first interval, from which the others are drawn.
        susceptible, infectious, imported, completeness, groups: As for :class:`Incidence`. An
            ``infectious`` of ``None`` is taken from ``params``. With a ``susceptible`` for each
            group, the counts go by group.
        start_date: The date of the first edge, which places the weekdays and the season.
        removals: Whether to count removals too; by default, if ``removal_reporting`` is not 1.
        event: What to count: ``"infection"``, ``"onset"`` or ``"removal"``.
        capacity: Slots for individuals. It grows as needed, except under ``jit`` or ``vmap``,
            where the default is the population or 131,072, whichever is smaller.
    """
    if np.ndim(edges) != 1 or len(edges) < 2:
        raise InputError("edges must list at least two times: the start and the end.")
    if isinstance(params, Mapping) and INFECTIOUS.name in params and infectious is not None:
        raise InputError("infectious is given twice. Pass infectious=None, or drop it from params.")
    population = {"susceptible": susceptible, "infectious": infectious, "exposed": exposed}
    # Whatever is traced cannot be checked, and gets a placeholder.
    placeholder = {"susceptible": _TRACED_CAPACITY, "infectious": 1, "exposed": 0}
    known: dict[str, Any] = {
        name: placeholder[name] if is_traced(n) else n for name, n in population.items()
    }
    counts = empty_counts(len(edges) - 1, susceptible, groups)
    if is_traced(imported, completeness, population if counts.ndim > 1 else None):
        raise InputError(
            "imported, completeness and the people of groups cannot be traced. Give them as plain "
            "lists."
        )
    times = np.arange(len(edges)) if is_traced(edges) else edges
    series = {"imported": imported, "completeness": completeness}
    series["removals"] = empty_removals(model, removals, counts.shape)
    setting = Incidence(
        counts, times, event=event, groups=groups, start_date=start_date, **series, **known
    )
    traced_edges = jnp.asarray(edges, float) if is_traced(edges) else None
    problem = to_exact(without_priors(model, setting, traced_edges))
    values = check_named_values(problem, params)
    infectives = values.get(INFECTIOUS.name, problem.infectious)
    initial = (
        _TRACED_CAPACITY if is_traced(infectives) else int(infectives) + setting.pooled.exposed
    )
    everyone = (setting.pooled.susceptible or MAX_INDIVIDUALS) + initial + setting.total_imported
    most = min(everyone, MAX_INDIVIDUALS) + 1

    def finished(outbreak: Outbreak) -> Outbreak:
        unknown: Any = {name: None for name, n in population.items() if n is None}
        outbreak = _by_group(outbreak, setting) if setting.groups else outbreak
        if not is_traced(outbreak.parameters):
            outbreak.parameters.update(derived_values(model, outbreak.parameters))
        given = {
            name: getattr(setting, name) for name in ("imported", "completeness", "start_date")
        }
        return replace(outbreak, **given, **unknown)

    if is_traced(key, params, edges, population, jax.device_put(0)):
        traced: Any = {name: n for name, n in population.items() if is_traced(n)}
        problem, values = jax.tree.map(jnp.asarray, (replace(problem, **traced), values))
        capacity = capacity or min(_TRACED_CAPACITY if traced else most, _TRACED_CAPACITY)
        edges = jnp.asarray(edges, float)
        return finished(
            simulate_problem(key, problem, values, edges, event=event, capacity=capacity)
        )

    key_words(key)
    if infectious is None:  # Sizes that follow from a draw would each need a compilation.
        most = padded_size(most, 1)
    capacity = capacity or min(most, _FIRST_CAPACITY)
    while True:
        if capacity > initial:
            outbreak = call(
                simulate_problem,
                key,
                problem,
                values,
                setting.edges,
                event=event,
                capacity=capacity,
            )
            if not outbreak.truncated:
                return finished(outbreak)
        if capacity > MAX_INDIVIDUALS:
            raise InputError(
                f"The outbreak passed the limit of {MAX_INDIVIDUALS:,} infections. Simulate a "
                "smaller population or a shorter time."
            )
        capacity = min(8 * capacity, most)


def _by_group(outbreak: Outbreak, setting: Incidence) -> Outbreak:
    """One group is simulated as none, and gets its axis here."""
    shaped = {name: getattr(outbreak, name) for name in ("counts", "removals")}
    shaped = {n: x.reshape(setting.counts.shape) for n, x in shaped.items() if x is not None}
    if outbreak.group_index is None:
        shaped["group_index"] = np.zeros(outbreak.infection_times.shape, np.int32)
    people = {name: getattr(setting, name) for name in ("susceptible", "infectious", "exposed")}
    return replace(outbreak, groups=setting.groups, **shaped, **people)


def empty_removals(model: Model, wanted: bool | None, shape: tuple[int, ...]) -> np.ndarray | None:
    """The second stream of a setting in which to simulate."""
    if not isinstance(wanted, bool | np.bool_ | None):
        raise InputError(f"removals says whether to count them too: True or False, not {wanted!r}.")
    if wanted is None:
        wanted = getattr(model, "removal_reporting", 1.0) != 1.0
    return np.zeros(shape, int) if wanted else None


@loop_kernels.preferred_by
def simulate_problem(
    key: Key, problem: Problem, values: dict[str, Any], edges: Array, *, event: str, capacity: int
) -> Outbreak:
    key = as_key(key)
    whole = {u.name for name, u in reported(problem).items() if np.ndim(values.get(name, 0))}
    randomness = FromKey(jax.random.fold_in(key, 4))
    params = with_dynamics(named_params(values, problem), problem, randomness, whole)
    return outbreak_at(key, problem, params, edges, event=event, capacity=capacity)


def outbreak_at(
    key: Key, problem: Problem, params: Params, edges: Array, *, event: str, capacity: int
) -> Outbreak:
    """An outbreak with every unknown given, those that the dynamics make included."""
    period_key, infection_key, report_key, arrival_key = (
        jax.random.fold_in(key, k) for k in range(4)
    )
    *latent, duration = (
        law.sample(jax.random.fold_in(period_key, stage), capacity)
        for stage, law in enumerate(laws(params, problem))
    )
    infectious = problem.infectives.infectious(params, problem)
    lag = jnp.where(jnp.arange(capacity) < infectious, 0.0, sum(latent))
    initial, force = (infectious + problem.exposed).astype(jnp.int32), problem.force(params)
    variates, members = jnp.exp(-exponentials(arrival_key, capacity)), None
    if problem.by_group:
        own = jnp.exp(-exponentials(jax.random.fold_in(key, 6), capacity))
        slots = jnp.arange(capacity)
        exposed = members_of(problem.by_group["exposed"], slots - infectious)
        first = members_of(problem.by_group["infectious"], slots)
        if INFECTIOUS in problem.unknowns:
            first = draw_infective_groups(own, problem)
        first = jnp.where(slots < infectious, first, exposed)
        members = Members(first, arrival_groups(variates, problem), own)
    arrivals = arrival_times(variates, problem)
    breaks, weights = problem.at(params).breaks, None
    for dispersion in problem.playing(Dispersion):
        shape = dispersion.shape(params, problem)
        weights = jax.random.gamma(jax.random.fold_in(key, 7), shape, (capacity,)) / shape
    *times, truncated, arrived, group = run_epidemic(
        infection_key,
        force,
        breaks,
        lag,
        duration,
        initial,
        problem.end,
        arrivals,
        members,
        weights,
    )
    counted, reports = times[EVENTS.index(event) if problem.observation.event else 0], None
    for part in problem.delays:
        delays = part.law(params).sample(jax.random.fold_in(period_key, 2), capacity)
        reports = jnp.where(counted > 0, counted + delays, jnp.inf)

    def count(stream: Stream, key: Array, times: Array, among: Any = True) -> Array:
        chances = chance_at(stream, times, group, params, problem)
        seen = among & (exponentials(key, capacity) >= -jnp.log(chances))
        counts = count_events(times, seen, edges - edges[0], group, problem.groups)
        return jnp.where(truncated, -1, counts)

    residents = True if arrived is None or event == "removal" else ~arrived
    seen = counted if reports is None else reports
    if problem.thins:
        counts = count(problem.observation, report_key, seen, residents)
    else:
        events = count_events(seen, residents & (seen > 0), edges - edges[0], group, problem.groups)
        factors = problem.count_factors(params, FromKey(report_key))
        means = (problem.observation.chances(params, problem.apart) * factors).T[: len(events)]
        counts = jax.random.poisson(report_key, events * means.reshape(events.shape))
        counts = jnp.where(truncated, -1, counts)
    further: Any = {"report_times": None if reports is None else edges[0] + reports}
    further |= {"group_index": group, "infectiousness": weights}
    for stream in problem.removal_streams:
        further["removals"] = count(stream, jax.random.fold_in(key, 5), times[-1])
    infections, onsets, removals = (edges[0] + t for t in times)
    setting = (
        edges,
        problem.susceptible,
        problem.infectious,
        problem.exposed,
        event,
        None,
        arrived,
    )
    intervals: Any = len(counts)  # The problem's own number may be traced.
    truth = unpadded(named_values(params, problem), replace(problem, num_intervals=intervals))
    return Outbreak(counts, infections, onsets, removals, truncated, *setting, truth, **further)
