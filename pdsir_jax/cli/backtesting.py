"""The ``backtest`` command."""

import argparse
import json
from typing import TYPE_CHECKING, Any

from pdsir_jax.cli import options
from pdsir_jax.cli.answers import number_or_date, picture_kind
from pdsir_jax.cli.fitting import add_fitting_options, data_from, rows_as_json
from pdsir_jax.cli.outputs import check_outputs, write_all
from pdsir_jax.runtime.files import replacing

if TYPE_CHECKING:
    from pdsir_jax.studies import Backtest


def add_backtest_command(commands: Any) -> None:
    parser = commands.add_parser(
        "backtest",
        help="see how forecasts would have done on past counts",
        description="Fit the counts up to each origin, forecast, and score against what followed "
        "and against a flat baseline. --checkpoint names a folder. Ctrl-C keeps the origins that "
        "are done.",
    )
    add_fitting_options(parser)
    parser.add_argument(
        "--origin",
        "--origins",
        action="append",
        default=[],
        metavar="TIME",
        help="the time or ISO date at which a forecast's first interval starts (repeatable, or "
        "with commas; default: after 30, 45, 60 and 75%% of the intervals)",
    )
    parser.add_argument(
        "--horizon",
        type=float,
        metavar="TIME",
        help="how far ahead, in days if dated (default: four intervals, or 7 if they are days)",
    )
    parser.add_argument("--json", action="store_true", help="print the results as one JSON object")
    parser.add_argument("--plot", metavar="FILE", help="draw the forecasts as PNG, SVG or PDF")
    parser.set_defaults(run=_run_backtest)


def _run_backtest(args: argparse.Namespace) -> int:
    kind = None if args.plot is None else picture_kind(args.plot)
    check_outputs(args, "plot", folders=["checkpoint"])
    data, key = data_from(args), options.key_from(args.seed)
    model = options.model_from(args, data.time_of)

    from pdsir_jax.sampling.fitting import ConvergenceWarning
    from pdsir_jax.studies import backtest
    from pdsir_jax.studies.origins import usual_horizon, usual_origins

    origins = [number_or_date(text) for texts in args.origin for text in texts.split(",")]
    horizon = usual_horizon(data) if args.horizon is None else args.horizon
    printer = options.WarningPrinter()
    with printer.catching(ConvergenceWarning), options.compilation_cache():
        result = backtest(
            key,
            model,
            data,
            origins=origins or usual_origins(data),
            horizon=horizon,
            **options.sampler_options_from(args),
        )

    def plot() -> None:
        with replacing(args.plot) as temporary:
            result.plot().savefig(temporary, format=kind)

    write_all(
        lambda: print(_as_json(result, horizon) if args.json else _as_text(result)),
        lambda: printer.print(result.warnings),
        plot if kind else None,
    )
    return options.NOT_CONVERGED if result.warnings else 0


def _as_json(result: "Backtest", horizon: float) -> str:
    import pandas as pd

    origins = result.summary().reset_index()
    origins["error"] = [each.error for each in result.attempts.values()]
    origins["warnings"] = [each.warnings for each in result.attempts.values()]
    contents = {
        "engine": result.engine,
        "horizon": horizon,
        "overall": rows_as_json(pd.DataFrame([result.overall]))[0],
        "origins": rows_as_json(origins),
        "forecasts": rows_as_json(result.table),
        "warnings": result.warnings,
    }
    return json.dumps(contents, indent=2)


def _as_text(result: "Backtest") -> str:
    overall = result.overall
    table = result.summary().reset_index()
    lines = [
        table.to_string(index=False, float_format="{:.2f}".format, na_rep="-"),
        "",
        f"Counts forecast: {overall['intervals']:,}. The score is {overall['score']:.2f}; below 1 "
        "beats a baseline that repeats the last count.",
        f"The 50% ranges held {overall['cover50']:.0%} of them, and the 90% ranges "
        f"{overall['cover90']:.0%}.",
    ]
    if doubtful := sum(bool(each.warnings) for each in result.attempts.values()):
        lines.append(f"Fits with warnings of their own, which --json lists: {doubtful}.")
    return "\n".join([*lines, f"Engine: {result.engine}."])
