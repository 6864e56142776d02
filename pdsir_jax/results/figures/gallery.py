"""The figures of a fit by name, for the total or for any group, from tables made once."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.results.bands import bands_at_levels
from pdsir_jax.results.changes import change_times
from pdsir_jax.results.counterfactual import Counterfactual, default_counterfactual
from pdsir_jax.results.figures import drawing, group_panels, parameters, plots, surveillance
from pdsir_jax.results.forecast import Forecast, default_forecast
from pdsir_jax.results.grouping import check_name, rows_of, view_of
from pdsir_jax.results.nowcast import make_nowcast
from pdsir_jax.results.predictive import check_fit
from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import has_late_reports, streams
from pdsir_jax.runtime.checks import InputError

_LEVELS = (0.9, 0.5)
_BAND_POINTS, _MANY_GROUPS, _POINTS_FOR_MANY = 241, 32, 61


class _Kind(NamedTuple):
    """A figure over time, which can be drawn for each group.

    Attributes:
        shown: What it shows of a group, or of the total.
        draw: It draws that on the panels, given the fit with that group's data.
        panels: How many it takes; by default, one for each stream.
        alone: It makes the figure of a single group, if that is more than the panels stacked.
        is_comparable: Whether all groups share one scale. Counts differ with the groups' sizes.
    """

    shown: Callable[["Gallery", str], Any]
    draw: Callable[[Any, Record, Any], None]
    panels: int | None = None
    alone: Callable[[Record, Any], Figure] | None = None
    is_comparable: bool = False


class Gallery:
    def __init__(self, record: Record) -> None:
        self.record = record

    @cached_property
    def check(self) -> pd.DataFrame:
        return check_fit(self.record)

    @cached_property
    def nowcast(self) -> pd.DataFrame:
        return make_nowcast(self.record)

    @cached_property
    def forecast(self) -> Forecast:
        return default_forecast(self.record)

    @cached_property
    def counterfactual(self) -> Counterfactual:
        return default_counterfactual(self.record)

    @cached_property
    def bands(self) -> dict[float, pd.DataFrame]:
        """By level: at even steps, and on both sides of each known jump in transmission."""
        data, model = self.record.data, self.record.model
        changes = change_times(model, self.record.posterior)
        jumps = changes[0, np.ptp(changes, axis=0) == 0]
        jumps = (
            jumps
            if model.drift is None and model.season is None
            else np.append(jumps, data.edges[1:-1])
        )
        points = _POINTS_FOR_MANY if len(data.groups or ()) > _MANY_GROUPS else _BAND_POINTS
        steps = np.linspace(data.edges[0], data.edges[-1], points)
        times = np.unique(np.concatenate([steps, jumps, np.nextafter(jumps, -np.inf)]))
        found = bands_at_levels(self.record, times, list(_LEVELS))
        return {level: bands.table for level, bands in zip(_LEVELS, found, strict=True)}

    def rows(self, table: pd.DataFrame, name: str) -> pd.DataFrame:
        return rows_of(table, self.record.data.groups, name)

    def _panels(self, kind: str) -> int:
        return OVER_TIME[kind].panels or len(streams(self.record))

    def _draw(self, kind: str, panels: Any, name: str) -> None:
        OVER_TIME[kind].draw(panels, view_of(self.record, name), OVER_TIME[kind].shown(self, name))

    def of(self, *kinds: str, name: str = TOTAL) -> Figure:
        """The full figure of one group, or of the total, with these kinds one above the other."""
        if kinds[0] in OF_PARAMETERS:
            return OF_PARAMETERS[kinds[0]](self.record)
        if alone := OVER_TIME[kinds[0]].alone:
            return alone(view_of(self.record, name), OVER_TIME[kinds[0]].shown(self, name))
        ends = np.cumsum([self._panels(kind) for kind in kinds])
        figure, panels = drawing.stacked_panels(int(ends[-1]))
        for kind, own in zip(kinds, np.split(panels, ends[:-1]), strict=True):
            self._draw(kind, own, name)
        return drawing.finished(figure)

    def of_groups(self, kind: str, leading: Iterable[str] = ()) -> Figure:
        """Small panels for the groups, after those for ``leading``."""
        draw = partial(self._draw, kind)
        figure = group_panels.plot_groups(self.record, self._panels(kind), draw, leading)
        highest = max(axes.get_ylim()[1] for axes in figure.axes)
        for axes in figure.axes if OVER_TIME[kind].is_comparable else ():
            axes.set_ylim(top=highest)
        return figure


# A new figure is an entry in one of these two.
OVER_TIME = {
    "fit": _Kind(
        lambda of, name: of.rows(of.check, name) if of.record.has_history else None, plots.draw_fit
    ),
    "compartments": _Kind(
        lambda of, name: of.rows(of.bands[_LEVELS[0]], name),
        plots.draw_people,
        panels=2,
        alone=plots.plot_compartments,
    ),
    "Rt": _Kind(
        lambda of, name: {level: of.rows(x, name).loc["Rt"] for level, x in of.bands.items()},
        plots.draw_reproduction,
        panels=1,
        is_comparable=True,
    ),
    "counts": _Kind(lambda of, name: None, plots.draw_epidemic_curve),
    "nowcast": _Kind(lambda of, name: of.rows(of.nowcast, name), plots.draw_nowcast, panels=1),
    "forecast": _Kind(lambda of, name: of.forecast.of_group(name), plots.draw_forecast),
    "counterfactual": _Kind(
        lambda of, name: (of.rows(of.counterfactual.table, name), of.counterfactual.scale_beta),
        plots.draw_counterfactual,
        panels=1,
    ),
}
OF_PARAMETERS: dict[str, Callable[[Record], Figure]] = {
    "priors": parameters.plot_priors,
    "traces": parameters.plot_traces,
    "weekdays": surveillance.plot_weekdays,
    "season": surveillance.plot_season,
    "delay": surveillance.plot_delay,
}


def plot(record: Record, kind: str | Forecast | Counterfactual, group: str | None = None) -> Figure:
    if record.error:
        raise InputError(f"This fit failed, so there is nothing to plot. {record.error}")
    gallery, groups, kinds = Gallery(record), record.data.groups or (), [*OVER_TIME, *OF_PARAMETERS]
    if isinstance(kind, Forecast | Counterfactual):
        given, kind = kind, type(kind).__name__.lower()
        if given.groups != record.data.groups:
            raise InputError(
                f"This {kind} does not have the fit's groups. Give the whole of it, and choose "
                "a group with group=NAME."
            )
        setattr(gallery, kind, given)
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(f"There is no plot called {kind!r}. Choose from {', '.join(kinds)}.")
    if group is not None:
        check_name(groups, group)
    if kind in OVER_TIME and group is None and len(groups) > 1:
        return drawing.sign(gallery.of_groups(kind, leading=[TOTAL]), record.engine)
    name = group or (*groups, TOTAL)[0]
    with_nowcast = kind == "fit" and record.has_history and has_late_reports(record)
    figure = gallery.of(kind, *["nowcast"] * with_nowcast, name=name)
    if groups and kind in OVER_TIME:
        group_panels.name_panel(figure.axes[0], name, side="right")
    return drawing.sign(figure, record.engine)
