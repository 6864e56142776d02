"""The sections of a report. Each yields its blocks, and none if it does not apply to the fit."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.model.contacts import contacts_of
from pdsir_jax.model.parts.season import SEASON_EFFECT
from pdsir_jax.model.parts.triangle import REPORT_DELAY
from pdsir_jax.model.parts.weekday import WEEKDAY_EFFECT
from pdsir_jax.results.figures.gallery import OVER_TIME, Gallery
from pdsir_jax.results.phrases import capital, in_cell, number, span
from pdsir_jax.results.prior_ranges import prior_ranges
from pdsir_jax.results.reports import findings, parameters
from pdsir_jax.results.reports.assumptions import assumptions
from pdsir_jax.results.reports.surveillance import season_findings
from pdsir_jax.results.streams import events, follows_counted, has_late_reports, infections, streams
from pdsir_jax.results.summary import variable_of, without_intervals
from pdsir_jax.results.surveillance import batch_table

_NOWCAST_ROWS, _WIDEST_MATRIX = 10, 20
_SETTINGS = (
    "sampler", "num_chains", "target_ess", "num_samples", "max_iterations", "keep_paths",
    "num_warmup", "iterations", "thin", "backend",
)  # fmt: skip


class Block(NamedTuple):
    """``kind`` is a style of paragraph, or one of those that the template sets in its own way.

    Those are ``list`` for sentences, ``terms`` for a mapping, ``table`` for a DataFrame of text,
    which a caption folds away, ``figure``, and ``panels`` for small pictures side by side.
    """

    kind: str
    content: Any
    caption: str = ""


Blocks = Iterator[Block]


def _figures(gallery: Gallery, kind: str, caption: str) -> Blocks:
    """The figure of the total, and then those of any groups."""
    yield Block("figure", gallery.of(kind), caption)
    if kind in OVER_TIME and len(gallery.record.data.groups or ()) > 1:
        yield Block("figure", gallery.of_groups(kind), "The same in each group.")


def _table(gallery: Gallery, heading: str, edges: np.ndarray, columns: dict[str, Any]) -> Block:
    """A table with a row for each interval between these edges."""
    spans = [span(gallery.record.data, *edges[k : k + 2]) for k in range(len(edges) - 1)]
    return Block("table", pd.DataFrame(columns, pd.Index(spans, name=heading)))


def _cells(table: pd.DataFrame, prefix: str = "") -> list[str]:
    return [in_cell(row, prefix) for row in table.to_dict("records")]


def _findings(gallery: Gallery) -> Blocks:
    record = gallery.record
    if not record.converged:
        yield Block("box bad", record.verdict)
    verdict = findings.sentences_of(record, [findings.verdict])
    yield from (Block("headline", sentence) for sentence in verdict[:1])
    if record.warnings:
        number = "warning" if len(record.warnings) == 1 else f"{len(record.warnings)} warnings"
        yield Block("aside", f"Read the {number} below before you rely on these findings.")
    yield Block("list", verdict[1:] + findings.sentences_of(record, findings.LEADING))
    yield Block(
        "aside",
        "A 90% range holds the true value with 90% probability, if the assumptions below hold.",
    )
    yield from (Block("box warning", f"Warning. {warning}") for warning in record.warnings)
    yield Block("figure", gallery.of("counts"), "The counts over time.")


def _forecast(gallery: Gallery) -> Blocks:
    record, forecast = gallery.record, gallery.forecast
    condition = findings.forecast_condition(record, forecast)
    yield from _figures(
        gallery, "forecast", f"The counts so far, and those to come if {condition}."
    )
    total = forecast.of_group(TOTAL).table
    columns = {f"{capital(x.name)} (90% range)": _cells(total, x.prefix) for x in streams(record)}
    yield _table(gallery, "When", forecast.edges, columns)
    if record.data.groups:  # The running totals of the last rows are those of the whole forecast.
        last = forecast.table.xs(len(forecast.edges) - 2, level="interval")
        when = span(record.data, *forecast.edges[[0, -1]])
        columns = {
            f"{capital(each.name)}, {when} (90% range)": _cells(last, f"{each.prefix}total_")
            for each in streams(record)
        }
        yield Block("table", pd.DataFrame(columns, last.index.rename("Group")))


def _transmission(gallery: Gallery) -> Blocks:
    model = gallery.record.model
    if model.drift is not None or model.change_points or model.season or gallery.record.data.groups:
        caption = (
            "R(t) is the number of people that one case would infect at that time. Above 1, an "
            "outbreak tends to grow."
        )
        later = " Later counts inform each value, so the last ones are the least certain."
        yield from _figures(gallery, "Rt", caption + later * (model.drift is not None))


def _season(gallery: Gallery) -> Blocks:
    if SEASON_EFFECT.name in gallery.record.posterior:
        yield Block("list", season_findings(gallery.record))
        yield from _figures(gallery, "season", "The season's factor on R through one cycle.")


def _reporting(gallery: Gallery) -> Blocks:
    record = gallery.record
    if sentences := findings.sentences_of(record, findings.OF_REPORTING):
        yield Block("list", sentences)
    if WEEKDAY_EFFECT.name in record.posterior:
        caption = "Each weekday's count beside that of an average day."
        if len(batch_table(record)):
            caption += " Days that are nearly always reported together share one factor."
        yield from _figures(gallery, "weekdays", caption)
    if len(table := batch_table(record)):
        edges, data = record.data.edges, record.data
        rows = pd.Index([span(data, *edges[k : k + 2]) for k in table.index], name="No report")
        later = table["reported_with"].astype(str).where(table["reported_with"].notna())
        columns = {"Group": table["group"]} if data.groups else {}
        columns["In the count from"] = later.fillna("still to come")
        yield Block("table", pd.DataFrame(columns).set_axis(rows), "All that were taken as batches")


def _averted(gallery: Gallery) -> Blocks:
    record = gallery.record
    if record.model.change_points:
        caption = f"All {infections(record)} so far, with medians and 90% ranges."
        yield from _figures(gallery, "counterfactual", caption)
        yield Block("list", findings.averted_findings(record))
        yield Block(
            "aside",
            "The counts show how much transmission changed, and not why. Without any measure, "
            "people's own caution or the season might have changed it too.",
        )


def _groups(gallery: Gallery) -> Blocks:
    if gallery.record.data.groups:
        yield Block("table", parameters.group_rows(gallery.record))
        yield Block(
            "aside",
            "Medians and 90% ranges. The population is those at risk at the start, and the "
            "infections are those among them since, counted or not. Each infection that did not "
            "come from outside is credited to the groups by the chance that one of their members "
            "caused it. That share rests on how the groups are assumed to mix: the counts do not "
            "say who infected whom.",
        )


def _nowcast(gallery: Gallery) -> Blocks:
    record = gallery.record
    if not has_late_reports(record):
        return
    is_delayed = record.model.delay is not None
    seen = "report" if record.model.incubation is None else "onset"
    caption = (
        "The counts, all events, and the events that are in no count yet. The bands go by the time "
        f"of the event{f', and the counts by that of the {seen}' * is_delayed}."
    )
    yield from _figures(gallery, "nowcast", caption)
    table = gallery.rows(gallery.nowcast, TOTAL).tail(_NOWCAST_ROWS)
    counts = ["not observed" if np.isnan(x) else f"{x:,.0f}" for x in table["observed"]]
    columns = {
        f"{capital(seen)}s then" if is_delayed else "Count": counts,
        "In no count yet (90% range)": _cells(table),
        "All (90% range)": _cells(table, "events_"),
    }
    yield _table(gallery, f"Latest {events(record)}", record.data.edges[-len(table) - 1 :], columns)
    if REPORT_DELAY.name in record.posterior:
        caption = "The learned delay of the latest reports, without any effect of the weekday."
        yield from _figures(gallery, "delay", caption)


def _further(gallery: Gallery) -> Blocks:
    record = gallery.record
    yield Block("list", findings.sentences_of(record, findings.FURTHER))
    caption = "The model's outbreak, with medians and 90% ranges."
    if follows_counted(record):
        caption += f" Its people are only those who are among the {infections(record)}."
    if record.data.pooled.susceptible:
        caption += " R0 is what R(t) would be if as many people were susceptible as at the start."
    yield from _figures(gallery, "compartments", caption)


def _check(gallery: Gallery) -> Blocks:
    yield Block("", findings.check_finding(gallery.check))
    caption = "Each count, and the range that the model predicts from the start of its interval."
    yield from _figures(gallery, "fit", caption)


def _assumptions(gallery: Gallery) -> Blocks:
    record, groups = gallery.record, gallery.record.data.groups
    yield Block("list", assumptions(record))
    if record.model.contacts is not None and 1 < len(groups) <= _WIDEST_MATRIX:
        rows = pd.Index(groups, name="Contacts of one member of")
        matrix = pd.DataFrame(contacts_of(record.model.contacts, groups), rows, list(groups))
        yield Block("table", matrix.map(number).add_prefix("with "))
    yield Block("", "Before the counts were seen, these were believed with 90% probability:")
    ranges = prior_ranges(record)
    beliefs = [
        f"{capital(parameters.meaning(record, name) or name)}: {ranges.get(name, 'as stated')} "
        f"({name} ~ {text})."
        for name, text in record.priors.items()
    ]
    yield Block("list", beliefs)
    if record.prior_density:
        caption = (
            "Belief before the counts (prior) and after (posterior). Where the two look alike, the "
            "counts taught little."
        )
        yield from _figures(gallery, "priors", caption)


def _notes(gallery: Gallery) -> Blocks:
    if gallery.record.data.notes:
        yield Block("list", gallery.record.data.notes)


def _convergence(gallery: Gallery) -> Blocks:
    record, summary = gallery.record, gallery.record.summary()
    yield Block("box good" if record.converged else "box bad", record.verdict)
    yield Block(
        "aside",
        "Convergence means that independent runs (chains) agree. It does not mean that the model "
        "is right.",
    )
    brief = without_intervals(summary)
    yield Block("table", parameters.estimates(record, brief))
    rest = summary.drop(index=brief.index)
    if len(rest := rest[rest.index.map(variable_of) == "R0"]):
        yield Block("table", parameters.estimates(record, rest), "R0 in each interval")
    caption = "The draws of each chain. Chains that have converged overlap, with no trend."
    yield from _figures(gallery, "traces", caption)


def _provenance(gallery: Gallery) -> Blocks:
    run = gallery.record.run
    terms = {"Command": run.get("command") or "Fitted from Python, with the model above."}
    terms |= {"Random key": run.get("key")} if run.get("seed") is None else {"Seed": run["seed"]}
    settings = {name: run[name] for name in _SETTINGS if run.get(name)}
    for term, values in (
        ("Sampling", {"engine": gallery.record.engine} | settings),
        ("Versions", run.get("versions", {})),
    ):
        terms[term] = ", ".join(f"{name} {value}" for name, value in values.items())
    yield Block("terms", terms)


# A new section is one more entry here.
SECTIONS: dict[str, Callable[[Gallery], Blocks]] = {
    "Findings": _findings,
    "What comes next?": _forecast,
    "How has transmission changed?": _transmission,
    "Is there a season?": _season,
    "What if it had not changed?": _averted,
    "By group": _groups,
    "What is not reported yet?": _nowcast,
    "How are the counts reported?": _reporting,
    "The outbreak behind the counts": _further,
    "Does the model explain the counts?": _check,
    "Assumptions": _assumptions,
    "The data": _notes,
    "Did the computation converge?": _convergence,
    "To reproduce this": _provenance,
}
