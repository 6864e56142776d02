"""Figures of one population's data and answers. They use neither pyplot nor any global setting."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdsir_jax.results.figures import drawing
from pdsir_jax.results.figures.drawing import BLUE, GREEN, INK, ORANGE, PINK, RED
from pdsir_jax.results.forecast import Forecast
from pdsir_jax.results.phrases import capital, rounded
from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import events, infections, streams

_PAST_PER_FUTURE = 12
_ENDS = ["lower", "median", "upper"]


def draw_epidemic_curve(panels: Any, record: Record, _: None) -> None:
    data, width = record.data, drawing.usual_width(record.data)
    for axes, series in zip(panels, streams(record), strict=True):
        heights = np.repeat(series.counts * width / np.diff(data.edges), 2)
        axes.fill_between(drawing.corners_of(data, data.edges), heights, color=BLUE, linewidth=0)
        drawing.label_counts(axes, record, series, width)


def draw_fit(panels: Any, record: Record, check: pd.DataFrame | None) -> None:
    """Each stream and, given ``check``, its ranges as predicted one interval ahead."""
    data, width = record.data, drawing.usual_width(record.data)
    for axes, series in zip(panels, streams(record), strict=False):
        outside: Any = ()
        if check is not None:
            ranges = series.columns_of(check).reindex(range(len(data.counts)))
            drawing.draw_ranges(axes, data, data.edges, ranges, width, BLUE, "Predicted, 90% range")
            outside = check.index[check[series.prefix + "outside"]]
        drawing.draw_counts(axes, record, series, width, outside)
        if check is not None:
            scale = width / np.diff(data.edges)
            _keep_readable(axes, series.counts * scale, ranges[_ENDS].mul(scale, axis=0))


def draw_nowcast(panels: Any, record: Record, table: pd.DataFrame) -> None:
    (axes,), data, width = panels, record.data, drawing.usual_width(record.data)
    every = table.filter(like="events_").rename(columns=lambda name: name.partition("_")[2])
    for ranges, colour, label in ((every, GREEN, "All"), (table, PINK, "In no count yet")):
        drawing.draw_ranges(
            axes, data, data.edges, ranges, width, colour, f"{label}, 90% range", "_"
        )
    drawing.draw_counts(axes, record, streams(record)[0]._replace(name=events(record)), width)


def draw_forecast(panels: Any, record: Record, forecast: Forecast) -> None:
    data, width = record.data, float(forecast.edges[1] - forecast.edges[0])
    scenario = f" with beta x {forecast.scale_beta:g}" * (forecast.scale_beta != 1)
    label = f"Forecast{scenario}, {100 * forecast.level:g}% range"
    earliest = max(data.edges[-1] - _PAST_PER_FUTURE * np.ptp(forecast.edges), data.edges[0])
    for axes, series in zip(panels, streams(record), strict=True):
        ranges = series.columns_of(forecast.table)
        drawing.draw_ranges(axes, data, forecast.edges, ranges, width, ORANGE, label)
        axes.axvline(drawing.place(data, data.edges[-1]), color=INK, linewidth=0.8)
        drawing.draw_counts(axes, record, series, width)
        if earliest > data.edges[0]:  # Or the forecast would be a sliver.
            axes.set_xlim(*drawing.place(data, np.array([earliest, forecast.edges[-1]])))
        counts = (series.counts * width / np.diff(data.edges))[data.edges[1:] > earliest]
        _keep_readable(axes, counts, ranges[_ENDS].mul(width / np.diff(forecast.edges), axis=0))


def _keep_readable(axes: Axes, counts: np.ndarray, ranges: pd.DataFrame) -> None:
    """Cut off an upper end far above the counts, or they would lie flat on the axis."""
    median, upper = ranges[_ENDS[1:]].replace(np.inf, np.nan).max().fillna(0)
    top = 1.05 * max(counts.max(), min(upper, max(3 * counts.max(), 1.2 * median, 5)), 1)
    axes.set_ylim(-0.02 * top, top)
    if upper > top:
        note = f"The range reaches {rounded(0, upper, whole=True)[1]}"
        axes.annotate(note, (1, 1), xycoords="axes fraction", ha="right", va="bottom", size=8)


def draw_counterfactual(panels: Any, record: Record, shown: tuple[pd.DataFrame, float]) -> None:
    """``shown`` is a counterfactual's table, with its factor on transmission."""
    (axes,), data, (table, scale) = panels, record.data, shown
    table = (
        table.set_axis(data.edges[1:]).reindex(data.edges).filter(regex="|".join(_ENDS)).fillna(0)
    )
    actual = table.filter(like="actual_").set_axis(_ENDS, axis=1)
    label = "Had transmission stayed" + f", x {scale:g}" * (scale != 1)
    drawing.draw_band(axes, data, table, ORANGE, label)
    drawing.draw_band(axes, data, actual, BLUE, "As it happened")
    drawing.draw_changes(axes, record)
    drawing.time_axis(axes, record)
    happened, (_, median, upper) = actual["upper"].iloc[-1] + 1, table[_ENDS].iloc[-1]
    if median > 10 * happened:
        axes.set_yscale("symlog", linthresh=10)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.set_ylim(0)
    else:
        axes.set_ylim(0, 1.05 * max(happened, min(upper, max(4 * happened, 2 * median))))
        drawing.whole_numbers(axes)
    axes.set_ylabel(f"{capital(infections(record))} so far", parse_math=False)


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


def draw_reproduction(panels: Any, record: Record, bands: dict[float, pd.DataFrame]) -> None:
    """``bands`` has a wide and then any narrow one, by their levels."""
    (axes,) = panels
    for (level, band), alpha in zip(bands.items(), (0.2, 0.4), strict=False):
        places, label = drawing.place(record.data, band.index.to_numpy()), f"{level:.0%} range"
        shade: Any = {"color": BLUE, "alpha": alpha, "linewidth": 0, "label": label}
        axes.fill_between(places, band.lower, band.upper, **shade)
    axes.plot(places, band["median"], color=BLUE, label="Median")
    drawing.draw_changes(axes, record)
    _reproduction_axis(axes, record, "R(t)")


def plot_compartments(record: Record, table: pd.DataFrame) -> Figure:
    depletes = record.data.susceptible is not None
    count = 2 + depletes + ("removals" in table.index)
    figure, (*top, middle, bottom) = drawing.panels(count, height=0.4 + 2 * count, sharex=True)
    curves, totals = [], top[depletes:]
    for axes in totals:
        curves += [("events", axes, BLUE, capital(events(record)).replace("$", r"\$"))]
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


def draw_people(panels: Any, record: Record, table: pd.DataFrame) -> None:
    """The compartments in two small panels."""
    susceptible, infected = panels
    drawing.draw_band(susceptible, record.data, table.loc["S"], GREEN, "Susceptible")
    susceptible.set_ylabel("Susceptible people")
    draw_infected(infected, record, table)
    for axes in panels:
        drawing.whole_numbers(axes)
        drawing.time_axis(axes, record)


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
