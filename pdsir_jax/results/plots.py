"""Figures of a fit. They use neither pyplot nor any global setting."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.results import phrases
from pdsir_jax.results.bands import make_bands
from pdsir_jax.results.diagnostics import scalar_draws
from pdsir_jax.results.forecast import Forecast, default_forecast
from pdsir_jax.results.nowcast import make_nowcast
from pdsir_jax.results.predictive import check_fit
from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import Series, has_late_reports, streams
from pdsir_jax.runtime.checks import InputError

# From the Okabe-Ito palette, which readers with colour blindness can tell apart.
_BLUE, _ORANGE, _RED, _GREEN, _PINK = "#0072b2", "#e69f00", "#d55e00", "#009e73", "#cc79a7"
_INK = "#333333"
_DATE_FORMATS = ["%Y", "%b\n%Y", "%d %b\n%Y", "%H:%M\n%d %b", "%H:%M", "%H:%M:%S"]
_WIDTH, _PAST_PER_FUTURE = 7.5, 12
_BAND_POINTS, _TRACE_POINTS, _MOST_PANELS, _MOST_CHAINS = 241, 1000, 12, 8


def plot(record: Record, kind: str | Forecast) -> Figure:
    if record.error:
        raise InputError(f"This fit failed, so there is nothing to plot. {record.error}")
    if isinstance(kind, Forecast):
        return plot_forecast(record, kind)
    kinds: dict[str, Callable[[], Figure]] = {
        "fit": lambda: plot_fit(record, check_fit(record) if record.paths else None),
        "compartments": lambda: plot_compartments(record),
        "Rt": lambda: plot_reproduction(record),
        "priors": lambda: plot_priors(record),
        "traces": lambda: plot_traces(record),
        "nowcast": lambda: plot_nowcast(record),
        "forecast": lambda: plot_forecast(record, default_forecast(record)),
    }
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(f"There is no plot called {kind!r}. Choose from {', '.join(kinds)}.")
    return kinds[kind]()


def plot_fit(record: Record, check: pd.DataFrame | None, with_nowcast: bool = True) -> Figure:
    """Each stream and, given ``check``, its ranges as predicted one interval ahead."""
    data, shown, width = record.data, streams(record), _usual_width(record.data)
    with_nowcast &= check is not None and has_late_reports(record)
    figure, panels = _stacked_panels(len(shown) + with_nowcast)
    for axes, series in zip(panels, shown, strict=False):
        outside: Any = ()
        if check is not None:
            ranges = series.columns_of(check).reindex(range(len(data.counts)))
            _draw_ranges(axes, data, data.edges, ranges, width, _BLUE, "Predicted, 90% range")
            outside = check.index[check[series.prefix + "outside"]]
        _draw_counts(axes, record, series, width, outside)
    if with_nowcast:
        _draw_nowcast(panels[-1], record)
    return _finished(figure)


def plot_nowcast(record: Record) -> Figure:
    figure, (axes,) = _stacked_panels(1)
    _draw_nowcast(axes, record)
    return _finished(figure)


def _draw_nowcast(axes: Axes, record: Record) -> None:
    data, table, width = record.data, make_nowcast(record), _usual_width(record.data)
    events = table.filter(like="events_").rename(columns=lambda name: name.partition("_")[2])
    for ranges, colour, label in ((events, _GREEN, "All"), (table, _PINK, "In no count yet")):
        _draw_ranges(axes, data, data.edges, ranges, width, colour, f"{label}, 90% range", "_")
    _draw_counts(axes, record, streams(record)[0]._replace(name=f"{data.event}s"), width)


def plot_forecast(record: Record, forecast: Forecast) -> Figure:
    figure, panels = _stacked_panels(len(streams(record)))
    data, width = record.data, float(forecast.edges[1] - forecast.edges[0])
    scenario = f" with beta x {forecast.scale_beta:g}" * (forecast.scale_beta != 1)
    label = f"Forecast{scenario}, {100 * forecast.level:g}% range"
    for axes, series in zip(panels, streams(record), strict=True):
        ranges = series.columns_of(forecast.table)
        _draw_ranges(axes, data, forecast.edges, ranges, width, _ORANGE, label)
        axes.axvline(_place(data, data.edges[-1]), color=_INK, linewidth=0.8)
        _draw_counts(axes, record, series, width)
    earliest = data.edges[-1] - _PAST_PER_FUTURE * np.ptp(forecast.edges)
    if record.model.drift is not None and earliest > data.edges[0]:  # Or it would be a sliver.
        axes.set_xlim(*_place(data, np.array([earliest, forecast.edges[-1]])))
    return _finished(figure)


def plot_past_forecasts(record: Record, forecasts: list[Forecast]) -> Figure:
    """Forecasts from origins inside the data, in alternating colours, over the counts."""
    figure, (axes,) = _stacked_panels(1)
    data, width = record.data, _usual_width(record.data)
    for k, forecast in enumerate(forecasts):
        colour, label = (_ORANGE, _BLUE)[k % 2], "_" if k else "Forecasts, 90% range"
        _draw_ranges(axes, data, forecast.edges, forecast.table, width, colour, label)
        axes.lines[-1].set_label("_" if k else "Median")
        axes.axvline(_place(data, forecast.edges[0]), color=colour, linewidth=0.8)
    highest = np.max(data.filled_counts * width / np.diff(data.edges)) + 1
    axes.set_ylim(top=np.clip(axes.get_ylim()[1], 1.05 * highest, 3 * highest))
    _draw_counts(axes, record, streams(record)[0], width)
    return _finished(figure)


def plot_reproduction(record: Record) -> Figure:
    figure, (axes,) = _panels(1, height=3.4)
    times = _band_times(record)
    places = _place(record.data, times)
    for level, alpha in ((0.9, 0.2), (0.5, 0.4)):
        band, label = make_bands(record, times, level).table.loc["Rt"], f"{level:.0%} range"
        shade: Any = {"color": _BLUE, "alpha": alpha, "linewidth": 0, "label": label}
        axes.fill_between(places, band.lower, band.upper, **shade)
    axes.plot(places, band["median"], color=_BLUE, label="Median")
    _reproduction_axis(axes, record, "R(t)")
    _legend(figure, axes, columns=3)
    return figure


def plot_compartments(record: Record) -> Figure:
    times, depletes = _band_times(record), record.data.susceptible is not None
    table, places = make_bands(record, times).table, _place(record.data, times)
    count = 2 + depletes + ("removals" in table.index)
    figure, (*top, middle, bottom) = _panels(count, height=0.4 + 2 * count, sharex=True)
    curves = [("E", middle, _PINK, "Exposed"), ("I", middle, _RED, "Infectious")]
    totals = top[depletes:]
    for axes in totals:
        curves += [("events", axes, _BLUE, f"{record.data.event.capitalize()}s")]
        curves += [("removals", axes, _ORANGE, "Removals")]
        _draw_running_totals(axes, record)
    for axes in top[:depletes]:  # Without depletion there is no S, and R0 is R(t).
        curves += [("S", axes, _GREEN, "_"), ("R0", bottom, "#888888", "R0")]
        axes.set_ylabel("Susceptible people")
    for name, axes, colour, label in [*curves, ("Rt", bottom, _BLUE, "R(t)")]:
        if name in table.index:
            band = table.loc[name]
            axes.fill_between(places, band.lower, band.upper, color=colour, alpha=0.22, linewidth=0)
            axes.plot(places, band["median"], color=colour, label=label)
    for axes in (*top, middle):
        _whole_numbers(axes)
    middle.set(ylabel="Infected people", ylim=(0, None))
    _reproduction_axis(bottom, record, "Reproduction number")
    for axes in (*totals, middle, bottom):
        axes.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 0.96))
    return figure


def _draw_running_totals(axes: Axes, record: Record) -> None:
    for series, colour, label in zip(
        streams(record), (_BLUE, _ORANGE), ("Counted", "_"), strict=True
    ):
        ends = _place(record.data, record.data.edges[1:][series.observed])
        totals, size = series.counts.cumsum()[series.observed], 4 if len(ends) < 50 else 1.5
        axes.plot(ends, totals, "o", color=colour, markersize=size, label=label)
    axes.set_ylabel("Total so far")


def _band_times(record: Record) -> np.ndarray:
    """Even steps, and both sides of each jump in transmission."""
    edges, model = record.data.edges, record.model
    jumps = np.array(model.change_points if model.drift is None else edges[1:-1], float)
    steps = np.linspace(edges[0], edges[-1], _BAND_POINTS)
    return np.unique(np.concatenate([steps, jumps, np.nextafter(jumps, -np.inf)]))


def _reproduction_axis(axes: Axes, record: Record, label: str) -> None:
    axes.axhline(1, color=_INK, linewidth=0.8, linestyle="--")
    axes.set(ylabel=label, ylim=(0, None))
    _time_axis(axes, record)


def plot_priors(record: Record) -> Figure:
    if not record.prior_density:
        raise InputError("This fit has too few draws to set beside its priors. Run it longer.")
    draws = scalar_draws(record.posterior)
    figure, panels = _parameter_panels(record.prior_density.parameter.values.tolist())
    for name, axes in panels.items():
        prior = record.prior_density.sel(parameter=name)
        grid, density = prior["value"].values, prior["density"].values
        values, label = draws[name].ravel(), _with_unit(record, name)
        if _spans_decades(grid):
            density, label = density * grid * np.log(10), f"log10 {label}"
            grid, values = np.log10(grid), np.log10(values[values > 0])
        counts, bins = np.histogram(values, 50, (grid[0], grid[-1]))
        heights = counts / len(values) / np.diff(bins)
        axes.stairs(heights, bins, fill=True, color=_BLUE, alpha=0.55, label="Posterior")
        axes.plot(grid, density, color=_ORANGE, label="Prior")
        axes.set(xlabel=label, yticks=[], ylim=(0, 1.3 * heights.max() or 1))
        axes.locator_params(axis="x", nbins=4)
        axes.ticklabel_format(axis="x", scilimits=(-3, 4))
        axes.spines["left"].set_visible(False)
    _legend(figure, figure.axes[0])
    return figure


def plot_traces(record: Record) -> Figure:
    draws = scalar_draws(record.posterior)
    names = list(draws)
    if record.model.drift is not None:  # Of the values by interval, the first and the last R0.
        ends = ("R0[0]", f"R0[{len(record.data.counts) - 1}]")
        names = [name for name in names if "[" not in name or name in ends]
    figure, panels = _parameter_panels(names)
    for name, axes in panels.items():
        values, label = draws[name][:_MOST_CHAINS], _with_unit(record, name)
        if _spans_decades(values):
            values, label = np.log10(values), f"log10 {label}"
        shown = np.arange(0, values.shape[1], -(-values.shape[1] // _TRACE_POINTS))
        marker = "." if len(shown) < 20 else None
        axes.plot(shown + 1, values[:, shown].T, linewidth=0.5, alpha=0.7, marker=marker)
        axes.set_ylabel(label, fontsize="small")
        axes.ticklabel_format(axis="y", scilimits=(-3, 4))
    figure.supxlabel("Draw (a colour for each chain)", fontsize="medium")
    return figure


def _panels(count: int, *, height: float, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    panels = figure.subplots(-(-count // columns), columns, squeeze=False, **options).ravel()
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    for axes in panels[count:]:
        axes.remove()
    return figure, panels[:count]


def _stacked_panels(count: int) -> tuple[Figure, Any]:
    """Panels of counts over one axis of time."""
    return _panels(count, height=1.4 + 2.4 * count, sharex=True)


def _finished(figure: Figure) -> Figure:
    """With one legend for all panels, and the times under the last."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        axes.label_outer()
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _usual_width(data: Incidence) -> float:
    return float(np.median(np.diff(data.edges)))


def _parameter_panels(names: list[str]) -> tuple[Figure, dict[str, Axes]]:
    """A panel per parameter. If they are too many, later segments give way."""
    order = sorted(names, key=lambda name: int(name.partition("[")[2].rstrip("]") or 0))
    shown = [name for name in names if name in order[:_MOST_PANELS]]
    figure, panels = _panels(len(shown), height=0.5 + 1.8 * -(-len(shown) // 2), columns=2)
    if len(shown) < len(names):
        figure.suptitle(f"{len(shown)} of {len(names)} parameters", fontsize="medium")
    return figure, dict(zip(shown, panels, strict=True))


def _spans_decades(values: np.ndarray) -> bool:
    """Whether to draw logs. A log axis would overflow on the draws that vague priors allow."""
    return bool(values.max() / 100 > values.min() > 0)


def _with_unit(record: Record, name: str) -> str:
    return name + " (days)" * (name.startswith("mean_") and record.data.start_date is not None)


def _draw_ranges(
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
    corners = _corners(data, edges)
    axes.fill_between(corners, lower, upper, color=colour, alpha=0.28, linewidth=0, label=label)
    axes.plot(corners, median, color=colour, label=median_label)


def _draw_counts(
    axes: Axes, record: Record, series: Series, width: float, outside: Any = ()
) -> None:
    """A stream's counts, rescaled to intervals of ``width``, with the labels."""
    data = record.data
    middles = _place(data, (data.edges[:-1] + data.edges[1:]) / 2)
    heights = series.counts * width / np.diff(data.edges)
    missed = np.isin(np.arange(len(heights)), outside)
    size = 4 if len(heights) < 150 else 2
    partial = (data.weights < 1) & (not series.prefix)
    for which, marker, colour, label in (
        (series.observed & ~missed & ~partial, "o", _INK, "Observed"),
        (series.observed & ~missed & partial, "^", _INK, "Incomplete"),
        (missed, "D", _RED, "Outside the range"),
    ):
        if which.any():
            axes.plot(
                middles[which], heights[which], marker, color=colour, markersize=size, label=label
            )
    if not series.observed.all():
        gaps = np.repeat(~series.observed, 2)
        shade: Any = {"color": "#e8e8e8", "linewidth": 0, "zorder": 0, "label": "Not observed"}
        corners = _corners(data, data.edges)
        axes.fill_between(corners, 0, 1, gaps, transform=axes.get_xaxis_transform(), **shade)
    for change in record.model.change_points:
        label = "Change point" if change == record.model.change_points[0] else "_"
        axes.axvline(_place(data, change), color=_INK, linewidth=0.8, linestyle=":", label=label)
    named = {1.0: "day", 7.0: "week"} if data.start_date else {1.0: "time unit"}
    per = named.get(width, f"{width:.3g} {phrases.time_unit(data)}")
    between = " " if len(axes.figure.axes) == 1 else "\n"
    axes.set_ylabel(f"{series.name.capitalize()}{between}per {per}")
    top = max(axes.get_ylim()[1], 1)
    axes.set_ylim(-0.02 * top, top)
    _whole_numbers(axes)
    _time_axis(axes, record)


def _legend(figure: Any, axes: Axes, columns: int = 2) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)


def _place(data: Incidence, times: Any) -> Any:
    return times if data.start_date is None else data.dates(times)


def _corners(data: Incidence, edges: np.ndarray) -> np.ndarray:
    """The start and the end of each interval in turn."""
    return np.repeat(_place(data, edges), 2)[1:-1]


def _time_axis(axes: Axes, record: Record) -> None:
    axes.margins(x=0.01)
    if record.data.start_date is None:
        axes.set_xlabel("Time")
        return
    # UTC, or a time zone in the user's settings would shift the days.
    locator = dates.AutoDateLocator(tz="UTC", minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    formats: Any = {"formats": _DATE_FORMATS, "zero_formats": _DATE_FORMATS, "show_offset": False}
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC", **formats))


def _whole_numbers(axes: Axes) -> None:
    locator = ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    axes.yaxis.set_major_locator(locator)
    axes.yaxis.set_major_formatter("{x:,.0f}")
