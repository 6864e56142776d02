"""The results of a backtest."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.compartments import Model
from pdsir_jax.results.forecast import Forecast
from pdsir_jax.results.phrases import moment
from pdsir_jax.results.record import Record
from pdsir_jax.studies.scores import flat_baseline, log_crps, random_rank

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INTERRUPTED = "It was interrupted."


class Attempt(NamedTuple):
    """What came of one origin: a scored forecast with its fit's warnings, or an ``error``."""

    forecast: Forecast | None = None
    scores: pd.DataFrame | None = None
    converged: bool = False
    warnings: tuple[str, ...] = ()
    error: str | None = None


def score_forecast(
    rng: np.random.Generator, forecast: Forecast, past: Incidence, followed: np.ndarray
) -> pd.DataFrame:
    """A row for each interval whose count, in ``followed``, is not ``None``."""
    seen = np.array([count is not None for count in followed])
    counts, draws = followed[seen].astype(np.int64), forecast.draws[:, seen]
    table = forecast.table.loc[seen, ["start", "end", "lower", "median", "upper"]]
    table.insert(0, "origin", forecast.table["start"].iloc[0])
    table.insert(1, "step", 1 + np.flatnonzero(seen))
    return table.assign(
        observed=counts,
        crps=log_crps(draws, counts),
        baseline_crps=log_crps(flat_baseline(rng, past, forecast.edges)[:, seen], counts),
        rank=random_rank(rng, draws, counts),
    )


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts from past origins, with their scores. Unconverged fits count; failed ones cannot.

    Attributes:
        attempts: By origin, as a time: the ``forecast``, whether its fit ``converged``, that fit's
            ``warnings``, and the ``error`` if it failed.
    """

    model: Model
    data: Incidence
    attempts: dict[float, Attempt]

    @property
    def engine(self) -> str:
        """The one that fitted the origins."""
        return next((x.forecast.engine for x in self.attempts.values() if x.forecast), "exact")

    @property
    def table(self) -> pd.DataFrame:
        """A row per origin and observed interval: the 90% range, the count and the scores."""
        return pd.concat([each.scores for each in self.attempts.values()], ignore_index=True)

    def summary(self) -> pd.DataFrame:
        """A row per origin, with the figures of :attr:`overall`, ``converged`` and ``failed``."""
        rows = [
            figures_of(each.scores) | {"converged": each.converged, "failed": bool(each.error)}
            for each in self.attempts.values()
        ]
        times = list(self.attempts)
        origins = pd.Index(self.data.dates(times) if self.data.start_date else times, name="origin")
        return pd.DataFrame(rows, origins)[[*self.overall, "converged", "failed"]]

    @property
    def overall(self) -> dict[str, float]:
        """Figures over all scored ``intervals``.

        ``crps`` and ``baseline_crps`` are means, for log(1 + count). ``score`` is their ratio:
        below 1 beats the baseline. ``cover50`` and ``cover90`` are the shares of counts in the
        central ranges, with ties broken at random.
        """
        return figures_of(self.table)

    @property
    def warnings(self) -> list[str]:
        """Which origins did not converge, and why any failed."""
        named = [(moment(self.data, time), each) for time, each in self.attempts.items()]
        sentences = [f"The origin {n} is left out. {each.error}" for n, each in named if each.error]
        if short := [name for name, each in named if not (each.converged or each.error)]:
            sentences.append(
                f"{len(short)} of {len(named)} fits did not converge, and are scored all the same: "
                f"{', '.join(short)}. Raise max_iterations (--max-iterations)."
            )
        return sentences

    def plot(self) -> "Figure":
        """Draw each forecast's median and 90% range over the counts that followed."""
        from pdsir_jax.results.figures.drawing import sign
        from pdsir_jax.results.figures.plots import plot_past_forecasts

        unfitted = Record(self.model, self.data.pooled, xr.Dataset(), False, [], {}, {})
        forecasts = [each.forecast for each in self.attempts.values() if each.forecast]
        figure = plot_past_forecasts(unfitted, [each.of_group(TOTAL) for each in forecasts])
        return sign(figure, self.engine)

    def __repr__(self) -> str:
        scored = sum(not each.error for each in self.attempts.values())
        score = self.overall["score"]
        origins = f"{scored} of {len(self.attempts)} origins scored"
        return f"<Backtest: {origins}, score {score:.2f}, {self.engine} engine>"


def figures_of(scores: pd.DataFrame | None) -> dict[str, Any]:
    if scores is None:
        return {"intervals": 0}
    crps, baseline = (float(scores[name].mean()) for name in ("crps", "baseline_crps"))
    from_centre = (scores["rank"] - 0.5).abs()
    return {
        "intervals": len(scores),
        "crps": crps,
        "baseline_crps": baseline,
        # After counts that never changed, the baseline is certain, and may be right.
        "score": crps / baseline if baseline > 1e-12 else math.inf if crps else 1.0,
        "cover50": float((from_centre < 0.25).mean()),
        "cover90": float((from_centre < 0.45).mean()),
    }
