"""Recover known curves of R(t) from daily counts with a weekly rhythm and batches.

    python -m experiments.recovery

The counts come from a renewal process in whole days, which shares no code with the model. Its
generation time is gamma, and the model's is not. Sundays, and a few other days, have no report.
Cori et al. (2013) get the true generation time, and a window of seven days: centred, or for the
last day the one that ends on it. The model gets only the mean.
"""

import jax
import numpy as np
import pandas as pd
from scipy import stats

import pdsir_jax as pdsir
from experiments.common import KEY, options, panels, quietly, save

DAYS, LEAD, FIRST_CASES = 84, 30, 300
GENERATION_MEAN, GENERATION_SD = 5.0, 3.0
RHYTHM = np.array([1.1, 1.25, 1.2, 1.1, 1.05, 0.75, 0.55])
REPORTED, ERROR, CHANCE_OF_NO_REPORT = 0.5, 0.08, 0.03
WINDOW, SKIPPED, LEVELS = 7, 14, [0.05, 0.5, 0.95]
CORI_SHAPE, CORI_RATE = 1.0, 0.2  # The paper's prior.
TIMES = np.arange(DAYS) + 0.5
CURVES = {
    "step": np.where(TIMES < 42, 1.3, 0.8),
    "ramp": 0.8 + 0.5 * TIMES / DAYS,
    "wave": 1 + 0.3 * np.sin(2 * np.pi * TIMES / 56),
}


def generation_weights() -> np.ndarray:
    """For 1 to ``LEAD`` days."""
    law = stats.gamma(
        (GENERATION_MEAN / GENERATION_SD) ** 2, scale=GENERATION_SD**2 / GENERATION_MEAN
    )
    weights = np.diff(law.cdf(np.append(0, np.arange(LEAD) + 1.5)))
    return weights / weights.sum()


def simulated_counts(rng: np.random.Generator, curve: np.ndarray) -> np.ndarray:
    """They start on a Monday, in an epidemic that has had the first R for a while."""
    cases, backwards = [FIRST_CASES] * LEAD, generation_weights()[::-1]
    for reproduction in np.pad(curve, (LEAD, 0), mode="edge"):
        cases.append(rng.poisson(reproduction * backwards @ cases[-LEAD:]))
    factors = np.resize(RHYTHM, DAYS) * rng.lognormal(0, ERROR, DAYS)
    counts = rng.poisson(REPORTED * factors * cases[-DAYS:])
    is_silent = (np.arange(DAYS) % 7 == 6) | (rng.random(DAYS) < CHANCE_OF_NO_REPORT)
    for day in np.flatnonzero(is_silent):
        counts[day + 1 : day + 2] += counts[day]
        counts[day] = 0
    return counts


def cori(counts: np.ndarray) -> np.ndarray:
    """The quantiles of R by day. Earlier counts are taken to be like those of the first week."""
    before = np.append(np.full(LEAD, counts[:WINDOW].mean()), counts)
    force = np.convolve(before, generation_weights(), "valid")[:DAYS]
    sums = [np.convolve(x, np.ones(WINDOW), "valid") for x in (counts, force)]
    ends = stats.gamma.ppf(np.c_[LEVELS], CORI_SHAPE + sums[0], scale=1 / (CORI_RATE + sums[1]))
    return np.pad(ends, [(0, 0), (WINDOW // 2,) * 2], mode="edge")


def fitted(key: jax.Array, counts: np.ndarray, ess: int) -> tuple[np.ndarray, bool]:
    data = pdsir.Incidence(counts, np.arange(DAYS + 1), None, start_date="2024-01-01")
    model = pdsir.surveillance_model(GENERATION_MEAN)
    fit = quietly(pdsir.fit, key, model, data, num_chains=2, target_ess=ess, progress=False)
    band = fit.bands(TIMES).table.loc["Rt"]
    return band[["lower", "median", "upper"]].to_numpy().T, fit.converged


def scores(ends: np.ndarray, curve: np.ndarray) -> dict[str, float]:
    errors, holds = abs(ends[1] - curve), (ends[0] <= curve) & (curve <= ends[2])
    return {
        "error": errors[SKIPPED:].mean(),
        "coverage": holds[SKIPPED:].mean(),
        "width": (ends[2] - ends[0])[SKIPPED:].mean(),
        "error now": errors[-1],
        "coverage now": float(holds[-1]),
    }


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv, replicates=(10, 1), ess=(200, 30))
    (figure, grid), rows = panels(len(CURVES), sharey=True), []
    for number, ((name, curve), axes) in enumerate(zip(CURVES.items(), grid, strict=True)):
        for replicate in range(args.replicates):
            counts = simulated_counts(np.random.default_rng([number, replicate]), curve)
            ends, converged = fitted(jax.random.fold_in(KEY, replicate), counts, args.ess)
            methods = {"surveillance_model": (ends, converged), "Cori et al.": (cori(counts), True)}
            for method, (own, is_done) in methods.items():
                labels = {"curve": name, "method": method}
                rows.append(labels | scores(own, curve) | {"converged": float(is_done)})
                if not replicate:
                    axes.fill_between(TIMES, own[0], own[2], alpha=0.4, label=method)
        axes.plot(TIMES, curve, color="black", label="Truth")
        axes.set(title=name, xlabel="day")
    grid[0].set_ylabel("R(t), 90% ranges")
    grid[1].legend(fontsize="x-small", frameon=False)
    table = pd.DataFrame(rows).groupby(["curve", "method"], sort=False).mean()
    return save(args, "recovery", table, figure)


if __name__ == "__main__":
    main()
