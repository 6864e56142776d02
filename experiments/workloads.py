"""What the benchmark times. As a script, it measures each workload named on standard input."""

import json
import resource
import sys
import time
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC

import pdsir_jax as pdsir
from experiments.common import (
    AUTHORS_MODEL,
    EDGES,
    KEY,
    PAPER_DATA,
    PAPER_MODEL,
    PARAMETERS,
    SETTING,
    WEIBULL,
    quietly,
)
from pdsir_jax.results.diagnostics import mixing

LOG_NORMAL = {"R0": dist.LogNormal(0.7, 0.5), "mean_period": dist.LogNormal(0, 0.5)}
TRUTH = {"R0": 2, "lam": 1}
REAL_FILES = {
    "diamond-princess": ("covid_diamond_princess.csv", 3710, {}),
    "zika": ("zika_girardot_2015.csv", 102_225, {"gaps": "zero"}),
    "hagelloch": (
        "measles_hagelloch_1861_linelist.csv",
        200,
        {"line_list": True, "time": "date_of_prodrome"},
    ),
}


def simulated(model, susceptible=1000, truth=TRUTH, **setting):
    setting = {
        "edges": EDGES,
        "susceptible": susceptible,
        "infectious": susceptible // 100,
    } | setting
    return model, pdsir.simulate(KEY, model, truth, **setting).data


def workload(name: str, folder: Path):
    """The model, the data and the options of a workload. Without ``num_samples``, it converges."""
    fixed = {"num_chains": 2, "num_samples": 6000}
    if name in REAL_FILES:
        file, susceptible, reading = REAL_FILES[name]
        data = pdsir.read_incidence(folder / file, susceptible=susceptible, infectious=1, **reading)
        return PAPER_MODEL, data, fixed
    if name.startswith("scale-"):
        return *simulated(PAPER_MODEL, 10 ** int(name[-1])), fixed | {
            "num_samples": 6000 // int(name[-1]) ** 2 * 4
        }
    ebola, half = pdsir.load_example("ebola"), replace(AUTHORS_MODEL, reporting=0.5)
    seir = pdsir.SEIR(
        WEIBULL, WEIBULL, AUTHORS_MODEL.priors | {"mean_latent_period": dist.LogNormal(-0.7, 0.2)}
    )
    gap = replace(
        PAPER_DATA, counts=[None if k == 4 else n for k, n in enumerate(PAPER_DATA.counts)]
    )

    plain = pdsir.SIR(WEIBULL, LOG_NORMAL)

    def delayed():
        priors = LOG_NORMAL | {"mean_delay": dist.LogNormal(np.log(0.5), 0.2)}
        model = pdsir.SIR(WEIBULL, priors, delay=pdsir.Gamma(2))
        return *simulated(model, truth=TRUTH | {"mean_delay": 0.5}), fixed

    def unknown_reporting(priors: dict):
        model = pdsir.SIR(WEIBULL, priors, reporting=dist.Beta(10, 10))
        return model, simulated(half)[1], fixed | {"num_samples": 12_000}

    def half_reported(susceptible: int):
        counts = np.array([15, 26, 42, 56, 61, 55, 44, 31, 21, 13]) * susceptible // 1000
        data = pdsir.Incidence(counts, np.arange(11), susceptible, susceptible // 100)
        return pdsir.SIR(priors=LOG_NORMAL, reporting=0.5), data, fixed | {"num_samples": 3000}

    def grouped(groups: int, priors=LOG_NORMAL, pooled=False):
        """Groups of about equal size, each with most of its contacts among its neighbours."""
        places = np.arange(groups)
        model = pdsir.SIR(WEIBULL, priors, contacts=1 / (1 + abs(places - places[:, None])))
        people = {
            name: np.bincount(np.arange(n) % groups, minlength=groups)
            for name, n in (("susceptible", 1000), ("infectious", 10))
        }
        truth = TRUTH | dict.fromkeys(priors.keys() - LOG_NORMAL.keys(), 1)
        data = pdsir.simulate(KEY, model, truth, edges=EDGES, **people).data
        return (plain, data.pooled, fixed) if pooled else (model, data, fixed)

    workloads = {
        "paper": lambda: (PAPER_MODEL, PAPER_DATA, {"num_samples": 3000}),
        "paper-vmap": lambda: (PAPER_MODEL, PAPER_DATA, {"num_samples": 1000, "batching": "vmap"}),
        "ebola": lambda: (PAPER_MODEL, ebola, {"num_samples": 6000}),
        "outbreak": lambda: (
            pdsir.outbreak_model(15),
            replace(ebola, infectious=None),
            {"num_chains": 2, "num_samples": 2000},
        ),
        "hidden-1000": lambda: half_reported(1000),
        "hidden-20000": lambda: half_reported(20_000),
        "pdsir-paper": lambda: (
            PAPER_MODEL,
            PAPER_DATA,
            fixed | {"sampler": "pdsir", "rho": 0.2, "num_warmup": 100},
        ),
        "pdsir-ebola": lambda: (
            PAPER_MODEL,
            ebola,
            fixed | {"sampler": "pdsir", "rho": 0.1, "num_warmup": 100},
        ),
        "log-normal-priors": lambda: (pdsir.SIR(WEIBULL, LOG_NORMAL), PAPER_DATA, fixed),
        "gamma-period": lambda: (pdsir.SIR(pdsir.Gamma(3), PAPER_MODEL.priors), PAPER_DATA, fixed),
        "seir-onsets": lambda: (
            *simulated(
                seir, truth=TRUTH | {"mean_latent_period": 0.5}, edges=2 * EDGES, event="onset"
            ),
            fixed,
        ),
        "removals": lambda: (*simulated(AUTHORS_MODEL, event="removal"), fixed),
        "reporting-known": lambda: (*simulated(half), fixed),
        "reporting-unknown": lambda: unknown_reporting(LOG_NORMAL),
        "reporting-unknown-vague": lambda: unknown_reporting(AUTHORS_MODEL.priors),
        "two-streams": lambda: (*simulated(plain, removals=True), fixed),
        "delay": delayed,
        "one-stream": lambda: (*simulated(plain), fixed),
        **{f"groups-{n}": partial(grouped, n) for n in (1, 4, 16)},
        **{f"groups-{n}-pooled": partial(grouped, n, pooled=True) for n in (1, 4)},
        "groups-4-susceptibility": lambda: grouped(
            4, LOG_NORMAL | {"susceptibility": dist.LogNormal(0, 0.5)}
        ),
        "gap": lambda: (AUTHORS_MODEL, gap, fixed),
        "half-of-10000": lambda: (*simulated(half, 13_000), {}),
        "1000-intervals": lambda: (
            *simulated(
                pdsir.SIR(WEIBULL),
                10**8,
                {"R0": 1.02, "mean_period": 10},
                infectious=40,
                edges=np.arange(1001),
            ),
            {"num_samples": 100},
        ),
        "million": lambda: (
            *simulated(PAPER_MODEL, 1_270_000),
            {"num_chains": 2, "target_ess": 200},
        ),
    }
    return workloads[name]()


def measure_fit(name: str, folder: Path, quick: bool, key) -> dict:
    model, data, options = workload(name, folder)
    if quick:
        options |= {"num_samples": 200, "num_warmup": 50}
    fit = quietly(pdsir.fit, key, model, data, **options)
    iterations = fit.run["iterations"] * fit.run["num_chains"]
    each = fit.summary().ess_bulk
    ess = each.min() if name == "outbreak" else each[PARAMETERS].min()
    return {
        "cases": data.total,
        "converged": fit.converged,
        "ess": ess,
        "iterations": iterations,
    } | fit.timings


def measure_numpyro(key, draws: int = 4000) -> dict:
    def model():
        values = {name: numpyro.sample(name, prior) for name, prior in LOG_NORMAL.items()}
        pdsir.numpyro.epidemic("cases", pdsir.SIR(WEIBULL), PAPER_DATA, values)

    jax.config.update("jax_enable_x64", True)
    kernel = pdsir.numpyro.EpidemicNUTS(model)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=draws, progress_bar=False)
    mcmc.warmup(key)

    # MCMC.run compiles its loop on every call, so the same loop is compiled here, off the clock.
    def sample(state):
        return jax.lax.scan(lambda s, _: (kernel.sample(s, (), {}), s.z), state, length=draws)[1]

    loop = jax.jit(sample).lower(mcmc.last_state).compile()
    started = time.perf_counter()
    logs = jax.device_get(loop(mcmc.last_state))
    seconds = time.perf_counter() - started
    R0, period = (np.exp(logs[name])[None] for name in LOG_NORMAL)
    jax.config.update("jax_enable_x64", False)
    return {
        "ess": min(mixing(v)[0] for v in (R0, period, R0 / period)),
        "iterations": draws,
        "sampling": seconds,
    }


def measure_study(replicates: int = 24) -> dict:
    """Seconds per replicate of a study, and of one compiled fit, at the same fixed length."""
    length = {"num_warmup": 200, "num_samples": 500, "keep_paths": 0}
    fits = [quietly(pdsir.fit, KEY, AUTHORS_MODEL, PAPER_DATA, **length) for _ in range(7)][1:]
    for _ in range(2):  # The first run compiles.
        started = time.perf_counter()
        quietly(
            pdsir.coverage,
            KEY,
            AUTHORS_MODEL,
            TRUTH,
            **SETTING,
            num_replicates=replicates,
            **length,
        )
    single = np.mean([fit.timings["warmup"] + fit.timings["sampling"] for fit in fits])
    return {"replicate": (time.perf_counter() - started) / replicates, "single": single}


if __name__ == "__main__":
    folder, quick, seen = Path(sys.argv[1]), sys.argv[2] == "quick", Counter()
    for name in map(str.strip, sys.stdin):
        key = jax.random.key(2022 + seen[name])
        special = {"numpyro": partial(measure_numpyro, key), "study": measure_study}.get(name)
        result = special() if special else measure_fit(name, folder, quick, key)
        result["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        seen[name] += 1
        print(json.dumps(result), flush=True)
