"""Read one file into the counts of many places, each apart from the others."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import pandas as pd

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.data.reading.cells import as_text, is_blank
from pdsir_jax.data.reading.cells.group_names import loose_name, name_in
from pdsir_jax.data.reading.cells.kinds import usual_kind
from pdsir_jax.data.reading.counts import whole_counts
from pdsir_jax.data.reading.files.sources import load_rows
from pdsir_jax.data.reading.messages import Reading, Refusal, counted, quoted
from pdsir_jax.data.reading.options import plain_options
from pdsir_jax.data.reading.reader import explained, incidence_from, read_table, read_times
from pdsir_jax.data.reading.table import NO_COLUMN, Table
from pdsir_jax.data.reading.table.groups import merge_spellings
from pdsir_jax.data.reading.table.layout import find_table
from pdsir_jax.data.reading.times import Timeline, span_of
from pdsir_jax.runtime.checks import InputError, whole_number

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
ONE_PLACE = "all"
_MOST_DAYS_AHEAD = 28  # One place whose rows end later than all others by more has a mistyped date.


def read_places(
    path_or_frame: Source,
    by: str | int | None = None,
    *,
    population: int | Mapping[Any, int] | Source | None = None,
    event: str = "infection",
    **options: Any,
) -> dict[str, Incidence | InputError]:
    """Read the counts of each place in one file, for ``monitor``.

    Args:
        path_or_frame: The file or frame.
        by: The column that names the places. Without it, there is one place.
        population: One number for all places, a mapping by place, or a file or frame with a row for
            each. It is matched by code or name, and becomes ``susceptible``.
        event: Passed on to ``Incidence``.
        options: Those of ``read_incidence``, except ``group``.

    Returns:
        For each place in the file's order, its counts, or the error that kept them from being read.
        Names are text, as written. A total of other places is one more place. Warnings are not
        raised, but are in each place's ``notes``.

    Raises:
        InputError: The fault lies with the whole file, or with the file of populations.
    """
    reading = Reading(**plain_options(**options))
    if reading.group:
        raise InputError("Places are read without groups. Leave out --group (group=).")
    reading.by = None if by is None else as_text(by)
    with explained(reading):
        tables = _split(read_table(path_or_frame, reading), reading)
    population_of = _populations(population, tables)
    readings = {name: replace(reading, notes=dict(reading.notes)) for name in tables}
    places: dict[str, Any] = {}
    for name, own in tables.items():
        try:
            with explained(readings[name]):
                places[name] = read_times(own, readings[name])
        except InputError as error:
            places[name] = error
    timed = {name: found for name, found in places.items() if not isinstance(found, InputError)}
    timelines = _aligned({name: timeline for name, (_, timeline) in timed.items()}, readings)
    for name, (own, _) in timed.items():
        try:
            people = {"susceptible": population_of(name)}
            places[name] = incidence_from(own, timelines[name], readings[name], event, people)
        except InputError as error:
            places[name] = error
    return places


def place_names(path_or_frame: Source, by: str | int, **options: Any) -> dict[str, str]:
    """The names of places that go by codes, if another column has a longer text for each."""
    reading = Reading(**plain_options(**options))
    reading.by = as_text(by)
    with explained(reading):
        tables = _split(read_table(path_or_frame, reading), reading)
    columns = [
        names
        for names in _shared_texts(tables).values()
        if len(set(names.values())) == len(tables) > 1 and not usual_kind(names.values())
    ]
    return max([*columns, {name: name for name in tables}], key=lambda x: len("".join(x.values())))


def _shared_texts(places: dict[str, Table]) -> dict[int, dict[str, str]]:
    """By column and place, the text that all the place's rows have there."""
    texts: dict[int, dict[str, str]] = defaultdict(dict)
    for name, own in places.items():
        for k, cell in enumerate(own.rows[0].cells):
            if k != own.count and not is_blank(cell) and all(c == cell for c in own.cells(k)):
                texts[k][name] = cell
    return texts


def _split(table: Table, reading: Reading) -> dict[str, Table]:
    if reading.by is None:
        chosen = [value for values in reading.where.values() for value in values]
        return {chosen[0] if len(chosen) == 1 else ONE_PLACE: table}
    column, rows = table.find(reading.by, "--by"), defaultdict(list)
    merge_spellings(table, column, reading)
    for row in table.rows:
        rows[name_in(row.cells[column])].append(row)
    if nameless := rows.pop("", None):
        reading.warn(
            f"Left out: {counted(len(nameless), 'row')} with nothing in column "
            f"{table.titles([column])}. If these are merged cells, repeat the name in every row."
        )
    if not rows:
        raise Refusal(f"Column {table.titles([column])} is blank. Give --by another column.")
    return {name: table.with_rows(own) for name, own in rows.items()}


def _aligned(timelines: dict[str, Timeline], readings: dict[str, Reading]) -> dict[str, Timeline]:
    """Give a place with few rows the spacing that most have, and the file's last time."""
    steps = {
        name: [b - a for a, b in pairwise(sorted({p.start for p in timeline.periods.values()}))]
        for name, timeline in timelines.items()
    }
    usual = Counter(step for own in steps.values() for step in own).most_common(1)
    step = usual[0][0] if usual else None
    lasts = sorted(max(timeline.periods.values()) for timeline in timelines.values())[-2:]
    if lasts[1:] and lasts[1].start - lasts[0].start > _MOST_DAYS_AHEAD:
        lasts.pop()
    aligned = dict(timelines)
    for name, timeline in timelines.items():
        reading = readings[name]
        is_open = timeline.dated and not (
            reading.interval or reading.line_list or timeline.has_ends
        )
        if is_open and step in (1, 7) and all(own % step == 0 for own in steps[name]):
            reading.interval = "day" if step == 1 else "week"
        # Rows that a place lacks at the end are gaps too, if the user says what gaps hold.
        if (reading.gaps or reading.line_list) and not (reading.to or reading.report_time):
            last = span_of([lasts[-1], *timeline.periods.values()])
            end = last.end if timeline.has_ends else last.end + (1 if timeline.dated else 1e-9)
            aligned[name] = replace(timeline, window=timeline.window._replace(end=end))
    return aligned


def _populations(population: Any, places: dict[str, Table]) -> Callable[[str], int | None]:
    """A function that gives a place's population, or raises the error of that place alone."""
    if isinstance(population, Mapping | pd.Series):
        population = pd.DataFrame(list(population.items()), columns=["place", "population"])
    if not isinstance(population, str | os.PathLike | pd.DataFrame):
        number = None if population is None else whole_number("population", population, 1)
        return lambda _: number
    reading = Reading(**plain_options())
    try:
        table = find_table(load_rows(population, reading), reading)
        table = replace(table, count=_population_column(table))
    except Refusal as refusal:
        raise InputError(f"In the file of populations: {refusal}") from None
    return partial(_population_of, table, _matching_rows(table, places), reading)


def _population_column(table: Table) -> int:
    numeric = [k for k in range(len(table.names)) if usual_kind(table.cells(k)) == "number"]
    found = (
        [k for k in table.matches("population") if k in numeric]
        or [k for k in numeric if table.suggests(k, "population")]
        or [k for k in numeric if k and not table.suggests(k, "identifier", "time")]
    )
    if len(found) != 1:
        raise Refusal(f"Of the columns {table.titles()}, call the right one 'population'.")
    return found[0]


def _matching_rows(table: Table, places: dict[str, Table]) -> dict[str, list[int]]:
    """Each place's rows among the populations, by the pair of columns that matches the most.

    The counts may be split by code while the populations go by name, so a place is also known by
    any text that all its rows share.
    """
    keys = {NO_COLUMN: {name: name for name in places}} | _shared_texts(places)
    matches: list[dict[str, list[int]]] = [{}]
    for column in (k for k in range(len(table.names)) if k != table.count):
        exact, loose = defaultdict(list), defaultdict(list)
        for position, cell in enumerate(map(name_in, table.cells(column))):
            exact[cell].append(position)
            loose[loose_name(cell)].append(position)
        for known_as in keys.values():
            if len(set(known_as.values())) == len(known_as):
                found = {x: exact.get(c) or loose.get(loose_name(c)) for x, c in known_as.items()}
                matches.append({name: rows for name, rows in found.items() if rows})
    return max(matches, key=len)


def _population_of(table: Table, rows: dict[str, list[int]], reading: Reading, place: str) -> int:
    if place not in rows:
        raise InputError(
            f"No population is given for {quoted(place)}. Add a row with the code or name that the "
            "counts give it."
        )
    own, numbers = table.with_rows(table.rows[k] for k in rows[place]), set()
    # The whole column shows the decimal mark best, unless another place's cell spoils it.
    for source in (own, table):
        with suppress(Refusal):
            values = whole_counts(source, reading.without_notes())
            numbers = {values.get(cell) for cell in own.cells(table.count)}
            break
    if len(numbers) != 1 or not (number := numbers.pop()):
        raise InputError(
            f"The population of {quoted(place)} must be one whole number above 0. Correct "
            f"{table.place(own.rows, table.count)} of the populations."
        )
    return number
