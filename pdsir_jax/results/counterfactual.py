"""What would have happened if transmission had stayed as it was."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pdsir_jax.engines.history import ByDraw, Scenario
from pdsir_jax.results import phrases
from pdsir_jax.results.changes import change_times
from pdsir_jax.results.forecast import USUAL_DRAWS, number_of_draws
from pdsir_jax.results.grouping import Groups, by_name, joined
from pdsir_jax.results.record import Record, once_per_fit
from pdsir_jax.results.scenario import factor_on_beta
from pdsir_jax.results.tables import central_range, interval_columns, prefixed
from pdsir_jax.runtime.checks import InputError, probability, real_number
from pdsir_jax.runtime.keys import Key, key_words

_DRAWS_SHOWN = 800  # Enough for two digits.


@dataclass(frozen=True, eq=False)
class Counterfactual:
    """Infections, counted or not, in an outbreak whose transmission stayed as it was.

    Attributes:
        table: A row for each of the data's intervals. After ``start`` and ``end`` come the
            ``lower``, ``median`` and ``upper`` of the infections up to its end. ``actual_lower``
            and so on are those of the fitted outbreak, and ``averted_lower`` and so on of the
            difference. With groups it is indexed by ``(group, interval)``.
        averted: By draw, these infections less the fitted outbreak's own, in all groups together.
        since: By draw, the time from which they were drawn anew.
        level: The probability between ``lower`` and ``upper``.
        scale_beta: The factor on transmission from then on.
        groups: The names of the groups, if there are any.
        engine: The engine of the fit.
    """

    table: pd.DataFrame
    averted: np.ndarray = field(repr=False)
    since: np.ndarray = field(repr=False)
    level: float
    scale_beta: float
    groups: Groups
    engine: str


def make_counterfactual(
    record: Record,
    key: Key,
    since: Any = None,
    scale_beta: float = 1.0,
    level: float = 0.9,
    num_draws: int | None = None,
    usual_draws: int = USUAL_DRAWS,
) -> Counterfactual:
    history, data, rng = record.history, record.data, np.random.default_rng(key_words(key))
    level, scale_beta = probability("level", level), factor_on_beta(scale_beta)
    starts = _starts(record, since)
    scenario = Scenario(data.edges, scale_beta, since=starts)
    draws = history.spread(number_of_draws(history, rng, scenario, num_draws, usual_draws))
    actual = history.totals("infection", data.edges[1:])[draws]
    shared = np.minimum(actual, history.infections_by(starts)[draws, None])
    imagined = shared + history.simulate(rng, draws, scenario).infections.cumsum(axis=1)
    tables, totals = {}, np.array([imagined, actual, imagined - actual])
    for name, own in by_name(totals, data.groups).items():
        columns = interval_columns(data, data.edges[:-1], data.edges[1:])
        for prefix, values in zip(("", "actual_", "averted_"), own, strict=True):
            columns |= prefixed(prefix, central_range(values, level))
        tables[name] = pd.DataFrame(columns).rename_axis("interval")
    averted = totals[2, :, -1].sum(axis=1)
    return Counterfactual(
        joined(tables), averted, starts[draws], level, scale_beta, data.groups, record.engine
    )


@once_per_fit
def default_counterfactual(record: Record) -> Counterfactual:
    """The one that the findings, plots and report show. It is the same every time."""
    return make_counterfactual(record, np.zeros(2, np.uint32), usual_draws=_DRAWS_SHOWN)


def _starts(record: Record, since: Any) -> ByDraw:
    """The time of each kept draw."""
    data = record.data
    if since is None:
        if not record.model.change_points:
            raise InputError(
                "This model has no change point. Give since (--since), the time or date from which "
                "transmission is to stay as it was."
            )
        return change_times(record.model, record.kept)[:, 0]
    is_number = isinstance(since, Real) or np.asarray(since).dtype.kind in "iuf"
    time = real_number("since", since) if is_number else data.time_of(since)
    if not data.edges[0] <= time < data.edges[-1]:
        raise InputError(
            f"since (--since) is {since}, but must lie within the data, from "
            f"{phrases.span(data, *data.edges[[0, -1]])}. For the future, use forecast."
        )
    return np.full(record.history.size, time)
