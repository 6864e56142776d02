"""The parameters and their priors as rows of text, for the terminal and the report."""

import numpy as np
import pandas as pd

from pdsir_jax.model.arguments import NUMBERS_OR_PRIORS
from pdsir_jax.model.derived import fixed_values
from pdsir_jax.results.group_figures import group_table
from pdsir_jax.results.phrases import capital, in_cell, rounded, span, time_unit, times
from pdsir_jax.results.record import Record
from pdsir_jax.results.reports.findings import segment_names
from pdsir_jax.results.streams import infections
from pdsir_jax.results.summary import variable_of

# The others have the meaning that their argument declares. {unit} is the unit of time.
_MEANINGS = {
    "R_now": "people that one case infects now",
    "growth_rate": "exponential growth of new cases, per {one}",
    "R0": "people that one case infects, before any depletion",
    "change": "the factor on transmission at a change point",
    "change_points": "when transmission changed",
    "generation_time": "mean time from one infection to the next, in {unit}",
    "mean_latent_period": "mean time from infection to being infectious, in {unit}",
    "mean_period": "mean infectious period, in {unit}",
    "mean_delay": "mean time from an event to its report, in {unit}",
    "shape": "the shape of the infectious period",
    "latent_shape": "the shape of the latent period",
    "delay_shape": "the shape of the delay",
    "susceptible_share": "the share of the population that was susceptible",
    "infectious": "people infectious at the start",
    "susceptibility": "a group's risk, over that of the first",
    "beta": "the rate at which one infective infects one susceptible",
    "lam": "the rate parameter of the infectious period",
    "latent_lam": "the rate parameter of the latent period",
}
_LAST = ("beta", "lam", "latent_lam")  # They repeat others in the model's own terms.


def meaning(record: Record, row: str) -> str:
    name, unit = variable_of(row), time_unit(record.data)
    if name not in _MEANINGS:
        return NUMBERS_OR_PRIORS[name].meaning if name in NUMBERS_OR_PRIORS else ""
    return _MEANINGS[name].format(unit=unit, one=unit[:-1])


def estimates(record: Record, summary: pd.DataFrame) -> pd.DataFrame:
    """Rows of a summary, with the dates of segments and intervals, and the diagnostics last."""
    data, rows = record.data, {}
    summary = summary.sort_index(key=lambda rows: rows.map(variable_of).isin(_LAST), kind="stable")
    segments, fixed = segment_names(record), fixed_values(record.model)
    for label, row in zip(summary.index, summary.itertuples(), strict=True):
        name, _, place = label.removesuffix("]").partition("[")
        dimensions = record.posterior[name].dims if name in record.posterior else ()
        if "segment" in dimensions:
            label += f" {segments[int(place)]}"
        elif "interval" in dimensions:
            label += f" {span(data, *data.edges[int(place) : int(place) + 2])}"
        is_whole = name in record.posterior and record.posterior[name].dtype.kind == "i"
        low, middle, high = rounded(*np.array([row.q05, row.q50, row.q95]), whole=is_whole)
        if name == "change_points":
            low, middle, high = times(data, row.q05, row.q50, row.q95)
        r_hat = f"{row.r_hat:.3f}" if row.ess_bulk else "too few draws"
        spread = (f"{low} to {high}", f"{row.ess_bulk:,.0f}", r_hat)
        rows[label] = (middle, *(("fixed", "", "") if label in fixed else spread))
    columns = ["Median", "90% range", "Effective draws", "R-hat"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("Parameter")


def group_rows(record: Record) -> pd.DataFrame:
    """Each figure's median and 90% range in one column."""
    table = group_table(record)
    shown = table.filter(["population", "counted"]).map("{:,}".format).rename(columns=capital)
    for name, heading in (
        ("infections", f"All {infections(record)}"),
        ("attack_rate", "Attack rate"),
        ("onward_share", "Share of onward infections"),
        ("susceptibility", "Relative susceptibility"),
    ):
        if f"{name}_median" in table:
            percent = name != "infections"
            shown[heading] = [in_cell(x, f"{name}_", percent=percent) for _, x in table.iterrows()]
    return shown.rename_axis("Group")
