"""Growth over 22 days, the last four incomplete: how often does the interval of R0 cover it?"""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import pdsir_jax as pdsir
from experiments.common import KEY, WEIBULL, options, quietly, save

TRUTH = {"R0": 1.5, "mean_period": 5.0}
PRIORS = {"R0": dist.LogNormal(0.5, 0.6), "mean_period": dist.LogNormal(np.log(5), 0.1)}
SETTING = {"edges": np.arange(23), "susceptible": None, "infectious": 6}
COMPLETENESS = [1] * 18 + [0.9, 0.75, 0.5, 0.2]
PLAIN = pdsir.SIR(WEIBULL, PRIORS)
DELAY = {"mean_delay": dist.LogNormal(np.log(2), 0.1)}
DELAYED = pdsir.SIR(WEIBULL, PRIORS | DELAY, delay=pdsir.Gamma(2))
LENGTH = {"num_chains": 1, "num_warmup": 300, "num_samples": 800, "keep_paths": 100}


def unreported(outbreak: pdsir.Outbreak) -> int:
    infections = outbreak.infection_times
    return int((np.isfinite(infections) & (infections > 0)).sum() - outbreak.counts.sum())


def scores(model, outbreaks, datasets) -> dict:
    rows = []
    fits = quietly(pdsir.fit_many, KEY, model, datasets, **LENGTH)
    for outbreak, fit in zip(outbreaks, fits, strict=True):
        low, high = np.quantile(fit.posterior.R0, [0.05, 0.95])
        hidden = (fit.paths.infection_time > 0).sum("slot") - fit.data.total
        fewest, most = np.quantile(hidden, [0.05, 0.95])
        rows.append(
            {
                "R0 covered": low <= TRUTH["R0"] <= high,
                "mean R0": float(fit.posterior.R0.mean()),
                "unreported covered": fewest <= unreported(outbreak) <= most,
            }
        )
    return pd.DataFrame(rows).mean().to_dict()


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv, replicates=(100, 2))
    keys, table = jax.random.split(KEY, args.replicates), {}
    studies = {
        "completeness": (PLAIN, TRUTH, {"completeness": COMPLETENESS}),
        "delay": (DELAYED, TRUTH | {"mean_delay": 2.0}, {}),
    }
    for name, (model, truth, more) in studies.items():
        outbreaks = [pdsir.simulate(key, model, truth, **SETTING, **more) for key in keys]
        datasets = [outbreak.data for outbreak in outbreaks]
        table[f"{name} given"] = scores(model, outbreaks, datasets)
        ignored = [replace(data, completeness=None) for data in datasets]
        table[f"{name} ignored"] = scores(PLAIN, outbreaks, ignored)
    return save(args, "incomplete_counts", pd.DataFrame(table).T)


if __name__ == "__main__":
    main()
