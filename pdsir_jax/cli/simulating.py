"""The ``simulate`` and ``coverage`` commands."""

import argparse
import json
import sys
from typing import Any

import numpy as np

from pdsir_jax.cli import options
from pdsir_jax.cli.fitting import table_as_json
from pdsir_jax.cli.outputs import check_outputs, write_all
from pdsir_jax.cli.reading import print_intervals
from pdsir_jax.data.groups import listed, names_in
from pdsir_jax.data.incidence import Incidence, empty_counts
from pdsir_jax.data.series import MAX_INTERVALS
from pdsir_jax.runtime.checks import InputError, positive_number, whole_number
from pdsir_jax.runtime.files import replacing


def add_simulate_command(commands: Any) -> None:
    parser = commands.add_parser(
        "simulate",
        help="simulate an outbreak",
        description="Simulate an outbreak exactly, and print its counts as CSV for 'pdsir fit'.",
    )
    _add_outbreak_options(parser)
    parser.set_defaults(run=_run_simulate)


def add_coverage_command(commands: Any) -> None:
    parser = commands.add_parser(
        "coverage",
        help="simulate and fit many outbreaks",
        description="Simulate and fit replicates, and report how often the intervals cover the "
        "truth. Without --param, parameters come from the priors: simulation-based calibration.",
    )
    _add_outbreak_options(parser)
    parser.add_argument("--replicates", "--num-replicates", type=int, required=True, metavar="N")
    parser.add_argument("--level", type=float, default=0.9, help="of the intervals (default: 0.9)")
    parser.add_argument("--json", action="store_true", help="print the results as one JSON object")
    parser.add_argument("--out", metavar="FILE", help="write every replicate's results as CSV")
    parser.add_argument("--rank-plot", metavar="FILE", help="draw the ranks of the truth as PNG")
    options.add_sampler_options(parser)
    group = parser.add_argument_group("several hosts", "Run the same command on every host.")
    group.add_argument("--coordinator", metavar="HOST:PORT", help="the address of process 0")
    group.add_argument("--num-processes", type=int, metavar="N")
    group.add_argument("--process-id", type=int, metavar="N", help="from 0")
    parser.set_defaults(run=_run_coverage)


def _add_outbreak_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--param",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a true value, such as R0=2, or R0=2,1 with a change point, or susceptibility=1,2 "
        "for two groups (repeatable)",
    )
    parser.add_argument("--end", type=float, metavar="TIME", help="the time to stop at")
    parser.add_argument("--intervals", type=int, metavar="K", help="equal intervals up to --end")
    parser.add_argument("--edges", metavar="T0,T1,...", help="any intervals, in place of those two")
    parser.add_argument("--start-date", metavar="DATE", help="the date of the first edge")
    parser.add_argument(
        "--imported",
        action="append",
        metavar="N0,N1,...",
        help="known arrivals in each interval; with groups, NAME=N0,N1,... (repeatable)",
    )
    parser.add_argument("--removals", action="store_true", help="count removals as a second stream")
    parser.add_argument("--completeness", metavar="W0,W1,...", help="the share in of each count")
    options.add_seed_option(parser)
    options.add_model_options(parser)


def _outbreak_from(args: argparse.Namespace) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """The model, the true values, and the keywords that describe the setting."""
    if args.edges and args.end is None and args.intervals is None:
        edges: Any = options.numbers("--edges", args.edges)
    elif not args.edges and args.end is not None and args.intervals is not None:
        if whole_number("--intervals", args.intervals, 1) > MAX_INTERVALS:
            raise InputError(f"--intervals is above the limit of {MAX_INTERVALS:,}.")
        edges = np.linspace(0, positive_number("--end", args.end), args.intervals + 1)
    else:
        raise InputError("Give either --end and --intervals, or --edges.")
    population: dict[str, Any] = {"susceptible": None, "infectious": None}
    population |= options.population_from(args)
    if groups := names_in(population["susceptible"]):
        population["groups"] = groups
    counts = empty_counts(max(len(edges) - 1, 1), population["susceptible"], groups)
    if args.imported:
        population["imported"] = _arrivals(args.imported, groups, len(counts))
    if args.completeness is not None:
        population["completeness"] = options.numbers("--completeness", args.completeness)
    empty = Incidence(counts, edges, start_date=args.start_date, **population)
    if args.start_date and np.any(np.abs(np.diff(edges) - np.round(np.diff(edges))) > 1e-9):
        raise InputError("With --start-date, every interval must be a whole number of days.")
    texts = options.assignments("--param", args.param, "R0=2")
    values = {
        name: np.squeeze(options.numbers("--param", text)).tolist() for name, text in texts.items()
    }
    if args.susceptible is None:
        print(f"Without --susceptible, the population is {options.UNLIMITED}.", file=sys.stderr)
    if args.removals:
        population["removals"] = True
    return options.model_from(args, empty.time_of), values, {"edges": edges, **population}


def _arrivals(texts: list[str], groups: tuple[str, ...] | None, intervals: int) -> Any:
    if not groups:
        return options.numbers("--imported", texts[-1])
    arrivals = np.zeros((intervals, len(groups)))
    for text in texts:
        name, _, series = (part.strip() for part in text.rpartition("="))
        if name not in groups or len(numbers := options.numbers("--imported", series)) != intervals:
            raise InputError(
                f"With groups, --imported takes NAME=N0,N1,...: one of {listed(groups)}, and a "
                f"number for each of the {intervals} intervals. It got {text!r}."
            )
        arrivals[:, groups.index(name)] += numbers
    return arrivals


def _run_simulate(args: argparse.Namespace) -> int:
    from pdsir_jax.engines.exact.simulation import simulate

    key = options.key_from(args.seed)
    model, values, setting = _outbreak_from(args)
    with options.WarningPrinter().catching(), options.compilation_cache():
        outbreak = simulate(key, model, values, start_date=args.start_date, **setting)
    print_intervals(outbreak.data)
    return 0


def _run_coverage(args: argparse.Namespace) -> int:
    from pdsir_jax.sampling.fitting import ConvergenceWarning
    from pdsir_jax.studies import coverage
    from pdsir_jax.studies.hosts import join_hosts

    check_outputs(args, "out", "rank_plot", "checkpoint")
    key = options.key_from(args.seed)
    hosts = options.given(args, ("coordinator", "num_processes", "process_id"))
    if hosts and len(hosts) < 3:
        raise InputError("Give --coordinator, --num-processes and --process-id together.")
    if hosts:
        join_hosts(**hosts)
    model, values, setting = _outbreak_from(args)
    setting |= {"num_replicates": args.replicates, "level": args.level}
    printer = options.WarningPrinter()
    with printer.catching(ConvergenceWarning), options.compilation_cache():
        study = coverage(
            key, model, values or None, **setting, **options.sampler_options_from(args)
        )

    def write_table() -> None:
        with replacing(args.out) as temporary:
            study.replicates.to_csv(temporary, index=False)

    def plot_ranks() -> None:
        with replacing(args.rank_plot) as temporary:
            study.plot_ranks().savefig(temporary, format="png")

    if not args.process_id:
        write_all(
            lambda: _print_study(study, args),
            lambda: printer.print(study.warnings),
            args.out and write_table,
            args.rank_plot and plot_ranks,
        )
    return options.NOT_CONVERGED if study.num_unconverged else 0


def _print_study(study: Any, args: argparse.Namespace) -> None:
    counts = {
        n: getattr(study, f"num_{n}") for n in ("replicates", "died_out", "unconverged", "failed")
    }
    if args.json:
        parameters = table_as_json(study.summary())
        found = {"engine": study.engine, "parameters": parameters, "warnings": study.warnings}
        print(json.dumps(counts | found, indent=2))
    else:
        print(study.summary().to_string(float_format="{:.4g}".format), study, sep="\n\n")
