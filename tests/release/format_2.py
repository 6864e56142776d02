"""The calls behind the files in format-2/, which release fd6714c wrote. Never change those files.

With that release installed, `python -m tests.release.format_2 FOLDER` writes them. Its batches
store the same arrays as its threads, so only threads are used.
"""

import json
import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
from arviz_stats.base import array_stats

import pdsir_jax as pdsir
from tests.cases import build
from tests.release.stored import KEY, ONSETS, SEIR, stopped, study

WEEKS = pdsir.Incidence(
    [2, 5, 3, 9, 6, 4], [0, 7, 14, 17, 31, 38, 45], 90, None, start_date="2024-03-01"
)
GROUP_MODEL, GROUP_DATA = build("groups-contacts")
PROBLEMS = {
    "drift": (pdsir.outbreak_model(10), WEEKS),
    "groups": (GROUP_MODEL, replace(GROUP_DATA, groups=["young", "old"])),
    "removals": build("seen-two-streams"),
    "gap": build("missing-interval"),
    "delay": build("seen-delay-incomplete"),
    "hidden": (
        pdsir.outbreak_model(10, reporting=dist.Beta(12, 4), removal_reporting=0.5),
        replace(WEEKS, removals=[0, 1, 1, 4, 3, 2], imported=[0, 1, 0, 0, 0, 0]),
    ),
    "seir": (SEIR, ONSETS),
}
FITS = {name: partial(pdsir.fit, KEY, *problem) for name, problem in PROBLEMS.items()}
SHORT = {"num_chains": 2, "num_samples": 100, "thin": 8, "keep_paths": 24}
LONG = {"num_chains": 2, "num_samples": 250, "thin": 16, "keep_paths": 12}
CHECK_DRAWS = 1999
backtest = partial(
    pdsir.backtest,
    KEY,
    *build("weibull"),
    origins=[2],
    horizon=1,
    num_chains=2,
    num_samples=150,
    keep_paths=12,
)


def as_columns(table):
    """A table as plain data, with its index among the columns."""
    flat = table.reset_index()
    dates = dict.fromkeys({"start", "end", "date"} & set(flat), str)
    rows = json.loads(flat.astype(dates).to_json(orient="records", date_format="iso"))
    return {str(column): [row[str(column)] for row in rows] for column in flat}


def answers(fit):
    """Everything that a fit says, as plain data."""
    bands, forecast = fit.bands(), fit.forecast(KEY)
    streams = {"draws": forecast.draws, "removal_draws": forecast.removal_draws}
    logs = {name: np.log1p(draws) for name, draws in streams.items() if draws is not None}
    tables = {
        "summary": fit.summary(),
        "bands": bands.table,
        "nowcast": fit.nowcast(),
        "check": fit.check(num_draws=CHECK_DRAWS),
        "forecast": forecast.table,
        "hub": forecast.to_hub(location="XX", target="cases").head(1),
    }
    if fit.data.groups:
        tables["by_group"] = fit.by_group()
    return {name: as_columns(table) for name, table in tables.items()} | {
        "priors": fit.priors,
        "now": fit.now(),
        "ended": {name: getattr(bands, name) for name in ("nobody_infectious", "outbreak_over")},
        "log_forecast": {
            name: {"mean": x.mean(0).tolist(), "mcse": (x.std(0) / len(x) ** 0.5).tolist()}
            for name, x in logs.items()
        },
    }


def reference(fit):
    """The posterior of the logs of R0 and the mean period, in the form of reference.json."""
    found = {}
    for name in ("R0", "mean_period"):
        draws = np.log(np.atleast_3d(fit.posterior[name].values)).transpose(2, 0, 1)
        figures = {"mean": np.mean, "sd": np.std, "mcse": array_stats.mcse}
        found[f"log_{name}"] = {key: [float(f(x)) for x in draws] for key, f in figures.items()}
    return found


def write_all(folder):
    for name, fit in FITS.items():
        fit(**SHORT).save(folder / f"{name}.netcdf")
        said = answers(pdsir.load(folder / f"{name}.netcdf"))
        said["posterior"] = reference(fit(num_chains=2, num_samples=2000, thin=5))
        with stopped("pdsir_jax.inference.driver._advance", 2):
            fit(checkpoint=folder / f"{name}-stopped.npz", **LONG)
        rows = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in said.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    with stopped("pdsir_jax.studies.running.score", 3):
        study(checkpoint=folder / "study-stopped.npz")
    backtest(checkpoint=folder / "backtest")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_all(Path(sys.argv[1]))
