"""The events that have happened and are in no count yet."""

import numpy as np
import pandas as pd

from pdsir_jax.engines.history import Nowcast
from pdsir_jax.results.grouping import by_name, joined
from pdsir_jax.results.record import Record
from pdsir_jax.results.tables import central_range, interval_columns, prefixed
from pdsir_jax.runtime.checks import probability


def nowcast_draws(record: Record) -> Nowcast:
    return record.history.nowcast(np.random.default_rng(record.run["key"]))


def make_nowcast(record: Record, level: float = 0.9) -> pd.DataFrame:
    level, tables = probability("level", level), {}
    for name, draws in by_name(np.array(nowcast_draws(record)), record.data.groups).items():
        data = record.data.of_group(name)
        columns = interval_columns(data, data.edges[:-1], data.edges[1:])
        columns["observed"] = np.where(data.observed, data.filled_counts, np.nan)
        own = Nowcast(*draws)
        for prefix, values in (("", own.uncounted), ("late_", own.late), ("events_", own.events)):
            columns |= prefixed(prefix, central_range(values, level))
        tables[name] = pd.DataFrame(columns).rename_axis("interval")
    return joined(tables)
