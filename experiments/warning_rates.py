"""How often does each warning fire on data from the model, and on counts with the fault?

Parameters come from the priors, and each series ends at a random interval.

    python -m experiments.warning_rates [--series 400] [--fits 60] [--quick]
"""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import pdsir_jax as pdsir
from experiments.common import KEY, WEIBULL, options, quietly, save
from pdsir_jax.results.warnings.reporting_artefacts import (
    late_report_warnings,
    weekly_rhythm_warnings,
)
from pdsir_jax.studies.replicates import draw_replicate

GENERATION_TIME = 5
PLAIN_PRIORS = {"R0": dist.LogNormal(np.log(2), 0.3), "mean_period": dist.LogNormal(2, 0.3)}
# Each model, with the I(0) of its data.
MODELS = {
    "outbreak_model": (pdsir.outbreak_model(GENERATION_TIME), None),
    "plain SIR": (pdsir.SIR(WEIBULL, PLAIN_PRIORS), 5),
}
# The share that has been reported of each of the last counts, and of each day of the week.
LATE = {"late, mild": [0.9, 0.7, 0.5, 0.3], "late, strong": [0.7, 0.45, 0.25, 0.1]}
WEEKENDS = {"weekends halved": [1] * 5 + [0.5] * 2, "weekends empty": [1] * 5 + [0] * 2}
PHRASES = {"conflict": "conflict", "barely move": "barely move", "misfit": "cannot explain"}


def simulated(name: str, number: int, edges: np.ndarray, people: int) -> list[pdsir.Incidence]:
    model, infectious = MODELS[name]
    setting = pdsir.Incidence([0] * (len(edges) - 1), edges, people, infectious)
    keys = np.random.default_rng(len(edges)).integers(2**32, size=(number, 2), dtype=np.uint32)
    return [draw_replicate(words, model, None, setting).data for words in keys]


def ended_at_random(rng: np.random.Generator, series: list, fewest: int) -> list[pdsir.Incidence]:
    ends = rng.integers(fewest, len(series[0].counts) + 1, len(series))
    return [
        replace(data, counts=data.counts[:end], edges=data.edges[: end + 1])
        for data, end in zip(series, ends, strict=True)
    ]


def count_warnings(name: str, number: int) -> dict[str, list[bool]]:
    rng = np.random.default_rng(0)
    daily = ended_at_random(rng, simulated(name, number, np.arange(61.0), 20_000), 14)
    weekly = ended_at_random(rng, simulated(name, number, 7 * np.arange(21.0), 20_000), 5)
    fired = {
        "late reports, daily": [late_report_warnings(data) for data in daily],
        "late reports, weekly": [late_report_warnings(data) for data in weekly],
        "weekly rhythm": [weekly_rhythm_warnings(data) for data in daily],
    }

    def thinned(data: pdsir.Incidence, shares: np.ndarray) -> pdsir.Incidence:
        return replace(data, counts=rng.binomial(data.counts, shares))

    busy = [data for data in daily if data.counts[-7:].mean() >= 20]
    growing = [data for data in busy if data.counts[-7:].sum() > 1.5 * data.counts[-14:-7].sum()]
    for fault, shares in LATE.items():
        spoilt = (thinned(d, np.append(np.ones(len(d.counts) - 4), shares)) for d in growing)
        fired[f"found: {fault}"] = [late_report_warnings(data) for data in spoilt]
    for fault, shares in WEEKENDS.items():
        spoilt = (thinned(data, np.resize(shares, len(data.counts))) for data in busy)
        fired[f"found: {fault}"] = [weekly_rhythm_warnings(data) for data in spoilt]
    return {row: [bool(sentences) for sentences in each] for row, each in fired.items()}


def fit_warnings(name: str, number: int) -> dict[str, list[bool]]:
    """Short fits of small outbreaks, which share one compiled sampler."""
    series = simulated(name, number, 4 * np.arange(9.0), 90)
    lengths = {"num_chains": 2, "num_warmup": 150, "num_samples": 200, "keep_paths": 100}
    keys = jax.random.split(KEY, number)
    texts = [
        " ".join(quietly(pdsir.fit, key, MODELS[name][0], data, **lengths).warnings)
        for key, data in zip(keys, series, strict=True)
    ]
    return {row: [phrase in text for text in texts] for row, phrase in PHRASES.items()}


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv, series=(400, 20), fits=(60, 2))
    rows = {}
    for name in MODELS:
        fired = count_warnings(name, args.series) | fit_warnings(name, args.fits)
        rows |= {(name, row): (sum(each), len(each)) for row, each in fired.items()}
    table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), ["fired", "of"])
    return save(args, "warning_rates", table.assign(share=table.fired / table.of.clip(lower=1)))


if __name__ == "__main__":
    main()
