"""What a user may say of a scenario: its transmission, its arrivals and its completeness."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pdsir_jax.data.groups import by_column, listed, names_in
from pdsir_jax.data.series import clean_arrivals, clean_completeness
from pdsir_jax.results.grouping import Groups
from pdsir_jax.runtime.checks import InputError, real_number


def factor_on_beta(scale_beta: Any) -> float:
    factor = real_number("scale_beta", scale_beta)
    if factor < 0:
        raise InputError(f"scale_beta must be 0 or more, but is {factor:g}. 0.5 halves beta.")
    return factor


def future_arrivals(imported: Any, intervals: int, groups: Groups) -> np.ndarray:
    """By interval and group."""
    arrivals = _series("imported", imported, clean_arrivals, intervals, groups, usual=0)
    if arrivals.ndim == 1 and groups and len(groups) > 1 and arrivals.any():
        raise InputError(
            f"imported must say in which of {listed(groups)} people arrive. Give "
            f"{{{groups[0]!r}: 2}} (--imported NAME=2), or a table by interval and group."
        )
    return _for_all(arrivals, groups)


def future_completeness(completeness: Any, intervals: int, groups: Groups) -> np.ndarray:
    """By interval and group."""
    shares = _series("completeness", completeness, clean_completeness, intervals, groups, usual=1)
    return _for_all(shares, groups)


def _for_all(series: np.ndarray, groups: Groups) -> np.ndarray:
    return series if series.ndim == 2 else np.tile(series[:, None], len(groups or [None]))


def _series(
    name: str, values: Any, clean: Callable[..., Any], intervals: int, groups: Groups, usual: int
) -> np.ndarray:
    """It goes by group if it is a table, or a mapping whose absent groups have the usual value."""
    clean = partial(clean, intervals=intervals)
    if isinstance(values, Mapping) and not groups:
        raise InputError(f"{name} is given by group, but this fit has none. Leave out the names.")
    if groups and (isinstance(values, Mapping) or _is_series_by_group(values, groups)):
        given = dict(zip(names_in(values) or (), (x for _, x in values.items()), strict=True))
        if unknown := [group for group in given if group not in groups]:
            raise InputError(f"{name} names {listed(unknown)}; the groups are {listed(groups)}.")
        own = [_for_each(name, given.get(group, usual), intervals) for group in groups]
        return by_column(clean, name, np.array(own, object).T, groups)
    if groups and np.asarray(values, dtype=object).ndim == 2:
        return by_column(clean, name, values, groups)
    return clean(_for_each(name, values, intervals))


def _is_series_by_group(values: Any, groups: tuple[str, ...]) -> bool:
    is_series = hasattr(values, "keys") and not hasattr(values, "columns")
    return is_series and any(label in groups for label in values.index)


def _for_each(name: str, values: Any, intervals: int) -> Any:
    """A value for each interval, from as many or from one."""
    entries = np.asarray(values, dtype=object)
    if entries.ndim and entries.shape != (intervals,):
        raise InputError(
            f"{name} must be a flat list with one number for each of the {intervals} intervals "
            "of the forecast, or one number for all."
        )
    return values if entries.ndim else [entries.item()] * intervals
