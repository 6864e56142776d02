"""Figures of the parameters' draws."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdsir_jax.results.diagnostics import scalar_draws
from pdsir_jax.results.figures import drawing
from pdsir_jax.results.figures.drawing import BLUE, ORANGE
from pdsir_jax.results.record import Record
from pdsir_jax.results.summary import OF_GROUP, by_interval, variable_of
from pdsir_jax.runtime.checks import InputError

_TRACE_POINTS, _MOST_PANELS, _MOST_CHAINS = 1000, 12, 8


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
    drawing.add_legend(figure)
    return figure


def plot_traces(record: Record) -> Figure:
    draws = scalar_draws(record.posterior)
    fixed = [f"{OF_GROUP}{name}]" for name in (record.data.groups or ())[:1]]
    names = [name for name in draws if name not in fixed]
    # Of the values by interval, the first and the last R0.
    many = by_interval(record.posterior)
    ends = ("R0[0]", f"R0[{len(record.data.counts) - 1}]")
    names = [name for name in names if variable_of(name) not in many or name in ends]
    figure, panels = _parameter_panels(names)
    for name, axes in panels.items():
        values, label = draws[name][:_MOST_CHAINS], _with_unit(record, name)
        if _spans_decades(values):
            values, label = np.log10(values), f"log10 {label}"
        shown = np.arange(0, values.shape[1], -(-values.shape[1] // _TRACE_POINTS))
        marker = "." if len(shown) < 20 else None
        axes.plot(shown + 1, values[:, shown].T, linewidth=0.5, alpha=0.7, marker=marker)
        axes.set_ylabel(
            label.replace(OF_GROUP, f"{OF_GROUP[:-1]}\n[", 1), fontsize="small", parse_math=False
        )
        axes.ticklabel_format(axis="y", scilimits=(-3, 4))
    figure.supxlabel("Draw (a colour for each chain)", fontsize="medium")
    return figure


def _parameter_panels(names: list[str]) -> tuple[Figure, dict[str, Axes]]:
    """A panel per parameter. If they are too many, the later entries of each give way."""
    ranks: dict[str, int] = {}
    for variable, entries in groupby(names, variable_of):
        step = 3 if f"{variable}[" == OF_GROUP else 1
        ranks |= {name: place // step for place, name in enumerate(entries)}
    order = sorted(names, key=ranks.__getitem__)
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
