"""Continue many epidemics at once, cell by cell, in NumPy.

New infections are whole numbers, so an epidemic can die out. Their later events are taken at their
expectation, but the infectiousness of those who become infectious together is gamma, with the
variance that random periods give it. The number of secondary cases is then negative binomial.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from pdsir_jax.data.incidence import MAX_POPULATION
from pdsir_jax.engines.approximate.periods import Histogram, Passage, even_passage
from pdsir_jax.model.feedback import Feedback

ByRow = Float[np.ndarray, " row"]
ByCell = Float[np.ndarray, "row group cell"]
_MOST_GENERATIONS, _NEGLIGIBLE = 16, 1e-3  # Within one cell.


class Law(NamedTuple):
    """That of one period, in each kept draw."""

    histogram: Histogram
    mean: Float[np.ndarray, " draw"]

    def of(self, draws: np.ndarray) -> tuple[Histogram, np.ndarray]:
        own = self.histogram.rows.ndim > 2
        parts = (x[draws] if own else x for x in self.histogram)
        return Histogram(*parts), self.mean[draws]

    def longest(self, chance: float) -> float:
        """A length that periods exceed with about this chance."""
        rows = self.histogram.rows
        ages = np.where(rows[..., 2] > chance, rows[..., 0], 0).max(axis=-1)
        return float(np.quantile(ages * self.mean, 0.98))


class Outset(NamedTuple):
    """Where each row starts from. Its past is in cells as wide as those to come.

    Attributes:
        draw: The kept draw whose periods it has.
        age: The time since the start of the data.
        width: That of a cell: one for all rows, or one for each.
        entering: Those who became infectious, arrivals included.
        infectious, exposed: The people at the start of the data.
        left: The susceptibles who are left.
    """

    draw: Int[np.ndarray, " row"]
    age: ByRow
    width: ByRow | float
    infections: ByCell
    entering: ByCell
    events: ByCell
    infectious: Float[np.ndarray, "row group"]
    exposed: Float[np.ndarray, " group"]
    left: Float[np.ndarray, "row group"]


class Forces(NamedTuple):
    """What drives each row. A susceptible's hazard is ``(rate x I + outside) / susceptible``.

    Attributes:
        variation: The squared coefficient of variation of one person's infectiousness.
        most_infections: Rows stop once all have had more.
    """

    rates: Float[np.ndarray, "row cell"]
    outside: ByRow | float
    susceptible: ByRow
    reach: Float[np.ndarray, "#row group source"]
    arrivals: Float[np.ndarray, "#row group cell"]
    variation: ByRow
    most_infections: float = np.inf
    feedback: Feedback | None = None


class Onward(NamedTuple):
    """The infections of each cell, and the reports and removals that are expected of it."""

    infections: ByCell
    reports: ByCell
    removals: ByCell


def run_onward(
    rng: np.random.Generator,
    laws: Sequence[Law],
    stages: int,
    event: int,
    outset: Outset,
    forces: Forces,
) -> Onward:
    """``laws`` are those of the stages, and then that of any delay."""
    lags, cells = outset.infections.shape[-1], forces.rates.shape[-1]
    width = np.reshape(outset.width, (-1, 1))
    kernels = [_passage(law, outset, lags + 1) for law in laws]
    ages = outset.age[:, None] + width * np.arange(cells + 1)
    initial = [h.at(ages, mean) for h, mean in (law.of(outset.draw) for law in laws[:stages])]
    removed, stayed = (outset.infectious[..., None] * np.diff(x)[:, None] for x in initial[-1][:2])
    time = kernels[stages - 1].time.weights
    latent = kernels[0].leaving.weights if stages > 1 else np.ones((1, 1))

    def weighted(people: np.ndarray, variation: np.ndarray) -> np.ndarray:
        return rng.standard_gamma(people / variation) * variation

    # Of those infectious since long ago few still are, so their sum varies all the more.
    staying = np.cumsum(time[:, :0:-1], axis=1) / time.sum(axis=1, keepdims=True)
    variation = np.maximum(forces.variation, 1e-9)[:, None]
    earlier = (1 + variation) / np.maximum(np.minimum(2 * staying, 1), 1e-9) - 1
    future = [(0, 0), (0, 0), (0, cells)]
    infections = np.pad(outset.infections, future)
    spreading = np.pad(weighted(outset.entering, earlier[:, None]), future)
    onsets = -outset.exposed[:, None] * np.diff(initial[0][0])[:, None]
    people = np.minimum(forces.susceptible, MAX_POPULATION)[:, None]
    left = np.maximum(np.minimum(outset.left, MAX_POPULATION), 0).astype(np.int64)
    total = np.zeros(len(left))
    for cell in range(cells):
        now, rate = lags + cell, forces.rates[:, cell, None]
        onsets[..., cell] += _from_before(latent, infections, now)
        spreading[..., now] = weighted(onsets[..., cell] + forces.arrivals[..., cell], variation)
        exposure = _from_before(time, spreading, now + 1, first=0) + stayed[..., cell]
        outside = np.reshape(forces.outside, (-1, 1)) * width
        if forces.feedback:  # The cell's own infections add to its prevalence.
            earlier, own = (
                exposure.sum(axis=1) / width[:, 0],
                rate[:, 0] * time[:, 0] * latent[:, 0],
            )
            free = earlier / np.maximum(1 - own, 1e-9)
            prevalence = np.minimum(free, earlier + own * forces.feedback.level)
            rate = rate * forces.feedback.factor(prevalence)[:, None]
        for _ in range(_MOST_GENERATIONS):
            felt = np.einsum("...gh,...h->...g", forces.reach, exposure)
            new = rng.binomial(left, -np.expm1(-np.maximum(rate * felt + outside, 0) / people))
            left -= new
            infections[..., now] += new
            onsets[..., cell] += latent[:, :1] * new
            more = weighted(latent[:, :1] * new, variation)
            spreading[..., now] += more
            exposure, outside = time[:, :1] * more, 0
            if np.mean(rate * exposure / (infections[..., now] + 1)) < _NEGLIGIBLE / 10:
                break
        total += infections[..., now].sum(axis=1)
        if total.min() > forces.most_infections:
            break

    entering = np.concatenate([outset.entering, onsets + forces.arrivals], axis=-1)
    removals = _convolved(kernels[stages - 1].leaving.weights, entering, lags) - removed
    reports = (infections[..., lags:], *[onsets] * (stages - 1), removals)[event]
    for passage in kernels[stages:]:
        events = np.concatenate([outset.events, reports], axis=-1)
        reports = _convolved(passage.leaving.weights, events, lags)
    return Onward(infections[..., lags:], np.maximum(reports, 0), np.maximum(removals, 0))


def _passage(law: Law, outset: Outset, lags: int) -> Passage:
    """Rows of one draw share their kernels if they share their width."""
    if np.ndim(outset.width):
        return even_passage(*law.of(outset.draw), outset.width, lags)
    draws, rows = np.unique(outset.draw, return_inverse=True)
    found = even_passage(*law.of(draws), outset.width, lags)
    return Passage(*(x._replace(weights=np.maximum(x.weights, 0)[rows]) for x in found))


def _from_before(weights: np.ndarray, series: ByCell, end: int, first: int = 1) -> np.ndarray:
    """The sum over the lags from ``first`` on, of which the first is the cell before ``end``."""
    backwards = weights[:, first:][:, ::-1]
    return np.einsum("...l,...gl->...g", backwards, series[..., end - backwards.shape[1] : end])


def _convolved(weights: np.ndarray, series: ByCell, lags: int) -> ByCell:
    windows = np.lib.stride_tricks.sliding_window_view(series, lags + 1, axis=-1)
    return np.einsum("rl,rgcl->rgc", weights[:, ::-1], windows)


def totals_at(totals: np.ndarray, nodes: np.ndarray, rows: np.ndarray, times: np.ndarray) -> ByCell:
    """Interpolate running totals by ``(draw, group, node)``, at times by ``(row, time)``."""
    places = np.interp(times, nodes, np.arange(len(nodes)))
    before = np.minimum(places.astype(int), len(nodes) - 2)
    low, high = (totals[rows[:, None], :, before + k].swapaxes(1, 2) for k in (0, 1))
    return low + (places - before)[:, None] * (high - low)


def running(values: ArrayLike) -> np.ndarray:
    """Running totals along the last axis, from 0."""
    values = np.asarray(values)
    return np.cumsum(np.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 0)]), axis=-1)
