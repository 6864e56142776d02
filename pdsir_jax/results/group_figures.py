"""Each group's attack rate, and its share of the onward infections."""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from pdsir_jax.engines.exact.history.kept_paths import KeptPaths
from pdsir_jax.model.parts.groups import SUSCEPTIBILITY
from pdsir_jax.results.grouping import and_total
from pdsir_jax.results.record import Record
from pdsir_jax.results.tables import central_range, prefixed
from pdsir_jax.runtime.checks import InputError, probability

# In cases times groups: what is held at once, and what all paths together may take.
_MOST_AT_ONCE, _MOST_WORK, _FEWEST_PATHS = 1 << 22, 200_000_000, 39
_SHARES: WeakKeyDictionary[Record, np.ndarray] = WeakKeyDictionary()


def group_table(record: Record, level: float = 0.9) -> pd.DataFrame:
    data, level = record.data, probability("level", level)
    if not data.groups:
        raise InputError(
            "This fit has no groups. Fit counts by interval and group, as "
            "Incidence(counts, ..., groups=[...]) or --group COLUMN gives them."
        )
    paths = KeptPaths(record)
    if record not in _SHARES:
        _SHARES[record] = _onward_shares(record, paths)
    columns = {"counted": _with_sum(data.filled_counts.sum(axis=0))}
    draws = {"infections": _with_sum(paths.cases_by(data.edges[-1:])[:, 0])}
    if data.susceptible is not None:
        columns = {"population": _with_sum(data.susceptible)} | columns
        draws["attack_rate"] = draws["infections"] / columns["population"]
    draws["onward_share"] = _SHARES[record]
    if SUSCEPTIBILITY.name in record.posterior:
        own = record.posterior[SUSCEPTIBILITY.name].values.reshape(-1, len(data.groups))
        mean = np.average(own, axis=1, weights=data.susceptible)
        draws[SUSCEPTIBILITY.name] = np.column_stack([own, mean])
    for name, values in draws.items():
        columns |= prefixed(f"{name}_", central_range(values, level))
    return pd.DataFrame(columns, pd.Index(and_total(data.groups), name="group"))


def _with_sum(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


def _onward_shares(record: Record, paths: KeptPaths) -> np.ndarray:
    """By group and in total, in the paths in which anyone infects another; else zeros."""
    groups = len(record.data.groups)
    affordable = max(_MOST_WORK // (paths.infection.shape[1] * groups), _FEWEST_PATHS)
    some = paths.spread(min(affordable, paths.size))
    caused = _with_sum(np.array([_caused(paths, path) for path in some]))
    caused = caused[caused[:, -1] > 0]
    return caused / caused[:, -1:] if len(caused) else np.zeros((1, groups + 1))


def _caused(paths: KeptPaths, path: int) -> np.ndarray:
    """The sum, over a path's cases, of the chance that a member of each group infected them."""
    own = slice(path, path + 1)
    infections = paths.times_of("infection", own)[0]
    cases = np.argsort(infections)[: np.count_nonzero(~np.isnan(infections))]
    reach = np.ones((1, 1)) if paths.group is None else paths.mixing.reach(path)
    caused, step = np.zeros(len(reach)), _MOST_AT_ONCE // len(reach)
    for some in (cases[first : first + step] for first in range(0, len(cases), step)):
        before = np.nextafter(infections[some], -np.inf)  # Nobody infects themselves.
        began, ended = (paths.count(t[own], before, own)[0] for t in (paths.onset, paths.removal))
        felt = (began - ended) * (1 if paths.group is None else reach[paths.group[path, some]])
        force = paths.trend.force.at(np.searchsorted(paths.trend.breaks, before, "right"), path)
        pressure = force.pressure(felt.sum(axis=1))
        caused += force.local(1) / np.where(pressure > 0, pressure, np.inf) @ felt
    return caused
