"""Sentences on the pieces of surveillance: what was found, and what was assumed."""

import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.parts.batches import Batches
from pdsir_jax.model.parts.season import SEASON_EFFECT
from pdsir_jax.model.parts.triangle import REPORT_DELAY
from pdsir_jax.model.parts.weekday import WEEKDAY_EFFECT, Weekday
from pdsir_jax.results.phrases import estimate, moment, number, span, time_unit
from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import events
from pdsir_jax.results.surveillance import (
    MONTHS,
    draws_of,
    has_months,
    next_phases,
    waits_of,
    weekday_names,
)

_MOST_LISTED, _SURE, _FEWEST_CYCLES = 5, 0.99, 2


def interval_noun(data: Incidence) -> str:
    names = {1.0: "day", 7.0: "week"} if data.start_date else {}
    return names.get(float(np.median(np.diff(data.edges))), "interval")


def _extremes(draws: np.ndarray) -> tuple[int, int] | None:
    """The highest and the lowest entry, if they surely differ. The choice flatters the gap."""
    medians = np.median(draws, axis=0)
    high, low = int(medians.argmax()), int(medians.argmin())
    return (high, low) if np.mean(draws[:, high] > draws[:, low]) >= _SURE else None


def weekday_findings(record: Record) -> list[str]:
    if WEEKDAY_EFFECT.name not in record.posterior:
        return []
    draws, names = draws_of(record, WEEKDAY_EFFECT.name), weekday_names(record.data)
    besides = " besides the batches" * bool(waits_of(record.model, record.data).any())
    if not (extremes := _extremes(draws)):
        return [f"The counts show no clear weekly rhythm{besides}."]

    def days(day: int) -> str:
        """Days that are always reported together share one factor."""
        shared = [name for name, own in zip(names, draws.T, strict=True) if own[0] == draws[0, day]]
        *others, last = (name + "s" * bool(record.data.start_date) for name in shared)
        listed = f"{', '.join(others)} and {last}" if others else last
        return listed + " of each week" * (record.data.start_date is None)

    high, low = extremes
    return [
        f"The counts have a weekly rhythm{besides}, which R leaves out. Beside an average day, "
        f"they are highest on {days(high)}, by a factor of {estimate(draws[:, high])}, and lowest "
        f"on {days(low)}, by one of {estimate(draws[:, low])}."
    ]


def season_findings(record: Record) -> list[str]:
    if SEASON_EFFECT.name not in record.posterior:
        return []
    draws, data = draws_of(record, SEASON_EFFECT.name), record.data
    cycles = np.ptp(data.edges) / record.model.season
    caution = [
        f"The counts span only {cycles:.2g} of its cycles, so the season is hard to tell from "
        "other changes."
    ] * bool(cycles < _FEWEST_CYCLES)
    if not (extremes := _extremes(draws)):
        return ["The counts show no clear season.", *caution]
    high, low = (
        f"in {MONTHS[k]}"
        if has_months(record)
        else f"around {moment(data, next_phases(record)[k])}"
        for k in extremes
    )
    most, least = (estimate(draws[:, k]) for k in extremes)
    return [
        f"The season raises transmission most {high}, by a factor of {most}, and lowers it most "
        f"{low}, by one of {least}. R includes that, and counts peak later than R does.",
        *caution,
    ]


def batch_findings(record: Record) -> list[str]:
    data, noun = record.data, interval_noun(record.data)
    waits = waits_of(record.model, data).reshape(len(data.counts), -1).max(axis=1)
    if not waits.any():
        return []
    runs = np.flatnonzero(np.diff(waits > 0, prepend=False, append=False)).reshape(-1, 2)
    latest = "; ".join(span(data, *data.edges[run]) for run in runs[-_MOST_LISTED:])
    which = "The latest: " if len(runs) > _MOST_LISTED else "Those are: "
    zeros = np.count_nonzero(waits)
    subject = (
        f"One {noun} with no cases was" if zeros == 1 else f"{zeros:,} {noun}s with no cases were"
    )
    return [
        f"{subject} taken to have had no report, so that the next count is a batch that holds "
        f"those cases too. {which if zeros > 1 else 'That is '}{latest}."
        + " The last batch is still to come, and is in the forecast."
        * bool(waits[-1])
    ]


def delay_findings(record: Record) -> list[str]:
    """The delay that was learned from a triangle."""
    if REPORT_DELAY.name not in record.posterior:
        return []
    shares, noun = draws_of(record, REPORT_DELAY.name), interval_noun(record.data)
    half, most = np.searchsorted(np.median(shares.cumsum(axis=1), axis=0), [0.5, 0.9]).tolist()
    marks = [
        f"{word} within {lag} {noun}{'s' * (lag != 1)}"
        for word, lag in (("half", half), ("90%", most))
        if lag and (word != "half" or half < most)
    ]
    return [
        f"Of the latest {events(record)}, {estimate(100 * shares[:, 0], '%')} are reported in the "
        f"same {noun}{''.join(f', {mark}' for mark in marks)}. That delay is learned from the "
        "dates of the reports, and R now allows for what is still to come."
    ]


def reporting_assumptions(record: Record) -> list[str]:
    model, data, sentences = record.model, record.data, []
    noun = interval_noun(data)
    if Weekday.of(model, data):
        sentences.append(
            "Each day of the week has a factor of its own on the counts, the same in every week. "
            "Holidays have none."
        )
    if model.reporting_noise is not None:
        sentences.append(
            "Each count has an error of its own, which is now and then large and does not feed "
            "into transmission. So one odd count moves R little, and a real turn shows a little "
            "later."
        )
    if Batches.of(model, data) and data.reports is None:
        sentences.append(
            f"A zero among large counts means that the {noun} had no report, and that its cases "
            "come with the next. A report that is only partly late is not recognised."
            + " Weekdays with no recent report have none in a forecast."
            * (noun == "day")
        )
    if data.reports is not None:
        lags = data.reports.shape[1] - 1
        by_day = ", and it depends on the weekday of the report" * (noun == "day")
        sentences.append(
            f"No report comes more than {lags:,} {noun}{'s' * (lags != 1)} late. The delay may "
            f"change slowly over time{by_day}. Forecasts are of complete counts."
        )
    return sentences


def forecast_assumptions(record: Record) -> list[str]:
    """What the model does to transmission in a forecast, besides carrying it on."""
    model = record.model
    if model.reversion is None:
        return feedback_assumptions(record)
    name = "R" if record.data.susceptible is None else "R0"
    pull = f"The forecast assumes that {name} is pulled {reversion_words(record)}."
    return [" ".join([pull, *feedback_assumptions(record)])]


def reversion_words(record: Record) -> str:
    model = record.model
    aim = "back towards " + ("1" if model.season is None else "its seasonal course")
    if isinstance(model.reversion, float):
        return f"{aim} with a half-life of {number(model.reversion)} {time_unit(record.data)}"
    return f"{aim} at an estimated speed"


def feedback_assumptions(record: Record) -> list[str]:
    if record.model.feedback is None:
        return []
    return [
        "Behaviour or control is taken to stop any future growth once about "
        f"{record.model.feedback:g} times as many people are infectious as at the highest so far "
        "(feedback)."
    ]
