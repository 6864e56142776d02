"""A contact matrix as a user gives it: an array, or a pandas table with the groups' names."""

from typing import Any

import numpy as np

from pdsir_jax.data.groups import check_group_count, clean_names, has_names, listed, places_of
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.runtime.checks import InputError

_MEANING = "Row g, column h holds the contacts that one member of g has with members of h."
# Surveys give matrices that are lopsided by less than this before they are evened out.
_LOPSIDED = 0.15


def clean_contacts(contacts: Any) -> Any:
    """A copy: a table with its columns in the order of its rows, or an array without names."""
    try:
        matrix = np.array(contacts, float)
    except (TypeError, ValueError):
        raise InputError(
            "contacts must be a square table of numbers, or a pandas table with the groups' names "
            f"as its index and its columns. pdsir.read_contacts reads one from a file. {_MEANING}"
        ) from None
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"contacts must have a row and a column for each group, but has shape {matrix.shape}."
        )
    check_group_count(len(matrix))
    names = None
    if hasattr(contacts, "columns") and has_names(contacts.columns):
        names = clean_names(contacts.columns, "the columns of contacts")
    if hasattr(contacts, "columns") and has_names(contacts.index):
        rows = clean_names(contacts.index, "the rows of contacts")
        if names and set(rows) != set(names):
            raise InputError(
                f"The rows of contacts are {listed(rows)}, but its columns are {listed(names)}. "
                "Use the same names on both sides."
            )
        matrix, names = matrix[:, [(names or rows).index(name) for name in rows]], rows
    for row, column in np.argwhere(~(matrix >= 0) | np.isinf(matrix))[:1].tolist():
        first, second = (repr(names[k]) if names else k for k in (row, column))
        raise InputError(
            f"contacts has {matrix[row, column]:g} in row {first}, column {second}, but no entry "
            f"can be negative or missing. {_MEANING} Write 0 where there are none."
        )
    return _with_names(matrix, names)


def _with_names(matrix: np.ndarray, names: Any) -> Any:
    if not names:
        matrix.flags.writeable = False
        return matrix
    import pandas as pd  # It is slow to load, and a fit needs it only later.

    return pd.DataFrame(matrix, list(names), list(names))


def describe_contacts(contacts: Any) -> dict[str, Any]:
    names = list(contacts.index) if hasattr(contacts, "columns") else None
    return {"matrix": np.asarray(contacts).tolist(), "names": names}


def rebuild_contacts(description: dict[str, Any]) -> Any:
    return _with_names(np.array(description["matrix"], float), description["names"])


def contacts_of(contacts: Any, groups: tuple[str, ...]) -> np.ndarray:
    """The matrix in the order of the data's groups: by name if it has names."""
    if hasattr(contacts, "columns"):
        places = places_of(groups, list(contacts.index), "contacts")
        return np.asarray(contacts)[np.ix_(places, places)]
    if len(contacts) != len(groups):
        raise InputError(
            f"contacts is {len(contacts)} by {len(contacts)}, but the counts have {len(groups)} "
            f"groups ({listed(groups)}). Give a row and a column for each, in that order."
        )
    return contacts


def group_sizes(data: Incidence) -> np.ndarray:
    """N: everyone in each group at the start, but an unknown number of initial infectives."""
    infectious = 0 if data.infectious is None else data.infectious
    return (data.susceptible + infectious + data.exposed).astype(float)


def transposition_warnings(contacts: Any, data: Incidence) -> list[str]:
    """Contacts of g with h are contacts of h with g, so N[g] M[g][h] should be symmetric."""
    if contacts is None or len(data.groups or ()) < 2:
        return []

    def lopsidedness(matrix: np.ndarray) -> float:
        totals = group_sizes(data)[:, None] * (matrix - np.diag(np.diag(matrix)))
        return float(np.abs(totals - totals.T).sum() / max(2 * totals.sum(), 1e-300))

    matrix = contacts_of(contacts, data.groups)
    given, transposed = lopsidedness(matrix), lopsidedness(matrix.T)
    if given >= _LOPSIDED and np.allclose(matrix, matrix.T, rtol=0.02):
        return [
            "The contact matrix is symmetric, which in groups of these sizes is not reciprocal: "
            f"the contacts of one group with another differ by {given:.0%} of their sum from those "
            f"of the other with it. {_MEANING} If it holds rates per capita, for one pair of "
            "people, multiply each column by its group's size. If it holds the contacts of whole "
            "groups, divide each row by its group's size."
        ]
    if given < _LOPSIDED or transposed > given / 3:
        return []
    return [
        "The contact matrix may be transposed. In these populations it is far from reciprocal: "
        f"the contacts of one group with another differ by {given:.0%} of their sum from those of "
        f"the other with it, but by {transposed:.0%} in its transpose. {_MEANING}"
    ]
