"""Nowcast Germany's COVID-19 admissions from their reporting triangle, beside the chain ladder.

    python -m experiments.triangles FILE

FILE is ``germany_covid19_hosp`` of the R package baselinenowcast, all ages, saved as CSV. At every
eighth day from 2021-07-01 to 2021-10-21, both methods get the last 84 days as they stood. The
target is the final total of the last seven days.
"""

import sys

import numpy as np
import pandas as pd

import pdsir_jax as pdsir
from experiments.common import KEY, options, quietly, save
from pdsir_jax.results.nowcast import nowcast_draws

ORIGINS = pd.date_range("2021-07-01", "2021-10-21", freq="8D")
DAYS, TARGET_DAYS, GENERATION_TIME = 84, 7, 5


def final_triangle(file: str) -> pd.DataFrame:
    """Reports by the day of the event and the days of delay."""
    rows = pd.read_csv(file, parse_dates=["reference_date", "report_date"])
    rows["lag"] = (rows.report_date - rows.reference_date).dt.days
    return rows.pivot_table("count", "reference_date", "lag", "sum", fill_value=0)


def as_it_stood(final: pd.DataFrame, origin: pd.Timestamp) -> pdsir.Incidence:
    recent = final.loc[:origin].tail(DAYS)
    reports = [row[: DAYS - day] for day, row in enumerate(recent.to_numpy().tolist())]
    setting = {"reports": reports, "start_date": recent.index[0].date()}
    return pdsir.Incidence(list(map(sum, reports)), np.arange(DAYS + 1), None, **setting)


def chain_ladder(data: pdsir.Incidence) -> np.ndarray:
    """Each count times the growth, lag by lag, of the earlier counts that have come so far."""
    totals, is_in = data.filled_reports.cumsum(axis=1).astype(float), data.reports_observed
    for lag in range(1, totals.shape[1]):
        known = is_in[:, lag]
        growth = totals[known, lag].sum() / totals[known, lag - 1].sum()
        totals[~known, lag] = growth * totals[~known, lag - 1]
    return totals[:, -1]


def scored(final: pd.DataFrame, origin: pd.Timestamp, ess: int) -> dict:
    data, model = as_it_stood(final, origin), pdsir.surveillance_model(GENERATION_TIME)
    fit = quietly(pdsir.fit, KEY, model, data, num_chains=2, target_ess=ess, progress=False)
    totals = nowcast_draws(fit).events[:, -TARGET_DAYS:].sum(axis=(1, 2))
    lower, median, upper = np.quantile(totals, [0.05, 0.5, 0.95])
    truth = final.loc[:origin].tail(TARGET_DAYS).to_numpy().sum()
    return {
        "so far": data.filled_counts[-TARGET_DAYS:].sum(),
        "final": truth,
        "lower": lower,
        "median": median,
        "upper": upper,
        "holds": float(lower <= truth <= upper),
        "error": abs(np.log(median / truth)),
        "chain ladder's error": abs(np.log(chain_ladder(data)[-TARGET_DAYS:].sum() / truth)),
        "converged": float(fit.converged),
    }


def main(argv=None) -> pd.DataFrame:
    file, *rest = sys.argv[1:] if argv is None else argv
    args = options(__doc__, rest, origins=(len(ORIGINS), 2), ess=(100, 20))
    final = final_triangle(file)
    rows = {str(day.date()): scored(final, day, args.ess) for day in ORIGINS[-args.origins :]}
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.loc["mean"] = table.mean()
    return save(args, "triangles", table)


if __name__ == "__main__":
    main()
