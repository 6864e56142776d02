"""A figure with small panels for each group."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.results.figures import drawing
from pdsir_jax.results.record import Record

_MOST_DATES, _SHORT_TITLE = 3, 15  # What fits a panel on a phone.
_MOST_PANELS = 18  # Enough for the total and the 16 ages of the usual contact surveys.


def plot_groups(
    record: Record, each: int, draw: Callable[[Any, str], None], leading: Iterable[str]
) -> Figure:
    """``draw`` fills so many panels for a name. Of too many groups, those counted most appear."""
    data, names = record.data, list(leading)
    order = np.argsort(-data.filled_counts.sum(axis=0), kind="stable")
    chosen = np.sort(order[: _MOST_PANELS // each - len(names)])
    names += [data.groups[place] for place in chosen]
    count = len(names) * each
    height = 1.2 + 1.8 * -(-count // 2)
    figure, panels = drawing.panels(count, height=height, columns=2, sharex=True)
    for name, own in zip(names, panels.reshape(-1, each), strict=True):
        draw(own, name)
        for axes in own:
            name_panel(axes, name)
            axes.tick_params(labelsize="small")
            axes.yaxis.label.set_fontsize("small")
    for axes in panels[:-2]:
        axes.set_xlabel("")
    for axes in panels[-2:]:
        axes.tick_params(labelbottom=True)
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
