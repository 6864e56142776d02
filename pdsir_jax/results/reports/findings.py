"""What a fit found, in sentences for a reader who is no statistician.

Each function gives the sentences on one matter, and none if the fit has nothing to say of it. A
new finding is one more function in ``LEADING`` or ``FURTHER``.
"""

import contextlib
import math
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.model.derived import GENERATION_TIME, fixed_values
from pdsir_jax.model.parts.start import SHARE
from pdsir_jax.results.bands import overall_reproduction
from pdsir_jax.results.changes import change_factors, change_times
from pdsir_jax.results.counterfactual import Counterfactual, default_counterfactual
from pdsir_jax.results.ending import CHANCE, CONFIDENCE, LIKELY_OVER_AT
from pdsir_jax.results.forecast import Forecast, default_forecast
from pdsir_jax.results.now import GROWTH_RATE, R_NOW, checked_trend, figures_now, trend
from pdsir_jax.results.nowcast import nowcast_draws
from pdsir_jax.results.phrases import (
    capital,
    chance,
    closing,
    count,
    estimate,
    moment,
    number,
    ranged,
    rounded,
    span,
    time_unit,
)
from pdsir_jax.results.record import Record
from pdsir_jax.results.reports.groups import group_findings
from pdsir_jax.results.reports.surveillance import (
    batch_findings,
    delay_findings,
    forecast_assumptions,
    season_findings,
    weekday_findings,
)
from pdsir_jax.results.streams import (
    REMOVALS_PREFIX,
    counts_every_event,
    events,
    follows_counted,
    has_late_reports,
    infections,
    streams,
)
from pdsir_jax.results.superspreading import dispersion_draws, spreading_share
from pdsir_jax.results.tables import central_range
from pdsir_jax.results.warnings.prior_check import barely_moved, meant_to_rest
from pdsir_jax.runtime.checks import InputError

Finding = Callable[[Record], list[str]]

_FEW_CASES, _MUCH_DEPLETION = 5, 0.3
_ENDS = ("_lower", "", "_upper")
_DURATIONS = {
    "mean_latent_period": "From infection, a person takes {} on average to become infectious.",
    "mean_period": "A person stays infectious for {} on average.",
    "mean_delay": "A report comes {} after its event on average.",
}


def sentences_of(record: Record, findings: Iterable[Finding]) -> list[str]:
    """Those that can be had. A fit that kept no draws of the hidden epidemic lacks some."""
    sentences = []
    for finding in findings:
        with contextlib.suppress(InputError):
            sentences += finding(record)
    return sentences


def describe_counts(record: Record) -> str:
    data, groups = record.data.pooled, record.data.groups
    unobserved = int((~data.observed).sum())
    arrivals = f"Imported cases: {data.total_imported:,}. " * (data.imported is not None)
    totals = "; ".join(f"{each.name}: {each.counts.sum():,}" for each in streams(record))
    return (
        f"{capital(totals)}, from {span(data, *data.edges[[0, -1]])}. {arrivals}"
        f"Intervals: {len(data.counts):,}{f' ({unobserved:,} not observed)' * bool(unobserved)}."
    ) + (f" Groups: {len(groups)}." if groups else "")


def verdict(record: Record) -> list[str]:
    """Growing, declining or probably over."""
    data, now = record.data.pooled, figures_now(record)
    direction, no_more = checked_trend(record, now), now.get(CHANCE, 0.0)
    if direction != trend(now):
        opening = (
            "The last count may be a backlog, so the trend is uncertain. The figures below hold "
            "only if its cases are new."
        )
    elif direction == "uncertain":
        opening = "The counts do not show whether the outbreak is growing or declining."
    else:
        opening = f"The outbreak is {direction}."
    if no_more < 1 - CONFIDENCE:
        return [opening]
    ending = f"the chance of no more cases is {chance(no_more)}"
    if record.model.imports is not None or data.total_imported:
        ending += ", unless one is brought in from outside"
    if no_more < 0.5:
        sentences = [opening, f"{capital(ending)}."]
    else:
        sentences = [f"The outbreak {'is probably' if _is_over(now) else 'may be'} over: {ending}."]
    if not _is_over(now) and LIKELY_OVER_AT in now:
        day = closing(
            data, now[LIKELY_OVER_AT] if data.start_date else float(f"{now[LIKELY_OVER_AT]:.3g}")
        )
        sentences.append(f"With no case up to {day}, that chance will pass {CONFIDENCE:.0%}.")
    for last in np.flatnonzero(data.filled_counts)[-1:] if no_more >= 0.5 else ():
        when = span(data, *data.edges[last : last + 2])
        sentences.append(f"The last cases counted are those of {when}.")
    return sentences


def _is_over(now: dict[str, float]) -> bool:
    return now.get(CHANCE, 0.0) >= CONFIDENCE


def now_findings(record: Record) -> list[str]:
    """R at the end of the data, and the growth to which it leads."""
    data, now = record.data, figures_now(record)
    R = ranged(*(now[R_NOW + end] for end in _ENDS))
    scant = _scant_evidence(record)
    if _is_over(now):
        return [
            " ".join([f"R now says only how many others a new case would infect: {R}.", *scant])
        ]
    sentences = [
        f"R now ({closing(data, data.edges[-1])}) is {R}: one case infects that many others on "
        f"average. The chance that it is above 1 is {chance(now['chance_above_1'])}."
    ]
    if not now[R_NOW]:
        sentences.append("Most likely nobody is left to infect, so there is no growth rate.")
    elif GROWTH_RATE in now:
        sentences.append(_pace(record, *(now[GROWTH_RATE + end] for end in _ENDS)))
    return sentences + scant


def _scant_evidence(record: Record) -> list[str]:
    """After the last case a drifting R forgets the outbreak, which must not read as a return."""
    data, posterior = record.data, record.posterior
    illness = sum(float(posterior[stage.mean].median()) for stage in record.model.stages)
    recent = data.edges[1:] > data.edges[-1] - 2 * illness
    cases = int(data.filled_counts[recent].sum())
    if cases >= _FEW_CASES or record.model.drift is None:
        return []
    return [
        f"With {cases or 'no'} case{'s' * (cases != 1)} counted from "
        f"{span(data, data.edges[:-1][recent][0], data.edges[-1])}, R now rests largely on the "
        "prior."
    ]


def _pace(record: Record, lower: float, median: float, upper: float) -> str:
    """Doubling or halving times. They pass through infinity, so a range across 0 has two parts."""
    low, middle, high = (math.log(2) / max(abs(rate), 1e-300) for rate in (lower, median, upper))
    unit, noun = time_unit(record.data), record.run.get("counted", "new cases")
    if lower < 0 < upper:
        halving, doubling = (rounded(0, time)[1] for time in (low, high))
        return (
            f"That range goes from {noun} halving every {halving} {unit} to doubling every "
            f"{doubling} {unit}."
        )
    times = ranged(min(low, high), middle, max(low, high), unit=f" {unit}")
    return f"At that rate {noun} {'double' if median > 0 else 'halve'} in {times}."


def earlier_reproduction(record: Record) -> list[str]:
    """R0 in each segment or, if it drifts, the highest R."""
    data, posterior = record.data.pooled, record.posterior
    if record.model.drift is not None:
        draws = overall_reproduction(record.history, (data.edges[:-1] + data.edges[1:]) / 2)
        # Before the first case and after the last, the prior alone would speak.
        cases = data.filled_counts.cumsum()
        is_told = (cases > 0) & (cases - data.filled_counts < data.total)
        peak = int(np.argmax(np.median(draws, axis=0) * is_told))
        when = span(data, *data.edges[peak : peak + 2])
        is_earlier = peak < len(data.counts) - 1 and data.total > 0
        return [f"At its highest ({when}), R was {estimate(draws[:, peak])}."] * is_earlier
    condition = " if as many people were susceptible as at the start" * bool(data.susceptible)
    names = segment_names(record)
    if len(names) == 1 and not condition:  # It is R now.
        return []
    first, *later = map(estimate, posterior["R0"].values.reshape(-1, len(names)).T)
    R0 = f"R0, the number that one case would infect{condition},"
    if not later:
        return [f"{R0} is {first}."]
    rest = (
        f" {capital(name)}, it was {each}." for name, each in zip(names[1:], later, strict=True)
    )
    return [f"{capital(names[0])}, {R0} was {first}.{''.join(rest)}"]


def depletion_findings(record: Record) -> list[str]:
    """An estimated pool of susceptibles can explain a decline in place of a control measure."""
    if SHARE.name not in record.posterior:
        return []
    history = record.history
    pool = history.mixing.susceptible.sum(axis=1)
    used = history.totals("infection", record.data.edges[-1:]).sum(axis=(1, 2)) / pool
    return [
        f"R has fallen as susceptible people ran short: the fit finds that {count(pool)} of the "
        f"{record.data.pooled.susceptible:,} were at risk, and that {estimate(100 * used, '%')} of "
        f"those have been infected. If more were at risk, say so with --prior {SHARE.name}=none."
    ] * bool(np.median(used) > _MUCH_DEPLETION)


def segment_names(record: Record) -> list[str]:
    """The times between the change points, in words."""
    data, times = record.data, change_times(record.model, record.posterior)
    if not np.ptp(times, axis=0).any():
        return [
            f"from {span(data, *x)}" for x in pairwise([data.edges[0], *times[0], data.edges[-1]])
        ]
    if times.shape[1] == 1:
        return ["before the change", "after the change"]
    return ["before change 1", *(f"after change {k + 1}" for k in range(times.shape[1]))]


def time_of_change(record: Record, draws: np.ndarray) -> str:
    data, ends = record.data, np.quantile(draws, [0.05, 0.5, 0.95])
    if not np.ptp(draws):
        return f"{'on' if data.start_date else 'at'} {moment(data, draws[0])}"
    if data.start_date is None:
        return f"at a time of {ranged(*ends)}"
    first, middle, last = (moment(data, time) for time in ends)
    return f"around {middle} (90% range: {first} to {last})"


def change_findings(record: Record) -> list[str]:
    if not record.model.change_points:
        return []
    times, sentences = change_times(record.model, record.posterior), []
    for when, factors in zip(times.T, change_factors(record.posterior).T, strict=True):
        percent, opening = 100 * (factors - 1), capital(time_of_change(record, when))
        lower, median, upper = np.quantile(percent, [0.05, 0.5, 0.95])
        verb, sign = ("fell", -1) if median < 0 else ("rose", 1)
        sure = float(np.mean(sign * percent > 0))
        size = f"{verb} by {estimate(sign * percent, '%')}"
        if lower < 0 < upper:
            fall, middle, rise = rounded(-lower, abs(median), upper, 0, whole=True)[:3]
            size = (
                f"probably {verb}, by about {middle}%" if sure > 0.75 else "did not clearly change"
            )
            size += f" (90% range: a fall of {fall}% to a rise of {rise}%)"
        sentences.append(
            f"{opening}, transmission {size}. The chance that it {verb} is {chance(sure)}."
        )
    return sentences


def averted_findings(record: Record) -> list[str]:
    has_change = bool(record.model.change_points)
    return [averted_finding(record, default_counterfactual(record))] if has_change else []


def averted_finding(record: Record, found: Counterfactual) -> str:
    data, is_known = record.data, not np.ptp(found.since)
    since = moment(data, found.since[0]) if is_known else "the first change"
    if not is_known and len(record.model.change_points) == 1:
        since = "the change"
    scaled = f", times {found.scale_beta:g}" * (found.scale_beta != 1)
    ends = list(map(float, central_range(found.averted, found.level).values()))
    lower, median, upper = (
        f"{text.lstrip('-')} {'fewer' if end < 0 else 'more'}"
        for end, text in zip(ends, rounded(*ends, whole=True), strict=True)
    )
    sentence = (
        f"Had transmission stayed as it was just before {since}{scaled}, there would have been "
        f"about {median} {infections(record)} by {closing(data, data.edges[-1])} "
        f"({100 * found.level:g}% range: {lower} to {upper})."
    )
    if data.susceptible is None and found.averted.max() > 10 * (data.total + 1):
        sentence += " Nothing limits that growth in this model: give the population to bound it."
    return sentence


def forecast_findings(record: Record) -> list[str]:
    return [forecast_finding(record, default_forecast(record)), *forecast_assumptions(record)]


def forecast_finding(record: Record, forecast: Forecast, *, with_arrivals: bool = False) -> str:
    total = forecast.of_group(TOTAL)
    first, *others = (
        (series.name, count(np.asarray(draws).sum(axis=1), forecast.level))
        for series, draws in zip(streams(record), (total.draws, total.removal_draws), strict=False)
    )
    late = f", with the late reports of earlier {events(record)},"
    late = late if record.model.incubation is None else ", with those who are incubating now,"
    return (
        f"If {forecast_condition(record, forecast, with_arrivals)}, the number of {first[0]} "
        f"from {span(record.data, *forecast.edges[[0, -1]])}"
        f"{late * (record.model.delay is not None)} will be {first[1]}."
    ) + "".join(f" That of {name} will be {each}." for name, each in others)


def forecast_condition(record: Record, forecast: Forecast, with_arrivals: bool = False) -> str:
    changes = [f"is multiplied by {forecast.scale_beta:g}"] * (forecast.scale_beta != 1)
    changes += ["goes on drifting as it has"] * (record.model.drift is not None)
    changes += ["follows the season"] * (record.model.season is not None)
    arrivals = " and no more cases are imported" * bool(record.data.total_imported)
    if with_arrivals:
        arrivals = " and cases are imported as given"
    counts = " and the counts are complete" * (
        record.data.completeness is not None or record.data.reports is not None
    )
    if forecast.completeness is not None:
        counts = " and the counts are as complete as given"
    return f"transmission {' and '.join(changes) or 'stays as it is'}{arrivals}{counts}"


def nowcast_findings(record: Record) -> list[str]:
    """What a delay or incomplete counts still hide."""
    if not has_late_reports(record):
        return []
    data, noun = record.data.pooled, events(record)
    seen = "report" if record.model.incubation is None else "onset"
    every, *hidden = (x.sum(axis=2) for x in nowcast_draws(record))
    uncounted, late = (x.sum(axis=1) for x in hidden)
    total = (
        f"The number of {noun} that have happened and are in no count yet is {count(uncounted)}."
    )
    if not np.array_equal(uncounted, late):
        cause = f"the {seen} is still to come" + " or the counts are incomplete" * (
            data.completeness is not None
        )
        total += f" For {count(late)}, that is only because {cause}."
    of_reports = f" {seen}s, of these or of earlier ones" * (record.model.delay is not None)
    shown = f", against a count of {data.counts[-1]:,}{of_reports}" if data.observed[-1] else ""
    return [
        total,
        f"In the last interval ({span(data, *data.edges[-2:])}), the number of {noun} was "
        f"{count(every[:, -1])}{shown}.",
    ]


def generation_findings(record: Record) -> list[str]:
    stated, unit = record.model.stated_generation_time, f" {time_unit(record.data)}"
    if GENERATION_TIME not in record.posterior:
        return []
    if GENERATION_TIME in fixed_values(record.model):
        held = number(float(record.posterior[GENERATION_TIME].median()))
        return [f"The generation time is held at {held}{unit}."]
    fitted = estimate(record.posterior[GENERATION_TIME].values, unit)
    return [f"The generation time was given as {stated:g}{unit}, and is fitted as {fitted}."]


def superspreading_findings(record: Record) -> list[str]:
    if record.model.dispersion is None:
        return []
    k = dispersion_draws(record)
    share = f"{estimate(100 * spreading_share(k), '%')} of cases cause 80% of the spread"
    if "dispersion" not in record.posterior:
        return [f"With the given dispersion k of {k[0]:g}, {share}."]
    sentence = f"The dispersion k is {estimate(k)}, so {share}."
    is_untold = "dispersion" in barely_moved(record.prior_density)
    return [sentence + " The counts cannot tell k, so this rests on its prior." * is_untold]


def parameter_findings(record: Record) -> list[str]:
    data, posterior = record.data, record.posterior
    resting = meant_to_rest(record.model, data.removals is not None) | record.model.fixed_means
    sentences = [
        sentence.format(estimate(posterior[name].values, f" {time_unit(data)}"))
        for name, sentence in _DURATIONS.items()
        if name in posterior and name not in resting  # Else it is no finding.
    ]
    for name, subject in (
        ("reporting", f"{data.event}s that are reported"),
        ("removal_reporting", "removals that are reported (for deaths, the fatality ratio)"),
    ):
        if name in posterior:
            share = estimate(100 * posterior[name].values, "%")
            sentences.append(f"The share of {subject} is {share}.")
    return sentences


def state_findings(record: Record) -> list[str]:
    """How things stand at the end of the data."""
    data, history = record.data.pooled, record.history
    if follows_counted(record):  # The model's people are then not all who were infected.
        return []
    infectious = history.prevalence(data.edges[-1:])[1].sum(axis=(1, 2))
    nobody, nobody_exposed = (float(np.mean(x)) for x in history.chance_of_nobody())
    sentence = f"At the end of the data, the number of people infectious is {count(infectious)}."
    if nobody >= 0.01:
        sentence += f" The chance that nobody is infectious then is {chance(nobody)}"
        incubating = f", and that nobody is incubating either, {chance(nobody_exposed)}"
        sentence += incubating * (record.model.latent_period is not None) + "."
    if data.event == "infection" and counts_every_event(record):
        return [sentence]
    cases = count(history.totals("infection", data.edges[-1:]).sum(axis=(1, 2)))
    return [sentence, f"Counted or not, the number infected since the start is {cases}."]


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


# What follows the verdict, at the head of the command's text and of the report.
LEADING: list[Finding] = [
    now_findings,
    earlier_reproduction,
    season_findings,
    depletion_findings,
    change_findings,
    averted_findings,
    delay_findings,
    nowcast_findings,
    forecast_findings,
]
OF_REPORTING: list[Finding] = [weekday_findings, batch_findings]
FURTHER: list[Finding] = [
    generation_findings,
    superspreading_findings,
    parameter_findings,
    state_findings,
    group_findings,
]
