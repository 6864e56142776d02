"""The ``fit`` command."""

import argparse
import json
import math
import shlex
import sys
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from pdsir_jax.cli import options
from pdsir_jax.cli.answers import add_wording_options
from pdsir_jax.cli.outputs import check_outputs, write_all
from pdsir_jax.cli.reading import add_reading_options, read_from_arguments
from pdsir_jax.data.examples import load_example
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.data.reading.options import Options
from pdsir_jax.model.arguments import OFF_AT_ZERO
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    import pandas as pd


_MOST_SHOWN = 12


def add_fit_command(commands: Any) -> None:
    parser = commands.add_parser(
        "fit",
        help="fit an epidemic model to case counts",
        description="Fit a stochastic epidemic model to counts. With dates, the unit of "
        "time is the day. Ctrl-C keeps the draws so far.",
    )
    add_fitting_options(parser)
    parser.add_argument("--json", action="store_true", help="print the results as one JSON object")
    parser.add_argument("--out", metavar="FILE", help="save the fit as NetCDF")
    parser.add_argument("--report", metavar="FILE", help="write a report as one HTML page")
    add_wording_options(parser, title=True)
    parser.set_defaults(run=_run_fit)


def add_fitting_options(parser: argparse.ArgumentParser) -> None:
    """What every command that fits takes: the counts, the seed, the model and the sampler."""
    parser.add_argument("file", nargs="?", metavar="FILE", help="a table of text or a workbook")
    parser.add_argument(
        "--example",
        choices=["ebola"],
        help="shipped counts; without --generation-time, with the paper's period and priors",
    )
    options.add_seed_option(parser)
    options.add_model_options(parser)
    options.add_sampler_options(parser)
    add_reading_options(parser)


def data_from(args: argparse.Namespace) -> Incidence:
    """The counts in their population. Call it before ``model_from``, for the example's sake."""
    if (args.file is None) == (args.example is None):
        raise InputError("Give either a FILE of counts or --example ebola.")
    if args.example:
        return _example(args)
    data = read_from_arguments(args, **options.population_from(args))
    if data.groups and data.susceptible is None:
        example = shlex.quote(",".join(f"{name}=N" for name in data.groups[:_MOST_SHOWN]))
        rest = ", and so on" * (len(data.groups) > _MOST_SHOWN)
        raise InputError(f"Groups need their populations. Give --susceptible {example}{rest}.")
    if args.susceptible is None and _is_closed(args):  # More likely forgotten than meant.
        raise InputError(
            "Give --generation-time TIME, the mean time from one infection to the next, to fit the "
            "model for real outbreaks. Or, for a plain model, give the people at the start: "
            f"--susceptible N (or {options.UNLIMITED}) and --infectious N."
        )
    return data


def _is_closed(args: argparse.Namespace) -> bool:
    """Whether the options ask for none of the pieces of a real outbreak."""
    pieces = options.given(args, ("generation_time", "surveillance", "imported", *OFF_AT_ZERO))
    return not pieces and not _named_priors(args) & {"infectious", "susceptible_share"}


def _named_priors(args: argparse.Namespace) -> set[str]:
    return {text.partition("=")[0].strip() for text in args.prior}


def _run_fit(args: argparse.Namespace) -> int:
    check_outputs(args, "out", "report", "checkpoint")
    data = data_from(args)
    key = options.key_from(args.seed)
    model = options.model_from(args, data.time_of)

    from pdsir_jax.cli.printing import fit_as_json, fit_as_text
    from pdsir_jax.results.record import user_words
    from pdsir_jax.sampling.fitting import ConvergenceWarning, fit

    wording = user_words(args.title, args.counted)
    printer = options.WarningPrinter()
    with printer.catching(ConvergenceWarning), options.compilation_cache():
        result = fit(key, model, data, **options.sampler_options_from(args))
    result.run.update(wording, command=shlex.join(["pdsir", *args.words]), seed=args.seed)
    with options.compilation_cache():
        write_all(
            args.out and partial(result.save, args.out),
            lambda: print(fit_as_json(result) if args.json else fit_as_text(result)),
            partial(printer.print, result.warnings),
            args.report and partial(result.report, args.report),
        )
    return 0 if result.converged else options.NOT_CONVERGED


def _example(args: argparse.Namespace) -> Incidence:
    """The example's counts. In a plain model, the paper's choices fill in what was left open."""
    for option in fields(Options):
        if getattr(args, option.name):
            flag = option.name.strip("_").replace("_", "-")
            raise InputError(f"--{flag} is for reading a FILE, and does not apply to --example.")
    data, named = load_example(args.example), _named_priors(args)
    if args.generation_time is not None or "infectious" in named:
        data = replace(data, infectious=None)
    data = replace(data, **options.population_from(args))
    print(*data.notes, sep="\n", file=sys.stderr)
    if args.generation_time is not None:
        return data
    if args.period is None:
        args.period, args.shape = "weibull", args.shape or "2"
    as_in_paper = (args.period, args.shape) == ("weibull", "2") and not (
        args.change_point
        or args.reporting
        or args.delay
        or args.event
        or args.latent_period
        or args.model == "seir"
        or data.susceptible is None
        or not _is_closed(args)
    )
    for first, second in (("beta", "R0"), ("lam", "mean_period")):
        if as_in_paper and not named & {first, second}:
            args.prior = [*args.prior, f"{first}=Gamma(0.01,1)"]
    return data


def table_as_json(table: "pd.DataFrame") -> dict[Any, Any]:
    """Rows by name, with ``null`` for a number that JSON cannot hold."""
    return {
        name: {column: value if math.isfinite(value) else None for column, value in row.items()}
        for name, row in table.to_dict(orient="index").items()
    }


def rows_as_json(table: "pd.DataFrame") -> list[Any]:
    """With dates as text, and ``null`` for a number that JSON cannot hold."""
    dates = {n: x.astype(str).where(x.notna()) for n, x in table.select_dtypes("datetime").items()}
    return list(json.loads(table.assign(**dates).to_json(orient="records")))
