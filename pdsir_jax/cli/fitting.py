"""The ``fit`` command."""

import argparse
import json
import math
import shlex
import sys
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdsir_jax.cli import options
from pdsir_jax.cli.reading import add_reading_options, read_from_arguments
from pdsir_jax.data.examples import load_example
from pdsir_jax.data.groups import listed
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.data.reading.options import Options
from pdsir_jax.model.arguments import OFF_AT_ZERO
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.files import check_writable

if TYPE_CHECKING:
    import pandas as pd

    from pdsir_jax.results.fit import Fit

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
    pieces = options.given(args, ("generation_time", "imported", *OFF_AT_ZERO))
    return not pieces and not _named_priors(args) & {"infectious", "susceptible_share"}


def _named_priors(args: argparse.Namespace) -> set[str]:
    return {text.partition("=")[0].strip() for text in args.prior}


def _run_fit(args: argparse.Namespace) -> int:
    _check_files(args)
    data = data_from(args)
    key = options.key_from(args.seed)
    model = options.model_from(args, data.time_of)

    from pdsir_jax.sampling.fitting import ConvergenceWarning, fit

    printer = options.WarningPrinter()
    with printer.catching(ConvergenceWarning), options.compilation_cache():
        result = fit(key, model, data, **options.sampler_options_from(args))
    result.run.update(command=shlex.join(["pdsir", *args.words]), seed=args.seed)
    try:
        if args.out:
            result.save(args.out)
    finally:  # A full disk should not cost the results too.
        print(_as_json(result) if args.json else _as_text(result))
        printer.print(result.warnings)
    if args.report:
        result.report(args.report)
    return 0 if result.converged else options.NOT_CONVERGED


def _check_files(args: argparse.Namespace) -> None:
    taken = {Path(args.file).resolve(): "the input file"} if args.file else {}
    if args.contacts:
        taken[Path(args.contacts).resolve()] = "the contact matrix"
    for name, path in options.given(args, ("out", "report", "checkpoint")).items():
        target = check_writable(path).resolve()
        if target in taken:
            raise InputError(
                f"--{name} {path} would overwrite {taken[target]}. Choose another name."
            )
        taken[target] = f"the file of --{name}"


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
    dates = dict.fromkeys(table.select_dtypes("datetime").columns, str)
    return list(json.loads(table.astype(dates).to_json(orient="records")))


def _if_known(figures: Callable[[], Any]) -> Any:
    """R now may need latent paths, and a fit that was interrupted early has none."""
    try:
        return figures()
    except InputError:
        return None


def _as_json(fit: "Fit") -> str:
    from pdsir_jax.results.streams import has_late_reports

    result = {
        "engine": fit.engine,
        "converged": fit.converged,
        "parameters": table_as_json(fit.summary()),
        "warnings": fit.warnings,
        "priors": fit.priors,
        "timings": fit.timings,
        "now": _if_known(fit.now),
        "susceptible": fit.data.susceptible,
    }
    if fit.data.groups:
        result["susceptible"] = dict(
            zip(fit.data.groups, fit.data.susceptible.tolist(), strict=True)
        )
        result["groups"] = _if_known(lambda: table_as_json(fit.by_group()))
    if has_late_reports(fit):
        result["nowcast"] = _if_known(lambda: rows_as_json(fit.nowcast()))
    return json.dumps(result, indent=2)


def _as_text(fit: "Fit") -> str:
    from pdsir_jax.results.reports.findings import now_findings, nowcast_findings
    from pdsir_jax.results.summary import without_intervals

    model, data = fit.model, fit.data
    periods = f"infectious period {model.infectious_period!r}"
    if len(model.families) == 2:
        periods = f"latent period {next(iter(model.families.values()))!r}, {periods}"
    if model.delay is not None:
        periods += f", delay {model.delay!r}"
    unit = "days" if data.start_date else "the file's unit"
    lines = [f"Model: {type(model).__name__}, {periods}; time in {unit}"]
    lines.append(f"Engine: {fit.engine}")
    if data.susceptible is None:
        lines.append(f"Population: {options.UNLIMITED}, so susceptibles never run short")
    if data.groups:
        lines.append(_mixing(fit))
    if model.change_points:
        dated = data.start_date is not None
        times = (
            data.dates(model.change_points).astype("datetime64[D]")
            if dated
            else model.change_points
        )
        lines.append(f"Transmission changes at: {', '.join(map(str, times))}")
    headline = _if_known(lambda: now_findings(fit)) or [] if model.drift is not None else []
    headline += _if_known(lambda: nowcast_findings(fit)) or []
    lines = [*headline, "", *lines] if headline else lines
    if data.removals is not None and model.removal_reporting == 1.0:
        lines.append(
            "Removals: every one is counted. If they are deaths and some cases recover, give "
            "--removal-reporting"
        )
    for name in (*sorted(OFF_AT_ZERO), "reversion", "between"):
        if isinstance(value := getattr(model, name), float):
            lines.append(f"Fixed: {name} = {value:.4g}")
    lines += [f"Prior: {name} ~ {text}" for name, text in fit.priors.items()]
    formats: Any = {
        "ess_bulk": "{:.0f}".format,
        "ess_tail": "{:.0f}".format,
        "r_hat": "{:.3f}".format,
        "mcse": "{:.2g}".format,
    }
    rows = fit.summary() if model.drift is None else without_intervals(fit.summary())
    table = rows.to_string(float_format="{:.4g}".format, formatters=formats)
    if model.drift is not None:
        table += "\nR0 has a value for each interval: --report plots R(t), and --json lists them."
    if data.groups and (groups := _if_known(fit.by_group)) is not None:
        table += "\n\n" + _groups_as_text(groups)
    return "\n".join([*lines, "", table, "", fit.verdict])


def _groups_as_text(groups: "pd.DataFrame") -> str:
    """Each figure's median and range in one column, so that the table fits a terminal."""
    from pdsir_jax.results.phrases import number

    def percentages(shares: Any) -> str:
        median, lower, upper = (f"{number(100 * share)}%" for share in shares)
        return median if lower == upper else f"{median} ({lower} to {upper})"

    shown = groups.filter(["population", "counted"])
    for name in ("attack_rate", "onward_share"):
        if f"{name}_median" in groups:
            figures = groups[[f"{name}_{part}" for part in ("median", "lower", "upper")]]
            shown[name] = [percentages(row) for row in figures.to_numpy()]
    return f"By group, with medians and 90% ranges:\n{shown.rename_axis(None).to_string()}"


def _mixing(fit: "Fit") -> str:
    if fit.model.contacts is not None:
        mixing = "by the contact matrix"
    elif fit.model.between is not None:
        mixing = "within and between groups"
    else:
        mixing = "evenly, without --contacts or --between"
    return f"Groups: {listed(fit.data.groups)}; they mix {mixing}"
