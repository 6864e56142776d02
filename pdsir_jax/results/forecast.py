"""Forecasts by exact simulation from the state of each kept path at the end of the data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from pdsir_jax.data.incidence import MAX_INDIVIDUALS, MAX_INTERVALS, Incidence
from pdsir_jax.results.continuation import MOST_PEOPLE_AT_ONCE, Continuation
from pdsir_jax.results.kept_paths import KeptPaths, People
from pdsir_jax.results.record import Record
from pdsir_jax.results.tables import central_range, interval_columns
from pdsir_jax.runtime.checks import (
    InputError,
    positive_number,
    probability,
    real_number,
    whole_number,
)
from pdsir_jax.runtime.keys import key_words

_DEFAULT_INTERVALS = 4
_TRIAL_DRAWS, _FEWEST_DRAWS, _USUAL_DRAWS = 8, 100, 2000
_USUAL_PEOPLE, _MOST_PEOPLE = 5_000_000, 200 * MAX_INDIVIDUALS
_MOST_COUNTS = 50_000_000


@dataclass(frozen=True, eq=False)
class Forecast:
    """Future counts of the kind that the data hold, after under-reporting.

    Attributes:
        table: A row per interval: ``start`` and ``end`` (dates if the data have them), ``mean``,
            ``lower``, ``median`` and ``upper``, and the last three again for the running
            total, as ``total_lower`` and so on.
        draws: The simulated counts, by ``(draw, interval)``.
        edges: The intervals' edges, on the scale of the data's.
        level: The probability between ``lower`` and ``upper``.
        scale_beta: The factor on transmission.
    """

    table: pd.DataFrame
    draws: np.ndarray = field(repr=False)
    edges: np.ndarray = field(repr=False)
    level: float
    scale_beta: float


def make_forecast(
    record: Record,
    key: Any,
    horizon: float | None = None,
    *,
    interval: float | None = None,
    scale_beta: float = 1.0,
    level: float = 0.9,
    num_draws: int | None = None,
) -> Forecast:
    paths, data = KeptPaths(record), record.data
    rng = np.random.default_rng(key_words(key))
    level, scale_beta = probability("level", level), real_number("scale_beta", scale_beta)
    if scale_beta < 0:
        raise InputError(f"scale_beta must be 0 or more, but is {scale_beta:g}. 0.5 halves beta.")
    edges = _future_edges(data, horizon, interval)
    if num_draws is None:  # A few draws, then discarded, tell how many are affordable.
        trial = _futures(rng.spawn(1)[0], paths, paths.spread(_TRIAL_DRAWS), edges, scale_beta)
        each = 1 + sum(len(people.outbreak) for _, people in trial) // _TRIAL_DRAWS
        num_draws = int(np.clip(_USUAL_PEOPLE // each, _FEWEST_DRAWS, _USUAL_DRAWS))
    num_draws = whole_number("num_draws", num_draws, 1)
    if num_draws * (len(edges) - 1) > _MOST_COUNTS:
        raise InputError(
            f"num_draws times the number of intervals is above the limit of {_MOST_COUNTS:,}. "
            "Lower num_draws, or use longer intervals."
        )

    path = paths.spread(num_draws)
    events, simulated = np.zeros((num_draws, len(edges) + 1), np.int64), 0
    for first, people in _futures(rng, paths, path, edges, scale_beta):
        place = np.searchsorted(edges, getattr(people, data.event))
        np.add.at(events, (first + people.outbreak, place), 1)
        if (simulated := simulated + len(place)) > _MOST_PEOPLE:
            raise InputError(
                f"The {num_draws:,} draws of this forecast together passed the limit of "
                f"{_MOST_PEOPLE:,} infections. Shorten the horizon, or lower num_draws."
            )
    draws = rng.binomial(events[:, 1:-1], paths.reporting[path, None])

    columns = interval_columns(data, edges[:-1], edges[1:]) | {"mean": draws.mean(axis=0)}
    columns |= central_range(draws, level)
    totals = central_range(draws.cumsum(axis=1), level)
    columns |= {f"total_{name}": values for name, values in totals.items()}
    return Forecast(pd.DataFrame(columns), draws, edges, level, scale_beta)


def default_forecast(record: Record, level: float = 0.9) -> Forecast:
    """The forecast that plots and the report show. It is the same every time."""
    return make_forecast(record, np.zeros(2, np.uint32), level=level)


def _future_edges(data: Incidence, horizon: float | None, interval: float | None) -> np.ndarray:
    end = data.edges[-1]
    width = end - data.edges[-2] if interval is None else positive_number("interval", interval)
    length = _DEFAULT_INTERVALS * width if horizon is None else positive_number("horizon", horizon)
    if length > MAX_INTERVALS * width:
        raise InputError(
            f"A horizon of {length:g} makes more than {MAX_INTERVALS:,} intervals of {width:g}. "
            "Shorten the horizon, or give a longer interval."
        )
    if not end < end + min(length, width) <= end + length < np.inf or (
        data.start_date and length > 1e6
    ):
        raise InputError(
            f"A horizon of {length:g} in intervals of {width:g} is out of all proportion to the "
            "data. Give both in the data's unit of time."
        )
    whole = max(1, math.ceil(length / width - 1e-6))  # Rounding must not add a sliver.
    return end + np.append(np.arange(whole) * width, length)


def _futures(
    rng: np.random.Generator, paths: KeptPaths, path: np.ndarray, edges: np.ndarray, scale: float
) -> Iterator[tuple[int, People]]:
    """Everyone with an event still to come, in batches, each with the draw of its outbreak 0."""
    cases = paths.cases_by(edges[:1])[:, 0]
    step = max(1, 8 * MOST_PEOPLE_AT_ONCE // paths.infection.shape[1])
    for first in range(0, len(path), step):
        some = path[first : first + step]
        start, end, most = (np.full(len(some), x) for x in (edges[0], edges[-1], MAX_INDIVIDUALS))
        outbreaks = Continuation(paths, some, start, end, cases[some], most, scale)
        # Their stored times past the end are posterior draws, so elapsed time is respected.
        present = paths.present(some, edges[:1])
        for people in chain([present], outbreaks.new_cases(rng, present)):
            if outbreaks.abandoned.any():
                raise InputError(
                    f"A draw of this forecast passed the limit of {MAX_INDIVIDUALS:,} infections, "
                    "or has rates too extreme to simulate. Shorten the horizon, or lower "
                    "scale_beta."
                )
            yield first, people
