"""Table 1, and the setting of the replicates that the authors published."""

import resource
import time

import numpy as np
import pandas as pd

import pdsir_jax as pdsir
from experiments.common import (
    AUTHORS_MODEL,
    KEY,
    PAPER_MODEL,
    PARAMETERS,
    SETTING,
    TABLE_1_TRUTH,
    options,
    quietly,
    save,
)

# From the 1,001 replicates in github.com/rmorsomme/PDSIR-article, commit 353ff4a.
PUBLISHED_REPLICATES = 1001
PUBLISHED = pd.DataFrame(
    {
        "coverage": [0.905, 0.900, 0.914],
        "mean": [0.002267, 1.028, 2.009],
        "sd": [0.000202, 0.203, 0.087],
    },
    index=PARAMETERS,
)


def study(
    model, truth: dict, replicates: int, ess: int, batching: str = "auto"
) -> tuple[pdsir.Study, pd.DataFrame]:
    started = time.process_time()
    result = quietly(
        pdsir.coverage,
        KEY,
        model,
        truth,
        **SETTING,
        num_replicates=replicates,
        num_chains=1,
        target_ess=ess,
        batching=batching,
    )
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    table = result.summary().loc[PARAMETERS]
    return result, table.assign(cpu_seconds=time.process_time() - started, peak_megabytes=megabytes)


def standard_scores(result: pdsir.Study, table: pd.DataFrame) -> pd.DataFrame:
    """Our figures less the published ones, in combined Monte Carlo standard errors."""
    root = np.sqrt(1 / result.num_replicates + 1 / PUBLISHED_REPLICATES)
    means = result.replicates.pivot(index="replicate", columns="parameter", values="mean")
    squares = (means - means.mean()) ** 2
    spread = {
        "coverage": 0.3,
        "mean": PUBLISHED["sd"],
        "sd": (squares.std() / (2 * means.std()))[PARAMETERS],
    }
    return pd.DataFrame(
        {f"z_{n}": (table[n] - PUBLISHED[n]) / (spread[n] * root) for n in PUBLISHED}
    )


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv, replicates=(2000, 3), published=(PUBLISHED_REPLICATES, 3))
    save(args, "table_1", study(PAPER_MODEL, TABLE_1_TRUTH, args.replicates, 400)[1])
    result, table = study(AUTHORS_MODEL, {"R0": 2, "lam": 1}, args.published, 200)
    return save(args, "published_replicates", table.join(standard_scores(result, table)))


if __name__ == "__main__":
    main()
