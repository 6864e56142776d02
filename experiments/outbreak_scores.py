"""Score forecasts of real outbreaks, by the model for them and by a plain one.

The file is a JSON list of series, each with ``name``, ``counts``, ``interval_days``,
``population`` (or null) and ``generation_time`` in days.
"""

import argparse
import json
import math
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import pdsir_jax as pdsir
from experiments.common import WEIBULL, quietly, save
from pdsir_jax.studies.origins import usual_origins

GENERATION_PER_PERIOD = 2 / math.pi  # Of a Weibull(2) period.


def run_backtest(series: dict, plain: bool) -> pdsir.Backtest:
    counts, step, time = series["counts"], series["interval_days"], series["generation_time"]
    data = pdsir.Incidence(counts, step * np.arange(len(counts) + 1), series.get("population"))
    model, options = pdsir.outbreak_model(time), {}
    if plain:
        period = dist.LogNormal(math.log(time / GENERATION_PER_PERIOD), 0.2)
        model, options = pdsir.SIR(WEIBULL, {"mean_period": period}), {"max_iterations": 6000}
        data = data.with_population(susceptible=data.susceptible, infectious=counts[0] or 1)
    options |= {"origins": usual_origins(data), "horizon": 7 if step == 1 else 4 * step}
    return quietly(pdsir.backtest, jax.random.key(0), model, data, **options)


def figures(result: pdsir.Backtest) -> dict:
    origins = result.summary()
    counted = {"origins": len(origins), "failed": origins.failed.sum()}
    wanted = {name: result.overall[name] for name in ("score", "cover90", "cover50", "intervals")}
    return wanted | {"converged": origins.converged.mean()} | counted


def pooled(rows: pd.DataFrame) -> dict:
    """The geometric mean of the series' scores, and shares of all their counts and fits."""
    shares = {"cover90": "intervals", "cover50": "intervals", "converged": "origins"}
    return (
        {"score": np.exp(np.log(rows.score).mean())}
        | {name: np.average(rows[name], weights=rows[total]) for name, total in shares.items()}
        | rows[["intervals", "origins", "failed"]].sum().to_dict()
    )


def main(argv=None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--model", choices=("outbreak", "plain"), help="(default: both)")
    parser.add_argument("--out", type=Path, default=Path("results"), help="the output folder")
    args = parser.parse_args(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    rows = {}
    for model in [args.model] if args.model else ["outbreak", "plain"]:
        own = {}
        for series in json.loads(args.file.read_text("utf-8")):
            result = run_backtest(series, model == "plain")
            own[model, series["name"]] = figures(result)
            print(model, series["name"], result, *result.warnings, flush=True)
        rows |= own | {(model, "all"): pooled(pd.DataFrame(own.values()))}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["model", "series"])
    return save(args, "outbreak_scores", table)


if __name__ == "__main__":
    main()
