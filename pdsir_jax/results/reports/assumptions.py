"""What a fit assumed, in sentences for a reader who is no statistician."""

import numpy as np

from pdsir_jax.results.changes import change_times
from pdsir_jax.results.phrases import moment, number, time_unit
from pdsir_jax.results.record import Record
from pdsir_jax.results.reports.findings import Finding, time_of_change
from pdsir_jax.results.reports.groups import group_assumptions
from pdsir_jax.results.reports.surveillance import (
    feedback_assumptions,
    reporting_assumptions,
    reversion_words,
)
from pdsir_jax.results.streams import counted, follows_counted, is_plain_share
from pdsir_jax.results.warnings.prior_check import meant_to_rest

_MEANINGS = {
    "infection": "new infections",
    "onset": "people becoming infectious",
    "removal": "people ceasing to be infectious (by recovery, isolation or death)",
}
_ENGINES = {
    "exact": "The exact engine fitted it, following each person.",
    "approximate": "The approximate engine fitted its limit for large counts.",
}


def assumptions(record: Record) -> list[str]:
    return [sentence for assumption in ASSUMPTIONS for sentence in assumption(record)]


def _periods(record: Record) -> list[str]:
    model = record.model
    return [
        f"The time from infection to becoming infectious follows the distribution "
        f"{model.latent_period!r}."
        if model.latent_period
        else "People are infectious from the moment of infection.",
        f"The infectious period follows the distribution {model.infectious_period!r}.",
    ]


def _superspreading(record: Record) -> list[str]:
    if record.model.dispersion is None:
        return ["All who are infectious are equally so: there are no superspreaders."]
    return ["Each person has an infectiousness of their own, from a gamma distribution."]


def _resting_on_priors(record: Record) -> list[str]:
    expected = meant_to_rest(record.model, record.data.removals is not None)
    resting = ["the first R0" if n == "R0" else n for n in record.priors if n in expected]
    longer = " A longer generation time would move R further from 1."
    return [
        f"Counts often say little about these, which then rest on their priors: "
        f"{', '.join(resting)}. The ranges above include that doubt."
        + longer
        * (record.model.drift is not None)
    ] * bool(resting)


def _engine(record: Record) -> list[str]:
    return [f"The model is a stochastic {type(record.model).__name__}. {_ENGINES[record.engine]}"]


def _observation(record: Record) -> list[str]:
    model, data = record.model, record.data
    dated = "when they happened" + ", with no delay" * (data.reports is None)
    dated = dated if model.delay is None else "by their report"
    share = _share(model.reporting)
    if model.reporting == 1.0 and not is_plain_share(record):
        share = "Their reporting has the faults that are listed below."
    subject = (
        f"The {counted(record)} are treated as" if "counted" in record.run else "The counts are of"
    )
    sentences = [f"{subject} {_MEANINGS[data.event]}, dated {dated}. {share}"]
    if model.incubation is not None:
        mean, sd = model.incubation
        sentences = [
            f"The counts are of onsets of symptoms, which come {mean:g} {time_unit(data)} after "
            f"infection on average, with a standard deviation of {sd:g}. R(t) and any change point "
            f"are dated by infection. {share}"
        ]
    elif follows_counted(record):
        sentences.append(
            f"If the {counted(record)} are only some of those infected, R holds as long as their "
            "share is steady, and its changes show as late as they come after infection."
        )
    if model.delay is not None and model.incubation is None:
        known = "as given" if "mean_delay" in model.fixed_means else "estimated"
        sentences.append(
            f"The time from each {data.event} to its report follows the distribution "
            f"{model.delay!r}, whose mean is {known} and never changes. No report is under way "
            "at the start."
        )
    if data.completeness is not None:
        partial = data.weights[data.observed & (data.weights < 1)]
        least = f", down to {number(100 * partial.min(initial=1))}%" * bool(len(partial))
        sentences.append(
            f"Only a given share of those reports is in so far for {len(partial):,} of the "
            f"counts{least}. The shares are taken as exact, and forecasts are of complete counts."
        )
    if data.removals is not None:
        alike = (
            " That depends neither on how long the illness lasted nor on whether the case is in "
            "the counts."
        )
        sentences.append(
            f"The second stream is of {_MEANINGS['removal']}, those infectious at the start "
            f"included, dated when it happened. {_share(model.removal_reporting)}"
            + alike
            * (model.removal_reporting != 1.0)
        )
    return sentences


def _share(reporting: object) -> str:
    if not isinstance(reporting, float):
        return "Each is reported with the same probability, which is estimated."
    if reporting < 1:
        return f"Each is reported with probability {reporting:g}."
    return "Every one is reported."


def _start(record: Record) -> list[str]:
    data = record.data.pooled
    if data.susceptible is None:
        susceptible = "so many people susceptible that they never run short"
    elif "susceptible_share" in record.model.priors:
        susceptible = f"{data.susceptible:,} people, of whom an estimated share was susceptible,"
    else:
        susceptible = f"{data.susceptible:,} people susceptible"
    exposed = f", {data.exposed:,} just infected" * bool(data.exposed)
    infectious = "an estimated number" if data.infectious is None else f"{data.infectious:,}"
    return [
        f"At the start ({moment(data, data.edges[0])}) there were "
        f"{susceptible.rstrip(',') if exposed else susceptible}{exposed} and {infectious} newly "
        "infectious."
    ]


def _mixing(record: Record) -> list[str]:
    arrivals = record.data.total_imported
    sentences = [
        "Nobody changes group, and nobody is infected twice."
        if len(record.data.groups or ()) > 1
        else "Everyone mixes equally with everyone else, and nobody is infected twice.",
        f"Besides the counted cases, {arrivals:,} arrived infectious from elsewhere; forecasts "
        "assume that no more do."
        if arrivals
        else "Nobody arrives or leaves.",
        f"No {'other ' * bool(arrivals)}infection comes from outside."
        if record.model.imports is None
        else "Every susceptible person also runs a constant risk of infection from outside.",
    ]
    return [" ".join(sentences)]


def _transmission(record: Record) -> list[str]:
    model, data = record.model, record.data
    times = change_times(model, record.posterior).T
    changes = " and ".join(
        "at an estimated time" if np.ptp(draws) else time_of_change(record, draws)
        for draws in times
    )
    if model.drift is not None:
        trend = "The rate of transmission drifts at random from one interval to the next"
        if model.reversion is not None:
            trend += f", and R0 tends {reversion_words(record)}"
        trend += f". It also steps up or down {changes}" * bool(changes)
        unknown = "control measure" + " or season" * (model.season is None)
        trend += f". Forecasts carry that on; they know of no {unknown} to come."
    elif model.season is not None:
        also = f" and {changes}" * bool(changes)
        trend = f"The {_underlying(record)}rate of transmission changes only by season{also}."
    elif model.change_points:
        trend = f"The {_underlying(record)}rate of transmission changes only {changes}."
    else:
        trend = (
            f"The {_underlying(record)}rate of transmission never changes, whether by control "
            "measures or by season."
        )
    noise = (
        " Each interval also has a random factor of its own, as from a superspreading event, "
        "which R0 and R(t) leave out."
    )
    sentences = [trend + noise * (model.noise is not None)]
    if model.season is not None:
        sentences.append(
            f"The season is a smooth wave in transmission that repeats every {model.season:g} "
            f"{time_unit(data)}. Its shape is learned from the counts, and is the same in every "
            "cycle."
        )
    return sentences


def _underlying(record: Record) -> str:
    return "underlying " * (record.model.noise is not None)


# A new piece's sentences are one more function here.
ASSUMPTIONS: list[Finding] = [
    _engine,
    _start,
    group_assumptions,
    _mixing,
    _transmission,
    feedback_assumptions,
    _periods,
    _superspreading,
    _observation,
    reporting_assumptions,
    _resting_on_priors,
]
