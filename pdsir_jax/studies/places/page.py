"""The overview of many places as one HTML page."""

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.results.bands import overall_reproduction
from pdsir_jax.results.figures import plots
from pdsir_jax.results.forecast import Forecast
from pdsir_jax.results.grouping import view_of
from pdsir_jax.results.record import Record
from pdsir_jax.results.reports.report import as_png, write_page
from pdsir_jax.results.reports.sections import Block
from pdsir_jax.results.tables import central_range
from pdsir_jax.runtime.files import check_writable
from pdsir_jax.studies.places import wording
from pdsir_jax.studies.places.overview import Overview

_INCHES = (4.0, 3.3)
_MARGINS = {"left": 0.23, "right": 0.97, "bottom": 0.14, "top": 0.94, "hspace": 0.12}


def write_overview(
    overview: Overview,
    path: str | os.PathLike[str],
    words: dict[str, str],
    names: Mapping[str, str],
) -> None:
    check_writable(path)
    table, level, panels = wording.shown_table(overview), f"{100 * overview.level:g}%", []
    for name, row in table.iterrows():
        place, picture = overview.places[str(name)], None
        if place.fit and place.forecast:
            picture = as_png(_figure(place.fit, place.forecast, overview.level, words))
        summary = row["Trend"].replace("*", " (not converged)") + (
            "" if place.error else f"; R now {row.iloc[1]}"
        )
        panels.append(
            {
                "name": wording.full_name(str(name), names),
                "summary": summary,
                "picture": picture,
                "notes": place.remarks,
                "warnings": place.fit.warnings if place.fit else [],
            }
        )
    engines = " and the ".join(sorted({fit.engine for fit in overview.fits.values()}))
    sections = {
        "Overview": [
            Block("headline", wording.headline(overview, words.get("counted"))),
            *(Block("box warning", sentence) for sentence in overview.warnings),
            Block("table", table.rename(index=lambda name: wording.full_name(name, names))),
            Block(
                "aside",
                "R is the number of people that one case infects. "
                + wording.key_to_table(overview),
            ),
        ],
        "Each place": [
            Block(
                "aside",
                f"Above, the counts, and in orange the forecast's median and {level} range. "
                f"Grey marks missing counts. Below, R(t), with its median and the same range.",
            ),
            Block("panels", panels, "The counts, the forecast and R(t)"),
        ],
    }
    subtitle = f"Each place was fitted on its own, by the {engines} engine."
    write_page(path, words.get("title", "Trends by place"), subtitle, sections)


def _figure(record: Record, forecast: Forecast, level: float, words: dict[str, str]) -> Figure:
    """Fixed margins halve the time to draw it, which counts with hundreds of places."""
    figure, data = Figure(figsize=_INCHES), record.data
    top, bottom = figure.subplots(2, sharex=True, gridspec_kw=_MARGINS, height_ratios=(3, 2))
    total = view_of(record, TOTAL)
    total = replace(
        total, data=replace(total.data, removals=None), run={"counted": "cases"} | words
    )
    plots.draw_forecast([top], total, forecast.of_group(TOTAL))
    limits, times = (
        top.get_xlim(),
        np.append((data.edges[:-1] + data.edges[1:]) / 2, data.edges[-1]),
    )
    draws = overall_reproduction(record.history, times)
    bands = {level: pd.DataFrame(central_range(draws, level), times)}
    plots.draw_reproduction([bottom], total, bands)
    top.set_xlim(limits)
    top.set_ylabel(top.get_ylabel().replace("\n", " "))
    for axes in (top, bottom):
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize="small")
        axes.yaxis.label.set_size("small")
        axes.label_outer()
    return figure
