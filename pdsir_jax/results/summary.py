"""The rows of a summary, which drift or groups can make too many to print."""

import pandas as pd

from pdsir_jax.model.parts.groups import SUSCEPTIBILITY

OF_GROUP = f"{SUSCEPTIBILITY.name}["  # How the row of a group begins.
_MOST_GROUPS = 6


class Summary(pd.DataFrame):
    """An ordinary table that leaves its rows by interval, such as ``R0[3]``, out of print."""

    def __repr__(self) -> str:
        return f"{without_intervals(self)!r}\n{self._footnote()}"

    def _repr_html_(self) -> str:
        return f"{without_intervals(self).to_html(notebook=True)}<p>{self._footnote()}</p>"

    def _footnote(self) -> str:
        hidden = len(self) - len(without_intervals(self))
        return f"[and {hidden:,} rows by interval, such as R0[0]; .to_string() shows all]"


def without_intervals(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[[not is_by_time(str(name)) for name in table.index]]


def is_by_time(name: str) -> bool:
    """Whether a row is one interval's or one segment's. A group's name may look like either."""
    return "[" in name and not name.startswith(OF_GROUP)


def few_groups(names: list[str]) -> tuple[list[str], str]:
    """Rows to name in a sentence, and the words for those of too many groups that are left out."""
    rest = [name for name in names if name.startswith(OF_GROUP)][_MOST_GROUPS:]
    more = f" (and likewise the susceptibility of {len(rest)} more)" * bool(rest)
    return [name for name in names if name not in rest], more
