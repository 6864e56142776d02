"""What a fit found, in sentences for a reader who is no statistician."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.results.bands import make_bands
from pdsir_jax.results.forecast import Forecast
from pdsir_jax.results.grouping import rows_of
from pdsir_jax.results.now import GROWTH_RATE, R_NOW, figures_now
from pdsir_jax.results.nowcast import nowcast_draws
from pdsir_jax.results.phrases import chance, estimate, last_day, number, ranged, span, time_unit
from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import (
    REMOVALS_PREFIX,
    Series,
    counts_every_event,
    has_late_reports,
    streams,
)
from pdsir_jax.results.tables import central_range
from pdsir_jax.results.warnings.prior_check import meant_to_rest

_FEW_CASES = 5
_PERIODS = {
    "mean_latent_period": "From infection, a person takes {} on average to become infectious.",
    "mean_period": "A person stays infectious for {} on average.",
}
_DELAY = {"mean_delay": "A report comes {} after its event on average."}


def describe_counts(record: Record) -> str:
    data, groups = record.data.pooled, record.data.groups
    unobserved = int((~data.observed).sum())
    arrivals = f"Imported cases: {data.total_imported:,}. " * (data.imported is not None)
    totals = "; ".join(f"{each.name}: {each.counts.sum():,}" for each in streams(record))
    return (
        f"{totals.capitalize()}, from {span(data, *data.edges[[0, -1]])}. {arrivals}"
        f"Intervals: {len(data.counts):,}{f' ({unobserved:,} not observed)' * bool(unobserved)}."
    ) + (f" Groups: {len(groups)}." if groups else "")


def now_findings(record: Record) -> list[str]:
    """R at the end of the data, and the growth to which it leads."""
    data, now = record.data, figures_now(record)
    when = last_day(data, data.edges[-1]) if data.start_date else f"time {data.edges[-1]:g}"
    ends = ("_lower", "", "_upper")
    sentences = [
        f"R now ({when}) is {ranged(*(now[R_NOW + end] for end in ends))}. The chance that it "
        f"is above 1 is {chance(now['chance_above_1'])}."
    ]
    if not now[R_NOW]:
        sentences.append("Most likely nobody is left to infect, so there is no growth rate.")
    elif GROWTH_RATE in now:
        rates, unit = [now[GROWTH_RATE + end] for end in ends], time_unit(data)
        growth = ranged(*rates, unit=f" per {unit[:-1]}")
        sentences.append(f"The growth rate is {growth}{_pace(*rates, unit=unit)}.")
    return sentences + _scant_evidence(record)


def _scant_evidence(record: Record) -> list[str]:
    """After the last case a drifting R forgets the outbreak, which must not read as a return."""
    data, posterior = record.data, record.posterior
    illness = sum(float(posterior[name].median()) for name in _PERIODS if name in posterior)
    recent = data.edges[1:] > data.edges[-1] - 2 * illness
    cases = int(data.filled_counts[recent].sum())
    if cases >= _FEW_CASES:
        return []
    return [
        f"With {cases or 'no'} case{'s' * (cases != 1)} counted from "
        f"{span(data, data.edges[:-1][recent][0], data.edges[-1])}, these figures rest largely on "
        "the prior. They say what a new case might lead to, not whether the outbreak goes on."
    ]


def _pace(lower: float, median: float, upper: float, *, unit: str) -> str:
    """Doubling or halving times. They pass through infinity, so a range across 0 has two parts."""
    low, middle, high = (math.log(2) / max(abs(rate), 1e-300) for rate in (lower, median, upper))
    if lower < 0 < upper:
        return (
            f": anything from halving every {number(low)} {unit} to doubling every "
            f"{number(high)} {unit}"
        )
    times = ranged(min(low, high), middle, max(low, high), unit=f" {unit}")
    return f": at that rate new cases {'double' if median > 0 else 'halve'} in {times}"


def parameter_findings(record: Record) -> list[str]:
    data, posterior = record.data, record.posterior
    sentences = _constant_reproduction(record) if record.model.drift is None else []
    resting = meant_to_rest(record.model, data.removals is not None)
    for name, sentence in (_PERIODS | _DELAY).items():
        if name in posterior and name not in resting:  # Else it is no finding.
            sentences.append(
                sentence.format(estimate(posterior[name].values, f" {time_unit(data)}"))
            )
    for name, subject in (
        ("reporting", f"{data.event}s that are reported"),
        ("removal_reporting", "removals that are reported (for deaths, the fatality ratio)"),
    ):
        if name in posterior:
            share = estimate(100 * posterior[name].values, "%")
            sentences.append(f"The share of {subject} is {share}.")
    return sentences


def nowcast_findings(record: Record) -> list[str]:
    """What a delay or incomplete counts still hide."""
    if not has_late_reports(record):
        return []
    data = record.data.pooled
    events, *hidden = (x.sum(axis=2) for x in nowcast_draws(record))
    uncounted, late = (x.sum(axis=1) for x in hidden)
    total = f"The number of {data.event}s that have happened and are in no count yet is "
    total += f"{_whole_estimate(uncounted)}."
    if not np.array_equal(uncounted, late):
        cause = "is late" if data.completeness is None else "is late or the counts are incomplete"
        total += f" For {_whole_estimate(late)}, that is only because the report {cause}."
    of_reports = " reports, of these or of earlier ones" * (record.model.delay is not None)
    shown = f", against a count of {data.counts[-1]:,}{of_reports}" if data.observed[-1] else ""
    return [
        total,
        f"In the last interval ({span(data, *data.edges[-2:])}), the number of {data.event}s was "
        f"{_whole_estimate(events[:, -1])}{shown}.",
    ]


def _constant_reproduction(record: Record) -> list[str]:
    data, posterior = record.data.pooled, record.posterior
    condition = " if as many people were susceptible as at the start" * bool(data.susceptible)
    segments = list(pairwise([data.edges[0], *record.model.change_points, data.edges[-1]]))
    sentences = []
    for draws, segment in zip(
        posterior["R0"].values.reshape(-1, len(segments)).T, segments, strict=True
    ):
        opening = f"From {span(data, *segment)}, one" if len(segments) > 1 else "One"
        sentences.append(
            f"{opening} case would infect {estimate(draws, ' others')}{condition}. The chance "
            f"that this number, R0, is above 1 is {chance(float(np.mean(draws > 1)))}."
        )
    return sentences


def state_findings(record: Record) -> list[str]:
    """How things stand at the end of the data."""
    data = record.data.pooled
    bands = make_bands(record, data.edges[-1:])
    last = rows_of(bands.table, record.data.groups, TOTAL).droplevel("time")[
        ["lower", "median", "upper"]
    ]
    over = f"The chance that nobody is infectious then is {chance(bands.nobody_infectious)}"
    if "E" in last.index:
        over += f", and that nobody is incubating either, {chance(bands.outbreak_over)}"
    sentences = [
        f"At the end of the data, the number of people infectious is "
        f"{ranged(*last.loc['I'], whole=True)}. {over}."
    ]
    if record.model.drift is None and data.susceptible:  # Otherwise it has been said.
        sentences.append(
            f"A case at that time would infect {ranged(*last.loc['Rt'], unit=' others')}. Below 1, "
            "an outbreak tends to shrink."
        )
    if data.event != "infection" or not counts_every_event(record):
        lost = record.history.totals("infection", data.edges[-1:])
        cases = _whole_estimate(lost.sum(axis=(1, 2)))
        sentences.append(f"Counted or not, the number infected since the start is {cases}.")
    return sentences


def forecast_finding(record: Record, forecast: Forecast, *, with_arrivals: bool = False) -> str:
    def total(series: Series) -> str:
        last = series.columns_of(forecast.of_group(TOTAL).table).iloc[-1]
        ends = last[["total_lower", "total_median", "total_upper"]]
        return ranged(*ends, whole=True, level=forecast.level)

    counts, *others = streams(record)
    late = f", with the late reports of earlier {record.data.event}s,"
    return (
        f"If {forecast_condition(record, forecast, with_arrivals)}, the number of {counts.name} "
        f"from {span(record.data, *forecast.edges[[0, -1]])}"
        f"{late * (record.model.delay is not None)} will be {total(counts)}."
    ) + "".join(f" That of {each.name} will be {total(each)}." for each in others)


def forecast_condition(record: Record, forecast: Forecast, with_arrivals: bool = False) -> str:
    changes = [f"is multiplied by {forecast.scale_beta:g}"] * (forecast.scale_beta != 1)
    changes += ["goes on drifting as it has"] * (record.model.drift is not None)
    arrivals = " and no more cases are imported" * bool(record.data.total_imported)
    if with_arrivals:
        arrivals = " and cases are imported as given"
    counts = " and the counts are complete" * (record.data.completeness is not None)
    if forecast.completeness is not None:
        counts = " and the counts are as complete as given"
    return f"transmission {' and '.join(changes) or 'stays as it is'}{arrivals}{counts}"


def check_finding(check: pd.DataFrame) -> str:
    def misses(prefix: str) -> str:
        return f"{check[prefix + 'outside'].sum():,} of {check[prefix + 'observed'].count():,}"

    has_removals = REMOVALS_PREFIX + "observed" in check
    removals = f" Counts of removals: {misses(REMOVALS_PREFIX)}." if has_removals else ""
    grouped = ", by group and in total" * ("group" in check.index.names)
    return (
        f"Counts outside the range predicted for them{grouped}: {misses('')}.{removals} A model "
        "that suits the data leaves up to about one in ten outside."
    )


def _whole_estimate(draws: np.ndarray) -> str:
    return ranged(*map(float, central_range(draws, 0.9).values()), whole=True)
