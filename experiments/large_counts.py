"""The approximate engine's speed, beside the exact engine's, and its coverage.

Times are CPU seconds of compiled programs. Italy's counts are read from ``--data``, if there.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import pdsir_jax as pdsir
from experiments.common import EDGES, KEY, PARAMETERS, WEIBULL, quietly
from experiments.workloads import LOG_NORMAL, TRUTH, simulated


def timed(model, data, **options) -> dict:
    """The least ESS, and the fit's CPU time shared out as its clock time is."""
    quietly(pdsir.fit, KEY, model, data, **options | {"num_samples": 10, "num_warmup": 0})
    started = time.process_time()
    fit = quietly(pdsir.fit, KEY, model, data, **options)
    cpu, stages = time.process_time() - started, ("warmup", "sampling")
    share = cpu / sum(fit.timings[stage] for stage in stages)
    ess = fit.summary().ess_bulk.filter(PARAMETERS).min()
    return {"ess": ess} | {stage: share * fit.timings[stage] for stage in stages}


def speed(folder: Path) -> dict:
    model, data = simulated(pdsir.SIR(WEIBULL, LOG_NORMAL, reporting=0.5), 100_000)
    brief = {"num_chains": 1, "keep_paths": 0}
    exact = timed(model, data, engine="exact", num_warmup=300, num_samples=600, **brief)
    options = {"engine": "approximate", "num_samples": 5000, **brief}
    ours = timed(model, data, **options)
    people = {"susceptible": 1000 * data.susceptible, "infectious": 1000 * data.infectious}
    larger = timed(model, replace(data, counts=1000 * data.counts, **people), **options)
    rates = [each["ess"] / each["sampling"] for each in (exact, ours, larger)]
    rows = {
        "half of 100,000: exact, ESS": exact["ess"],
        "half of 100,000: exact, ESS per second": rates[0],
        "half of 100,000: approximate, ESS per second": rates[1],
        "half of 100,000: approximate over exact": rates[1] / rates[0],
        "a thousand times the cases: cost of an effective draw": rates[1] / rates[2],
    }
    if (file := folder / "covid_italy_2020.csv").exists():
        italy = pdsir.read_incidence(file, to="2020-04-21")
        found = timed(pdsir.outbreak_model(3.6), italy, engine="approximate")
        rows["Italy: the whole compiled fit, seconds"] = found["warmup"] + found["sampling"]
    return rows


def coverage(replicates: int) -> dict:
    """Exactly simulated outbreaks of about 10,000 cases."""
    model, setting = pdsir.SIR(WEIBULL, LOG_NORMAL), {"susceptible": 12_500, "infectious": 125}
    options = {"engine": "approximate", "num_chains": 1, "num_samples": 600}
    study = quietly(
        pdsir.coverage,
        KEY,
        model,
        TRUTH,
        edges=EDGES,
        num_replicates=replicates,
        **setting,
        **options,
    )
    covered = study.summary().coverage
    rows = {"coverage: cases on average": np.mean(study.replicates.cases)}
    return rows | {f"coverage of 90% intervals: {name}": covered[name] for name in PARAMETERS}


def main(argv=None) -> pd.Series:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("data"))
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--only", choices=("speed", "coverage"))
    args, rows = parser.parse_args(argv), {}
    rows |= {} if args.only == "coverage" else speed(args.data)
    rows |= {} if args.only == "speed" else coverage(args.replicates)
    print(json.dumps(rows, indent=1))
    return pd.Series(rows)


if __name__ == "__main__":
    main()
