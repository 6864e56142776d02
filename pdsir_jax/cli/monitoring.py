"""The ``monitor`` command."""

import argparse
import json
from functools import partial
from typing import TYPE_CHECKING, Any

from pdsir_jax.cli import options
from pdsir_jax.cli.answers import add_wording_options
from pdsir_jax.cli.fitting import rows_as_json
from pdsir_jax.cli.outputs import check_outputs, write_all
from pdsir_jax.cli.reading import (
    add_reading_options,
    place_names_from_arguments,
    read_places_from_arguments,
)
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.files import replacing

if TYPE_CHECKING:
    from pdsir_jax.studies import Overview

_PIECES = ("season", "weekday", "reporting_noise", "drift", "reversion", "noise")
_FOR_HUB = ("target", "reference_date")


def add_monitor_command(commands: Any) -> None:
    parser = commands.add_parser(
        "monitor",
        help="see where cases are growing, and forecast each place",
        description="Fit the model for routine counts to each place in a file. Print a table of "
        "trends, and write a page and a forecast hub's file. --checkpoint names a folder. Ctrl-C "
        "keeps the places that are done.",
    )
    parser.add_argument("file", metavar="FILE", help="a table of text or a workbook")
    parser.add_argument("--by", metavar="COLUMN", help="the column that names the places")
    parser.add_argument(
        "--population",
        metavar="N|FILE",
        help="the people in every place, or a table with each place's (default: unlimited)",
    )
    parser.add_argument(
        "--generation-time",
        type=float,
        required=True,
        metavar="TIME",
        help="the mean time from one infection to the next, in days if dated",
    )
    options.add_generation_options(parser)
    parser.add_argument(
        "--horizon", type=float, metavar="TIME", help="how far to forecast (default: four weeks)"
    )
    parser.add_argument("--json", action="store_true", help="print the results as one JSON object")
    parser.add_argument("--report", metavar="FILE", help="write the table and plots as one page")
    add_wording_options(parser, title=True)
    group = parser.add_argument_group("model", "These replace the usual pieces; 'none' drops one.")
    options.add_piece_options(group, _PIECES)
    group = parser.add_argument_group("a forecast hub's file")
    group.add_argument("--hub", metavar="FILE", help="write the forecasts as the hubs' CSV")
    group.add_argument(
        "--target", metavar="TEXT", help="the hub's name for the counts, such as 'wk inc flu hosp'"
    )
    group.add_argument(
        "--reference-date", metavar="DATE", help="the day of horizon 0 (default: the data's last)"
    )
    options.add_seed_option(parser)
    options.add_sampler_options(parser)
    add_reading_options(parser)
    parser.set_defaults(run=_run_monitor)


def _run_monitor(args: argparse.Namespace) -> int:
    check_outputs(args, "hub", "report", folders=["checkpoint"])
    labels, key = options.given(args, _FOR_HUB), options.key_from(args.seed)
    if labels and not args.hub:
        flag = next(iter(labels)).replace("_", "-")
        raise InputError(f"--{flag} fills a column of the hubs' table. Add --hub FILE.")
    places = read_places_from_arguments(args, args.by, args.population)
    names = place_names_from_arguments(args, args.by)

    from pdsir_jax.model.surveillance_model import surveillance_model
    from pdsir_jax.results.record import user_words
    from pdsir_jax.sampling.fitting import ConvergenceWarning
    from pdsir_jax.studies import monitor
    from pdsir_jax.studies.places.submission import check_submission
    from pdsir_jax.studies.places.wording import remarks

    words = user_words(args.title, args.counted)
    pieces = options.pieces_from(args, _PIECES) | options.given(args, options.OF_GENERATION)
    model = surveillance_model(args.generation_time, **pieces)
    if args.hub:
        check_submission(places, args.horizon, args.target, args.reference_date)
    printer = options.WarningPrinter()
    with printer.catching(ConvergenceWarning), options.compilation_cache():
        overview = monitor(
            key, model, places, horizon=args.horizon, **options.sampler_options_from(args)
        )

        def write_hub() -> None:
            table = overview.to_hub(**labels)
            with replacing(args.hub) as temporary:
                table.to_csv(temporary, index=False, lineterminator="\n")

        write_all(
            lambda: print(
                _as_json(overview) if args.json else _as_text(overview, names, args.counted)
            ),
            lambda: printer.print([*remarks(overview), *overview.warnings]),
            args.hub and write_hub,
            args.report and partial(overview.report, args.report, names=names, **words),
        )
    return options.NOT_CONVERGED if overview.warnings else 0


def _as_json(overview: "Overview") -> str:
    rows = rows_as_json(overview.table.reset_index())
    for row, place in zip(rows, overview.places.values(), strict=True):
        row["warnings"] = place.fit.warnings if place.fit else []
        row["forecast"] = place.forecast and rows_as_json(place.forecast.table)
    contents = {"level": overview.level, "places": rows, "warnings": overview.warnings}
    return json.dumps(contents, indent=2)


def _as_text(overview: "Overview", names: dict[str, str], counted: str | None) -> str:
    from pdsir_jax.studies.places import wording

    table = wording.shown_table(overview)
    table = table.rename(
        index=lambda name: _printable(wording.full_name(name, names))
    ).reset_index()
    engines = ", ".join(sorted({fit.engine for fit in overview.fits.values()}))
    ending = f"{wording.key_to_table(overview)}\nEngine: {engines}"
    return "\n\n".join([wording.headline(overview, counted), table.to_string(index=False), ending])


def _printable(name: str) -> str:
    """A name from a file must not send commands to the terminal."""
    return name if name.isprintable() else repr(name)
