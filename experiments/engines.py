"""The approximate engine beside the exact one, on simulated outbreaks with each feature.

The exact posteriors take most of the time, so they are kept in the output folder and reused.
"""

import json
import warnings
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import pdsir_jax as pdsir
from experiments.common import KEY, WEIBULL, options, save
from pdsir_jax.data.description import describe_data
from pdsir_jax.results.diagnostics import scalar_draws

EDGES = np.linspace(0, 6, 13)
PRIORS = {"R0": dist.LogNormal(0.7, 0.5), "mean_period": dist.LogNormal(0, 0.5)}
TRUTH = {"R0": 2.2, "mean_period": 0.9}
PLAIN = pdsir.SIR(WEIBULL, PRIORS)
SIZES = (50, 150, 500, 2500)
SMALL_TOO = ("plain", "half-reported", "onsets", "outbreak")  # These run at every size.


def setting_of(feature: str, cases: int) -> tuple:
    """The model to fit, and the model, parameters and setting to simulate."""
    people = round(1.3 * cases)
    setting = {"edges": EDGES, "susceptible": people, "infectious": max(people // 100, 2)}
    latent, delay = dist.LogNormal(np.log(0.3), 0.2), dist.LogNormal(np.log(0.4), 0.2)
    features = {
        "plain": (PLAIN, {}, {}),
        "exponential": (pdsir.SIR(priors={"beta": dist.Gamma(0.01, 1), "lam": dist.Gamma(1, 1)}),),
        "log-normal": (replace(PLAIN, infectious_period=pdsir.LogNormal(0.6)),),
        "unknown-shape": (
            pdsir.SIR(pdsir.Gamma(dist.Uniform(1.5, 6)), PRIORS | {"R0": dist.Uniform(1, 4)}),
            {"shape": 3},
        ),
        "uneven": (PLAIN, {}, {"edges": [0, 0.7, 1.2, 2.1, 2.5, 3.3, 3.7, 4.6, 6]}),
        "onsets": (
            pdsir.SEIR(pdsir.Gamma(3), WEIBULL, PRIORS | {"mean_latent_period": latent}),
            {"mean_latent_period": 0.3},
            {"event": "onset", "edges": 1.5 * EDGES},
        ),
        "removal-counts": (PLAIN, {}, {"event": "removal", "edges": 1.25 * EDGES}),
        "half-reported": (replace(PLAIN, reporting=0.5),),
        "unknown-reporting": (replace(PLAIN, reporting=dist.Beta(14, 6)), {"reporting": 0.7}),
        "gap": (PLAIN,),
        "completeness": (PLAIN, {}, {"completeness": [1] * 6 + [0.9, 0.8, 0.7, 0.6, 0.4, 0.2]}),
        "change-point": (replace(PLAIN, change_points=[3.2]), {"R0": [2.3, 2.0]}),
        "drift": (replace(PLAIN, drift=dist.LogNormal(-2, 0.4)), {"drift": 0.12}),
        "noise": (replace(PLAIN, noise=dist.LogNormal(-2, 0.4)), {"noise": 0.12}),
        "imports": (replace(PLAIN, imports=dist.LogNormal(3, 0.7)), {"imports": 20}),
        "arrivals": (PLAIN, {}, {"imported": [12, 0, 20, 5] + [0] * 8}),
        "unknown-start": (
            pdsir.SIR(
                WEIBULL,
                PRIORS | {"infectious": dist.Poisson(30), "susceptible_share": dist.Beta(8, 4)},
            ),
            {"infectious": 30, "susceptible_share": 2 / 3},
            {"susceptible": round(1.5 * people), "infectious": None},
        ),
        "delay": (
            pdsir.SIR(WEIBULL, PRIORS | {"mean_delay": delay}, delay=pdsir.Gamma(2)),
            {"mean_delay": 0.4},
        ),
        "all-removals": (PLAIN, {}, {"removals": True}),
        "deaths": (replace(PLAIN, removal_reporting=dist.Beta(3, 7)), {"removal_reporting": 0.3}),
        "groups": (
            pdsir.SIR(
                WEIBULL,
                PRIORS | {"susceptibility": dist.LogNormal(0, 0.5)},
                between=dist.Beta(3, 3),
            ),
            {"susceptibility": [0.8, 1.2], "between": 0.5},
            {"susceptible": [people // 3] * 3, "infectious": [setting["infectious"], 0, 0]},
        ),
        "superspreading": (
            replace(PLAIN, dispersion=dist.LogNormal(-0.7, 0.5)),
            {"dispersion": 0.5},
        ),
        "unknown-change": (
            replace(PLAIN, change_points=[dist.Uniform(1.5, 4)]),
            {"R0": [2.4, 1.7], "change_points": [2.6]},
            {"susceptible": round(1.2 * people)},
        ),
        "outbreak": (replace(PLAIN, noise=0.2), {}, {}),
    }
    model, truth, changes = (*features[feature], {}, {})[:3]
    fitted = pdsir.outbreak_model(0.57) if feature == "outbreak" else model
    return fitted, model, TRUTH | truth, setting | changes


def outbreak(feature: str, cases: int) -> tuple:
    """A model with this feature, and its first simulated outbreak of about so many cases."""
    fitted, model, truth, setting = setting_of(feature, cases)
    for seed in range(100):
        found = pdsir.simulate(jax.random.key(seed), model, truth, **setting)
        if np.isfinite(found.infection_times).sum() > 0.82 * cases:
            break
    data = found.data
    if feature == "gap":
        data = replace(data, counts=[None if k in (4, 5) else n for k, n in enumerate(data.counts)])
    if feature == "outbreak":
        data = replace(data, infectious=None)
    return fitted, data


FEATURES = (
    *("plain", "exponential", "log-normal", "unknown-shape", "uneven", "onsets", "removal-counts"),
    *("half-reported", "unknown-reporting", "gap", "completeness", "change-point", "drift"),
    *("noise", "imports", "arrivals", "unknown-start", "delay", "all-removals", "deaths", "groups"),
    *("superspreading", "unknown-change", "outbreak"),
)


def moments(model, data, engine: str, target_ess: float) -> dict:
    """The mean and spread of each parameter's log, with beta and lam left out, and of R now."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = pdsir.fit(
            KEY, model, data, engine=engine, target_ess=target_ess, num_chains=2, keep_paths=0
        )
    draws = scalar_draws(fit.posterior.drop_vars(["beta", "lam", "latent_lam"], errors="ignore"))
    logs = {name: np.log(x + (name == "infectious")) for name, x in draws.items() if np.ptp(x)}
    found = {name: [x.mean(), x.std()] for name, x in logs.items()}
    return {"moments": found, "converged": fit.converged, "iterations": fit.run["iterations"]}


def compared(exact: dict, approximate: dict) -> dict:
    """The worst of the parameters, by each measure."""
    first, second = (pd.DataFrame(x["moments"], ["mean", "sd"]).T for x in (exact, approximate))
    shift, ratio = (second["mean"] - first["mean"]) / first["sd"], second["sd"] / first["sd"]
    furthest, widest = shift.abs().idxmax(), np.log(ratio).abs().idxmax()
    return {
        "shift in SD": shift[furthest],
        "shift of": furthest,
        "spread ratio": ratio[widest],
        "ratio of": widest,
        "converged": exact["converged"] and approximate["converged"],
        "iterations": approximate["iterations"],
    }


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv, FEATURES, ess=(400, 50), smallest=(SIZES[0], SIZES[-1]))
    rows, for_tests = {}, {}
    for feature in args.only or FEATURES[: 1 if args.quick else None]:
        sizes = [n for n in SIZES if n >= args.smallest] if feature in SMALL_TOO else SIZES[-1:]
        for cases in sizes:
            model, data = outbreak(feature, cases)
            file = args.out / f"exact-{feature}-{cases}-{args.ess}.json"
            if not file.exists():
                file.write_text(json.dumps(moments(model, data, "exact", args.ess)))
            exact = json.loads(file.read_text())
            if cases == SIZES[-1]:
                for_tests[feature] = exact | {"data": describe_data(data)}
            found = moments(model, data, "approximate", 4 * args.ess)
            rows[feature, cases] = {"counted": data.total} | compared(exact, found)
            print(feature, cases, *rows[feature, cases].values(), flush=True)
    (args.out / "exact.json").write_text(json.dumps(for_tests))
    return save(args, "engines", pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows)))


if __name__ == "__main__":
    main()
