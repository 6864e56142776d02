"""A stream of counts. Each individual has a label in it: the interval of their count, or none.

An event that is seen at the time t is counted with the chance p w(t), where p is the stream's
probability and w the weight of t's interval: its completeness, and 0 if it was not observed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlog1py

from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.path import UNCOUNTED, Path
from pdsir_jax.model.arrays import count_below, settled, take
from pdsir_jax.model.axes import ByInterval, BySlot, Params, Scalar, SlotIndex, SlotMask
from pdsir_jax.model.mixing import sum_in_groups, take_in_groups
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.unknowns import Unknown

if TYPE_CHECKING:
    from pdsir_jax.model.problem import Problem


@dataclass(frozen=True)
class Stream(Part):
    """What the counts and the second stream, of removals, share.

    Attributes:
        event: The place in a path's timeline of the event that is counted.
        estimated: Whether the probability is unknown.
        uneven: Whether any weight is below 1. If none is, no interval need be looked up.
        delayed: Whether an event is seen at the time of its report, and not at its own.
    """

    event: int = 0
    estimated: bool = False
    uneven: bool = False
    delayed: bool = False

    probability: ClassVar[Unknown]
    label: ClassVar[str]  # The field of a path that holds the labels.

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (self.probability,) if self.estimated else ()

    def counts(self, problem: Problem) -> Any:
        raise NotImplementedError

    def weights(self, problem: Problem) -> Any:
        """By interval, with 0 in the padding."""
        raise NotImplementedError

    def chances(self, params: Params, problem: Problem) -> ByInterval:
        return problem.value(self.probability, params) * self.weights(problem)

    @property
    def fields(self) -> tuple[str, ...]:
        """What a path holds for this stream."""
        return (self.label, "report")[: 1 + self.delayed]

    def labels(self, path: Path) -> SlotIndex:
        return getattr(path, self.label)

    def seen_times(self, path: Path) -> Any:
        return path.report if self.delayed else path.timeline[self.event]

    def seen_at(self, path: Path, times: BySlot) -> Path:
        """The path with these as its :meth:`seen_times`, and any later periods as long as ever."""
        if self.delayed:
            return path._replace(report=times)
        old, event = path.timeline, self.event
        return path.with_timeline([*old[:event], *(times + (t - old[event]) for t in old[event:])])

    def at_times(self, values: Array, times: BySlot, problem: Problem, group: Any = None) -> BySlot:
        """Look up values that follow from the weights, with 0 past the end."""
        if not self.uneven:
            return jnp.where(times <= problem.end, values.ravel()[0], 0)
        table = jnp.concatenate([values, jnp.zeros_like(values[..., :1])], axis=-1)
        return take_in_groups(settled(table), count_below(problem.edges[1:], times), group)

    def chance_at(self, times: BySlot, group: Any, params: Params, problem: Problem) -> BySlot:
        """The chance that members of these groups are counted, if they are seen at these times."""
        return self.at_times(self.chances(params, problem.apart), times, problem, group)

    def log_unseen(self, path: Path, params: Params, problem: Problem) -> BySlot:
        """The log of the chance of going uncounted, for those who have no label."""
        logs = jnp.log1p(-self.chances(params, problem.apart))
        unseen = self.at_times(logs, self.seen_times(path), problem, path.group)
        return jnp.where(self.labels(path) == UNCOUNTED, unseen, 0)

    def bounds(self, path: Path, problem: Problem) -> tuple[BySlot, BySlot]:
        """The times between which each individual must be seen, to keep their label."""
        labels = self.labels(path)
        low, high = (take(problem.edges, jnp.maximum(labels, 0) + side) for side in (0, 1))
        return jnp.where(labels == UNCOUNTED, 0, low), jnp.where(labels == UNCOUNTED, jnp.inf, high)

    def statistics(self, position: Position, problem: Problem) -> Any:
        """The events that were missed: by group and interval if the weights differ, else in all."""
        path = position.path
        missed: SlotMask = path.has_event[self.event] & (self.labels(path) == UNCOUNTED)
        times = self.seen_times(path)
        if not self.uneven:
            return (missed & (times <= problem.end)).sum(dtype=float)
        intervals = count_below(problem.edges[1:], times)
        return sum_in_groups(
            missed.astype(float), intervals, len(problem.counts), path.group, problem.groups
        )

    def log_likelihood(self, params: Params, missed: Any, problem: Problem) -> Scalar:
        """The counted events were reported, and the ``missed`` were not."""
        share = problem.value(self.probability, params)
        chances = self.chances(params, problem.apart) if self.uneven else share
        return self.counts(problem).sum() * jnp.log(share) + xlog1py(missed, -chances).sum()
