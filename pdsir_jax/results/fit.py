"""The result of a fit, and what can be asked of it."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from pdsir_jax.results.bands import Bands, make_bands
from pdsir_jax.results.counterfactual import Counterfactual, make_counterfactual
from pdsir_jax.results.forecast import Forecast, make_forecast
from pdsir_jax.results.group_figures import group_table
from pdsir_jax.results.now import figures_now, rows_now
from pdsir_jax.results.nowcast import make_nowcast
from pdsir_jax.results.predictive import check_fit
from pdsir_jax.results.record import Record, user_words
from pdsir_jax.results.storage import read_record, write_record
from pdsir_jax.results.summary import make_summary
from pdsir_jax.results.surveillance import batch_table
from pdsir_jax.runtime.keys import Key

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(Record):
    """Posterior draws with their diagnostics. :class:`Record` lists the attributes.

    With groups, the tables of bands, nowcasts, forecasts and the check have a first index level
    ``group``, which holds each name and ``"total"``.
    """

    def summary(self) -> pd.DataFrame:
        """Mean, spread, quantiles, Monte Carlo error, ESS and R-hat, a row per parameter.

        With drift it leads with ``R_now`` and ``growth_rate``, as in :meth:`now`, and ends with
        the rows by interval, which are left out when it is printed.
        """
        table = super().summary()
        if self.model.drift is not None and not table.empty:
            table = pd.concat([rows_now(self), table])
        return make_summary(table, self.posterior, self.engine)

    def now(self, *, level: float = 0.9) -> dict[str, float]:
        """Transmission at the end of the data.

        ``R_now`` is the median of R(t) then, and ``growth_rate`` that of the exponential rate to
        which it leads, per unit of time. Each has a ``_lower`` and an ``_upper``. The other keys
        are ``chance_above_1`` and ``doubling_time``, which is negative if cases halve.

        ``chance_no_more_cases`` is the probability that the people infected so far cause no further
        infection or count, if transmission goes on as in a forecast and nobody is infected from
        outside. ``likely_over_at`` is the time at which that chance will pass 95% if no case is
        counted until then. It is left out while such a wait is too unlikely to tell.
        """
        return figures_now(self, level)

    def nowcast(self, *, level: float = 0.9) -> pd.DataFrame:
        """The events that have happened and are in no count yet, by the interval of the event.

        After ``start``, ``end`` and the ``observed`` count come their ``lower``, ``median`` and
        ``upper``. These include events that under-reporting loses for good. ``late_lower`` and so
        on are of those that only a delay or the completeness has kept out, and ``events_lower``
        and so on of all events, counted or not.
        """
        return make_nowcast(self, level)

    def batches(self) -> pd.DataFrame:
        """The intervals that ``batches`` took to have had no report, if any.

        After any ``group`` come their ``start`` and ``end``. ``reported_with`` is the start of the
        interval whose count holds their events, and is missing if that is still to come.
        """
        return batch_table(self)

    def by_group(self, level: float = 0.9) -> pd.DataFrame:
        """A row for each group and one for the ``total``: who was infected, and who infected.

        ``population`` is the people at risk at the start, and ``counted`` the sum of the counts.
        The other figures have a ``_lower``, a ``_median`` and an ``_upper``: ``infections`` since
        the start, counted or not; ``attack_rate``, those over the population; ``onward_share``,
        the group's expected share of the infections that did not come from outside, as their
        source; and any ``susceptibility``, whose total is the mean over the population.
        """
        return group_table(self, level)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file that :func:`load` and ``arviz.from_netcdf`` open."""
        write_record(self, path)

    def bands(self, times: Any = None, *, level: float = 0.9) -> Bands:
        """Credible bands of the compartments and of R(t), and the chance that it is over.

        Args:
            times: Increasing times within the data; by default, its edges.
        """
        return make_bands(self, times, level)

    def forecast(
        self,
        key: Key,
        horizon: float | None = None,
        *,
        interval: float | None = None,
        scale_beta: float = 1.0,
        level: float = 0.9,
        num_draws: int | None = None,
        imported: Any = 0,
        completeness: Any = None,
    ) -> Forecast:
        """Simulate future counts, from each kept state at the end of the data.

        With a delay, they include the reports still to come of past events.

        Args:
            horizon: How far to go, in the data's unit of time; by default, four intervals.
            interval: The length of each interval; by default, that of the data's last.
            scale_beta: A factor on transmission from the end of the data on.
            num_draws: By default 2,000, falling to 100 for very large outbreaks.
            imported: People who will arrive infectious: a number for each interval, or one for all.
                With groups, a mapping from names to those, or a table by interval and group.
            completeness: A factor on the chance of a report, given in the same way; by default 1.
        """
        return make_forecast(
            self,
            key,
            horizon,
            interval=interval,
            scale_beta=scale_beta,
            level=level,
            num_draws=num_draws,
            imported=imported,
            completeness=completeness,
        )

    def counterfactual(
        self,
        key: Key,
        since: Any = None,
        *,
        scale_beta: float = 1.0,
        level: float = 0.9,
        num_draws: int | None = None,
    ) -> Counterfactual:
        """What if transmission had stayed as it was just before ``since``?

        Everyone infected by then keeps their times. Later infections are drawn anew up to the end
        of the data, with no change point or drift, and with fresh noise.

        Args:
            since: A time or a date within the data; by default, each draw's first change point.
            scale_beta: A factor on that transmission.
            num_draws: By default 2,000, falling to 100 for very large outbreaks.
        """
        return make_counterfactual(self, key, since, scale_beta, level, num_draws)

    def check(self, *, level: float = 0.9, num_draws: int | None = None) -> pd.DataFrame:
        """Each observed count beside its range as predicted from the start of its interval.

        The columns are ``start``, ``end``, ``observed``, ``lower``, ``median``, ``upper`` and
        ``outside``. A second stream has them again, from ``removals_observed`` on, and a stream
        has NaN where only the other was observed. The same fit always gives the same table.

        Args:
            num_draws: Simulations of each interval. By default 399, falling to 19 for large
                outbreaks; the very largest then have only evenly spaced intervals checked.
        """
        return check_fit(self, level, num_draws)

    def plot(
        self, kind: str | Forecast | Counterfactual = "fit", *, group: str | None = None
    ) -> "Figure":
        """Draw a Matplotlib figure, with 90% ranges.

        Args:
            kind: ``"fit"``, ``"counts"``, ``"nowcast"``, ``"Rt"``, ``"compartments"``,
                ``"priors"``, ``"traces"``, ``"weekdays"``, ``"season"``, ``"delay"`` (of a
                triangle), ``"forecast"`` or ``"counterfactual"``. A result of
                :meth:`forecast` or :meth:`counterfactual` is drawn in place of the default one.
            group: Draw this group alone, or the ``"total"``. By default, groups get small panels.
        """
        from pdsir_jax.results.figures.gallery import plot

        return plot(self, kind, group)

    def report(
        self, path: str | os.PathLike[str], *, title: str | None = None, counted: str | None = None
    ) -> None:
        """Write the findings, plots and assumptions as one self-contained HTML page.

        Args:
            title: The heading.
            counted: Your word for the counts, in the plural, such as ``"admissions"``.
        """
        from pdsir_jax.results.reports.report import write_report

        words = user_words(title, counted)
        write_report(replace(self, run=self.run | words) if words else self, path)

    def __repr__(self) -> str:
        sizes = self.posterior.sizes
        state = "failed" if self.error else "converged" if self.converged else "not converged"
        draws = f"{sizes.get('chain', 0)} chains of {sizes.get('draw', 0)} draws"
        return f"<Fit: {draws}, {state}, {self.engine} engine>"


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit written by :meth:`Fit.save`."""
    return Fit(**read_record(path))
