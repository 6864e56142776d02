"""What the experiments share: the paper's settings, options, and writing results."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from matplotlib.figure import Figure

import pdsir_jax as pdsir

EDGES = np.linspace(0, 6, 11)
SETTING = {"edges": EDGES, "susceptible": 1000, "infectious": 10}
WEIBULL = pdsir.Weibull(2)
PAPER_MODEL = pdsir.SIR(WEIBULL, {"beta": dist.Gamma(0.01, 1), "lam": dist.Gamma(0.01, 1)})
AUTHORS_MODEL = pdsir.SIR(WEIBULL, {"beta": dist.Gamma(0.01, 1), "lam": dist.Gamma(1, 1)})
PAPER_DATA = pdsir.Incidence([12, 13, 21, 46, 91, 127, 156, 151, 88, 41], **SETTING)
TABLE_1_TRUTH = {"beta": 0.0025, "lam": 1}
PARAMETERS = ["beta", "lam", "R0"]
KEY = jax.random.key(2022)


def options(
    description: str | None, argv, choices=(), **counts: tuple[int, int]
) -> argparse.Namespace:
    """``--quick``, ``--out``, and an option for each of ``counts``: (full size, quick size)."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--out", type=Path, default=Path("results"), help="the output folder")
    if choices:
        parser.add_argument("--only", nargs="+", choices=choices, help="(default: all)")
    for name, (full, _) in counts.items():
        parser.add_argument(f"--{name}", type=int, help=f"(default: {full})")
    args = parser.parse_args(argv)
    for name, sizes in counts.items():
        setattr(args, name, getattr(args, name) or sizes[args.quick])
    args.out.mkdir(parents=True, exist_ok=True)
    return args


def quietly(function: Callable, *args, **keywords):
    """Call it without the warning on convergence, for runs whose tables report it themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdsir.ConvergenceWarning)
        return function(*args, **keywords)


def one_long_chain(data: pdsir.Incidence, iterations: int, model=PAPER_MODEL, **keywords):
    """One chain that keeps every tenth draw, as the paper does, and the CPU seconds it took."""
    keywords = {"num_warmup": iterations // 20, "thin": 10, "keep_paths": 0} | keywords
    run = partial(quietly, pdsir.fit, KEY, model, data, num_chains=1)
    run(num_samples=10, **keywords | {"num_warmup": 0})  # To compile.
    started = time.process_time()
    fit = run(num_samples=iterations // keywords["thin"], **keywords)
    return fit, time.process_time() - started


def compartments(infections, removals, susceptible: int, infectious: int, times) -> dict:
    """S, I and R at ``times``."""
    infected = np.searchsorted(np.sort(infections), times, side="right")
    removed = np.searchsorted(np.sort(removals), times, side="right")
    return {"S": susceptible + infectious - infected, "I": infected - removed, "R": removed}


def panels(columns: int, rows: int = 1, width: float = 2.7, **keywords):
    figure = Figure(figsize=(width * columns, 2.4 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **keywords).ravel()


def save(args: argparse.Namespace, name: str, table: pd.DataFrame, figure: Figure | None = None):
    """Write and print the table, write the figure, and return the table."""
    table.to_csv(args.out / f"{name}.csv")
    if figure is not None:
        figure.savefig(args.out / f"{name}.png", dpi=80)
    print(f"\n{name}\n{table.to_string(float_format='{:.4g}'.format)}", flush=True)
    return table
