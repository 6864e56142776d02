"""The options that say how to read a file, and the ``read`` command."""

import argparse
import csv
import sys
import warnings
from collections import defaultdict
from dataclasses import fields
from itertools import pairwise
from typing import Any

import numpy as np

from pdsir_jax.cli.people import UNLIMITED, People
from pdsir_jax.data.groups import as_cell
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.data.reading import ReadingWarning, read_incidence, read_places
from pdsir_jax.data.reading.messages import listed
from pdsir_jax.data.reading.options import CHOICES, Options
from pdsir_jax.data.reading.places import place_names
from pdsir_jax.data.reading.table import GROUPED_HEADER, OUTPUT_HEADER, OUTPUT_UNOBSERVED
from pdsir_jax.runtime.checks import InputError


class _Once(argparse.Action):
    """Refuse a second value, which would silently replace the first."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        if (first := getattr(args, self.dest)) not in (None, value):
            raise InputError(f"{flag} is given twice, as {first!r} and {value!r}. Give one.")
        setattr(args, self.dest, value)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that every command that reads a file shares."""
    group = parser.add_argument_group(
        "reading the file",
        "A file with one time column and one count column needs none of these. Give a column or "
        "a sheet by name, or by position from 1.",
    )

    def choice(name: str, text: str) -> None:
        flag = "--" + name.replace("_", "-")
        group.add_argument(flag, choices=CHOICES[name], type=str.lower, help=text)

    def switch(flag: str, text: str) -> None:
        group.add_argument(flag, action="store_true", help=text)

    def once(flag: str, metavar: str, text: str) -> None:
        group.add_argument(flag, action=_Once, metavar=metavar, help=text)

    once("--time", "COLUMN", "the column of times, or START,END or YEAR,WEEK")
    once("--count", "COLUMN", "the column of counts")
    once("--group", "COLUMN", "the column that names groups, or A,B,C: a column of counts for each")
    once("--imported", "COLUMN", "the column of known arrivals, or that marks imported cases")
    choice("imported_are", "imported cases are included in the counts, or separate from them")
    once("--removals", "COLUMN", "a second stream, such as deaths; in a line list, their dates")
    once("--completeness", "COLUMN", "the share of each count that is in so far, as 0.8 or 80%%")
    once("--report-time", "COLUMN", "the time or delay of each report, in a reporting triangle")
    group.add_argument(
        "--where",
        metavar="COLUMN=VALUE",
        action="append",
        help="keep only the rows with this value (repeatable)",
    )
    group.add_argument(
        "--add",
        metavar="COLUMN",
        action="append",
        help="add up rows that share a time and differ in this column (repeatable)",
    )
    switch("--add-rows", "add up all rows that share a time")
    switch("--cumulative", "the counts are running totals")
    once("--running-totals", "WHICH", "which of counts,removals,imported are cumulative, or none")
    group.add_argument(
        "--rolling", type=int, metavar="DAYS", help="each row is a sum over this many days"
    )
    switch("--falls", "the counts are the people still susceptible; cases are their falls")
    switch("--line-list", "each row is one case")
    choice("interval", "what a row covers, or what to count by")
    choice("gaps", "what missing rows and blank cells mean")
    choice("corrections", "take a negative count or a fall from later or from earlier counts")
    choice("masked", "what hidden counts such as <5 or * become")
    choice("week_system", "weeks begin on Monday (iso) or Sunday (mmwr)")
    choice("date_marks", "a date is the first or the last day of its period")
    switch("--day-first", "01/02/2024 is 1 February")
    switch("--month-first", "01/02/2024 is 2 January")
    choice("decimal", "the decimal mark, for numbers such as 1.234")
    group.add_argument(
        "--from", dest="from_", metavar="TIME", help="the first date, week or number to keep"
    )
    group.add_argument("--to", metavar="TIME", help="the last date, week or number to keep")
    once("--sheet", "SHEET", "the sheet of a workbook")


def read_from_arguments(args: argparse.Namespace, **population: Any) -> Incidence:
    """Read ``args.file``, and print what was understood to standard error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReadingWarning)  # the notes repeat them
        incidence = read_incidence(args.file, **_options(args), **population)
    print(*incidence.notes, sep="\n", file=sys.stderr)
    return incidence


def read_places_from_arguments(
    args: argparse.Namespace, by: str | None, population: str | None, **keywords: Any
) -> dict[str, Incidence | InputError]:
    """Read ``args.file`` by place. ``population`` is a number or a file's name, as typed.

    Standard error gets the notes that all places share, and each warning once.
    """
    people = int(population) if population and population.isdecimal() else population
    places = read_places(args.file, by, population=people, **keywords, **_options(args))
    read = {name: data for name, data in places.items() if isinstance(data, Incidence)}
    notes = defaultdict(list)
    for name, data in read.items():
        for note in data.notes:
            notes[note].append(name)
    for note, names in notes.items():
        if len(names) == len(read):
            print(note, file=sys.stderr)
        elif note.startswith("Warning: "):
            print(note.replace(":", f" for {listed(map(repr, names))}:", 1), file=sys.stderr)
    return places


def place_names_from_arguments(args: argparse.Namespace, by: str | None) -> dict[str, str]:
    return {} if by is None else place_names(args.file, by, **_options(args))


def _options(args: argparse.Namespace) -> dict[str, Any]:
    options = {field.name: getattr(args, field.name) for field in fields(Options)}
    return options | {"where": _conditions(args.where or [])}


def add_read_command(subparsers: Any) -> None:
    """Add ``pdsir read FILE``."""
    parser = subparsers.add_parser(
        "read",
        help="show how a file of cases is understood",
        description="Print the intervals of a file as CSV with the header start,end,count. An "
        "interval's end is the start of the next, and NA marks an unobserved one. With groups, "
        "the header is start,end,group,count. A reporting triangle adds delay_0, delay_1, ...",
    )
    parser.add_argument("file", metavar="FILE", help="a CSV, TSV, xlsx, xls or ods file")
    parser.add_argument(
        "--susceptible", action=People, metavar="NAME=N,...", help="the groups, as for 'pdsir fit'"
    )
    add_reading_options(parser)
    parser.set_defaults(run=_run_read)


def _run_read(args: argparse.Namespace) -> int:
    susceptible = None if args.susceptible == UNLIMITED else args.susceptible
    print_intervals(read_from_arguments(args, susceptible=susceptible))
    return 0


def print_intervals(incidence: Incidence) -> None:
    """Print counts as CSV that the reader takes back."""
    if incidence.start_date is None:
        edges = [f"{edge:.12g}" for edge in incidence.edges]
    else:
        edges = [str(day) for day in incidence.dates(incidence.edges).astype("datetime64[D]")]
    groups = [[as_cell(name)] for name in incidence.groups] if incidence.groups else [[]]
    further = incidence.further_series
    if incidence.reports is not None:
        further |= {f"delay_{d}": column for d, column in enumerate(incidence.reports.T)}
    series = [values.reshape(len(values), -1) for values in (incidence.counts, *further.values())]
    series = [np.broadcast_to(values, (len(values), len(groups))) for values in series]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([*(GROUPED_HEADER if incidence.groups else OUTPUT_HEADER), *further])
    for k, interval in enumerate(pairwise(edges)):
        for g, group in enumerate(groups):
            cells = (OUTPUT_UNOBSERVED if x[k, g] is None else f"{x[k, g]:.12g}" for x in series)
            writer.writerow([*interval, *group, *cells])


def _conditions(texts: list[str]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = text.partition("=")
        if not equals or not column.strip():
            raise InputError(f"--where takes COLUMN=VALUE, such as region=North, but got {text!r}.")
        conditions.setdefault(column.strip(), []).append(value)
    return conditions
