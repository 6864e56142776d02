"""Each group's attack rate, and its share of the onward infections."""

import numpy as np
import pandas as pd

from pdsir_jax.model.parts.groups import SUSCEPTIBILITY
from pdsir_jax.results.grouping import and_total
from pdsir_jax.results.record import Record, once_per_fit
from pdsir_jax.results.tables import central_range, prefixed
from pdsir_jax.runtime.checks import InputError, probability

_MOST_WORK, _FEWEST_DRAWS = 200_000_000, 39  # The work is in cases times groups.


def group_table(record: Record, level: float = 0.9) -> pd.DataFrame:
    data, level = record.data, probability("level", level)
    if not data.groups:
        raise InputError(
            "This fit has no groups. Fit counts by interval and group, as "
            "Incidence(counts, ..., groups=[...]) or --group COLUMN gives them."
        )
    columns = {"counted": _with_sum(data.filled_counts.sum(axis=0))}
    draws = {"infections": _with_sum(record.history.totals("infection", data.edges[-1:])[:, 0])}
    if data.susceptible is not None:
        columns = {"population": _with_sum(data.susceptible)} | columns
        draws["attack_rate"] = draws["infections"] / columns["population"]
    draws["onward_share"] = _onward_shares(record)
    if SUSCEPTIBILITY.name in record.posterior:
        own = record.posterior[SUSCEPTIBILITY.name].values.reshape(-1, len(data.groups))
        mean = np.average(own, axis=1, weights=data.susceptible)
        draws[SUSCEPTIBILITY.name] = np.column_stack([own, mean])
    for name, values in draws.items():
        columns |= prefixed(f"{name}_", central_range(values, level))
    return pd.DataFrame(columns, pd.Index(and_total(data.groups), name="group"))


def _with_sum(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


@once_per_fit
def _onward_shares(record: Record) -> np.ndarray:
    """By group and in total, in the draws in which anyone infects another; else zeros."""
    history = record.history
    affordable = max(
        _MOST_WORK // (history.prediction_costs().sum() * history.groups), _FEWEST_DRAWS
    )
    draws = history.spread(min(int(affordable), history.size))
    caused = _with_sum(np.array([history.onward_infections(draw) for draw in draws]))
    caused = caused[caused[:, -1] > 0]
    return caused / caused[:, -1:] if len(caused) else np.zeros((1, history.groups + 1))
