"""The kept latent paths of an exact fit, as its history."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.history import onward
from pdsir_jax.engines.exact.history.people import Pending, People
from pdsir_jax.engines.exact.history.periods import Periods
from pdsir_jax.engines.history import (
    ALL,
    ByDraw,
    ByTime,
    Counts,
    Draws,
    History,
    Nowcast,
    Scenario,
    Simulated,
    Times,
)
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parts import Delay
from pdsir_jax.model.parts.dispersion import Dispersion

_MOST_AT_ONCE = 1 << 22  # Cases times groups.
_DRAWS_OF_CHANCE, _PEOPLE_OF_CHANCE = 2000, 1_000_000
_Places = tuple[np.ndarray, np.ndarray]  # Paths and slots.


class KeptPaths(History):
    """Each individual's event times and group by ``(path, slot)``. Unused slots have NaN times."""

    def __init__(self, model: Model, data: Incidence, kept: xr.Dataset) -> None:
        super().__init__(model, data, kept)
        self.infection = kept["infection_time"].values
        self.onset = kept.get("onset_time", kept["infection_time"]).values
        self.removal = kept["removal_time"].values
        self.group = self._column("group_index", np.int16)
        self.arrived = self._column("imported", bool)
        weights = kept["infectiousness"].values if "infectiousness" in kept else 1.0
        self.infectiousness = np.broadcast_to(weights, self.infection.shape)

    def _column(self, name: str, kind: type) -> np.ndarray:
        """One that is kept only where it is not 0 for everyone."""
        if name not in self.kept:
            return np.broadcast_to(np.zeros((), kind), self.infection.shape)
        return np.nan_to_num(self.kept[name].values).astype(kind)

    def totals(self, event: str, times: Times, draws: slice = ALL) -> ByTime:
        return self._count(self.times_of(event, draws), times, draws)

    def prevalence(self, times: Times, draws: slice = ALL) -> tuple[ByTime, ByTime]:
        events = (self.infection, self.onset, self.removal)
        infections, onsets, removals = (self._count(x[draws], times, draws) for x in events)
        return infections - onsets, onsets - removals

    def chance_of_nobody(self) -> tuple[ByDraw, ByDraw]:
        infected = self.removal > self.data.edges[-1]
        infectious = infected & (self.onset <= self.data.edges[-1])
        return 1.0 - infectious.any(axis=1), 1.0 - infected.any(axis=1)

    def nowcast(self, rng: np.random.Generator) -> Nowcast:
        data = self.data

        def by_interval(among: np.ndarray | bool) -> np.ndarray:
            times = np.where(among, self.event_times, np.nan)
            return np.diff(self._count(times, data.edges), axis=1)

        # An event goes uncounted with the chance 1 - p w, of which p (1 - w) is owed to the weight
        # w of its report's interval. Past the end w is 0. What nobody observed is lost, not late.
        def is_late(weights: np.ndarray) -> np.ndarray:
            share = self.reporting[0].reshape(-1, *[1] * (weights.ndim - 1))
            return share * (1 - weights) / np.maximum(1 - share * weights, 1e-300)

        weights, events = self.by_group(np.where(data.observed, data.weights, 1)), by_interval(True)
        if self.model.delay is None:
            # A time within rounding of an edge may fall on its other side.
            uncounted = np.maximum(events - self.by_group(data.filled_counts), 0)
            return Nowcast(events, uncounted, rng.binomial(uncounted, is_late(weights[None])))
        weights = np.pad(weights, [(0, 1), (0, 0)])
        chances = is_late(weights[np.searchsorted(data.edges[1:], self.report), self.group])
        unseen = self.kept["counted"].values != 1
        late = unseen & (rng.random(chances.shape) < chances)
        return Nowcast(events, by_interval(unseen), by_interval(late))

    def simulate(self, rng: np.random.Generator, draws: Draws, scenario: Scenario) -> Simulated:
        return onward.simulate(self, rng, draws, scenario)

    def affordable_draws(self, rng: np.random.Generator, scenario: Scenario) -> float:
        return onward.affordable_draws(self, rng, scenario)

    def predict(self, rng: np.random.Generator, draws: Draws, intervals: np.ndarray) -> Counts:
        return onward.predict(self, rng, draws, intervals)

    def chance_no_more_cases(self, rng: np.random.Generator) -> float:
        """Given a path and a force, the first new infection comes by a Poisson process."""
        end = self.data.edges[-1:]
        infected = np.count_nonzero(self.removal > end) / self.size
        number = self.size * (-(-_DRAWS_OF_CHANCE // self.size) if self.is_random else 1)
        draws = self.spread(min(number, 1 + int(_PEOPLE_OF_CHANCE / (1 + infected))))
        course, people = (
            self.future(rng, draws, end[0] + self.longest_wait),
            self.present(draws, end),
        )
        spells = np.maximum([people.onset, people.removal], end)
        began, ended = course.integral(people.outbreak, spells)
        offspring = self.mixing.offspring(self.totals("infection", end))[:, 0]
        hazards = (
            (ended - began)
            * people.infectiousness
            * offspring[draws[people.outbreak], people.group]
        )
        unseen = (1 - self.reporting[0]) ** np.count_nonzero(self.report > end, axis=1)
        hazard = np.bincount(people.outbreak, hazards, len(draws))
        return float(np.mean(unseen[draws] * np.exp(-hazard)))

    def prediction_costs(self) -> np.ndarray:
        """Roughly how many are infected or await their report in each interval, at least 1."""
        few, edges = self.thinned(4), self.data.edges
        gone = np.fmax(few.removal, few.report)
        people = few._count(few.infection, edges[1:]) - few._count(gone, edges[:-1])
        return people.sum(axis=2).max(axis=0) + 1

    def infections_with_sources(self, draw: int) -> Iterator[tuple[Times, np.ndarray, np.ndarray]]:
        own, step = slice(draw, draw + 1), _MOST_AT_ONCE // self.groups
        infections = self.times_of("infection", own)[0]
        cases = np.argsort(infections)[: np.count_nonzero(~np.isnan(infections))]
        for some in (cases[first : first + step] for first in range(0, len(cases), step)):
            before = np.nextafter(infections[some], -np.inf)  # Nobody infects themselves.
            members = np.eye(self.groups)[self.group[draw, some]]
            onsets, removals = (
                self._count(x[own], before, own, weighted=True) for x in (self.onset, self.removal)
            )
            yield before, members, np.maximum(onsets - removals, 0)[0]

    def _count(
        self, events: np.ndarray, times: Times, draws: slice = ALL, *, weighted: bool = False
    ) -> ByTime:
        """How many of ``events``, which are those of these draws, have happened by each time.

        If ``weighted``, each person counts for their infectiousness.
        """
        counts = np.empty((len(events), len(times), self.groups), float if weighted else np.int64)
        rows = zip(counts, events, self.group[draws], self.infectiousness[draws], strict=True)
        for own, row, group, weights in rows:
            cells = np.searchsorted(times, row) * self.groups + group
            new = np.bincount(cells, weights if weighted else None, own.size)[: own.size]
            np.cumsum(new.reshape(own.shape), axis=0, out=own)
        return counts

    def times_of(self, event: str, draws: slice = ALL) -> np.ndarray:
        """NaN for those who were past this event at the start, or when they arrived."""
        times = getattr(self, event)[draws]
        if event == "removal":
            return times
        return np.where((times > self.data.edges[0]) & ~self.arrived[draws], times, np.nan)

    @cached_property
    def event_times(self) -> np.ndarray:
        """When each has the event that the counts are of, or NaN."""
        return self.times_of(self.data.event)

    @cached_property
    def report(self) -> np.ndarray:
        """When that event is reported, if it ever is."""
        if self.model.delay is None:
            return self.event_times
        return np.where(np.isnan(self.event_times), np.nan, self.kept["report_time"].values)

    @cached_property
    def periods(self) -> list[Periods]:
        """The latent period, if there is one, then the infectious period."""
        return [Periods(*item, self.kept) for item in self.model.families.items()]

    @cached_property
    def delay(self) -> Periods:
        return Periods(Delay, self.model.delay, self.kept)

    @cached_property
    def _shapes(self) -> ByDraw:
        """Those of the gamma infectiousness."""
        (part,) = self.problem.playing(Dispersion)
        params = self.params(self.problem, np.arange(self.size))
        return np.broadcast_to(part.shape(params, self.problem), self.size)

    def draw_infectiousness(self, rng: np.random.Generator, path: np.ndarray) -> np.ndarray:
        """That of a new individual in each of ``path``."""
        if self.model.dispersion is None:
            return np.ones(len(path))
        return rng.gamma(self._shapes[path], 1 / self._shapes[path])

    def present(self, path: np.ndarray, times: np.ndarray) -> People:
        """Everyone exposed or infectious in each of ``path`` at each of the increasing ``times``.

        The outbreak of ``path[i]`` at ``times[k]`` has the number ``i * len(times) + k``.
        """
        return self.people(*_spanning(self.infection, self.removal, path, times))

    def people(self, outbreak: np.ndarray, places: _Places) -> People:
        columns = (self.infection, self.onset, self.removal, self.group, self.infectiousness)
        return People(outbreak, *(column[places] for column in columns))

    def pending(self, path: np.ndarray, times: np.ndarray) -> Pending:
        """The reports that are under way, in outbreaks numbered as for :meth:`present`."""
        outbreak, places = _spanning(self.event_times, self.report, path, times)
        return Pending(outbreak, self.event_times[places], self.report[places], self.group[places])


def _spanning(
    starts: np.ndarray, ends: np.ndarray, path: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, _Places]:
    """The outbreak and the ``(path, slot)``, whenever one of ``times`` lies in [start, end)."""
    row, slot = np.nonzero((starts[path] <= times[-1]) & (ends[path] > times[0]))
    first, last = (np.searchsorted(times, limits[path[row], slot]) for limits in (starts, ends))
    spans = last - first
    person = np.repeat(np.arange(len(row)), spans)
    moment = np.arange(len(person)) + (first - (np.cumsum(spans) - spans))[person]
    return row[person] * len(times) + moment, (path[row[person]], slot[person])
