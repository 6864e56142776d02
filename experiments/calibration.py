"""Simulation-based calibration of `outbreak_model`, of groups, and of what can be seen."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd

import pdsir_jax as pdsir
from experiments.common import KEY, WEIBULL, options, quietly, save

PRIORS = {"R0": dist.LogNormal(np.log(2.2), 0.2), "mean_period": dist.LogNormal(0, 0.2)}
LATENT = {"mean_latent_period": dist.LogNormal(np.log(0.4), 0.2)}
DELAY = {"mean_delay": dist.LogNormal(np.log(0.5), 0.2)}
GROUPS = {"susceptible": [60, 150, 90], "infectious": [4, 0, 2]}
CONTACTS = [[6, 2, 0.2], [0.5, 3, 1], [0.1, 2.5, 2]]
SUSCEPTIBILITY = {"susceptibility": dist.LogNormal(0, 0.4)}
INVESTIGATED = {"dispersion": dist.LogNormal(-0.7, 1), "change_points": [dist.Normal(2.5, 0.8)]}
CHANGE = {"change": dist.LogNormal(-0.5, 0.5)}
STUDIES = {
    "seir-onsets": (pdsir.SEIR(WEIBULL, WEIBULL, PRIORS | LATENT), {"event": "onset"}),
    "removals": (pdsir.SIR(WEIBULL, PRIORS), {"event": "removal"}),
    "under-reported": (pdsir.SIR(WEIBULL, PRIORS, reporting=dist.Beta(12, 8)), {}),
    "gaps": (pdsir.SIR(WEIBULL, PRIORS), {"unobserved": [2, 5]}),
    "two-streams": (pdsir.SIR(WEIBULL, PRIORS), {"removals": True}),
    "deaths": (pdsir.SIR(WEIBULL, PRIORS, removal_reporting=dist.Beta(4, 8)), {}),
    "delay": (pdsir.SIR(WEIBULL, PRIORS | DELAY, delay=pdsir.Gamma(2)), {}),
    "groups": (pdsir.SIR(WEIBULL, PRIORS | SUSCEPTIBILITY, contacts=CONTACTS), GROUPS),
    "groups-hidden": (
        pdsir.SEIR(WEIBULL, WEIBULL, PRIORS | LATENT, between=dist.Beta(3, 5), reporting=0.7),
        GROUPS | {"event": "onset"},
    ),
    "investigation": (pdsir.SIR(WEIBULL, PRIORS | CHANGE, drift=0.1, **INVESTIGATED), {}),
    "outbreak": (pdsir.outbreak_model(1.0), {"infectious": None}),
}
SETTING = {"edges": np.linspace(0, 6, 9), "susceptible": 300, "infectious": 6}
# Ranks need about 100 effective draws, far fewer than a verdict of convergence does.
LENGTH = {"num_chains": 1, "num_warmup": 400, "num_samples": 2000}


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv, choices=STUDIES, replicates=(200, 2))
    tables = {}
    for name in ["gaps"] if args.quick else args.only or STUDIES:
        model, keywords = STUDIES[name]
        keywords = SETTING | keywords | LENGTH | {"num_replicates": args.replicates}
        study = quietly(pdsir.coverage, KEY, model, None, **keywords)
        table = study.summary()[["coverage", "coverage_se", "rank_p", "died_out"]]
        ess = study.replicates.groupby("parameter").ess_bulk.median()
        table = table.assign(median_ess=ess, failed=study.num_failed)
        tables[name] = save(args, f"calibration_{name}", table, study.plot_ranks())
    return pd.concat(tables)


if __name__ == "__main__":
    main()
