"""A figure with small panels for each group."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.results.figures import drawing, plots
from pdsir_jax.results.grouping import view_of
from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import streams

_MOST_DATES, _SHORT_TITLE = 3, 15  # What fits a panel on a phone.
_MOST_PANELS = 18  # Enough for the total and the 16 ages of the usual contact surveys.


def plot_groups(
    record: Record, kind: str, shown: Callable[[str], Any], leading: Iterable[str]
) -> Figure:
    """``shown`` gives what to draw for a name. Of too many groups, those counted most appear."""
    data, names, series = record.data, list(leading), len(streams(record))
    painters: dict[str, tuple[int, Callable[..., None]]] = {
        "fit": (series, plots.draw_fit),
        "forecast": (series, plots.draw_forecast),
        "nowcast": (1, plots.draw_nowcast),
        "Rt": (1, plots.draw_reproduction),
        "compartments": (2, _draw_people),
    }
    each, paint = painters[kind]
    order = np.argsort(-data.filled_counts.sum(axis=0), kind="stable")
    chosen = np.sort(order[: _MOST_PANELS // each - len(names)])
    names += [data.groups[place] for place in chosen]
    count = len(names) * each
    height = 1.2 + 1.8 * -(-count // 2)
    figure, panels = drawing.panels(count, height=height, columns=2, sharex=True)
    for name, own in zip(names, panels.reshape(-1, each), strict=True):
        paint(own, view_of(record, name), shown(name))
        for axes in own:
            name_panel(axes, name)
            axes.tick_params(labelsize="small")
            axes.yaxis.label.set_fontsize("small")
    for axes in panels[:-2]:
        axes.set_xlabel("")
    for axes in panels[-2:]:
        axes.tick_params(labelbottom=True)
    if kind == "Rt":  # Counts differ with the groups' sizes, but these compare.
        highest = max(axes.get_ylim()[1] for axes in panels)
        for axes in panels:
            axes.set_ylim(top=highest)
    if data.start_date:  # More dates would run into each other on a phone.
        first, last = panels[0].get_xlim()
        ticks = [tick for tick in panels[0].get_xticks() if first <= tick <= last]
        panels[0].set_xticks(ticks[:: -(-len(ticks) // _MOST_DATES) or 1])
    if len(chosen) < len(data.groups):
        note = f"The {len(chosen)} of {len(data.groups)} groups with the most counted"
        figure.supxlabel(note, fontsize="medium")
    drawing.add_legend(figure)
    return figure


def name_panel(axes: Axes, name: str, side: Any = "left") -> None:
    title = "All groups" if name == TOTAL else drawing.shortened(name)
    size = "medium" if len(title) <= _SHORT_TITLE else "x-small"
    axes.set_title(title, loc=side, fontsize=size, fontweight="bold", parse_math=False)


def _draw_people(panels: Any, record: Record, table: pd.DataFrame) -> None:
    susceptible, infected = panels
    drawing.draw_band(susceptible, record.data, table.loc["S"], drawing.GREEN, "Susceptible")
    susceptible.set_ylabel("Susceptible people")
    plots.draw_infected(infected, record, table)
    for axes in panels:
        drawing.whole_numbers(axes)
        drawing.time_axis(axes, record)
