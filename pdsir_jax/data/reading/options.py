"""The options of one read."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from itertools import chain
from typing import Any

import numpy as np

from pdsir_jax.data.reading.cells import as_text
from pdsir_jax.runtime.checks import InputError, whole_number

CHOICES = {
    "interval": ("day", "week", "uneven"),
    "gaps": ("zero", "unobserved"),
    "corrections": ("carry", "earlier"),
    "masked": ("unobserved",),
    "week_system": ("iso", "mmwr"),
    "date_marks": ("start", "end"),
    "decimal": ("point", "comma"),
    "imported_are": ("included", "separate"),
}
_MAY_RUN = ("counts", "removals", "imported", "none")
_FURTHER = ("imported", "removals", "completeness")
_SWITCHES = ("add_rows", "cumulative", "falls", "line_list", "day_first", "month_first")
_NEED_COUNTS = ["cumulative", "falls", "count", "add", "add_rows", "corrections", "masked"]
_NEED_COUNTS += ["completeness", "rolling", "running_totals", "imported_are"]
_EXCLUSIVE = [("day_first", "month_first"), ("cumulative", "falls")]
_EXCLUSIVE += [("line_list", other) for other in _NEED_COUNTS]
_EXCLUSIVE += [("report_time", other) for other in ("group", "falls", "rolling", *_FURTHER)]
_NAMED = (*CHOICES, *_SWITCHES, *chain(*_EXCLUSIVE))
_FLAGS = {name: "--" + name.replace("_", "-") for name in _NAMED}
_KEYWORDS = {f"{_FLAGS[name]} {v}": f"{name}={v!r}" for name in CHOICES for v in CHOICES[name]}
_KEYWORDS |= {_FLAGS[name]: f"{name}=True" for name in _SWITCHES}
_KEYWORDS |= {f"--running-totals {name}": f"running_totals={name!r}" for name in _MAY_RUN}
_QUOTED_OR_FLAG = re.compile(rf"""(?<!\w)(['"]).*?\1(?!\w)|({"|".join(_KEYWORDS)})\b(?!,\w)""")


@dataclass
class Options:
    """The options of ``read_incidence``, with names and values written as cells are."""

    time: tuple[str, ...]
    count: str | None
    group: tuple[str, ...]
    imported: str | None
    removals: str | None
    completeness: str | None
    where: Mapping[str, tuple[str, ...]]
    add: tuple[str, ...]
    add_rows: bool
    cumulative: bool
    falls: bool
    line_list: bool
    interval: str | None
    gaps: str | None
    corrections: str | None
    masked: str | None
    week_system: str | None
    date_marks: str | None
    day_first: bool
    month_first: bool
    decimal: str | None
    from_: str | None
    to: str | None
    sheet: str | None
    report_time: str | None
    rolling: int | None
    running_totals: tuple[str, ...]
    imported_are: str | None

    @property
    def running(self) -> bool:
        """Whether cases are the changes in the count column, not its values."""
        return self.cumulative or self.falls

    def is_running_total(self, series: str) -> bool:
        """Whether the column of ``"removals"`` or ``"imported"`` cases is cumulative."""
        if self.running_totals:
            return series in self.running_totals
        # Beside the number still susceptible stands the number removed so far.
        return self.cumulative or (self.falls and series == "removals")

    @property
    def further(self) -> dict[str, str]:
        """The columns to read along with the counts, by option."""
        return {name: column for name in _FURTHER if (column := getattr(self, name)) is not None}

    @property
    def words(self) -> list[str]:
        """The column names and values that the user expects in the file."""
        values = [value for values in self.where.values() for value in values]
        columns = [
            *self.time,
            *self.group,
            *self.add,
            *self.where,
            *self.further.values(),
            self.count,
            self.report_time,
        ]
        return list(filter(None, [*columns, *values]))


def with_keywords(text: str) -> str:
    """Follow each flag by its spelling in Python: ``--gaps zero (gaps='zero')``."""
    return _QUOTED_OR_FLAG.sub(lambda m: f"{m[2]} ({_KEYWORDS[m[2]]})" if m[2] else m[0], text)


def checked_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Take the options from the user's arguments, refusing wrong and clashing ones."""
    given = {each.name: arguments[each.name] for each in fields(Options)}
    for name, choices in CHOICES.items():
        if given[name] is not None:
            given[name] = str(given[name]).lower()
            if given[name] not in choices:
                raise InputError(f"{name} must be {' or '.join(choices)}, but is {given[name]!r}.")
    for name in _SWITCHES:
        if not isinstance(given[name], bool | np.bool_):
            raise InputError(f"{name} must be True or False, but is {given[name]!r}.")
    for name in _FURTHER:  # A table with a column for each group has several.
        given[name] = None if given[name] is None else ",".join(_texts(given[name]))
    for name in ("count", "report_time", "from_", "to", "sheet"):
        given[name] = None if given[name] is None else as_text(given[name])
    where = {} if given["where"] is None else given["where"]
    if not isinstance(where, Mapping):
        raise InputError(f"where must map columns to values, as {{'area': 'N'}}, but is {where!r}.")
    given["where"] = {as_text(column): _texts(values) for column, values in where.items()}
    for name in ("time", "group", "add"):
        given[name] = () if given[name] is None else _texts(given[name])
    if given["rolling"] is not None:
        given["rolling"] = whole_number("rolling", given["rolling"], 1)
    running = ",".join(_texts(given["running_totals"] or ())).lower()
    given["running_totals"] = tuple(re.findall(r"[^,\s]+", running))
    if not set(given["running_totals"]) <= set(_MAY_RUN):
        raise InputError(f"running_totals lists some of {', '.join(_MAY_RUN)}, but is {running!r}.")
    given["cumulative"] |= "counts" in given["running_totals"]
    for first, second in _EXCLUSIVE:
        if given[first] and given[second]:
            raise InputError(f"{_FLAGS[first]} and {_FLAGS[second]} exclude each other. Give one.")
    if given["line_list"] and given["interval"] == "uneven":
        raise InputError("A line list is counted by day or by week, not in uneven intervals.")
    return given


def plain_options(**given: Any) -> dict[str, Any]:
    """The given options, checked, with all others unset."""
    unset = {each.name: False if each.name in _SWITCHES else None for each in fields(Options)}
    for name in given.keys() - unset.keys():
        raise TypeError(f"The reader has no option called {name!r}.")
    return checked_options(unset | given)


def _texts(values: Any) -> tuple[str, ...]:
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
    return tuple(map(as_text, values if several else [values]))
