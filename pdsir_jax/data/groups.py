"""Checks of the names of groups, and of the numbers and series that are given by group."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pdsir_jax.runtime.checks import InputError, whole_number

MAX_GROUPS = 128
TOTAL = "total"  # What tables call all groups together.
_MOST_LISTED = 12
_JOINERS = dict.fromkeys((0x200C, 0x200D))  # Invisible, but a part of Persian and Indic words.


def check_group_count(number: int) -> None:
    if number > MAX_GROUPS:
        raise InputError(
            f"There are {number:,} groups; the limit is {MAX_GROUPS}. Merge the smaller ones."
        )


def clean_names(names: Any, what: str = "groups") -> tuple[str, ...]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"{what} must list a name for each group, but is {names!r}.")
    cleaned = tuple(str(name).strip() for name in names)
    check_group_count(len(cleaned))
    for name in cleaned:
        if not name or not name.translate(_JOINERS).isprintable():
            raise InputError(f"Each name in {what} must be one line of text, but one is {name!r}.")
        if cleaned.count(name) > 1:
            raise InputError(f"{name!r} is twice in {what}. Give each group a name of its own.")
        if name == TOTAL:
            raise InputError(
                f"{what} has one called {TOTAL!r}, which is the name of all groups together. Leave "
                "it out if it is their sum, or rename it."
            )
    return cleaned


def names_for(counts: Any, names: Any) -> tuple[str, ...] | None:
    """The groups of these counts, numbered from 0 unless named, or ``None`` if they have none."""
    table = np.asarray(counts, dtype=object)
    if table.ndim != 2 or not table.size:
        has_rows = table.ndim and any(np.ndim(row) for row in table)
        if names is not None or has_rows:
            raise InputError(
                "With groups, counts must have a row for each interval, and in every row one count "
                "for each group: counts[k][g]."
            )
        return None
    check_group_count(table.shape[1])
    cleaned = clean_names(
        getattr(counts, "columns", range(table.shape[1])) if names is None else names
    )
    if len(cleaned) != table.shape[1]:
        raise InputError(
            f"groups names {len(cleaned)} ({listed(cleaned)}), but each row of counts has "
            f"{table.shape[1]}. Give a row for each interval and a column for each group."
        )
    return cleaned


def listed(names: Iterable[str]) -> str:
    shown = [repr(name) for name in names]
    rest = len(shown) - _MOST_LISTED
    return ", ".join(shown[:_MOST_LISTED]) + f" and {rest} more" * (rest > 0)


def places_of(groups: Sequence[str], given: Sequence[str], what: str) -> list[int]:
    """The position of each of ``groups`` among the names ``given`` in the argument ``what``."""
    # A name that differs from a group's in letter case alone is that group's.
    unmatched = {name.casefold(): name for name in groups if name not in given}
    given = [name if name in groups else unmatched.pop(name.casefold(), name) for name in given]
    faults = []
    if lacking := [name for name in groups if name not in given]:
        faults.append(f"{what} lacks {listed(lacking)}")
    if extra := [name for name in given if name not in groups]:
        faults.append(f"the counts have no {listed(extra)}")
    if faults:
        raise InputError(
            f"The groups do not match: {', and '.join(faults)}. The counts have {listed(groups)}; "
            f"{what} has {listed(given)}. Use the same names in both."
        )
    return [given.index(name) for name in groups]


def has_names(labels: Any) -> bool:
    """Whether a pandas axis has labels other than the default 0, 1, 2, ..."""
    return list(labels) != list(range(len(labels)))


def by_column(
    clean: Callable[[Any], np.ndarray], name: str, values: Any, groups: Sequence[str]
) -> np.ndarray:
    """Apply the check ``clean`` to each group's column of a table by interval and group."""
    table = np.asarray(values, dtype=object)
    if hasattr(values, "columns") and has_names(values.columns):
        table = table[:, places_of(groups, clean_names(values.columns, name), name)]
    if table.ndim != 2 or table.shape[1] != len(groups):
        raise InputError(
            f"{name} must have a row for each interval, and in every row one entry for each of the "
            f"{len(groups)} groups ({listed(groups)})."
        )
    columns = []
    for group, column in zip(groups, table.T, strict=True):
        try:
            columns.append(clean(column))
        except InputError as error:
            raise in_group(group, error) from None
    return np.stack(columns, axis=1)


def in_group(group: str, error: InputError) -> InputError:
    return InputError(f"In the group {group!r}: {error}")


def names_in(people: Any) -> tuple[str, ...] | None:
    """The groups' names, if ``people`` is a mapping or a labelled pandas series."""
    is_named = isinstance(people, Mapping) or (hasattr(people, "keys") and has_names(people.keys()))
    return clean_names(people.keys()) if is_named else None


def people_by_group(name: str, people: Any, groups: Sequence[str], most: int) -> np.ndarray:
    """A number for each group, from a list in the groups' order or from a mapping by name.

    A mapping of infectious or exposed people may omit the groups that have none.
    """
    if (names := names_in(people)) is not None:
        numbers = dict(zip(names, (number for _, number in people.items()), strict=True))
        if name != "susceptible":
            named = {each.casefold() for each in numbers.keys() - set(groups)}
            numbers = {g: 0 for g in groups if g.casefold() not in named} | numbers
        people = [list(numbers.values())[place] for place in places_of(groups, list(numbers), name)]
    entries = np.asarray(people, dtype=object)
    if not entries.ndim and (len(groups) == 1 or people == 0):
        entries = np.full(len(groups), people, object)
    if entries.shape != (len(groups),):
        raise InputError(
            f"{name} must give a number for each of the {len(groups)} groups ({listed(groups)}), "
            f"but is {people!r}. On the command line: --{name} NAME=N,NAME=N."
        )
    pairs = zip(groups, entries.tolist(), strict=True)
    sizes = [whole_number(f"{name} of {group!r}", number) for group, number in pairs]
    if max(sizes) > most:
        group = groups[sizes.index(max(sizes))]
        raise InputError(f"{name} of {group!r} is {max(sizes):,}; the limit is {most:,}.")
    return np.array(sizes)


def pooled_weights(counts: Any, weights: Any, xp: Any = np) -> Any:
    """Roughly the share of each interval's events that could be counted, over all groups."""
    sizes = (counts.sum(axis=0) + 1) / (weights.sum(axis=0) + 1)
    least = weights.min(axis=1)  # Equal weights must come out unchanged.
    return least + (weights - least[:, None]) @ (sizes / xp.sum(sizes))


def as_cell(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would otherwise run as a formula."""
    return "'" * (name[:1] in "=+-@") + name
