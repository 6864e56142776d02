"""The ``pdsir`` command.

Commands import the library when they run, so that help and reading a file do not wait for JAX.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from pdsir_jax import __version__
from pdsir_jax.cli.answers import (
    add_counterfactual_command,
    add_forecast_command,
    add_report_command,
)
from pdsir_jax.cli.backtesting import add_backtest_command
from pdsir_jax.cli.fitting import add_fit_command
from pdsir_jax.cli.monitoring import add_monitor_command
from pdsir_jax.cli.reading import add_read_command
from pdsir_jax.cli.simulating import add_coverage_command, add_simulate_command
from pdsir_jax.runtime.checks import InputError

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The status is 0 if done, 2 for bad input and 3 if not converged."""
    parser = _Parser(
        prog="pdsir", description="Exact Bayesian inference for epidemics, from case counts."
    )
    parser.add_argument("--version", action="version", version=f"pdsir {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    add_fit_command(commands)
    add_monitor_command(commands)
    add_read_command(commands)
    add_forecast_command(commands)
    add_counterfactual_command(commands)
    add_report_command(commands)
    add_backtest_command(commands)
    add_simulate_command(commands)
    add_coverage_command(commands)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        words = list(sys.argv[1:] if argv is None else argv)
        args = parser.parse_args(words, argparse.Namespace(words=words))
        return int(args.run(args))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (InputError, OSError) as error:
        print(f"pdsir: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("pdsir: interrupted before there was a result.", file=sys.stderr)
        return INTERRUPTED
