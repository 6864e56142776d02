"""The rows of a summary, which drift or groups can make too many to print."""

import pandas as pd
import xarray as xr

from pdsir_jax.model.parts.groups import SUSCEPTIBILITY

OF_GROUP = f"{SUSCEPTIBILITY.name}["  # How the row of a group begins.
_MOST_GROUPS = 6


class Summary(pd.DataFrame):
    """An ordinary table that prints its engine, and not its rows by interval such as ``R0[3]``.

    Its ``attrs`` hold the ``engine``, and the names of the variables that go ``by_interval``.
    """

    def __repr__(self) -> str:
        return f"{without_intervals(self)!r}\n{self._footnote()}"

    def _repr_html_(self) -> str:
        return f"{without_intervals(self).to_html(notebook=True)}<p>{self._footnote()}</p>"

    def _footnote(self) -> str:
        hidden = len(self) - len(without_intervals(self))
        more = f"; and {hidden:,} rows by interval, such as R0[0]; .to_string() shows all"
        return f"[{self.attrs.get('engine', 'exact')} engine{more * bool(hidden)}]"


def make_summary(table: pd.DataFrame, posterior: xr.Dataset, engine: str) -> Summary:
    """The table with its rows by interval last."""
    names = by_interval(posterior)
    order = table.sort_index(key=lambda rows: rows.map(variable_of).isin(names), kind="stable")
    summary = Summary(order)
    summary.attrs = {"engine": engine, "by_interval": names}
    return summary


def by_interval(posterior: xr.Dataset) -> list[str]:
    """The variables that have an entry for each interval, of the data or of a delay."""
    return [str(name) for name, values in posterior.items() if {"interval", "lag"} & {*values.dims}]


def variable_of(row: str) -> str:
    return str(row).partition("[")[0]


def without_intervals(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[~table.index.map(variable_of).isin(table.attrs.get("by_interval", []))]


def few_groups(names: list[str]) -> tuple[list[str], str]:
    """Rows to name in a sentence, and the words for those of too many groups that are left out."""
    rest = [name for name in names if name.startswith(OF_GROUP)][_MOST_GROUPS:]
    more = f" (and likewise the susceptibility of {len(rest)} more)" * bool(rest)
    return [name for name in names if name not in rest], more
