"""The kept latent paths of a fit, as arrays."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.data.series import MAX_INTERVALS
from pdsir_jax.engines.exact.history.kept_mixing import KeptMixing
from pdsir_jax.model.arguments import REMOVAL_REPORTING, REPORTING
from pdsir_jax.model.axes import Params
from pdsir_jax.model.force import Force
from pdsir_jax.model.parameters import named_params, reported, with_dynamics
from pdsir_jax.model.parts import Delay, Stage
from pdsir_jax.model.parts.groups import LINKED
from pdsir_jax.model.problem import Problem, without_priors
from pdsir_jax.model.randomness import FromGenerator
from pdsir_jax.results.record import Record
from pdsir_jax.results.remaining_periods import Periods
from pdsir_jax.runtime.checks import InputError

# By the number of paths. Each costs a spectral radius for every path.
_MIXINGS: WeakKeyDictionary[Record, dict[int, KeptMixing]] = WeakKeyDictionary()


class People(NamedTuple):
    """Individuals of many outbreaks in flat arrays. In SIR, onset is infection."""

    outbreak: np.ndarray
    infection: np.ndarray
    onset: np.ndarray
    removal: np.ndarray
    group: np.ndarray | None = None

    def take(self, which: np.ndarray | slice) -> "People":
        return People(*(values[which] for values in self if values is not None))

    def joined(self, others: "People") -> "People":
        pairs: Any = zip(self, others, strict=True)
        return People(*(np.concatenate(pair) for pair in pairs if pair[0] is not None))


class Pending(NamedTuple):
    """Events that have happened, and whose reports are still to come."""

    outbreak: np.ndarray
    event: np.ndarray
    report: np.ndarray
    group: np.ndarray | None


class Course(NamedTuple):
    """The force of infection in each of many draws, on the pieces of time between ``breaks``."""

    force: Force
    breaks: np.ndarray


class KeptPaths:
    """Event times by ``(path, slot)``, NaN in unused slots, with each path's parameters.

    Args:
        most: Keep no more paths than this, evenly spaced.

    Attributes:
        group: The place of each slot's group, if there are two or more.
        group_axis: What the data's groups add to the shape of any counts.
        trend: The force without the noise. As in every ``Course``, the groups are pooled in it.
    """

    def __init__(self, record: Record, most: int | None = None) -> None:
        paths = record.require_paths()
        if most is not None and most < paths.sizes["path"]:
            paths = paths.isel(path=np.arange(most) * paths.sizes["path"] // most)
        self._paths, self._model, self._data = paths, record.model, record.data.pooled
        self._record, self.group_axis = record, record.data.counts.shape[1:]
        self.group = None
        if "group_index" in paths:
            self.group = np.nan_to_num(paths["group_index"].values).astype(np.int16)
        self.size, self.event = paths.sizes["path"], record.data.event
        self.infection = paths["infection_time"].values
        self.onset = paths.get("onset_time", paths["infection_time"]).values
        self.removal = paths["removal_time"].values
        self.mean_period = paths["mean_period"].values
        self._problem = without_priors(record.model, self._data, checked=False)
        params = self._params(self._problem, np.arange(self.size))
        self.reporting, self.removal_reporting = (
            np.broadcast_to(self._problem.value(share, params), self.size)
            for share in (REPORTING, REMOVAL_REPORTING)
        )
        self.trend = _course(params, self._problem, self._data)
        self.is_random = "interval" in self._problem.cuts

    def _params(self, problem: Problem, path: np.ndarray, intervals: slice = slice(None)) -> Params:
        kept = self._paths.isel(interval=intervals, missing_dims="ignore")
        if self.group_axis:  # R0 means the same when the groups are pooled; beta does not.
            kept = kept.drop_vars("beta", errors="ignore")
        with np.errstate(divide="ignore"):
            return named_params(
                {n: kept[n].values[path] for n in reported(problem) if n in kept}, problem
            )

    @cached_property
    def mixing(self) -> KeptMixing:
        """That of two or more groups."""
        known = _MIXINGS.setdefault(self._record, {})
        if self.size not in known:
            problem = without_priors(self._model, self._record.data, checked=False)
            mixing: Any = problem.force(self._params(problem, np.arange(self.size))).mixing
            known[self.size] = KeptMixing(mixing, np.asarray(problem.constants[LINKED]), self.size)
        return known[self.size]

    def foreseen(self, rng: np.random.Generator, path: np.ndarray) -> Course:
        """For each of ``path``, every interval's force as it could be foreseen at its start."""
        params, randomness = self._params(self._problem, path), FromGenerator(rng, len(path))
        for part in self._problem.parts:
            params |= part.predict(params, self._problem, randomness)
        return _course(params, self._problem, self._data)

    def future(self, rng: np.random.Generator, path: np.ndarray, until: float) -> Course:
        """For each of ``path``, the force after the data, in intervals as long as their last."""
        if not self.is_random:
            return self.foreseen(rng, path)
        start, end = self._data.edges[-2:]
        intervals = 1 + math.ceil((until - end) / (end - start))
        if intervals > MAX_INTERVALS:
            raise InputError(
                f"The horizon is more than {MAX_INTERVALS:,} of the data's intervals. Shorten it."
            )
        edges = start + (end - start) * np.arange(intervals + 1)
        series: Any = dict.fromkeys(self._data.further_series)
        data = replace(self._data, counts=[0] * intervals, edges=edges, **series)
        problem = without_priors(self._model, data, checked=False)
        problem = replace(problem, constants=self._problem.constants)
        params = self._params(problem, path, slice(-1, None))
        return _course(with_dynamics(params, problem, FromGenerator(rng, len(path))), problem, data)

    def count(self, events: np.ndarray, times: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """:func:`count_by`, and then by any group. ``events`` are those of the paths ``rows``."""
        shape = (len(events), len(times), *self.group_axis)
        if self.group is None:
            return count_by(events, times).reshape(shape)
        counts, (groups,) = np.empty(shape, np.int64), self.group_axis
        for own, row, group in zip(counts, events, self.group[rows], strict=True):
            cells = np.searchsorted(times, row) * groups + group
            new = np.bincount(cells, minlength=own.size)[: own.size]
            np.cumsum(new.reshape(own.shape), axis=0, out=own)
        return counts

    def cells(self, places: np.ndarray, group: np.ndarray | None) -> np.ndarray:
        """Flat indices into an array that has ``group_axis`` after these places."""
        return places if group is None else places * self.group_axis[0] + group

    def cases_by(self, times: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """How many susceptibles each path has lost by each of ``times``, in any group."""
        return self.count(self.times_of("infection", rows), times, rows)

    def times_of(self, event: str, rows: slice = slice(None)) -> np.ndarray:
        """NaN for those who were past this event at the start, or when they arrived."""
        times = getattr(self, event)[rows]
        if event == "removal":
            return times
        has_event = times > self._data.edges[0]
        if "imported" in self._paths:
            has_event &= self._paths["imported"].values[rows] == 0
        return np.where(has_event, times, np.nan)

    @cached_property
    def event_times(self) -> np.ndarray:
        """When each has the event that the counts are of, or NaN."""
        return self.times_of(self.event)

    @cached_property
    def report(self) -> np.ndarray:
        """When that event is reported, if it ever is."""
        if self._model.delay is None:
            return self.event_times
        return np.where(np.isnan(self.event_times), np.nan, self._paths["report_time"].values)

    @cached_property
    def is_counted(self) -> np.ndarray:
        """Who is in a count. It is kept only with a delay."""
        return self._paths["counted"].values == 1

    @cached_property
    def delay(self) -> Periods:
        return Periods(Delay, self._model.delay, self._paths)

    def new_reports(
        self, rng: np.random.Generator, people: People, path: np.ndarray, now: np.ndarray
    ) -> np.ndarray:
        """When their counted events after ``now`` are reported. Earlier ones stay before it.

        ``path`` and ``now`` have an entry for each outbreak.
        """
        times = getattr(people, self.event)
        if self._model.delay is None:
            return times
        delays = self.delay.draw(rng, path[people.outbreak])
        return np.where(times > now[people.outbreak], times + delays, times)

    def pending(self, path: np.ndarray, times: np.ndarray) -> Pending:
        """The reports that are under way, in outbreaks numbered as for :meth:`present`."""
        outbreak, place = _spanning(self.event_times, self.report, path, times)
        return Pending(outbreak, self.event_times[place], self.report[place], self._group_at(place))

    def arrivals(
        self, rng: np.random.Generator, path: np.ndarray, start: Any, end: Any, numbers: np.ndarray
    ) -> People:
        """For each outbreak and any group, so many who arrive between ``start`` and ``end``."""
        cells = np.repeat(np.arange(numbers.size), numbers.ravel())
        outbreak, group = np.divmod(cells, math.prod(self.group_axis))
        times = rng.uniform(start[outbreak], end[outbreak])
        removals = times + self.periods[-1].draw(rng, path[outbreak]) if len(times) else times
        return People(outbreak, times, times, removals, None if self.group is None else group)

    @cached_property
    def periods(self) -> list[Periods]:
        """The latent period, if there is one, then the infectious period."""
        return [Periods(*item, self._paths) for item in self._model.families.items()]

    def spread(self, num_draws: int) -> np.ndarray:
        """A path for each draw, using all as evenly as possible."""
        return np.arange(num_draws) * self.size // num_draws

    def present(self, path: np.ndarray, times: np.ndarray) -> People:
        """Everyone exposed or infectious in each of ``path`` at each of the increasing ``times``.

        The outbreak of ``path[i]`` at ``times[k]`` has the number ``i * len(times) + k``.
        """
        outbreak, place = _spanning(self.infection, self.removal, path, times)
        infection, onset, removal = (t[place] for t in (self.infection, self.onset, self.removal))
        return People(outbreak, infection, onset, removal, self._group_at(place))

    def _group_at(self, place: tuple[np.ndarray, np.ndarray]) -> np.ndarray | None:
        return None if self.group is None else self.group[place]


def _spanning(
    starts: np.ndarray, ends: np.ndarray, path: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The outbreak and the ``(path, slot)``, whenever one of ``times`` lies in [start, end)."""
    row, slot = np.nonzero((starts[path] <= times[-1]) & (ends[path] > times[0]))
    first, last = (np.searchsorted(times, limits[path[row], slot]) for limits in (starts, ends))
    spans = last - first
    person = np.repeat(np.arange(len(row)), spans)
    moment = np.arange(len(person)) + (first - (np.cumsum(spans) - spans))[person]
    return row[person] * len(times) + moment, (path[row[person]], slot[person])


def _course(params: Params, problem: Problem, data: Incidence) -> Course:
    force, draws = problem.force(params), len(params[Stage.mean])
    scalars = (x if x is None else np.broadcast_to(x, draws) for x in force[1:3])
    return Course(Force(force.log_rate, *scalars), np.asarray(problem.breaks) + data.edges[0])  # type: ignore[arg-type]


def count_by(event_times: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How many events of each path have happened by each of ``times``."""
    return np.array([np.searchsorted(np.sort(row), times, side="right") for row in event_times])
