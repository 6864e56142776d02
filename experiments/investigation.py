"""What superspreading and change points cost on Kikwit, and what counts of MERS tell of k.

    python -m experiments.investigation FOLDER

FOLDER holds the two files named below. docs/reference/reading.md credits their sources.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd

import pdsir_jax as pdsir
from experiments.common import KEY, quietly, save

DISPERSION = dist.LogNormal(np.log(0.5), 1.5)


def kikwit(folder: Path, only) -> pd.DataFrame:
    """The CPU seconds of a default fit, after a run that compiles its programs."""
    file, options = folder / "ebola_kikwit_1995.csv", {"count": "onset", "from_": "1995-03-06"}
    data = pdsir.read_incidence(file, susceptible=200_000, **options)
    control, first, last = map(data.time_of, ("1995-05-09", "1995-04-15", "1995-05-31"))
    variants = {
        "none": {},
        "dispersion": {"dispersion": DISPERSION},
        "known change": {"change_points": [control]},
        "unknown change": {"change_points": [dist.Uniform(first, last)]},
        "change under drift": {"change_points": [control], "drift": dist.LogNormal(-2.56, 0.5)},
        "generation_sd": {"generation_sd": 9.3},
        "generation_sd, with latency": {"generation_sd": 6},
        "generation_uncertainty": {"generation_uncertainty": 0},
        "incubation": {"incubation": (9.1, 7.3)},
    }
    rows = {}
    for name in only or variants:
        model, started = pdsir.outbreak_model(15, **variants[name]), time.process_time()
        quietly(pdsir.fit, KEY, model, data, num_warmup=0, num_samples=10)
        compiled = time.process_time()
        fit = pdsir.fit(KEY, model, data)
        rows[name] = {
            "compiling": compiled - started,
            "seconds": time.process_time() - compiled,
            "iterations": fit.run["iterations"],
            "slowest": fit.summary().ess_bulk.idxmin(),
            "converged": fit.converged,
        }
        print(name, rows[name], flush=True)
    table = pd.DataFrame(rows).T.infer_objects()
    return table.assign(ratio=table.seconds / table.seconds.iloc[0])


def mers(folder: Path, only) -> pd.DataFrame:
    """The posterior of k, as the model is given more ways to explain clusters of cases."""
    file, options = (
        folder / "mers_saudi_arabia_2014.csv",
        {"count": "local", "imported": "imported"},
    )
    data = pdsir.read_incidence(file, susceptible=None, infectious=0, **options)
    variants = {"constant R": {"drift": None, "noise": None}, "drift and noise": {}}
    rows = {}
    for name in only or variants:
        model = pdsir.outbreak_model(7, dispersion=DISPERSION, **variants[name])
        fit = quietly(
            pdsir.fit, KEY, model, data, num_chains=2, num_samples=3000, thin=10, keep_paths=0
        )
        rows[name] = fit.summary().loc["dispersion", ["q05", "q50", "q95", "ess_bulk", "r_hat"]]
        print(name, rows[name].to_dict(), flush=True)
    return pd.DataFrame(rows).T


def main(argv=None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results"), help="the output folder")
    for name in ("kikwit", "mers"):
        parser.add_argument(f"--{name}", nargs="*", metavar="VARIANT", help="run only these")
    args = parser.parse_args(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    chosen = [f for f in (kikwit, mers) if getattr(args, f.__name__) is not None]
    for study in chosen or (kikwit, mers):
        save(args, study.__name__, study(args.folder, getattr(args, study.__name__)))


if __name__ == "__main__":
    main()
