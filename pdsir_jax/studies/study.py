"""The results of a study."""

from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from pdsir_jax.runtime.checks import InputError
from pdsir_jax.studies.replicates import RANK_DRAWS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RANK_BINS, _PANELS_IN_A_ROW, _MOST_OF_A_NAME = 10, 6, 6


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A coverage study. Every replicate that could be fitted counts, converged or not.

    Attributes:
        replicates: A row per replicate and parameter: the ``true`` value, the posterior ``mean``,
            the interval ``low`` to ``high``, the truth's ``rank`` among 99 draws, ``ess_bulk``,
            and the replicate's ``cases``, ``died_out`` and ``converged``. A replicate that
            failed has one row, with its ``error``.
        from_prior: Whether the true values were drawn from the priors.
        engine: The one that fitted the replicates.
    """

    replicates: pd.DataFrame
    level: float
    from_prior: bool
    engine: str = "exact"

    def summary(self) -> pd.DataFrame:
        """A row per parameter. ``mean`` and ``sd`` are those of the posterior means.

        With true values from the priors, ``rank_p`` is the p-value of a chi-square test that
        the ranks are uniform, as they are for an exact sampler.
        """
        table = {}
        for name, rows in self._by_parameter().items():
            covered = ((rows["low"] <= rows["true"]) & (rows["true"] <= rows["high"])).mean()
            table[name] = {
                "true": rows["true"].mean(),
                "coverage": covered,
                "coverage_se": np.sqrt(covered * (1 - covered) / len(rows)),
                "mean": rows["mean"].mean(),
                "sd": rows["mean"].std(ddof=int(len(rows) > 1)),
                "bias": (rows["mean"] - rows["true"]).mean(),
                "width": (rows["high"] - rows["low"]).mean(),
                "unconverged": self.num_unconverged,
                "died_out": self.num_died_out,
            }
            if self.from_prior:
                table[name]["rank_p"] = stats.chisquare(_rank_counts(rows)).pvalue
        return pd.DataFrame.from_dict(table, orient="index")

    @property
    def num_replicates(self) -> int:
        return int(self.replicates["replicate"].nunique())

    @property
    def num_died_out(self) -> int:
        """Outbreaks that ended before 20 infections, or a tenth of a smaller population."""
        return self._count(self.replicates["died_out"])

    @property
    def num_unconverged(self) -> int:
        """Fits that did not converge, the failed ones included."""
        return self._count(~self.replicates["converged"])

    @property
    def num_failed(self) -> int:
        return self._count(self.replicates["error"].notna()) if "error" in self.replicates else 0

    @property
    def warnings(self) -> list[str]:
        sentences = []
        if self.num_unconverged:
            sentences.append(
                f"{self.num_unconverged} of {self.num_replicates} fits did not converge. Raise "
                "max_iterations, or use tighter priors."
            )
        if self.num_failed:
            first = self.replicates["error"].dropna().iloc[0]
            sentences.append(
                f"{self.num_failed} fits failed and are left out of the table. The first: {first}"
            )
        if self.num_died_out:
            sentences.append(
                f"{self.num_died_out} of {self.num_replicates} outbreaks died out early. They are "
                "fitted and counted like the rest."
            )
        return sentences

    def plot_ranks(self) -> "Figure":
        """Histograms of the truth's rank, with the band that holds 99% of uniform bars."""
        from matplotlib.figure import Figure

        groups = self._by_parameter()
        names = _thinned(list(groups))
        columns = min(len(names), _PANELS_IN_A_ROW)
        lines = -(-len(names) // columns)
        figure = Figure(figsize=(2.3 * columns, 2.4 * lines), layout="constrained")
        panels = figure.subplots(lines, columns, sharey=True, squeeze=False)
        for axes, name in zip_longest(panels.flat, names):
            if name is None:
                axes.remove()
                continue
            rows = groups[name]
            axes.axhspan(*stats.binom.interval(0.99, len(rows), 1 / _RANK_BINS), color="0.88")
            axes.stairs(_rank_counts(rows), np.linspace(0, RANK_DRAWS + 1, _RANK_BINS + 1), lw=2)
            axes.set(title=name, xlabel="rank of the true value")
        for axes in panels[:, 0]:
            axes.set_ylabel("replicates")
        if len(names) < len(groups):
            figure.suptitle(f"{len(names)} of {len(groups)} parameters", fontsize="medium")
        return figure

    def _by_parameter(self) -> dict[str, pd.DataFrame]:
        if self.num_failed == self.num_replicates:
            raise InputError(self.warnings[1])
        return {str(name): rows for name, rows in self.replicates.groupby("parameter", sort=False)}

    def _count(self, chosen: pd.Series) -> int:
        return int(self.replicates["replicate"][chosen].nunique())

    def __repr__(self) -> str:
        return (
            f"{self.num_replicates} replicates at level {self.level:g}: {self.num_died_out} died "
            f"out early, {self.num_unconverged} did not converge, {self.num_failed} failed. "
            f"Engine: {self.engine}."
        )


def _thinned(names: list[str]) -> list[str]:
    """Of ``R0[0]``, ``R0[1]`` and so on, a few that are evenly spaced, both ends included."""
    kept = []
    for _, group in groupby(names, lambda name: name.partition("[")[0]):
        entries = list(group)
        places = np.linspace(0, len(entries) - 1, min(len(entries), _MOST_OF_A_NAME))
        kept += [entries[round(place)] for place in places]
    return kept


def _rank_counts(rows: pd.DataFrame) -> np.ndarray:
    bins = rows["rank"].to_numpy(int) * _RANK_BINS // (RANK_DRAWS + 1)
    return np.bincount(bins, minlength=_RANK_BINS)
