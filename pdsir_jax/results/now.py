"""Transmission at the end of the data: R now, and the growth rate."""

import contextlib
import math

import numpy as np
import pandas as pd

from pdsir_jax.model.parts.start import SHARE
from pdsir_jax.results.diagnostics import summarise
from pdsir_jax.results.ending import figures_of_ending
from pdsir_jax.results.growth import growth_rates
from pdsir_jax.results.record import Record, once_per_fit
from pdsir_jax.results.streams import counts_every_event
from pdsir_jax.results.warnings.backlog import backlog_warnings
from pdsir_jax.runtime.checks import InputError, probability

R_NOW, GROWTH_RATE = "R_now", "growth_rate"
# The least chance that R is above 1 for each word.
TRENDS = {
    "growing": 0.9,
    "probably growing": 0.75,
    "uncertain": 0.25,
    "probably declining": 0.1,
    "declining": 0.0,
}


@once_per_fit
def draws_now(record: Record) -> dict[str, np.ndarray]:
    """By ``(chain, draw)``; from the kept draws, as one chain, if the posterior falls short."""
    data, model = record.data.pooled, record.model
    counts_infections = data.event == "infection" or (
        data.event == "onset" and model.latent_period is None
    )
    all_counted = counts_infections and counts_every_event(record)
    is_known = (all_counted or data.susceptible is None) and len(record.data.groups or ()) < 2
    # A season, or a change under drift, is a factor that the posterior's R0 leaves out.
    has_factors = model.season is not None or (model.drift is not None and model.change_points)
    if record.posterior and is_known and not has_factors:
        values = record.posterior.isel(interval=-1, segment=-1, missing_dims="ignore")
        share = values[SHARE.name].values if SHARE.name in values else 1.0
        left = np.maximum(1 - data.total / np.ceil(share * (data.susceptible or np.inf)), 0)
        reproduction = values["R0"].values * left
    else:
        history, end = record.history, data.edges[-1:]
        values, cases = history.kept.expand_dims("chain"), history.totals("infection", end)
        left = np.concatenate([history.mixing.radii(*each)[0] for each in enumerate(cases)])
        reproduction = history.basic_reproduction(end).T * left
    draws = {R_NOW: reproduction}
    with contextlib.suppress(InputError):  # A loaded fit may lack the class of its period.
        draws[GROWTH_RATE] = growth_rates(model, reproduction, values)
    return draws


def rows_now(record: Record) -> pd.DataFrame:
    """The rows with which a summary leads; none if they need paths that were not kept."""
    try:
        draws = draws_now(record)
    except InputError:
        draws = {}
    return pd.DataFrame.from_dict(summarise(draws), orient="index")


def figures_now(record: Record, level: float = 0.9) -> dict[str, float]:
    level, draws = probability("level", level), draws_now(record)
    shares = {"": 0.5, "_lower": (1 - level) / 2, "_upper": (1 + level) / 2}
    figures = {
        name + end: float(np.quantile(values, share))
        for name, values in draws.items()
        for end, share in shares.items()
    }
    figures["chance_above_1"] = float(np.mean(draws[R_NOW] > 1))
    if rate := figures.get(GROWTH_RATE):
        figures["doubling_time"] = math.log(2) / rate
    return figures | figures_of_ending(record)


def trend(now: dict[str, float]) -> str:
    """The direction of an outbreak with these figures, in a word or two."""
    return next(word for word, least in TRENDS.items() if now["chance_above_1"] >= least)


def checked_trend(record: Record, now: dict[str, float]) -> str:
    """The same, but growth is uncertain while the last count may be a backlog."""
    is_doubtful = "growing" in trend(now) and backlog_warnings(record.data.pooled, record.model)
    return "uncertain" if is_doubtful else trend(now)
