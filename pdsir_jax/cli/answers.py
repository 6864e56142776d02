"""The ``forecast``, ``counterfactual`` and ``report`` commands, which work from a saved fit."""

import argparse
import json
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdsir_jax.cli import options
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.files import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd

    from pdsir_jax.results.fit import Fit
    from pdsir_jax.results.forecast import Forecast

_FIT_HELP = "a fit saved by 'pdsir fit --out'"
_NAMED_NUMBERS = re.compile(r"(.+?)=([-\d. ]+(?:,[-\d. ]+)*)(?:,|$)")
_FORECAST_OPTIONS = (
    ("--horizon", float, "TIME", "how far ahead, in days if dated (default: four intervals)"),
    ("--interval", float, "TIME", "the length of each interval (default: the data's last)"),
    ("--scale-beta", float, "FACTOR", "a factor on transmission from then on: 0.5 halves it"),
    ("--level", float, "P", "the probability between lower and upper (default: 0.9)"),
    ("--num-draws", int, "N", "simulations (default: 2000, fewer for large outbreaks)"),
)
_HUB_OPTIONS = (
    ("location", "TEXT", "the hub's code for the place"),
    ("target", "TEXT", "the hub's name for what is counted, such as 'wk inc flu hosp'"),
    ("reference_date", "DATE", "the day that has horizon 0 (default: the data's last)"),
    ("stream", "NAME", "counts (the default), or removals for a second stream"),
)


def add_wording_options(parser: argparse.ArgumentParser, *, title: bool = False) -> None:
    if title:
        parser.add_argument("--title", metavar="TEXT", help="the heading of the findings")
    parser.add_argument(
        "--counted", metavar="NOUN", help="your word for the counts, such as admissions"
    )


def add_forecast_command(commands: Any) -> None:
    parser = commands.add_parser(
        "forecast",
        help="forecast counts from a saved fit",
        description="Simulate future counts. 'end' is the next interval's start.",
    )
    parser.add_argument("fit", metavar="FIT", help=_FIT_HELP)
    for flag, kind, name, text in _FORECAST_OPTIONS:
        parser.add_argument(flag, type=kind, metavar=name, help=text)
    parser.add_argument(
        "--imported",
        metavar="N[,N...]",
        help="people who will arrive infectious: in every interval, or in each (default: 0); "
        "with groups, NAME=N[,N...],NAME=N",
    )
    parser.add_argument(
        "--completeness",
        metavar="W[,W...]",
        help="a factor on the chance of a report: in every interval, or in each (default: 1); "
        "with groups, also NAME=W[,W...],NAME=W",
    )
    options.add_seed_option(parser)
    add_wording_options(parser)
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print the results as one JSON object")
    output.add_argument(
        "--format", choices=("table", "hub"), help="hub prints quantiles as the hubs' CSV"
    )
    group = parser.add_argument_group("with --format hub")
    for name, kind_name, text in _HUB_OPTIONS:
        group.add_argument("--" + name.replace("_", "-"), metavar=kind_name, help=text)
    group.add_argument(
        "--locations",
        nargs="*",
        metavar="GROUP=CODE",
        help="submit groups, and any total, as places with these codes; alone, under their names",
    )
    parser.set_defaults(run=_run_forecast)


def add_counterfactual_command(commands: Any) -> None:
    parser = commands.add_parser(
        "counterfactual",
        help="say how many infections a change averted, from a saved fit",
        description="Simulate the outbreak again, as if transmission had stayed as it was.",
    )
    parser.add_argument("fit", metavar="FIT", help=_FIT_HELP)
    parser.add_argument(
        "--since",
        type=number_or_date,
        metavar="TIME",
        help="the time or ISO date from which it stays (default: the first change point)",
    )
    for flag, kind, name, text in _FORECAST_OPTIONS[2:]:
        parser.add_argument(flag, type=kind, metavar=name, help=text)
    options.add_seed_option(parser)
    add_wording_options(parser)
    parser.add_argument("--json", action="store_true", help="print the results as one JSON object")
    parser.add_argument("--plot", metavar="FILE", help="draw both outbreaks as PNG, SVG or PDF")
    parser.set_defaults(run=_run_counterfactual)


def add_report_command(commands: Any) -> None:
    parser = commands.add_parser(
        "report",
        help="write a report from a saved fit",
        description="Write the findings, plots and assumptions as one HTML page; print its name.",
    )
    parser.add_argument("fit", metavar="FIT", help=_FIT_HELP)
    parser.add_argument("--out", metavar="FILE", help="the page (default: FIT, ending in .html)")
    add_wording_options(parser, title=True)
    parser.set_defaults(run=_run_report)


def _run_forecast(args: argparse.Namespace) -> int:
    key, imported = (
        options.key_from(args.seed),
        _by_name("--imported", "0" if args.imported is None else args.imported, _arrivals),
    )
    labels = options.given(args, [name for name, *_ in _HUB_OPTIONS])
    if args.locations is not None:
        labels["locations"] = options.assignments("--locations", args.locations, "Ohio=39") or True
    if labels and args.format != "hub":
        flag = next(iter(labels)).replace("_", "-")
        raise InputError(f"--{flag} fills a column of the hubs' table. Add --format hub.")

    from pdsir_jax.results.reports.findings import forecast_finding
    from pdsir_jax.results.reports.surveillance import forecast_assumptions

    fit = _load(args)
    names = [flag[2:].replace("-", "_") for flag, *_ in _FORECAST_OPTIONS]
    settings = options.given(args, names)
    if args.completeness is not None:
        settings["completeness"] = _by_name("--completeness", args.completeness, _shares)
    forecast = fit.forecast(key, imported=imported, **settings)
    if args.format == "hub":
        _print_for_hub(forecast, labels)
        return _repeat_warnings(fit)
    table = _flat(fit, forecast.table)
    if args.json:
        result = {
            "converged": fit.converged,
            "engine": fit.engine,
            "event": fit.data.event,
            "level": forecast.level,
            "scale_beta": forecast.scale_beta,
            "assumptions": forecast_assumptions(fit),
            "forecast": table.to_dict(orient="records"),
            "warnings": fit.warnings + forecast.warnings,
        }
        print(json.dumps(result, indent=2))
    else:
        numbers = imported.values() if isinstance(imported, dict) else [imported]
        finding = forecast_finding(fit, forecast, with_arrivals=any(map(np.any, numbers)))
        ending = "\n".join([finding, *forecast_assumptions(fit), f"Engine: {fit.engine}."])
        print(*_as_text(fit, forecast, table), ending, sep="\n\n")
    return _repeat_warnings(fit)


def _run_counterfactual(args: argparse.Namespace) -> int:
    key, kind = options.key_from(args.seed), None if args.plot is None else picture_kind(args.plot)
    if kind:
        _spare_the_fit(Path(args.plot), args.fit, "plot", "--plot")

    from pdsir_jax.results.reports.findings import averted_finding
    from pdsir_jax.results.tables import central_range

    fit = _load(args)
    found = fit.counterfactual(
        key, **options.given(args, ("since", "scale_beta", "level", "num_draws"))
    )
    if args.json:
        ends = central_range(found.averted, found.level)
        result = {
            "converged": fit.converged,
            "engine": fit.engine,
            "level": found.level,
            "scale_beta": found.scale_beta,
            "averted": {name: float(value) for name, value in ends.items()},
            "counterfactual": _flat(fit, found.table).to_dict(orient="records"),
            "warnings": fit.warnings,
        }
        print(json.dumps(result, indent=2))
    else:
        print(averted_finding(fit, found), f"Engine: {fit.engine}.", sep="\n")
    if kind:
        with replacing(args.plot) as temporary:
            fit.plot(found).savefig(temporary, format=kind)
    return _repeat_warnings(fit)


def _load(args: argparse.Namespace) -> "Fit":
    """The saved fit, with any title and noun that were given in place of its own."""
    from pdsir_jax.results.fit import load
    from pdsir_jax.results.record import user_words

    fit = load(args.fit)
    fit.run.update(user_words(getattr(args, "title", None), args.counted))
    return fit


def _flat(fit: "Fit", table: "pd.DataFrame") -> "pd.DataFrame":
    """With any group as a column, and dates as text."""
    if fit.data.groups:
        table = table.droplevel("interval").reset_index()
    return table.astype({"start": str, "end": str}) if fit.data.start_date else table


def picture_kind(path: str) -> str:
    kind = Path(path).suffix[1:].lower()
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"--plot takes a name that ends in .png, .svg or .pdf, but got {path!r}.")
    check_writable(path)
    return kind


def number_or_date(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def _as_text(fit: "Fit", forecast: "Forecast", table: "pd.DataFrame") -> Iterator[str]:
    """A table for each stream."""
    from pdsir_jax.results.phrases import capital
    from pdsir_jax.results.streams import streams

    may_run_away = fit.model.drift is not None or fit.model.noise is not None
    for series in streams(fit):
        own = series.columns_of(table)
        if may_run_away and forecast.warnings:  # The mean would mislead.
            own = own.drop(columns="mean")
        heading = f"{capital(series.name)}:\n" * (fit.data.removals is not None)
        yield heading + own.to_string(index=False, formatters={"mean": "{:.1f}".format})


def _by_name(flag: str, text: str, parse: Callable[[str], Any]) -> Any:
    """Plain numbers, or a mapping from ``young=2,0,1,old=3``. A name may hold , and = too."""
    if "=" not in text:
        return parse(text)
    found = list(_NAMED_NUMBERS.finditer(text))
    named = {match[1].strip(): parse(match[2]) for match in found}
    if "".join(match[0] for match in found) != text or len(named) < len(found):
        raise InputError(
            f"{flag} takes numbers for each group once, such as young=1,old=0, but got {text!r}."
        )
    return named


def _shares(text: str) -> Any:
    return np.squeeze(options.numbers("--completeness", text))


def _arrivals(text: str) -> float | list[float]:
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"--imported takes the people who will arrive, such as 2 or 2,0,1,1, but got {text!r}."
        ) from None
    return numbers if len(numbers) > 1 else numbers[0]


def _print_for_hub(forecast: "Forecast", labels: dict[str, Any]) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        table = forecast.to_hub(**labels)
    print(table.to_csv(index=False, lineterminator="\n"), end="")
    for warning in caught:
        print(f"Warning: {warning.message}", file=sys.stderr)


def _run_report(args: argparse.Namespace) -> int:
    fit = _load(args)
    target = Path(args.fit).with_suffix(".html") if args.out is None else Path(args.out)
    _spare_the_fit(target, args.fit, "report", "--out")
    fit.report(target)
    print(target)
    return _repeat_warnings(fit)


def _spare_the_fit(target: Path, fit: str, what: str, flag: str) -> None:
    if target.exists() and Path(fit).exists() and target.samefile(fit):
        raise InputError(f"The {what} would overwrite the fit, {fit}. Give {flag} another name.")


def _repeat_warnings(fit: "Fit") -> int:
    for sentence in fit.warnings:
        print(f"Warning: {sentence}", file=sys.stderr)
    return 0 if fit.converged else options.NOT_CONVERGED
