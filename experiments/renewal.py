"""R(t) in Guéckédou, beside the renewal-equation estimate of Cori et al. (2013).

It needs ``pip install epyestim``, on which the package does not depend.
"""

import math

import numpy as np
import pandas as pd
from epyestim.distributions import discrete_distrb
from epyestim.estimate_r import estimate_r, gamma_quantiles
from scipy import stats

import pdsir_jax as pdsir
from experiments.common import KEY, options, panels, quietly, save

GENERATION_TIME = 15
# The age of infection of an infector, under a Weibull(2) period, is half-normal.
GENERATION = stats.halfnorm(scale=GENERATION_TIME * math.sqrt(math.pi / 2))
LEVELS = {"lower": 0.05, "median": 0.5, "upper": 0.95}
SHOWN = ("2014-01-20", "2014-03-10", "2014-06-30", "2014-08-04", "2014-11-03", "2015-03-02")
ACTIVE = slice("2014-02-03", "2014-12-22")  # From the sixth week to the last with a case.


def renewal(data: pdsir.Incidence, weeks: int) -> pd.DataFrame:
    """By week, over a window of an odd number of weeks that is centred on it."""
    daily = pd.Series(np.repeat(data.counts / 7, 7))
    # A gamma prior with mean 5 and standard deviation 5.
    found = estimate_r(daily, discrete_distrb(GENERATION), 1, 5, window_size=7 * weeks)
    found = found.reindex(7 * (np.arange(len(data.counts)) + weeks // 2) + 6)
    shape, scale = found.a_posterior.to_numpy(), found.b_posterior.to_numpy()
    return pd.DataFrame({name: gamma_quantiles(q, shape, scale) for name, q in LEVELS.items()})


def compare(fit: pdsir.Fit):
    data = fit.data
    estimates = {
        "outbreak_model": fit.bands(data.edges[:-1] + 3.5).table.loc["Rt"][list(LEVELS)],
        "renewal, 1 week": renewal(data, 1),
        "renewal, 5 weeks": renewal(data, 5),
    }
    figure, (axes,) = panels(1, width=8)
    rows, weeks = {}, pd.DatetimeIndex(data.dates(data.edges[:-1]))
    for (name, band), colour in zip(estimates.items(), ("C0", "0.6", "C1"), strict=True):
        band.index = weeks
        axes.fill_between(weeks, band.lower, band.upper, color=colour, alpha=0.25, linewidth=0)
        axes.plot(band["median"], color=colour, label=name)
        active, ours = band.loc[ACTIVE], estimates["outbreak_model"].loc[ACTIVE]
        rows[name] = {week: band["median"][week] for week in SHOWN} | {
            "geometric mean": stats.gmean(active["median"]),
            "lowest": active["median"].min(),
            "highest": active["median"].max(),
            "median width": (active.upper - active.lower).median(),
            "overlaps ours": ((active.lower < ours.upper) & (ours.lower < active.upper)).mean(),
        }
    axes.axhline(1, color="black", linewidth=0.8, linestyle="--")
    axes.set(ylabel="R(t)", ylim=(0, 4))
    axes.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    return pd.DataFrame(rows), figure


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv, ess=(400, 20))
    data = pdsir.load_example("ebola").with_population(susceptible=292_000, infectious=None)
    model = pdsir.outbreak_model(GENERATION_TIME)
    return save(
        args, "renewal", *compare(quietly(pdsir.fit, KEY, model, data, target_ess=args.ess))
    )


if __name__ == "__main__":
    main()
