"""What a fit knows of the hidden epidemic. Every answer is computed through this interface.

An engine keeps some posterior draws in a dataset, along the dimension ``path``: the parameters,
under their names in the posterior, and whatever else it needs. :class:`History` works out all that
follows from the parameters alone, and the engine's subclass adds the rest.

Arrays always have the axes that their types name. Without groups the axis ``group`` has length 1.
The first ``stream`` is the counts, and the second, if the data have it, the removals. Times are on
the scale of the data's edges. Numbers of people need not be whole.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from jaxtyping import Float, Int, Real

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.data.series import MAX_INTERVALS
from pdsir_jax.engines.transmission import Course, NextGeneration
from pdsir_jax.model.arguments import REMOVAL_REPORTING, REPORTING
from pdsir_jax.model.axes import Params
from pdsir_jax.model.calendar import CALENDAR
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.feedback import Feedback, highest_prevalence
from pdsir_jax.model.parameters import named_params, reported, with_dynamics
from pdsir_jax.model.parts.change_points import ORIGIN
from pdsir_jax.model.parts.groups import LINKED
from pdsir_jax.model.parts.season import WAVES
from pdsir_jax.model.problem import Problem, without_priors
from pdsir_jax.model.randomness import FromGenerator
from pdsir_jax.runtime.checks import InputError

Draws = Int[np.ndarray, " draw"]  # Places among the kept draws, which may repeat.
Times = Float[np.ndarray, " time"]  # In increasing order.
ByDraw = Float[np.ndarray, " draw"]
ByTime = Real[np.ndarray, "draw time group"]
ByInterval = Real[np.ndarray, "draw interval group"]
Counts = Real[np.ndarray, "stream draw interval group"]

ALL = slice(None)
_CELLS_PER_INTERVAL = 4
_DRAWS_OF_CHANCE = 2000
# An exponential period outlasts so many of its means with a chance of 1 in 22,000.
_LONG_ILLNESS, _MOST_INTERVALS_AHEAD = 10, 1000


@dataclass(frozen=True)
class Scenario:
    """What to simulate, and in which intervals to count it.

    Attributes:
        edges: Those of the intervals. The first is the end of the data, unless ``since`` is given.
        scale_beta: A factor on transmission.
        arrivals: The people who arrive infectious, if any do.
        completeness: A factor on the chance that an event is in the first stream.
        since: For a counterfactual, a time within the data for each kept draw. Those infected by
            then keep their times, later infections are drawn anew, and transmission stays as it
            was just before. The data's own arrivals still come. Only its infections have a meaning.
        imports: Whether infections from outside go on.
        most_infections: A draw may stop once it has had more new infections than this. From its
            last interval on, at the latest, its infections are then infinite.
    """

    edges: Float[np.ndarray, " interval+1"]
    scale_beta: float = 1.0
    arrivals: Int[np.ndarray, "interval group"] | None = None
    completeness: Float[np.ndarray, "interval group"] | None = None
    since: ByDraw | None = None
    imports: bool = True
    most_infections: int | None = None


class Simulated(NamedTuple):
    """The new infections of a scenario, and its counts as they would be reported."""

    infections: ByInterval
    counts: Counts


class Nowcast(NamedTuple):
    """The events that the counts are of, by the interval in which they happened.

    Attributes:
        uncounted: Those of them that are in no count yet.
        late: Those of the uncounted that only a delay or the completeness has kept out.
    """

    events: ByInterval
    uncounted: ByInterval
    late: ByInterval


class History(ABC):
    """The kept draws of a fit.

    Attributes:
        size, groups, streams: The lengths of the axes.
        problem: The model and the data, with the groups pooled.
        trend: The force of infection in each kept draw, without the noise.
        reporting: The probability that an event is counted, by ``(stream, draw)``.
    """

    def __init__(self, model: Model, data: Incidence, kept: xr.Dataset) -> None:
        data = model.as_counted(data)
        self.model, self.data, self.kept = model, data, kept
        self.size, self.groups = kept.sizes["path"], len(data.groups or [None])
        self.streams = 1 + (data.removals is not None)
        self.problem = without_priors(model, data.pooled, checked=False)
        params = self.params(self.problem, np.arange(self.size))
        shares = (self.problem.value(share, params) for share in (REPORTING, REMOVAL_REPORTING))
        self.reporting = np.array([np.broadcast_to(x, self.size) for x in shares])[: self.streams]
        self.trend = Course.of(params, self.problem, data.edges[0])

    @abstractmethod
    def totals(self, event: str, times: Times, draws: slice = ALL) -> ByTime:
        """How many have had this event, one of ``EVENTS``, after the start and by each time.

        Arrivals have only their removal here. In SIR, onset is infection.
        """

    @abstractmethod
    def prevalence(self, times: Times, draws: slice = ALL) -> tuple[ByTime, ByTime]:
        """The people who are exposed, and those who are infectious, at each time."""

    @abstractmethod
    def chance_of_nobody(self) -> tuple[ByDraw, ByDraw]:
        """That nobody is infectious at the end of the data, and that nobody is exposed either."""

    @abstractmethod
    def nowcast(self, rng: np.random.Generator) -> Nowcast:
        """The events of the data's intervals, and those that the counts lack."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, draws: Draws, scenario: Scenario) -> Simulated:
        """Continue each of these draws under :meth:`course`. The results are whole numbers.

        The counts include the reports still to come of earlier events.
        """

    @abstractmethod
    def predict(self, rng: np.random.Generator, draws: Draws, intervals: np.ndarray) -> Counts:
        """The counts of these intervals of the data, each simulated from its own start.

        The force is that of :meth:`foreseen`. A count is infinite if its simulation ran away.
        """

    def affordable_draws(self, rng: np.random.Generator, scenario: Scenario) -> float:
        """How many draws of this scenario can be simulated in a few seconds."""
        return math.inf

    def prediction_costs(self) -> Real[np.ndarray, " interval"]:
        """The work of one draw of :meth:`predict`, where 400,000 take a fraction of a second."""
        return np.ones(len(self.data.counts), int)

    def chance_no_more_cases(self, rng: np.random.Generator) -> float:
        """That those infected so far cause no further infection, and no count of the first stream.

        Transmission goes on as in a forecast, and nobody is infected from outside.
        """
        edges = self.data.edges[-1] + np.array([0, self.longest_wait])
        scenario = Scenario(edges, imports=False, most_infections=0)
        infections, counts = self.simulate(rng, self.spread(_DRAWS_OF_CHANCE), scenario)
        return float(np.mean(~(infections + counts[0]).any(axis=(1, 2))))

    @property
    def longest_wait(self) -> float:
        """A time in which nearly anyone who is infected is removed, and their event reported."""
        means = sum(self.kept[period.mean].values for period in self.model.all_families)
        wait = _LONG_ILLNESS * float(np.quantile(means, 0.9))
        return min(wait, _MOST_INTERVALS_AHEAD * float(np.ptp(self.data.edges[-2:])))

    def infections_with_sources(self, draw: int) -> Iterator[tuple[Times, np.ndarray, np.ndarray]]:
        """In batches: times, and by ``(time, group)`` the infections and the infectives then."""
        edges, own = self.data.edges, slice(draw, draw + 1)
        places = np.linspace(0, len(edges) - 1, _CELLS_PER_INTERVAL * (len(edges) - 1) + 1)
        cells = np.interp(places, np.arange(len(edges)), edges)
        middles = (cells[:-1] + cells[1:]) / 2
        infections = np.diff(self.totals("infection", cells, own)[0], axis=0)
        yield middles, infections, self.prevalence(middles, own)[1][0]

    def onward_infections(self, draw: int) -> Float[np.ndarray, " group"]:
        """The sum, over a draw's infections, of the chance that each group was the source."""
        caused, reach = np.zeros(self.groups), self.mixing.reach(draw)
        for times, infections, infectious in self.infections_with_sources(draw):
            force = self.trend.force.at(self.trend.piece(draw, times), draw)
            pressure = force.pressure(reach @ infectious.T)
            credit = infections.T * force.local(1) / np.where(pressure > 0, pressure, np.inf)
            caused += (reach.T @ credit * infectious.T).sum(axis=1)
        return caused

    def infections_by(self, times: ByDraw) -> Real[np.ndarray, "draw group"]:
        """The infections of each kept draw up to a time of its own."""
        if not np.ptp(times):
            return self.totals("infection", times[:1])[:, 0]
        each = (slice(draw, draw + 1) for draw in range(self.size))
        return np.array([self.totals("infection", times[own], own)[0, 0] for own in each])

    def spread(self, number: int) -> Draws:
        """So many draws, which use the kept ones as evenly as possible."""
        return np.arange(number) * self.size // number

    def thinned(self, most: int) -> Self:
        """The same history with at most so many draws, evenly spaced."""
        if most >= self.size:
            return self
        return type(self)(self.model, self.data, self.kept.isel(path=self.spread(most)))

    def by_group(self, series: np.ndarray) -> Real[np.ndarray, "interval group"]:
        """A series of the data, such as ``weights``, with the axis of groups."""
        return np.reshape(series, (len(series), -1))

    def params(self, problem: Problem, draws: Draws, intervals: slice = ALL) -> Params:
        """The parameters of these draws on the scale on which ``problem`` takes them."""
        kept = self.kept.isel(interval=intervals, missing_dims="ignore")
        if self.data.groups:  # R0 means the same when the groups are pooled; beta does not.
            kept = kept.drop_vars("beta", errors="ignore")
        with np.errstate(divide="ignore"):
            values = {name: kept[name].values[draws] for name in reported(problem) if name in kept}
            return named_params(values, problem)

    @cached_property
    def mixing(self) -> NextGeneration:
        """Who infects whom in each kept draw."""
        if self.groups == 1:
            return NextGeneration.of_one_group(np.asarray(self.trend.force.susceptible))
        problem = without_priors(self.model, self.data, checked=False)
        mixing: Any = problem.force(self.params(problem, np.arange(self.size))).mixing
        return NextGeneration(mixing, np.asarray(problem.constants[LINKED]), self.size)

    def basic_reproduction(self, times: Times) -> Float[np.ndarray, "draw time"]:
        """R0 at each time, without the noise."""
        return self.trend.rates(times) * self.kept["mean_period"].values[:, None]

    @property
    def is_random(self) -> bool:
        """Whether transmission takes a new value in each interval."""
        return "interval" in self.problem.cuts

    def foreseen(self, rng: np.random.Generator, draws: Draws) -> Course:
        """The force in each of the data's intervals, as it could be foreseen at its start."""
        params, randomness = self.params(self.problem, draws), FromGenerator(rng, len(draws))
        for part in self.problem.parts:
            params |= part.predict(params, self.problem, randomness)
        return Course.of(params, self.problem, self.data.edges[0])

    def course(self, rng: np.random.Generator, draws: Draws, scenario: Scenario) -> Course:
        """The force under a scenario, with any drift and noise drawn afresh for each draw."""
        if scenario.since is None:
            course = self.future(rng, draws, scenario.edges[-1])
        else:
            course = self._unchanged(rng, draws, scenario.since[draws])
        with np.errstate(divide="ignore"):
            force = course.force.scaled(np.log(scenario.scale_beta))
        return course._replace(force=force if scenario.imports else force._replace(outside=None))

    def feedback(
        self, rng: np.random.Generator, draws: Draws, scenario: Scenario
    ) -> Feedback | None:
        """What damps transmission in each of these draws. A counterfactual has no response."""
        if self.model.feedback is None or scenario.since is not None:
            return None
        period = float(np.median(self.kept["mean_period"]))
        return Feedback.drawn(rng, self.model.feedback, self._highest_prevalence[draws], period)

    @cached_property
    def _highest_prevalence(self) -> ByDraw:
        infectious, end = self.prevalence(self.data.edges)[1].sum(axis=2), self.data.edges[-1:]
        left = self.mixing.left(self.totals("infection", end)).sum(axis=2)
        return highest_prevalence(infectious, (self.basic_reproduction(end) * left)[:, 0])

    def _unchanged(self, rng: np.random.Generator, draws: Draws, since: ByDraw) -> Course:
        """The trend of just before each time, held over all the data, with fresh noise."""
        params, start = self.params(self.problem, draws), self.data.edges[0]
        params = with_dynamics(params, self.problem, FromGenerator(rng, len(draws)), given=params)
        noisy, trend = Course.of(params, self.problem, start), self.trend.force.log_rate
        before = since - 1e-9 * np.ptp(self.data.edges)  # Beyond any rounding of the breaks.
        with np.errstate(invalid="ignore"):  # A rate of 0 has lost its noise.
            noise = np.nan_to_num(noisy.force.log_rate - trend[draws])
        held = trend[draws, self.trend.piece(draws, before)]
        return noisy._replace(force=noisy.force._replace(log_rate=held[:, None] + noise))

    def future(self, rng: np.random.Generator, draws: Draws, until: float) -> Course:
        """The force after the data. It goes on in intervals as long as their last."""
        if not self.is_random:
            return self.foreseen(rng, draws)
        problem, edges = self.future_problem(until)
        params = self.params(problem, draws, slice(-1, None))
        params = with_dynamics(params, problem, FromGenerator(rng, len(draws)))
        return Course.of(params, problem, edges[0])

    def future_problem(self, until: float) -> tuple[Problem, np.ndarray]:
        """The pooled model from the data's last interval on, in like intervals, with its edges."""
        start, end = self.data.edges[-2:]
        intervals = 1 + math.ceil((until - end) / (end - start))
        if intervals > MAX_INTERVALS:
            raise InputError(
                f"The horizon is more than {MAX_INTERVALS:,} of the data's intervals. Shorten it."
            )
        edges = start + (end - start) * np.arange(intervals + 1)
        series: Any = dict.fromkeys([*self.data.pooled.further_series, "reports"])
        if self.data.start_date:
            series["start_date"] = self.data.dates(start).astype("datetime64[D]")
        data = replace(self.data.pooled, counts=[0] * intervals, edges=edges, **series)
        problem = without_priors(self.model, data, checked=False, length=intervals)
        timed = {name: x for name, x in problem.constants.items() if name in (CALENDAR, WAVES)}
        return replace(problem, constants=self.problem.constants | timed | {ORIGIN: start}), edges
