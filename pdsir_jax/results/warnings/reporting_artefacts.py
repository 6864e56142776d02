"""Patterns that reporting leaves in counts, and that a model would take for transmission."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, special

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.calendar import CALENDAR, WEEKDAYS, calendar, weekdays
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parts.weekday import Weekday
from pdsir_jax.results import phrases
from pdsir_jax.results.surveillance import waits_of

_WEEK, _MOST_DAYS_LATE = 7, 21
_MOST_LATE, _SHORTEST_TREND, _LONGEST_TREND = 7, 4, 14
_OF_TREND, _OF_BEND, _OF_PEAK, _CHANCE_OF_DROP = 0.55, 0.65, 0.8, 3e-3
_FEWEST_DAYS, _MOST_DAYS = 14, 364
_UNEVEN_DAYS, _CHANCE_OF_RHYTHM = 1.3, 1e-2


def reports_of(data: Incidence, model: Model | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The intervals that have a report, their counts, and the lengths of time that those cover."""
    waits, widths = waits_of(model, data), np.diff(data.edges)
    covered = np.bincount(np.arange(len(waits)) + waits, widths)
    kept = np.flatnonzero(data.observed & (waits == 0))
    return kept, data.filled_counts[kept], covered[kept]


def late_report_warnings(
    data: Incidence, model: Model | None = None, weekday_effect: np.ndarray | None = None
) -> list[str]:
    """A sentence if the last counts fall far below the growth that led up to them."""
    if any(x is not None for x in (data.completeness, data.reports, model and model.delay)):
        return []
    if data.susceptible and data.total > data.susceptible / 2:
        return []  # With so few left to infect, a sharp fall is due.
    kept, counts, widths = reports_of(data, model)
    times = data.edges[kept + 1] - widths / 2
    most = min(_MOST_LATE, len(kept) // 4, len(kept) - _SHORTEST_TREND)
    if data.start_date:
        most = min(most, max(int(_MOST_DAYS_LATE / widths[-1]), 1))
    if weekday_effect is not None:
        widths = widths * weekday_effect[weekdays(calendar(data)[CALENDAR], len(data.counts))[kept]]
    chances = {n: _chance_of_drop(counts, widths, times, n) for n in range(1, most + 1)}
    drops = [late for late, chance in chances.items() if chance < _CHANCE_OF_DROP]
    if not drops:
        return []
    late = min(drops, key=chances.__getitem__)
    shown = ", ".join(f"{count:,}" for count in counts[-late - 1 :])
    last = phrases.last_day(data, data.edges[kept[-late]]) if data.start_date else "TIME"
    return [
        f"The counts drop sharply at the end, after growth: {shown}. Late reports do this, and the "
        "fit takes it for a fall in transmission, so that R and the forecast come out too low. "
        f"Unless the last {'count is' if late == 1 else f'{late} counts are'} complete, give the "
        "share of each count that is in so far as completeness (--completeness COLUMN), or the "
        "time from an event to its report as delay (--delay FAMILY), or end the data earlier "
        f"(--to {last})."
    ]


def weekly_rhythm_warnings(data: Incidence, model: Model | None = None) -> list[str]:
    """A sentence if daily counts depend on the day of the week, beyond their trend."""
    if model is not None and Weekday.of(model, data):
        return []
    waits = waits_of(model, data)
    weights = data.weights * np.isclose(np.diff(data.edges), 1) * (waits == 0)
    weights = (
        weights * np.bincount(np.arange(len(waits)) + waits, minlength=len(waits))[: len(waits)]
    )
    counts = data.filled_counts * (weights > 0)
    total, seen = (ndimage.convolve1d(1.0 * x, np.ones(_WEEK)) for x in (counts, weights))
    level = weights * total / np.maximum(seen, 1e-9)
    kept = np.flatnonzero(level >= 0.5)
    days = np.round(data.edges[kept] - data.edges[0]).astype(int)
    if len(kept) < _FEWEST_DAYS:
        return []
    # Of a long series, the year with the most to tell.
    ends = np.searchsorted(days, days + _MOST_DAYS)
    first = np.argmax(ends - np.arange(len(days)))
    kept, days = kept[first : ends[first]], days[first : ends[first]]

    knots = np.linspace(days[0], days[-1], max(round(np.ptp(days) / _WEEK), 2) + 1)
    trend = np.column_stack([np.interp(days, knots, hat) for hat in np.eye(len(knots))])
    by_day = days[:, None] % _WEEK == np.arange(_WEEK)
    logs = np.log(counts[kept] / weights[kept] + 0.5)
    full = _regress(np.hstack([trend, by_day]), logs, level[kept])
    without = _least_squares(trend, logs, full.weights)
    extra = without.freedom - full.freedom
    if min(extra, full.freedom) < 1:
        return []
    ratio = (without.squares - full.squares) / extra / max(full.squares / full.freedom, 0.5)
    effects = np.where(by_day.any(axis=0), full.coefficients[-_WEEK:], np.nan)
    is_chance = special.fdtrc(extra, full.freedom, max(ratio, 0)) > _CHANCE_OF_RHYTHM
    if is_chance or np.nanmax(effects) - np.nanmin(effects) < np.log(_UNEVEN_DAYS):
        return []
    named, by_week = "", "--interval week, for a file with dates"
    if data.start_date:
        low, high = (
            WEEKDAYS[(data.start_date.weekday() + find(effects)) % _WEEK]
            for find in (np.nanargmin, np.nanargmax)
        )
        named, by_week = f", lowest on {low}s and highest on {high}s", "--interval week"
    return [
        f"The daily counts have a weekly rhythm{named}. It may come from when cases are tested and "
        "reported, from how dates of onset are recalled, or from a real weekly pattern of contact. "
        "The fit takes it for changes in transmission, so its results depend on the day on which "
        f"the data end. Use {phrases.FIT_ROUTINE_COUNTS}, which learns the rhythm, or add the "
        f"counts up by week ({by_week})."
    ]


def _chance_of_drop(counts: np.ndarray, widths: np.ndarray, times: np.ndarray, late: int) -> float:
    """Of counts as low as the last under the trend before the ``late`` ones, if they drop."""
    rates, before = counts / widths, slice(max(len(counts) - late - _LONGEST_TREND, 0), -late)
    if rates[-1] > 2.5 * rates[-late:].min() + 1 / widths[-1]:  # A dip that is over.
        return 1.0
    powers = ((times - times[-late - 1]) / np.ptp(times[before]))[:, None] ** np.arange(3)
    logs = np.log((counts[before] + 0.5) / widths[before])
    level = ndimage.uniform_filter1d(1.0 * counts[before], 3)
    trend = _regress(powers[before], logs, level)
    # Growth that is slowing already leads to an honest peak, so such a bend is carried on.
    if np.log(rates[-1] + 0.01 / widths[-1]) > powers[-1] @ trend.coefficients + np.log(_OF_BEND):
        return 1.0
    if trend.coefficients[2] > -1.5 * np.sqrt(trend.covariance[2, 2]):
        powers = powers[:, :2]
        trend = _regress(powers[before], logs, level)
    if trend.coefficients[1] < 1.5 * np.sqrt(trend.covariance[1, 1]):
        return 1.0
    misses = logs - powers[before] @ trend.coefficients
    if misses[-1] < min(misses[-3], 0) + np.log(_OF_PEAK):  # It had stalled before the drop.
        return 1.0
    if not any(_is_fall(counts, widths, k, trend.dispersion) for k in range(-late, 0)):
        return 1.0
    last = slice(-((late + 1) // 2), None)
    expected = widths[last] * np.exp(np.minimum(powers[last] @ trend.coefficients, 30))
    if counts[-1] > _OF_TREND * expected[-1]:
        return 1.0
    # The negative binomial's spread is that of the counts, plus the doubt about the trend. Both
    # are estimated from few counts, for which Student's t allows.
    middle = expected @ powers[last] / expected.sum()
    spread = trend.dispersion / len(expected) + middle @ trend.covariance @ middle
    tail = _CHANCE_OF_DROP
    size = (special.ndtri(tail) / special.stdtrit(trend.freedom + 4, tail)) ** 2 / spread
    return float(special.betainc(size, counts[last].sum() + 1, size / (size + expected.sum())))


def _is_fall(counts: np.ndarray, widths: np.ndarray, first: int, dispersion: float) -> bool:
    """Whether the two counts from ``first`` on lie below the two before, and not by chance."""
    sides = slice(first - 2, first), slice(first, first + 2 if first < -2 else None)
    before, after = (np.log((counts[side].sum() + 0.5) / widths[side].sum()) for side in sides)
    mean = (counts[sides[0]].mean() + counts[sides[1]].mean()) / 2
    variance = (1 / (mean + 0.5) + dispersion) * sum(1 / len(counts[side]) for side in sides)
    return bool(before - after > max(-np.log(_OF_PEAK), 2.5 * np.sqrt(variance)))


class _Regression(NamedTuple):
    coefficients: np.ndarray
    covariance: np.ndarray
    weights: np.ndarray
    squares: float
    freedom: int
    dispersion: float = 0.0


def _regress(design: np.ndarray, logs: np.ndarray, level: np.ndarray) -> _Regression:
    """Fit the logs of counts near ``level``, whose variance is Poisson's plus a dispersion."""
    poisson, dispersion = 1 / (level + 1), 0.0
    for _ in range(8):
        fit = _least_squares(design, logs, 1 / (poisson + dispersion))
        excess = fit.squares / max(fit.freedom, 1) - 1
        dispersion = max(dispersion + excess / fit.weights.mean(), 0)
    return fit._replace(dispersion=dispersion)


def _least_squares(design: np.ndarray, values: np.ndarray, weights: np.ndarray) -> _Regression:
    information = design.T * weights @ design
    covariance, rank = linalg.pinvh(information, rtol=1e-10, return_rank=True)
    coefficients = covariance @ (design.T @ (weights * values))
    squares = float(weights @ (values - design @ coefficients) ** 2)
    return _Regression(coefficients, covariance, weights, squares, len(values) - rank)
