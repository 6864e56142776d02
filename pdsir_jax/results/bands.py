"""The compartments and the reproduction number over time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdsir_jax.results.kept_paths import KeptPaths, count_by
from pdsir_jax.results.record import Record
from pdsir_jax.results.tables import central_range
from pdsir_jax.runtime.checks import InputError, increasing_times, probability


@dataclass(frozen=True, eq=False)
class Bands:
    """Pointwise credible bands.

    Attributes:
        table: ``lower``, ``median``, ``upper`` and, for dated counts, ``date``, indexed by
            ``(quantity, time)``. The quantities are ``S`` (given a population), ``E`` (SEIR only),
            ``I``, ``Rt`` = beta(t) S(t) mean_period without any
            noise, and ``R0``, the same with S(0). With a second stream, ``events`` and
            ``removals`` are the running totals of what each stream is of, counted or not.
        nobody_infectious: The probability that nobody is infectious at the end of the data.
        outbreak_over: The probability that nobody is infectious or exposed then.
    """

    table: pd.DataFrame
    nobody_infectious: float
    outbreak_over: float


def make_bands(record: Record, times: Any = None, level: float = 0.9) -> Bands:
    paths, data, level = KeptPaths(record), record.data, probability("level", level)
    start, end = data.edges[[0, -1]]
    times = data.edges if times is None else increasing_times("times", times)
    if not len(times) or times[0] < start or times[-1] > end:
        raise InputError(
            f"times must list one or more times within the data, from {start:g} to {end:g}. "
            "For later ones, use forecast."
        )
    infected, onsets, removed = (
        count_by(events, times) for events in (paths.infection, paths.onset, paths.removal)
    )
    path, cases = np.arange(paths.size)[:, None], paths.cases_by(times)
    force = paths.trend.force.at(np.searchsorted(paths.trend.breaks, times, side="right"), path)
    draws = {"S": force.susceptible - cases, "E": infected - onsets, "I": onsets - removed}
    R0 = np.exp(force.log_rate) * paths.mean_period[path]
    draws |= {"Rt": R0 * force.remaining(cases), "R0": R0}
    if data.removals is not None:
        draws |= {"events": count_by(paths.event_times, times), "removals": removed}
    if len(record.model.families) == 1:
        del draws["E"]
    if data.susceptible is None:
        del draws["S"]
    dates = {} if data.start_date is None else {"date": data.dates(times)}
    frames = {
        name: pd.DataFrame(dates | central_range(values, level), index=times)
        for name, values in draws.items()
    }
    present = paths.removal > end
    return Bands(
        pd.concat(frames, names=["quantity", "time"]),
        nobody_infectious=float(np.mean(~(present & (paths.onset <= end)).any(axis=1))),
        outbreak_over=float(np.mean(~present.any(axis=1))),
    )
