"""The figures of a fit by name, for the total or for any group, from tables made once."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.results.bands import bands_at_levels
from pdsir_jax.results.figures import group_plots, plots
from pdsir_jax.results.forecast import Forecast, default_forecast
from pdsir_jax.results.grouping import check_name, rows_of, view_of
from pdsir_jax.results.nowcast import make_nowcast
from pdsir_jax.results.predictive import check_fit
from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import has_late_reports
from pdsir_jax.runtime.checks import InputError

_KINDS = ("fit", "compartments", "Rt", "priors", "traces", "nowcast", "forecast")
_LEVELS = (0.9, 0.5)
_BAND_POINTS, _MANY_GROUPS, _POINTS_FOR_MANY = 241, 32, 61


def plot(record: Record, kind: str | Forecast, group: str | None = None) -> Figure:
    if record.error:
        raise InputError(f"This fit failed, so there is nothing to plot. {record.error}")
    gallery, groups = Gallery(record), record.data.groups or ()
    if isinstance(kind, Forecast):
        if kind.groups != record.data.groups:
            raise InputError(
                "This forecast does not have the fit's groups. Give the whole of it, and choose "
                "a group with group=NAME."
            )
        gallery.forecast, kind = kind, "forecast"
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"There is no plot called {kind!r}. Choose from {', '.join(_KINDS)}.")
    if group is not None:
        check_name(groups, group)
    if kind in ("priors", "traces"):
        return plots.plot_priors(record) if kind == "priors" else plots.plot_traces(record)
    if group is None and len(groups) > 1:
        return gallery.of_groups(kind, leading=[TOTAL])
    name = group or (*groups, TOTAL)[0]
    figure = gallery.of(kind, name, with_nowcast=True)
    if groups:
        group_plots.name_panel(figure.axes[0], name, side="right")
    return figure


class Gallery:
    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def check(self) -> pd.DataFrame:
        return check_fit(self._record)

    @cached_property
    def nowcast(self) -> pd.DataFrame:
        return make_nowcast(self._record)

    @cached_property
    def forecast(self) -> Forecast:
        return default_forecast(self._record)

    @cached_property
    def _bands(self) -> list[pd.DataFrame]:
        """At even steps, and on both sides of each jump in transmission."""
        data, model = self._record.data, self._record.model
        jumps = np.array(model.change_points if model.drift is None else data.edges[1:-1], float)
        points = _POINTS_FOR_MANY if len(data.groups or ()) > _MANY_GROUPS else _BAND_POINTS
        steps = np.linspace(data.edges[0], data.edges[-1], points)
        times = np.unique(np.concatenate([steps, jumps, np.nextafter(jumps, -np.inf)]))
        return [bands.table for bands in bands_at_levels(self._record, times, list(_LEVELS))]

    def _rows(self, table: pd.DataFrame, name: str) -> pd.DataFrame:
        return rows_of(table, self._record.data.groups, name)

    def _shown(self, kind: str, name: str) -> object:
        """What a figure of this kind draws for one group, or for the total."""
        makers: dict[str, Callable[[], object]] = {
            "fit": lambda: self._rows(self.check, name) if self._record.has_history else None,
            "compartments": lambda: self._rows(self._bands[0], name),
            "Rt": lambda: {
                level: self._rows(table, name).loc["Rt"]
                for level, table in zip(_LEVELS, self._bands, strict=True)
            },
            "nowcast": lambda: self._rows(self.nowcast, name),
            "forecast": lambda: self.forecast.of_group(name),
        }
        return makers[kind]()

    def of(self, kind: str, name: str = TOTAL, with_nowcast: bool = False) -> Figure:
        """The full figure of one group, or of the total."""
        with_nowcast &= (
            kind == "fit" and self._record.has_history and has_late_reports(self._record)
        )
        nowcast = self._rows(self.nowcast, name) if with_nowcast else None
        figures: dict[str, Callable[..., Figure]] = {
            "fit": partial(plots.plot_fit, nowcast=nowcast),
            "compartments": plots.plot_compartments,
            "Rt": plots.plot_reproduction,
            "nowcast": plots.plot_nowcast,
            "forecast": plots.plot_forecast,
        }
        return figures[kind](view_of(self._record, name), self._shown(kind, name))

    def of_groups(self, kind: str, leading: Iterable[str] = ()) -> Figure:
        """Small panels for the groups, after those for ``leading``."""
        return group_plots.plot_groups(self._record, kind, partial(self._shown, kind), leading)
