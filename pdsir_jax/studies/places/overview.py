"""The results of monitoring many places."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdsir_jax.data.groups import TOTAL, listed
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.results.fit import Fit
from pdsir_jax.results.forecast import Forecast
from pdsir_jax.results.hub import LEVELS
from pdsir_jax.results.now import checked_trend
from pdsir_jax.results.phrases import last_day
from pdsir_jax.results.record import user_words
from pdsir_jax.studies.places.submission import Series, submission

NOT_ESTIMATED = "not estimated"


class Place(NamedTuple):
    """One place. With an ``error`` it has no fit, figures or forecast, and perhaps no data."""

    data: Incidence | None = None
    notes: tuple[str, ...] = ()
    fit: Fit | None = None
    now: dict[str, float] | None = None
    forecast: Forecast | None = None
    error: str | None = None

    @property
    def remarks(self) -> list[str]:
        """Its error, and the notes on its counts."""
        return [*filter(None, [self.error]), *self.notes]


@dataclass(frozen=True, eq=False, repr=False)
class Overview:
    """What :func:`monitor` found. ``fits`` and ``forecasts`` leave out the places that failed.

    Attributes:
        places: All that is known of each, in the order in which they were given.
        level: The probability within each range.
    """

    places: dict[str, Place]
    level: float

    @property
    def fits(self) -> dict[str, Fit]:
        return {name: place.fit for name, place in self.places.items() if place.fit}

    @property
    def forecasts(self) -> dict[str, Forecast]:
        return {name: place.forecast for name, place in self.places.items() if place.forecast}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each ``place``.

        It has the ``last_count`` that was observed and its ``last_date``, the figures of
        :meth:`Fit.now`, the ``trend`` in words, ``engine``, ``converged``, any ``error``, and a
        ``note`` on late or missing counts.
        """
        places, index = self.places.values(), pd.Index(list(self.places), name="place")
        last = pd.DataFrame([_last_count(place.data) for place in places], index)
        words = {
            "trend": [
                checked_trend(p.fit, p.now) if p.fit and p.now else NOT_ESTIMATED for p in places
            ],
            "engine": [place.fit and place.fit.engine for place in places],
            "converged": [bool(place.fit and place.fit.converged) for place in places],
            "error": [place.error for place in places],
            "note": [" ".join(place.notes) or None for place in places],
        }
        figures = pd.DataFrame([place.now or {} for place in places], index)
        text = pd.DataFrame(words, index, dtype=object).astype({"converged": bool})
        return pd.concat([last.astype({"last_count": "Int64"}), figures, text], axis=1)

    @property
    def warnings(self) -> list[str]:
        failed = [name for name, place in self.places.items() if place.error]
        doubtful = [name for name, fit in self.fits.items() if not fit.converged]
        return [
            f"{len(names)} of {len(self.places)} places {what}: {listed(names)}. {advice}"
            for names, what, advice in (
                (failed, "could not be fitted", "Each one's error says why."),
                (doubtful, "did not converge", "Do not rely on their figures."),
            )
            if names
        ]

    def to_hub(
        self, *, target: str | None = None, reference_date: Any = None, quantiles: Any = LEVELS
    ) -> pd.DataFrame:
        """All forecasts in the hubverse's eight columns, with each place as ``location``.

        The arguments are those of :meth:`Forecast.to_hub`. For a target that begins with ``wk``,
        daily counts are added up by week. FluSight's ``wk inc flu hosp`` gets that hub's horizons
        alone and, for places with a population, its categories of the change in rate too.
        """
        series = {
            name: Series(
                place.data.pooled, place.forecast.of_group(TOTAL).draws, place.forecast.edges
            )
            for name, place in self.places.items()
            if place.data and place.forecast
        }
        return submission(series, target, reference_date, quantiles)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        counted: str | None = None,
        names: Mapping[str, str] | None = None,
    ) -> None:
        """Write one self-contained HTML page.

        Args:
            title, counted: As for :meth:`Fit.report`.
            names: Names to show for places that go by codes.
        """
        from pdsir_jax.studies.places.page import write_overview

        write_overview(self, path, user_words(title, counted), names or {})

    def __repr__(self) -> str:
        trends = (f"{number} {word}" for word, number in self.table["trend"].value_counts().items())
        return f"<Overview of {len(self.places)} places: {', '.join(trends)}>"


def _last_count(data: Incidence | None) -> dict[str, Any]:
    if data is None or not data.observed.any():
        return {"last_date": None, "last_count": None}
    last = int(np.flatnonzero(data.pooled.observed)[-1])
    end = float(data.edges[last + 1])
    when = last_day(data, end) if data.start_date else end
    return {"last_date": when, "last_count": int(data.pooled.counts[last])}
