"""Answers by group and in total. Without groups there is the total alone, and no level for it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pdsir_jax.data.groups import TOTAL, listed
from pdsir_jax.results.record import Record
from pdsir_jax.runtime.checks import InputError

Groups = tuple[str, ...] | None


def and_total(groups: Groups) -> tuple[str, ...]:
    return (*(groups or ()), TOTAL)


def check_name(groups: Groups, name: str) -> None:
    if not isinstance(name, str) or name not in and_total(groups):
        raise InputError(
            f"There is no group called {name!r}. Choose from {listed(and_total(groups))}."
        )


def by_name(draws: np.ndarray, groups: Groups) -> dict[str, np.ndarray]:
    """Each group's draws and then their sum, from draws whose last axis is that of the groups."""
    own = {name: draws[..., place] for place, name in enumerate(groups or ())}
    return own | {TOTAL: draws.sum(axis=-1)}


def rows_of(table: pd.DataFrame, groups: Groups, name: str) -> pd.DataFrame:
    """One group's rows, of which there may be none, or the total's."""
    if not groups:
        return table
    return table[table.index.get_level_values("group") == name].droplevel("group")


def joined(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The inverse of :func:`rows_of`."""
    if len(tables) == 1:
        return tables[TOTAL]
    return pd.concat({name: rows for name, rows in tables.items() if len(rows)}, names=["group"])


def view_of(record: Record, name: str) -> Record:
    """The record with one group's data, or the total's: to describe, never to simulate from."""
    return replace(record, data=record.data.of_group(name)) if record.data.groups else record
