"""Figures of the weekly rhythm, the season and a triangle's delay."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdsir_jax.model.parts.season import PHASES, SEASON_EFFECT
from pdsir_jax.model.parts.triangle import REPORT_DELAY
from pdsir_jax.model.parts.weekday import WEEKDAY_EFFECT
from pdsir_jax.results.figures import drawing
from pdsir_jax.results.figures.drawing import BLUE, INK
from pdsir_jax.results.phrases import capital
from pdsir_jax.results.record import Record
from pdsir_jax.results.reports.surveillance import interval_noun
from pdsir_jax.results.surveillance import MONTHS, draws_of, has_months, next_phases, weekday_names
from pdsir_jax.runtime.checks import InputError


def plot_weekdays(record: Record) -> Figure:
    draws = _draws(record, WEEKDAY_EFFECT.name, "daily counts and weekday= (--weekday)")
    names = [name[:3] if record.data.start_date else name for name in weekday_names(record.data)]
    figure, axes = _ranges(np.arange(len(names)), draws, "Factor on the counts")
    axes.set_xticks(range(len(names)), names)
    axes.axhline(1, color=INK, linewidth=0.8, linestyle="--")
    return figure


def plot_season(record: Record) -> Figure:
    draws = _draws(record, SEASON_EFFECT.name, "season= (--season)")
    places = (
        np.arange(PHASES) if has_months(record) else drawing.place(record.data, next_phases(record))
    )
    figure, axes = _ranges(places, draws, "Factor on transmission")
    if has_months(record):
        axes.set_xticks(places, [month[:3] for month in MONTHS])
    else:
        drawing.time_axis(axes, record)
    axes.axhline(1, color=INK, linewidth=0.8, linestyle="--")
    return figure


def plot_delay(record: Record) -> Figure:
    shares = _draws(record, REPORT_DELAY.name, "a reporting triangle (--report-time)")
    figure, axes = _ranges(np.arange(shares.shape[1]), shares.cumsum(axis=1), "Reported so far")
    axes.set(xlabel=f"{capital(interval_noun(record.data))}s after the event", ylim=(0, 1.03))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter("{x:.0%}")
    return figure


def _draws(record: Record, name: str, need: str) -> np.ndarray:
    if name not in record.posterior:
        raise InputError(f"This fit has no {name} to plot. That needs {need}.")
    return draws_of(record, name)


def _ranges(places: np.ndarray, draws: np.ndarray, label: str) -> tuple[Figure, Axes]:
    figure, (axes,) = drawing.panels(1, height=2.8)
    lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    axes.vlines(places, lower, upper, color=BLUE, alpha=0.4, linewidth=5, label="90% range")
    axes.plot(places, median, "o", color=BLUE, markersize=4, label="Median")
    axes.set_ylabel(label)
    drawing.add_legend(figure)
    return figure, axes
