"""The hidden epidemic of an approximate fit: its infections by cell, and what follows from them."""

import math
from functools import cached_property
from typing import Any

import jax
import numpy as np
import xarray as xr

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.approximate import future_counts
from pdsir_jax.engines.approximate.cells import CellProblem
from pdsir_jax.engines.approximate.flows import Flows, flows_of, passages, periods_of, variation_of
from pdsir_jax.engines.approximate.nowcast import nowcast_of
from pdsir_jax.engines.approximate.periods import Histogram, Passage, histogram
from pdsir_jax.engines.approximate.simulation import (
    Forces,
    Law,
    Onward,
    Outset,
    run_onward,
    running,
    totals_at,
)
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
from pdsir_jax.engines.transmission import Course
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.feedback import Feedback
from pdsir_jax.model.parts.batches import WAIT
from pdsir_jax.model.periods import PeriodFamily
from pdsir_jax.model.problem import without_priors
from pdsir_jax.model.randomness import FromGenerator
from pdsir_jax.runtime.compiling import call

INFECTIONS, INITIAL = "infections", "initial_infectious"
_RARE = 1e-4  # Simulations forget the share of people whose periods are longest.
_MOST_AT_ONCE = 1 << 22  # Rows times groups times cells.


def _histograms(shapes: Any, *, family: PeriodFamily) -> Histogram:
    if family.shape:
        return histogram(family, family.shape)
    return jax.vmap(lambda shape: histogram(family, shape))(shapes)


class ApproximateHistory(History):
    """Arrays by cell have the axes ``(draw, group, cell)``."""

    def __init__(self, model: Model, data: Incidence, kept: xr.Dataset) -> None:
        super().__init__(model, data, kept)
        problem = without_priors(model, data, checked=False, length=len(data.counts))
        self.cells = CellProblem.of(problem, kept.sizes["cell"] // len(data.counts))
        self.nodes = self.cells.nodes + data.edges[0]

    @cached_property
    def parameters(self) -> dict[str, Any]:
        params = self.params(self.cells, np.arange(self.size)).items()
        return {n: x if np.ndim(x) else np.full(self.size, x) for n, x in params}

    @cached_property
    def laws(self) -> list[Law]:
        def law(period: Any) -> Law:
            shapes = None if period.family.shape else np.exp(self.parameters[period.shape])
            found = call(_histograms, shapes, once=True, family=period.family)
            return Law(found, np.exp(self.parameters[period.mean]))

        return list(map(law, periods_of(self.cells)))

    @cached_property
    def passages(self) -> list[Passage]:
        return passages(self.cells, [law.histogram for law in self.laws], self.parameters)

    @cached_property
    def flows(self) -> Flows:
        initial = self.kept[INITIAL].values[..., None]
        flows = flows_of(self.cells, self.passages, self.kept[INFECTIONS].data, initial)
        return jax.tree.map(lambda values: np.maximum(values, 0), flows)

    @cached_property
    def expected(self) -> np.ndarray:
        """The mean of each count by ``(draw, group, interval)``, were it complete and on time."""
        means = self.cells.added(self.flows.reports) * self.reporting[0][:, None, None]
        return means * self.cells.count_factors(self.parameters)

    @cached_property
    def completeness(self) -> np.ndarray:
        """The share of a triangle's reports that is in, in the same shape."""
        shares = self.kept.get("completeness")
        return np.ones((self.size, 1, 1)) if shares is None else shares.values[:, None]

    @cached_property
    def waits(self) -> np.ndarray:
        """By ``(group, interval)``: the intervals until each is reported."""
        apart = self.cells.apart
        return self.cells.with_groups(apart.constants.get(WAIT, 0 * apart.counts)).astype(int)

    @cached_property
    def _running(self) -> dict[str, np.ndarray]:
        """The running total of each event at the nodes, and the people in each stage.

        Where every event of a kind is counted, the counts take the place of their expectation.
        """
        cells, flows, stages = self.cells, self.flows, len(self.cells.stages)
        timeline = [flows.infections, *[flows.onsets] * (stages - 1), flows.removals]
        known = set()
        for stream, reporting in zip(cells.streams, self.reporting, strict=True):
            is_whole = np.all(stream.weights(cells.apart) == 1) and np.all(reporting == 1)
            if is_whole and not stream.delayed and (cells.thins or stream is not cells.observation):
                expected = timeline[stream.event] + 1e-12
                factors = cells.with_groups(stream.counts(cells.apart)) / cells.added(expected)
                timeline[stream.event] = expected * cells.spread(factors)
                known.add(stream.event)
        totals = list(map(running, timeline))
        # Otherwise the people still in a stage vary about their expectation, as binomials do.
        scores = np.random.default_rng(0).standard_normal((stages, self.size, self.groups, 1))
        sources = [cells.with_groups(cells.apart.exposed)] * (stages - 1)
        sources.append(self.kept[INITIAL].values[..., None] + running(flows.arrivals))
        people = []
        for stage, law in enumerate(self.laws[:stages]):
            entered = sources[stage] + totals[stage]
            inside = np.maximum(entered - totals[stage + 1], 0)
            if stage + 1 not in known:
                leaving = -np.expm1(-cells.nodes / law.mean[:, None, None])
                variance = inside * leaving * law.histogram.gini[..., None, None]
                inside = np.clip(inside + scores[stage] * np.sqrt(variance), 0, entered)
            people.append(inside)
        exposed = people[0] if stages > 1 else np.zeros(totals[0].shape)
        return {
            "infection": totals[0],
            "onset": totals[-2],
            "removal": totals[-1],
            "exposed": exposed,
            "infectious": people[-1],
        }

    def _at(self, name: str, times: Times, draws: slice) -> ByTime:
        values = self._running[name][draws]
        return totals_at(values, self.nodes, np.arange(len(values)), times[None]).swapaxes(1, 2)

    def totals(self, event: str, times: Times, draws: slice = ALL) -> ByTime:
        return self._at(event, times, draws)

    def prevalence(self, times: Times, draws: slice = ALL) -> tuple[ByTime, ByTime]:
        return self._at("exposed", times, draws), self._at("infectious", times, draws)

    def chance_of_nobody(self) -> tuple[ByDraw, ByDraw]:
        flows, (*latent, last) = self.flows, self.passages[: len(self.cells.stages)]
        everywhere = np.ones((self.size, 1, self.cells.cells))
        removed = last.leaving.backwards(everywhere)
        first = last.leaving.initial.sum(axis=-1)[:, None, None]
        # Each cohort: its people, and the chances that one is removed, and that one is exposed.
        cohorts = [(flows.arrivals, removed, 0), (self.kept[INITIAL].values[..., None], first, 0)]
        for leaving, _ in latent:
            start, exposed = (
                leaving.initial[:, None],
                self.cells.with_groups(self.cells.apart.exposed),
            )
            gone, begun = ((start * x).sum(axis=-1, keepdims=True) for x in (removed, 1))
            cohorts += [(exposed, gone, 1 - begun)]
            cohorts += [
                (flows.infections, leaving.backwards(removed), 1 - leaving.backwards(everywhere))
            ]
        cohorts += [(flows.infections, removed, 0)] * (not latent)

        def chance(spares_exposed: bool) -> ByDraw:
            logs = (
                people * np.log(np.clip(gone + spares_exposed * exposed, 1e-300, 1))
                for people, gone, exposed in cohorts
            )
            return np.exp(sum(x.sum(axis=(1, 2)) for x in logs))

        return chance(True), chance(False)

    def nowcast(self, rng: np.random.Generator) -> Nowcast:
        return Nowcast(*(x.swapaxes(1, 2) for x in nowcast_of(self, rng)))

    def simulate(self, rng: np.random.Generator, draws: Draws, scenario: Scenario) -> Simulated:
        edges, usual = scenario.edges, float(self.cells.widths[-1])
        starts = np.full(self.size, edges[0]) if scenario.since is None else scenario.since
        width = (edges[1] - edges[0]) / math.ceil((edges[1] - edges[0]) / usual - 1e-6)
        cells = max(math.ceil((edges[-1] - starts.min()) / width - 1e-6), 1)
        arrivals, arrival_edges = scenario.arrivals, edges
        if scenario.since is not None:
            arrivals, arrival_edges = self.data.imported, self.data.edges
        arrived = None if arrivals is None else running(self.by_group(arrivals).T)[None]
        step = max(_MOST_AT_ONCE // (self.groups * (cells + self._lags(width))), 1)
        blocks = []
        for some in np.split(draws, range(step, len(draws), step)):
            nodes = starts[some, None] + width * np.arange(cells + 1)
            arriving = np.zeros((1, 1, cells))
            if arrived is not None:
                arriving = np.diff(totals_at(arrived, arrival_edges, 0 * some, nodes))
            course, rows = self.course(rng, some, scenario), np.arange(len(some))
            most = np.inf if scenario.most_infections is None else scenario.most_infections
            limits = (most, self.feedback(rng, some, scenario))
            onward = self._run(rng, some, course, rows, nodes, width, arriving, *limits)
            blocks.append(future_counts.counted(self, rng, some, scenario, nodes, onward))
        infections, counts = zip(*blocks, strict=True)
        return Simulated(np.concatenate(infections), np.concatenate(counts, axis=1))

    def predict(self, rng: np.random.Generator, draws: Draws, intervals: np.ndarray) -> Counts:
        cells, each = self.cells, self.cells.per_interval
        rows, interval = (
            x.ravel() for x in np.meshgrid(range(len(draws)), intervals, indexing="ij")
        )
        nodes = self.nodes[each * interval[:, None] + np.arange(each + 1)]
        width = cells.widths[0] if cells.even else nodes[:, 1] - nodes[:, 0]
        arriving = cells.by_interval(self.flows.arrivals).swapaxes(0, 1)[interval]
        onward = self._run(
            rng, draws[rows], self.foreseen(rng, draws), rows, nodes, width, arriving
        )
        shape = (len(draws), len(intervals), self.groups)
        reports, removals = (x.sum(axis=-1).reshape(shape) for x in onward[1:])
        chances = self.reporting[:, draws, None, None]
        shares = chances[0] * self.by_group(self.data.weights)[intervals]
        if cells.counts_infections:
            counts = [rng.binomial(reports.astype(np.int64), shares)]
        else:
            params = {name: values[draws] for name, values in self.parameters.items()}
            factors = cells.count_factors(params, FromGenerator(rng, len(draws)))
            means = future_counts.in_batches(self, draws, intervals, reports * shares, factors)
            counts = [future_counts.poisson(rng, means)]
        return np.array(counts + [future_counts.poisson(rng, removals * p) for p in chances[1:]])

    def prediction_costs(self) -> np.ndarray:
        cost = self._lags(float(self.cells.widths.min())) + 10 * self.cells.per_interval
        return np.full(len(self.data.counts), cost * self.groups)

    def _lags(self, width: float) -> int:
        """The cells of this width within which nearly every period ends."""
        longest = max(law.longest(_RARE) for law in self.laws)
        return min(math.ceil(longest / width) + 2, 8 * self.cells.cells + 1000)

    def _run(
        self,
        rng: np.random.Generator,
        draws: Draws,
        course: Course,
        rows: np.ndarray,
        nodes: np.ndarray,
        width: Any,
        arriving: np.ndarray,
        most_infections: float = np.inf,
        feedback: Feedback | None = None,
    ) -> Onward:
        """A row for each of ``draws``, through its ``nodes``, under that row of the course."""
        flows, cells, widths = self.flows, self.cells, np.reshape(width, (-1, 1))
        lags = min(
            self._lags(widths.min()), math.ceil(np.ptp([*self.nodes, nodes.max()]) / widths.min())
        )
        past = nodes[:, :1] + widths * np.arange(-lags, 1)
        series = (flows.infections, flows.onsets + flows.arrivals, flows.events)
        totals = [totals_at(running(x), self.nodes, draws, past) for x in series]
        infections, entering, events = (np.maximum(np.diff(x), 0) for x in totals)
        outset = Outset(
            draws,
            nodes[:, 0] - self.nodes[0],
            width,
            infections,
            entering,
            events,
            infectious=self.kept[INITIAL].values[draws],
            exposed=cells.with_groups(cells.apart.exposed)[:, 0],
            left=np.round(self.mixing.susceptible[draws] - totals[0][..., -1]),
        )
        force, reaches = course.force, self.mixing.reaches
        laws = [law.histogram for law in self.laws]
        variation = variation_of(cells, laws, self.parameters) + np.zeros(self.size)
        forces = Forces(
            rates=np.diff(course.integral(rows[:, None], nodes)) / widths,
            outside=0.0 if force.outside is None else np.asarray(force.outside)[rows],
            susceptible=np.asarray(force.susceptible)[rows],
            reach=reaches[draws] if len(reaches) > 1 else reaches,
            arrivals=arriving,
            variation=variation[draws],
            most_infections=most_infections,
            feedback=feedback,
        )
        stages, event = len(cells.stages), cells.observation.event
        return run_onward(rng, self.laws, stages, event, outset, forces)
