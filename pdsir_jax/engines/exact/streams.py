"""How a path accounts for a stream of counts.

Each individual has a *label* in each stream: the interval in whose count they are, or
``UNCOUNTED``. With a delay, everyone also carries the time of their report. So the chance of a
report's interval, F(edges[k + 1] - t) - F(edges[k] - t), is never needed, nor is a family's F.
"""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import BySlot, SlotIndex, SlotMask
from pdsir_jax.engines.exact.by_group import Group, sum_in_groups, take_in_groups
from pdsir_jax.engines.exact.path import UNCOUNTED, Path
from pdsir_jax.model.axes import Params
from pdsir_jax.model.parts.removals import Removals
from pdsir_jax.model.parts.stream import Stream
from pdsir_jax.model.problem import Problem
from pdsir_jax.runtime.arrays import count_below, materialise, take


def stream_fields(stream: Stream) -> tuple[str, ...]:
    """The fields of a path that belong to this stream, its labels first."""
    label = "removal_interval" if isinstance(stream, Removals) else "interval"
    return (label, "report")[: 1 + stream.delayed]


def labels_of(stream: Stream, path: Path) -> SlotIndex:
    return getattr(path, stream_fields(stream)[0])


def seen_times(stream: Stream, path: Path) -> BySlot:
    """When each individual is counted, if they are."""
    return jnp.asarray(path.report) if stream.delayed else path.timeline[stream.event]


def seen_at(stream: Stream, path: Path, times: BySlot) -> Path:
    """The path with these as its :func:`seen_times`. Any later periods keep their lengths."""
    if stream.delayed:
        return path._replace(report=times)
    old, event = path.timeline, stream.event
    return path.with_timeline([*old[:event], *(times + (t - old[event]) for t in old[event:])])


def at_times(
    stream: Stream, values: Array, times: BySlot, problem: Problem, group: Group = None
) -> BySlot:
    """Look up values by interval that vary only as the weights do, with 0 past the end."""
    if not stream.uneven:
        return jnp.where(times <= problem.end, values.ravel()[0], 0)
    table = jnp.concatenate([values, jnp.zeros_like(values[..., :1])], axis=-1)
    return take_in_groups(materialise(table), count_below(problem.edges[1:], times), group)


def chance_at(
    stream: Stream, times: BySlot, group: Group, params: Params, problem: Problem
) -> BySlot:
    """The chance that members of these groups are counted, if they are seen at these times."""
    return at_times(stream, stream.chances(params, problem.apart), times, problem, group)


def log_unseen(stream: Stream, path: Path, params: Params, problem: Problem) -> BySlot:
    """The log of the chance of going uncounted, for those who have no label."""
    logs = jnp.log1p(-stream.chances(params, problem.apart))
    unseen = at_times(stream, logs, seen_times(stream, path), problem, path.group)
    return jnp.where(labels_of(stream, path) == UNCOUNTED, unseen, 0)


def label_bounds(stream: Stream, path: Path, problem: Problem) -> tuple[BySlot, BySlot]:
    """The times between which each individual must be seen, to keep their label."""
    labels = labels_of(stream, path)
    low, high = (take(problem.edges, jnp.maximum(labels, 0) + side) for side in (0, 1))
    return jnp.where(labels == UNCOUNTED, 0, low), jnp.where(labels == UNCOUNTED, jnp.inf, high)


def missed_events(stream: Stream, path: Path, problem: Problem) -> Array:
    """The events in no count: by group and interval if the weights differ, and else in all."""
    missed = path.has_event[stream.event] & (labels_of(stream, path) == UNCOUNTED)
    times = seen_times(stream, path)
    if not stream.uneven:
        return (missed & (times <= problem.end)).sum(dtype=float)
    intervals, size = count_below(problem.edges[1:], times), len(problem.counts)
    return sum_in_groups(missed.astype(float), intervals, size, path.group, problem.groups)


def fixed_removals(stream: Removals, path: Path) -> SlotMask:
    """Whose removal must stay where it is when the periods are rescaled."""
    return (labels_of(stream, path) != UNCOUNTED) | stream.whole
