"""The panels, axes and marks of which the figures are made."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.results import phrases
from pdsir_jax.results.changes import change_times
from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import Series
from pdsir_jax.results.surveillance import waits_of

# From the Okabe-Ito palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, RED, GREEN, PINK = "#0072b2", "#e69f00", "#d55e00", "#009e73", "#cc79a7"
INK = "#333333"
_DATE_FORMATS = ["%Y", "%b\n%Y", "%d %b\n%Y", "%H:%M\n%d %b", "%H:%M", "%H:%M:%S"]
_WIDTH, _LONGEST_NAME = 7.5, 24


def panels(count: int, *, height: float, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    grid = figure.subplots(-(-count // columns), columns, squeeze=False, **options).ravel()
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid[count:]:
        axes.remove()
    return figure, grid[:count]


def stacked_panels(count: int) -> tuple[Figure, Any]:
    """Panels of counts over one axis of time."""
    return panels(count, height=1.4 + 2.4 * count, sharex=True)


def finished(figure: Figure) -> Figure:
    """With one legend for all panels, and the times under the last."""
    for axes in figure.axes:
        axes.label_outer()
    add_legend(figure)
    return figure


def add_legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=2, frameon=False)


def usual_width(data: Incidence) -> float:
    return float(np.median(np.diff(data.edges)))


def shortened(name: str) -> str:
    """A group's name, cut in the middle if it would crowd out its panel."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def draw_band(axes: Axes, data: Incidence, band: pd.DataFrame, colour: str, label: str) -> None:
    places = place(data, band.index.to_numpy())
    axes.fill_between(places, band.lower, band.upper, color=colour, alpha=0.22, linewidth=0)
    axes.plot(places, band["median"], color=colour, label=label)


def draw_ranges(
    axes: Axes,
    data: Incidence,
    edges: np.ndarray,
    table: pd.DataFrame,
    width: float,
    colour: str,
    label: str,
    median_label: str = "Median",
) -> None:
    """Steps of ``table``, rescaled to intervals of ``width``."""
    values = table[["lower", "median", "upper"]].to_numpy(float).T * width / np.diff(edges)
    highest = np.max(values, where=np.isfinite(values), initial=data.filled_counts.max())
    lower, median, upper = np.minimum(values, 1.2 * highest + 1).repeat(2, axis=1)
    corners = corners_of(data, edges)
    axes.fill_between(corners, lower, upper, color=colour, alpha=0.28, linewidth=0, label=label)
    axes.plot(corners, median, color=colour, label=median_label)


def draw_counts(
    axes: Axes, record: Record, series: Series, width: float, outside: Any = ()
) -> None:
    """A stream's counts, rescaled to intervals of ``width``, as points."""
    data = record.data
    middles = place(data, (data.edges[:-1] + data.edges[1:]) / 2)
    heights = series.counts * width / np.diff(data.edges)
    missed = np.isin(np.arange(len(heights)), outside)
    size = 4 if len(heights) < 150 else 2
    is_filling = (
        data.reports is not None
        and data.reports_observed.any(axis=1) & ~data.reports_observed[:, -1]
    )
    partial = ((data.weights < 1) | is_filling) & (not series.prefix)
    is_reported = series.observed & ((waits_of(record.model, data) == 0) | bool(series.prefix))
    for which, marker, colour, label in (
        (is_reported & ~missed & ~partial, "o", INK, "Observed"),
        (is_reported & ~missed & partial, "^", INK, "Incomplete"),
        (missed, "D", RED, "Outside the range"),
    ):
        if which.any():
            axes.plot(
                middles[which], heights[which], marker, color=colour, markersize=size, label=label
            )
    label_counts(axes, record, series, width)


def label_counts(axes: Axes, record: Record, series: Series, width: float) -> None:
    """The gaps, the change points and the axes of a stream."""
    data = record.data
    if not series.observed.all():
        gaps = np.repeat(~series.observed, 2)
        shade: Any = {"color": "#e8e8e8", "linewidth": 0, "zorder": 0, "label": "Not observed"}
        corners = corners_of(data, data.edges)
        axes.fill_between(corners, 0, 1, gaps, transform=axes.get_xaxis_transform(), **shade)
    if (held := (waits_of(record.model, data) > 0) & (not series.prefix)).any():
        middles = place(data, (data.edges[:-1] + data.edges[1:])[held] / 2)
        mark: Any = {"color": ORANGE, "markersize": 5, "clip_on": False, "zorder": 3}
        axes.plot(middles, np.zeros(len(middles)), "x", label="No report", **mark)
    draw_changes(axes, record)
    named = {1.0: "day", 7.0: "week"} if data.start_date else {1.0: "time unit"}
    per = named.get(width, f"{width:.3g} {phrases.time_unit(data)}")
    between = " " if len(axes.figure.axes) == 1 else "\n"
    axes.set_ylabel(f"{phrases.capital(series.name)}{between}per {per}", parse_math=False)
    top = max(axes.get_ylim()[1], 1)
    axes.set_ylim(-0.02 * top, top)
    whole_numbers(axes)
    time_axis(axes, record)


def draw_changes(axes: Axes, record: Record) -> None:
    """A line at each change point, in the 90% range of any that is unknown."""
    for draws in change_times(record.model, record.posterior).T:
        first, middle, last = place(record.data, np.quantile(draws, [0.05, 0.5, 0.95]))
        axes.axvline(middle, color=INK, linewidth=0.8, linestyle=":", label="Change point")
        if first < last:
            axes.axvspan(first, last, color=INK, alpha=0.08, linewidth=0, label="Its 90% range")


def sign(figure: Figure, engine: str) -> Figure:
    """Name the engine in a strip of its own, at the foot."""
    strip = 0.16 / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, strip, 1, 1 - strip))
    figure.text(0.995, strip / 4, f"{engine.capitalize()} engine", ha="right", size=7, color="gray")
    return figure


def place(data: Incidence, times: Any) -> Any:
    return times if data.start_date is None else data.dates(times)


def corners_of(data: Incidence, edges: np.ndarray) -> np.ndarray:
    """The start and the end of each interval in turn."""
    return np.repeat(place(data, edges), 2)[1:-1]


def time_axis(axes: Axes, record: Record) -> None:
    axes.margins(x=0.01)
    if record.data.start_date is None:
        axes.set_xlabel("Time")
        return
    # UTC, or a time zone in the user's settings would shift the days.
    locator = dates.AutoDateLocator(tz="UTC", minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    formats: Any = {"formats": _DATE_FORMATS, "zero_formats": _DATE_FORMATS, "show_offset": False}
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC", **formats))


def whole_numbers(axes: Axes) -> None:
    locator = ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    axes.yaxis.set_major_locator(locator)
    axes.yaxis.set_major_formatter("{x:,.0f}")
