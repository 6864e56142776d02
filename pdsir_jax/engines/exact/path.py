"""The latent path: the event times of everyone infected by the end of the data."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from pdsir_jax.engines.exact.axes import BySlot, SlotIndex, SlotMask
from pdsir_jax.model.axes import Count, Scalar
from pdsir_jax.runtime.arrays import previous, running_sum, sorting_order, take

UNCOUNTED = -1
_SIZES = ("size", "infectious", "initial")  # Each individual carries an entry of all other fields.


class Path(NamedTuple):
    """One slot per individual, in order of infection.

    The initial infectives come first, then the initially exposed, then the cases and arrivals. The
    rest, at least one slot, is padding whose times all equal the end of the data. Onsets and
    removals may lie beyond that end.

    Attributes:
        timeline: The times of infection, of onset (SEIR only) and of removal.
        interval: The interval in whose count the individual appears, or ``UNCOUNTED``.
        size: The number of slots in use.
        infectious, initial: The number of people infectious, and infected, at time 0.
        arrived: Who came from outside, at the time that stands as their infection and onset.
        report: With a delay, the time at which the counted event is reported, if it ever is.
        removal_interval: With a second stream, the label of the removal, like ``interval``.
        group: With two or more groups, the place of each one's among them.
        log_infectiousness: With superspreading, the log of each one's weight in I(t).
    """

    timeline: tuple[BySlot, ...]
    interval: SlotIndex
    size: Count
    infectious: Count
    initial: Count
    arrived: SlotMask | None = None
    report: BySlot | None = None
    removal_interval: SlotIndex | None = None
    group: SlotIndex | None = None
    log_infectiousness: BySlot | None = None

    @property
    def infection_times(self) -> BySlot:
        return self.timeline[0]

    @property
    def onset_times(self) -> BySlot:
        return self.timeline[-2]

    @property
    def removal_times(self) -> BySlot:
        return self.timeline[-1]

    @property
    def is_uniform(self) -> bool:
        """Whether all infectives are alike, so that I(t) is one whole number."""
        return self.group is None and self.log_infectiousness is None

    @property
    def infectiousness(self) -> BySlot:
        """Each slot's weight in I(t)."""
        if self.log_infectiousness is None:
            return jnp.ones(self.capacity)
        return jnp.exp(jnp.where(self.in_use, self.log_infectiousness, 0))

    @property
    def periods(self) -> list[BySlot]:
        return [end - start for start, end in pairwise(self.timeline)]

    @property
    def capacity(self) -> int:
        return self.interval.shape[-1]

    @property
    def slots(self) -> SlotIndex:
        return jnp.arange(self.capacity, dtype=jnp.int32)

    @property
    def in_use(self) -> SlotMask:
        return self.slots < self.size

    @property
    def is_later(self) -> SlotMask:
        """Who was infected, or arrived, after time 0."""
        return self.in_use & (self.slots >= self.initial)

    @property
    def is_case(self) -> SlotMask:
        """Who was infected after time 0, from among the susceptibles."""
        return self._residents(self.is_later)

    @property
    def cases_before(self) -> SlotIndex:
        """The number of cases in earlier slots."""
        if self.arrived is None:
            return jnp.maximum(self.slots - self.initial, 0)
        return previous(running_sum(self.is_case.astype(jnp.int32)))

    @property
    def cases(self) -> Count:
        if self.arrived is None:
            return self.size - self.initial
        return self.is_case.sum(dtype=jnp.int32)

    def cases_in(self, groups: int) -> Int[Array, "*group"]:
        """The cases of each group."""
        if self.group is None:
            return self.cases
        members = self.is_case & (self.group == jnp.arange(groups)[:, None])
        return members.sum(axis=1, dtype=jnp.int32)

    @property
    def gap_lengths(self) -> BySlot:
        return self.infection_times - previous(self.infection_times)

    @property
    def has_period(self) -> list[SlotMask]:
        """Who goes through each period: the initial infectives and arrivals skip the latent one."""
        latent = self._residents(self.in_use & (self.slots >= self.infectious))
        return [latent, self.in_use][3 - len(self.timeline) :]

    @property
    def has_event(self) -> list[SlotMask]:
        """Who has each event of the timeline after time 0."""
        return [self.is_case, *self.has_period]

    @property
    def columns(self) -> dict[str, Array]:
        """What a fit keeps of each individual, under the names in ``Fit.paths``."""
        events = ("infection", "onset", "removal")[:: 4 - len(self.timeline)]
        columns = {f"{event}_time": t for event, t in zip(events, self.timeline, strict=True)}
        if self.arrived is not None:
            columns["imported"] = self.arrived
        if self.log_infectiousness is not None:
            columns["infectiousness"] = self.infectiousness
        if self.report is not None:
            columns |= {"report_time": self.report, "counted": self.interval != UNCOUNTED}
        return columns if self.group is None else columns | {"group_index": self.group}

    @property
    def labels(self) -> dict[str, SlotIndex]:
        """Each stream's labels, by the name of their field."""
        fields = {"interval": self.interval, "removal_interval": self.removal_interval}
        return {name: labels for name, labels in fields.items() if labels is not None}

    @property
    def is_unlabelled(self) -> SlotMask:
        """Who is in no count of any stream."""
        return reduce(jnp.logical_and, (labels == UNCOUNTED for labels in self.labels.values()))

    def blank(self, capacity: int) -> "Path":
        """So many slots of the same kind, with times of 0 and no labels."""
        path = self.map_slots(lambda values: jnp.zeros(capacity, values.dtype))
        return path._replace(**dict.fromkeys(self.labels, path.interval + UNCOUNTED))  # type: ignore[arg-type]

    def _residents(self, people: SlotMask) -> SlotMask:
        return people if self.arrived is None else people & ~self.arrived

    def with_timeline(self, timeline: Iterable[BySlot]) -> "Path":
        return self._replace(timeline=tuple(timeline))

    def with_times(self, event: int, times: BySlot) -> "Path":
        return self.with_timeline(times if k == event else t for k, t in enumerate(self.timeline))

    def map_slots(self, function: Callable[..., Any], *others: "Path") -> "Path":
        """Apply ``function`` to everything that an individual carries."""
        names = [name for name in self._fields if name not in _SIZES]
        carried = [{name: getattr(path, name) for name in names} for path in (self, *others)]
        return self._replace(**jax.tree.map(function, *carried))

    def padded(self, end: Scalar) -> "Path":
        """The path with padding in the slots that are not in use."""
        padding = self.blank(self.capacity).map_slots(lambda x: x + end if x.dtype == float else x)
        return self.map_slots(partial(jnp.where, self.in_use), padding)


def in_order(path: Path, present: SlotMask, end: Scalar, capacity: int | None = None) -> Path:
    """Sort the ``present`` individuals by infection, and pad the other slots."""
    order = sorting_order(jnp.where(present, path.infection_times, jnp.inf))[:capacity]
    path = path.map_slots(lambda values: take(values, order))
    return path._replace(size=present.sum(dtype=jnp.int32)).padded(end)


def joined(path: Path, others: Path) -> Path:
    """The slots of both paths, one after the other and not yet in order."""
    return path.map_slots(jnp.append, others)
