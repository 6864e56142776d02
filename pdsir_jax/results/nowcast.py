"""The events that have happened and are in no count yet."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pdsir_jax.engines.exact.history.kept_paths import KeptPaths
from pdsir_jax.results.grouping import and_total, draws_of, joined
from pdsir_jax.results.record import Record
from pdsir_jax.results.tables import central_range, interval_columns, prefixed
from pdsir_jax.runtime.checks import probability


class NowcastDraws(NamedTuple):
    """By kept path, the interval of the event and any group. Each is a part of the one before."""

    events: np.ndarray
    uncounted: np.ndarray
    late: np.ndarray


def nowcast_draws(record: Record) -> NowcastDraws:
    paths, data = KeptPaths(record), record.data
    rng = np.random.default_rng(record.run["key"])

    def by_interval(among: np.ndarray | bool) -> np.ndarray:
        return np.diff(paths.count(np.where(among, paths.event_times, np.nan), data.edges), axis=1)

    # An event goes uncounted with the chance 1 - p w, of which p (1 - w) is owed to the weight w
    # of its report's interval. Past the end w is 0. What nobody observed is lost, not late.
    def is_late(weights: np.ndarray) -> np.ndarray:
        share = paths.reporting.reshape(-1, *[1] * (weights.ndim - 1))
        return share * (1 - weights) / np.maximum(1 - share * weights, 1e-300)

    weights, events = np.where(data.observed, data.weights, 1), by_interval(True)
    if record.model.delay is None:
        # A time within rounding of an edge may fall on its other side.
        uncounted = np.maximum(events - data.filled_counts, 0)
        return NowcastDraws(events, uncounted, rng.binomial(uncounted, is_late(weights[None])))
    cells = paths.cells(np.searchsorted(data.edges[1:], paths.report), paths.group)
    chances = is_late(np.append(weights, 0 * weights[0])[cells])
    late = ~paths.is_counted & (rng.random(chances.shape) < chances)
    return NowcastDraws(events, by_interval(~paths.is_counted), by_interval(late))


def make_nowcast(record: Record, level: float = 0.9) -> pd.DataFrame:
    level, groups, draws = probability("level", level), record.data.groups, nowcast_draws(record)
    kinds, tables = {"": draws.uncounted, "late_": draws.late, "events_": draws.events}, {}
    for name in and_total(groups):
        data = record.data.of_group(name)
        columns = interval_columns(data, data.edges[:-1], data.edges[1:])
        columns["observed"] = np.where(data.observed, data.filled_counts, np.nan)
        for prefix, values in kinds.items():
            columns |= prefixed(prefix, central_range(draws_of(values, groups, name), level))
        tables[name] = pd.DataFrame(columns).rename_axis("interval")
    return joined(tables)
