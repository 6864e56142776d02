"""Figures of one population's data and answers. They use neither pyplot nor any global setting."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdsir_jax.results.diagnostics import scalar_draws
from pdsir_jax.results.figures import drawing
from pdsir_jax.results.figures.drawing import BLUE, GREEN, INK, ORANGE, PINK, RED
from pdsir_jax.results.forecast import Forecast
from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import streams
from pdsir_jax.results.summary import OF_GROUP, is_by_time
from pdsir_jax.runtime.checks import InputError

_PAST_PER_FUTURE = 12
_TRACE_POINTS, _MOST_PANELS, _MOST_CHAINS = 1000, 12, 8
_SMALL_TEXT: Any = {"fontsize": "small", "parse_math": False}


def plot_fit(record: Record, check: pd.DataFrame | None, nowcast: pd.DataFrame | None) -> Figure:
    """Each stream and, given ``check``, its ranges as predicted one interval ahead."""
    figure, panels = drawing.stacked_panels(len(streams(record)) + (nowcast is not None))
    draw_fit(panels, record, check)
    if nowcast is not None:
        draw_nowcast(panels[-1:], record, nowcast)
    return drawing.finished(figure)


def draw_fit(panels: Any, record: Record, check: pd.DataFrame | None) -> None:
    data, width = record.data, drawing.usual_width(record.data)
    for axes, series in zip(panels, streams(record), strict=False):
        outside: Any = ()
        if check is not None:
            ranges = series.columns_of(check).reindex(range(len(data.counts)))
            drawing.draw_ranges(axes, data, data.edges, ranges, width, BLUE, "Predicted, 90% range")
            outside = check.index[check[series.prefix + "outside"]]
        drawing.draw_counts(axes, record, series, width, outside)


def plot_nowcast(record: Record, table: pd.DataFrame) -> Figure:
    figure, panels = drawing.stacked_panels(1)
    draw_nowcast(panels, record, table)
    return drawing.finished(figure)


def draw_nowcast(panels: Any, record: Record, table: pd.DataFrame) -> None:
    (axes,), data, width = panels, record.data, drawing.usual_width(record.data)
    events = table.filter(like="events_").rename(columns=lambda name: name.partition("_")[2])
    for ranges, colour, label in ((events, GREEN, "All"), (table, PINK, "In no count yet")):
        drawing.draw_ranges(
            axes, data, data.edges, ranges, width, colour, f"{label}, 90% range", "_"
        )
    drawing.draw_counts(axes, record, streams(record)[0]._replace(name=f"{data.event}s"), width)


def plot_forecast(record: Record, forecast: Forecast) -> Figure:
    figure, panels = drawing.stacked_panels(len(streams(record)))
    draw_forecast(panels, record, forecast)
    return drawing.finished(figure)


def draw_forecast(panels: Any, record: Record, forecast: Forecast) -> None:
    data, width = record.data, float(forecast.edges[1] - forecast.edges[0])
    scenario = f" with beta x {forecast.scale_beta:g}" * (forecast.scale_beta != 1)
    label = f"Forecast{scenario}, {100 * forecast.level:g}% range"
    earliest = data.edges[-1] - _PAST_PER_FUTURE * np.ptp(forecast.edges)
    for axes, series in zip(panels, streams(record), strict=True):
        ranges = series.columns_of(forecast.table)
        drawing.draw_ranges(axes, data, forecast.edges, ranges, width, ORANGE, label)
        axes.axvline(drawing.place(data, data.edges[-1]), color=INK, linewidth=0.8)
        drawing.draw_counts(axes, record, series, width)
        if record.model.drift is not None and earliest > data.edges[0]:  # Or it would be a sliver.
            axes.set_xlim(*drawing.place(data, np.array([earliest, forecast.edges[-1]])))


def plot_past_forecasts(record: Record, forecasts: list[Forecast]) -> Figure:
    """Forecasts from origins inside the data, in alternating colours, over the counts."""
    figure, (axes,) = drawing.stacked_panels(1)
    data, width = record.data, drawing.usual_width(record.data)
    for k, forecast in enumerate(forecasts):
        colour, label = (ORANGE, BLUE)[k % 2], "_" if k else "Forecasts, 90% range"
        drawing.draw_ranges(axes, data, forecast.edges, forecast.table, width, colour, label)
        axes.lines[-1].set_label("_" if k else "Median")
        axes.axvline(drawing.place(data, forecast.edges[0]), color=colour, linewidth=0.8)
    highest = np.max(data.filled_counts * width / np.diff(data.edges)) + 1
    axes.set_ylim(top=np.clip(axes.get_ylim()[1], 1.05 * highest, 3 * highest))
    drawing.draw_counts(axes, record, streams(record)[0], width)
    return drawing.finished(figure)


def plot_reproduction(record: Record, bands: dict[float, pd.DataFrame]) -> Figure:
    figure, panels = drawing.panels(1, height=3.4)
    draw_reproduction(panels, record, bands)
    drawing.legend(figure, panels[0], columns=3)
    return figure


def draw_reproduction(panels: Any, record: Record, bands: dict[float, pd.DataFrame]) -> None:
    """``bands`` has a wide and then a narrow one, by their levels."""
    (axes,) = panels
    for (level, band), alpha in zip(bands.items(), (0.2, 0.4), strict=True):
        places, label = drawing.place(record.data, band.index.to_numpy()), f"{level:.0%} range"
        shade: Any = {"color": BLUE, "alpha": alpha, "linewidth": 0, "label": label}
        axes.fill_between(places, band.lower, band.upper, **shade)
    axes.plot(places, band["median"], color=BLUE, label="Median")
    _reproduction_axis(axes, record, "R(t)")


def plot_compartments(record: Record, table: pd.DataFrame) -> Figure:
    depletes = record.data.susceptible is not None
    count = 2 + depletes + ("removals" in table.index)
    figure, (*top, middle, bottom) = drawing.panels(count, height=0.4 + 2 * count, sharex=True)
    curves, totals = [], top[depletes:]
    for axes in totals:
        curves += [("events", axes, BLUE, f"{record.data.event.capitalize()}s")]
        curves += [("removals", axes, ORANGE, "Removals")]
        _draw_running_totals(axes, record)
    for axes in top[:depletes]:  # Without depletion there is no S, and R0 is R(t).
        curves += [("S", axes, GREEN, "_"), ("R0", bottom, "#888888", "R0")]
        axes.set_ylabel("Susceptible people")
    for name, axes, colour, label in [*curves, ("Rt", bottom, BLUE, "R(t)")]:
        if name in table.index:
            drawing.draw_band(axes, record.data, table.loc[name], colour, label)
    draw_infected(middle, record, table)
    for axes in (*top, middle):
        drawing.whole_numbers(axes)
    _reproduction_axis(bottom, record, "Reproduction number")
    for axes in (*totals, middle, bottom):
        axes.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 0.96))
    return figure


def draw_infected(axes: Axes, record: Record, table: pd.DataFrame) -> None:
    for name, colour, label in (("E", PINK, "Exposed"), ("I", RED, "Infectious")):
        if name in table.index:
            drawing.draw_band(axes, record.data, table.loc[name], colour, label)
    axes.set(ylabel="Infected people", ylim=(0, None))


def _draw_running_totals(axes: Axes, record: Record) -> None:
    for series, colour, label in zip(
        streams(record), (BLUE, ORANGE), ("Counted", "_"), strict=True
    ):
        ends = drawing.place(record.data, record.data.edges[1:][series.observed])
        totals, size = series.counts.cumsum()[series.observed], 4 if len(ends) < 50 else 1.5
        axes.plot(ends, totals, "o", color=colour, markersize=size, label=label)
    axes.set_ylabel("Total so far")


def _reproduction_axis(axes: Axes, record: Record, label: str) -> None:
    axes.axhline(1, color=INK, linewidth=0.8, linestyle="--")
    axes.set(ylabel=label, ylim=(0, None))
    drawing.time_axis(axes, record)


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
        axes.stairs(heights, bins, fill=True, color=BLUE, alpha=0.55, label="Posterior")
        axes.plot(grid, density, color=ORANGE, label="Prior")
        axes.set_xlabel(label, parse_math=False)
        axes.set(yticks=[], ylim=(0, 1.3 * heights.max() or 1))
        axes.locator_params(axis="x", nbins=4)
        axes.ticklabel_format(axis="x", scilimits=(-3, 4))
        axes.spines["left"].set_visible(False)
    drawing.legend(figure, figure.axes[0])
    return figure


def plot_traces(record: Record) -> Figure:
    draws = scalar_draws(record.posterior)
    fixed = [f"{OF_GROUP}{name}]" for name in (record.data.groups or ())[:1]]
    names = [name for name in draws if name not in fixed]
    if record.model.drift is not None:  # Of the values by interval, the first and the last R0.
        ends = ("R0[0]", f"R0[{len(record.data.counts) - 1}]")
        names = [name for name in names if not is_by_time(name) or name in ends]
    figure, panels = _parameter_panels(names)
    for name, axes in panels.items():
        values, label = draws[name][:_MOST_CHAINS], _with_unit(record, name)
        if _spans_decades(values):
            values, label = np.log10(values), f"log10 {label}"
        shown = np.arange(0, values.shape[1], -(-values.shape[1] // _TRACE_POINTS))
        marker = "." if len(shown) < 20 else None
        axes.plot(shown + 1, values[:, shown].T, linewidth=0.5, alpha=0.7, marker=marker)
        axes.set_ylabel(label.replace(OF_GROUP, f"{OF_GROUP[:-1]}\n[", 1), **_SMALL_TEXT)
        axes.ticklabel_format(axis="y", scilimits=(-3, 4))
    figure.supxlabel("Draw (a colour for each chain)", fontsize="medium")
    return figure


def _parameter_panels(names: list[str]) -> tuple[Figure, dict[str, Axes]]:
    """A panel per parameter. If they are too many, later segments and groups give way."""
    of_groups = [name for name in names if name.startswith(OF_GROUP)]

    def rank(name: str) -> int:
        if name in of_groups:
            return of_groups.index(name) // 3
        return int(name.partition("[")[2].rstrip("]") or 0)

    order = sorted(names, key=rank)
    shown = [name for name in names if name in order[:_MOST_PANELS]]
    figure, panels = drawing.panels(len(shown), height=0.5 + 1.8 * -(-len(shown) // 2), columns=2)
    if len(shown) < len(names):
        figure.suptitle(f"{len(shown)} of {len(names)} parameters", fontsize="medium")
    return figure, dict(zip(shown, panels, strict=True))


def _spans_decades(values: np.ndarray) -> bool:
    """Whether to draw logs. A log axis would overflow on the draws that vague priors allow."""
    return bool(values.max() / 100 > values.min() > 0)


def _with_unit(record: Record, name: str) -> str:
    if name.startswith(OF_GROUP):
        return f"{OF_GROUP}{drawing.shortened(name.removeprefix(OF_GROUP)[:-1])}]"
    return name + " (days)" * (name.startswith("mean_") and record.data.start_date is not None)
