"""The events that have happened and are in no count yet."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pdsir_jax.results.kept_paths import KeptPaths, count_by
from pdsir_jax.results.record import Record
from pdsir_jax.results.tables import central_range, interval_columns, prefixed
from pdsir_jax.runtime.checks import probability


class NowcastDraws(NamedTuple):
    """By kept path and the interval of the event. Each is a part of the one before."""

    events: np.ndarray
    uncounted: np.ndarray
    late: np.ndarray


def nowcast_draws(record: Record) -> NowcastDraws:
    paths, data = KeptPaths(record), record.data
    rng = np.random.default_rng(record.run["key"])

    def by_interval(among: np.ndarray | bool) -> np.ndarray:
        return np.diff(count_by(np.where(among, paths.event_times, np.nan), data.edges))

    # An event goes uncounted with the chance 1 - p w, of which p (1 - w) is owed to the weight w
    # of its report's interval. Past the end w is 0. What nobody observed is lost, not late.
    weights, share = (
        np.append(np.where(data.observed, data.weights, 1), 0),
        paths.reporting[:, None],
    )
    is_late = share * (1 - weights) / np.maximum(1 - share * weights, 1e-300)
    events = by_interval(True)
    if record.model.delay is None:
        # A time within rounding of an edge may fall on its other side.
        uncounted = np.maximum(events - data.filled_counts, 0)
        return NowcastDraws(events, uncounted, rng.binomial(uncounted, is_late[:, :-1]))
    chances = np.take_along_axis(is_late, np.searchsorted(data.edges[1:], paths.report), axis=1)
    late = ~paths.is_counted & (rng.random(chances.shape) < chances)
    return NowcastDraws(events, by_interval(~paths.is_counted), by_interval(late))


def make_nowcast(record: Record, level: float = 0.9) -> pd.DataFrame:
    level, data, draws = probability("level", level), record.data, nowcast_draws(record)
    columns = interval_columns(data, data.edges[:-1], data.edges[1:])
    columns["observed"] = np.where(data.observed, data.filled_counts, np.nan)
    for prefix, values in (("", draws.uncounted), ("late_", draws.late), ("events_", draws.events)):
        columns |= prefixed(prefix, central_range(values, level))
    return pd.DataFrame(columns).rename_axis("interval")
