"""The ``forecast`` and ``report`` commands, which work from a saved fit."""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdsir_jax.cli import options
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.results.fit import Fit

_FIT_HELP = "a fit saved by 'pdsir fit --out'"
_FORECAST_OPTIONS = (
    ("--horizon", float, "TIME", "how far ahead, in days if dated (default: four intervals)"),
    ("--interval", float, "TIME", "the length of each interval (default: the data's last)"),
    ("--scale-beta", float, "FACTOR", "multiply transmission from now on: 0.5 halves it"),
    ("--level", float, "P", "the probability between lower and upper (default: 0.9)"),
    ("--num-draws", int, "N", "simulated futures (default: 2000, fewer for large outbreaks)"),
)


def add_forecast_command(commands: Any) -> None:
    parser = commands.add_parser(
        "forecast",
        help="forecast counts from a saved fit",
        description="Simulate future counts exactly. 'end' is the next interval's start.",
    )
    parser.add_argument("fit", metavar="FIT", help=_FIT_HELP)
    for flag, kind, name, text in _FORECAST_OPTIONS:
        parser.add_argument(flag, type=kind, metavar=name, help=text)
    options.add_seed_option(parser)
    parser.add_argument("--json", action="store_true", help="print the results as one JSON object")
    parser.set_defaults(run=_run_forecast)


def add_report_command(commands: Any) -> None:
    parser = commands.add_parser(
        "report",
        help="write a report from a saved fit",
        description="Write the findings, plots and assumptions as one HTML page; print its name.",
    )
    parser.add_argument("fit", metavar="FIT", help=_FIT_HELP)
    parser.add_argument("--out", metavar="FILE", help="the page (default: FIT, ending in .html)")
    parser.set_defaults(run=_run_report)


def _run_forecast(args: argparse.Namespace) -> int:
    key = options.key_from(args.seed)

    from pdsir_jax.results.findings import forecast_finding
    from pdsir_jax.results.fit import load

    fit = load(args.fit)
    names = [flag[2:].replace("-", "_") for flag, *_ in _FORECAST_OPTIONS]
    forecast = fit.forecast(key, **options.given(args, names))
    table = forecast.table
    if fit.data.start_date is not None:
        table = table.astype({"start": str, "end": str})
    if args.json:
        result = {
            "converged": fit.converged,
            "event": fit.data.event,
            "level": forecast.level,
            "scale_beta": forecast.scale_beta,
            "forecast": table.to_dict(orient="records"),
            "warnings": fit.warnings,
        }
        print(json.dumps(result, indent=2))
    else:
        text = table.to_string(index=False, formatters={"mean": "{:.1f}".format})
        print(text, forecast_finding(fit, forecast), sep="\n\n")
    return _repeat_warnings(fit)


def _run_report(args: argparse.Namespace) -> int:
    from pdsir_jax.results.fit import load

    fit = load(args.fit)
    target = Path(args.fit).with_suffix(".html") if args.out is None else Path(args.out)
    if target.exists() and target.samefile(args.fit):
        raise InputError(
            f"The report would overwrite the fit, {args.fit}. Give --out another name."
        )
    fit.report(target)
    print(target)
    return _repeat_warnings(fit)


def _repeat_warnings(fit: "Fit") -> int:
    for sentence in fit.warnings:
        print(f"Warning: {sentence}", file=sys.stderr)
    return 0 if fit.converged else options.NOT_CONVERGED
