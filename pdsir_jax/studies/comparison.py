"""Compare models by their forecasts from the same origins."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.problem import make_problem
from pdsir_jax.runtime.checks import InputError, positive_number
from pdsir_jax.runtime.keys import Key
from pdsir_jax.sampling.fitting import ConvergenceWarning
from pdsir_jax.studies.backtesting import backtest
from pdsir_jax.studies.origins import find_edges, usual_horizon, usual_origins
from pdsir_jax.studies.scorecard import INTERRUPTED, Backtest, figures_of

_LEVEL = 0.95  # Of the two-sided test by which one model is called better.


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The backtests of several models, judged at the origins at which all of them were scored.

    Attributes:
        backtests: Each model's, by its name.
        horizon: How far ahead they forecast.
    """

    backtests: dict[str, Backtest]
    horizon: float

    @property
    def origins(self) -> list[float]:
        """The times of the origins that count."""
        attempts = [each.attempts for each in self.backtests.values()]
        return [time for time in attempts[0] if not any(own[time].error for own in attempts)]

    @property
    def table(self) -> pd.DataFrame:
        """A row per model, the best first, with the figures of :attr:`Backtest.overall`.

        ``difference`` is its ``crps`` less that of the best, with its ``standard_error``.
        """
        rows = {name: figures_of(pd.concat(self._scores(name))) for name in self.backtests}
        table = pd.DataFrame.from_dict(rows, orient="index").sort_values("crps", kind="stable")
        against_best = [self._difference(name, table.index[0]) for name in table.index]
        table[["difference", "standard_error"]] = against_best
        return table.rename_axis("model")

    @property
    def differences(self) -> pd.DataFrame:
        """For each pair, the ``crps`` of the worse less that of the better, and its error."""
        pairs = list(combinations(self.table.index, 2))
        return pd.DataFrame(
            [self._difference(worse, better) for better, worse in pairs],
            pd.MultiIndex.from_tuples(pairs, names=["better", "worse"]),
            ["difference", "standard_error"],
        )

    @property
    def verdict(self) -> str:
        """Which model forecast best, and whether that could be chance."""
        table = self.table
        limit = special.stdtrit(1 / self._overlaps().mean() - 1, (1 + _LEVEL) / 2)
        close = table.index[table["difference"] <= limit * table["standard_error"]][1:]
        opening = f"{table.index[0]!r} forecast best from these {len(self.origins)} origins"
        if not len(close):
            return f"{opening}, by more than chance would explain."
        return f"{opening}, but its lead over {', '.join(map(repr, close))} could be chance."

    @property
    def warnings(self) -> list[str]:
        """Those of each backtest, with the name of its model."""
        return [f"{n}: {text}" for n, each in self.backtests.items() for text in each.warnings]

    def _scores(self, name: str) -> list[Any]:
        return [self.backtests[name].attempts[time].scores for time in self.origins]

    def _overlaps(self) -> np.ndarray:
        """For each pair of origins, the share of the horizon that they have in common."""
        times = np.array(self.origins)
        return np.maximum(1 - np.abs(times - times[:, None]) / self.horizon, 0)

    def _difference(self, first: str, second: str) -> tuple[float, float]:
        """The mean over the counts, and its standard error, as by Diebold and Mariano (1995).

        Errors from one origin go together, as do those from origins whose horizons overlap. So the
        variance is that of Newey and West (1987) for the sums by origin.
        """
        pairs = zip(self._scores(first), self._scores(second), strict=True)
        sums, sizes = np.transpose([((a["crps"] - b["crps"]).sum(), len(a)) for a, b in pairs])
        mean, overlaps = sums.sum() / sizes.sum(), self._overlaps()
        residuals = sums - mean * sizes
        # Without overlaps, the divisor is the usual (n - 1) / n.
        variance = residuals @ overlaps @ residuals / (1 - overlaps.mean())
        return float(mean), float(np.sqrt(max(variance, 0)) / sizes.sum())

    def __repr__(self) -> str:
        table = self.table.assign(
            engine=pd.Series({n: x.engine for n, x in self.backtests.items()})
        )
        return f"{table.to_string(float_format='{:.3f}'.format)}\n{self.verdict}"


def compare(
    key: Key,
    models: Mapping[str, Model],
    data: Incidence,
    *,
    origins: Any = None,
    horizon: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Comparison:
    """Score the models' forecasts from the same origins, with the error of each difference.

    Args:
        models: Two or more, by name.
        origins: Two or more, as for :func:`backtest`; by default, after 30, 45, 60 and 75% of the
            intervals. More origins tell smaller differences.
        horizon: By default four intervals, or a week of daily counts.
        checkpoint: A folder, which gets one of its own for each model.
        options: As for :func:`backtest`.
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise InputError("models must map two or more names to models, as in {'a': A, 'b': B}.")
    for name, model in models.items():  # Before any of them takes its time.
        try:
            make_problem(model, data)
        except InputError as error:
            raise InputError(f"In the model {name!r}: {error}") from None
    times = data.edges[find_edges(data, usual_origins(data) if origins is None else origins)]
    horizon = usual_horizon(data) if horizon is None else positive_number("horizon", horizon)
    if len(times) < 2:
        raise InputError("A standard error needs two or more origins. Give more, as origins=[...].")
    backtests = {}
    for place, (name, model) in enumerate(models.items()):
        folder = None if checkpoint is None else Path(checkpoint, f"model-{place}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            backtests[name] = backtest(
                key, model, data, origins=times, horizon=horizon, checkpoint=folder, **options
            )
        if any(each.error == INTERRUPTED for each in backtests[name].attempts.values()):
            raise KeyboardInterrupt  # The models that are left would have nothing to be set beside.
    result = Comparison(backtests, horizon)
    if len(result.origins) < 2:
        causes = " ".join(result.warnings)
        raise InputError(f"Fewer than two origins were scored for every model. {causes}")
    if result.warnings:
        warnings.warn(" ".join(result.warnings), ConvergenceWarning, stacklevel=2)
    return result
