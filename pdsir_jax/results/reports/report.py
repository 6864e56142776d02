"""A fit as one HTML page that needs no other file, no script and no network."""

import base64
import io
import os
from importlib import resources
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.model.contacts import contacts_of
from pdsir_jax.results import phrases
from pdsir_jax.results.figures import plots
from pdsir_jax.results.figures.gallery import Gallery
from pdsir_jax.results.forecast import Forecast, default_forecast, make_forecast
from pdsir_jax.results.group_figures import group_table
from pdsir_jax.results.grouping import rows_of
from pdsir_jax.results.record import Record
from pdsir_jax.results.reports import findings
from pdsir_jax.results.reports.assumptions import assumptions
from pdsir_jax.results.reports.group_findings import group_findings
from pdsir_jax.results.streams import has_late_reports, streams
from pdsir_jax.results.summary import without_intervals
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.files import check_writable, replacing

_PHONE_INCHES, _DOTS_PER_INCH = 4.4, 160
_NOWCAST_ROWS, _WIDEST_MATRIX = 10, 20
_SETTINGS = (
    "sampler", "num_chains", "target_ess", "num_samples", "max_iterations", "keep_paths",
    "num_warmup", "iterations", "thin", "backend",
)  # fmt: skip


def write_report(record: Record, path: str | os.PathLike[str]) -> None:
    if record.error:
        raise InputError(f"This fit failed, so there is nothing to report. {record.error}")
    check_writable(path)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = phrases.number
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    page = environment.from_string(template).render(_contents(record))
    with replacing(path) as temporary:
        # A file name that is not valid Unicode must not cost the report.
        temporary.write_text(page, encoding="utf-8", errors="backslashreplace")


def _contents(record: Record) -> dict[str, Any]:
    sentences, omissions = findings.parameter_findings(record), []
    figures = {"traces": plots.plot_traces(record)}
    if record.prior_density:
        figures["priors"] = plots.plot_priors(record)
    check, headline, condition, forecast_rows = None, [], None, []
    nowcast: dict[str, Any] = {}
    groups: dict[str, Any] = {}
    drifts, table, gallery = record.model.drift is not None, record.summary(), Gallery(record)

    def draw(kind: str) -> None:
        figures[kind] = gallery.of(kind)
        if len(record.data.groups or ()) > 1:
            figures[f"{kind} by group"] = gallery.of_groups(kind)

    try:
        if drifts:
            headline = findings.now_findings(record)
            draw("Rt")
        sentences += findings.state_findings(record) + group_findings(record)
        if record.data.groups:
            groups["figures"] = group_table(record).to_dict("index")
        draw("compartments")
        if has_late_reports(record):
            nowcast = _nowcast(record, gallery.nowcast)
            draw("nowcast")
        check = gallery.check
        gallery.forecast = forecast = _forecast(record)
    except InputError as error:  # No paths, or a forecast past its limits: the rest still stands.
        omissions.append(str(error))
    else:
        sentences.append(findings.forecast_finding(record, forecast))
        condition = findings.forecast_condition(record, forecast)
        draw("forecast")
        total = forecast.of_group(TOTAL).table
        forecast_rows = [
            (series.name, _rows(record, series.columns_of(total), forecast.edges))
            for series in streams(record)
        ]
        if record.data.groups:
            groups["forecast"] = _forecast_by_group(record, forecast)
    draw("fit")
    return {
        "record": record,
        "model": type(record.model).__name__,
        "counts": findings.describe_counts(record),
        "nowcast": nowcast,
        "headline": headline,
        "findings": sentences,
        "omissions": omissions,
        "check": None if check is None else findings.check_finding(check),
        "forecast": forecast_rows,
        "condition": condition,
        "pictures": {name: _pictures(figure) for name, figure in figures.items()},
        "assumptions": assumptions(record),
        "parameters": (without_intervals(table) if drifts else table).to_dict("index"),
        "by_interval": table.filter(regex=r"^R0\[", axis=0).to_dict("index") if drifts else {},
        "groups": groups,
        "contacts": _contacts(record),
        "settings": {name: record.run[name] for name in _SETTINGS if record.run.get(name)},
    }


def _rows(record: Record, table: pd.DataFrame, edges: np.ndarray) -> list[dict[Any, Any]]:
    return [
        row | {"span": phrases.span(record.data, *edges[k : k + 2])}
        for k, row in enumerate(table.to_dict("records"))
    ]


def _forecast_by_group(record: Record, forecast: Forecast) -> dict[str, Any]:
    """Each group's last row, whose running totals are those of the whole forecast."""
    last = forecast.table.xs(len(forecast.edges) - 2, level="interval")
    rows = {series.name: series.columns_of(last).to_dict("index") for series in streams(record)}
    return {"span": phrases.span(record.data, *forecast.edges[[0, -1]]), "streams": rows}


def _contacts(record: Record) -> dict[str, list[float]]:
    """The matrix by row, unless it is too wide for a page."""
    contacts, groups = record.model.contacts, record.data.groups
    if contacts is None or not 1 < len(groups) <= _WIDEST_MATRIX:
        return {}
    return dict(zip(groups, contacts_of(contacts, groups).tolist(), strict=True))


def _nowcast(record: Record, table: pd.DataFrame) -> dict[str, Any]:
    table, edges = rows_of(table, record.data.groups, TOTAL).tail(_NOWCAST_ROWS), record.data.edges
    rows = _rows(record, table.fillna({"observed": -1}), edges[-len(table) - 1 :])
    return {"findings": findings.nowcast_findings(record), "rows": rows}


def _forecast(record: Record) -> Forecast:
    data = record.data
    if record.model.drift is not None and data.start_date and np.ptp(data.edges[-2:]) == 1:
        return make_forecast(record, np.zeros(2, np.uint32), 7)  # People plan by the week.
    return default_forecast(record)


def _pictures(figure: Figure) -> dict[str, str]:
    """The figure laid out twice, since a wide one shrunk to a phone cannot be read."""
    pictures = {}
    for name, inches in (("wide", figure.get_figwidth()), ("narrow", _PHONE_INCHES)):
        figure.set_figwidth(inches)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
        pictures[name] = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return pictures
