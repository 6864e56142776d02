"""The check of fit: each count against its prediction from the start of its interval."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pdsir_jax.data.groups import TOTAL, listed
from pdsir_jax.results import phrases
from pdsir_jax.results.grouping import by_name, joined, view_of
from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import streams
from pdsir_jax.results.tables import central_range, check_size, interval_columns
from pdsir_jax.results.warnings.prior_check import lacks_outbreak_model
from pdsir_jax.runtime.checks import probability, whole_number

# The least and the greatest of 19 draws make a 90% range.
_FEWEST_DRAWS, _MOST_DRAWS = 19, 399
_USUAL_WORK, _MOST_WORK = 400_000, 20_000_000  # In the units of History.prediction_costs.
_USUAL_COUNTS = 10_000_000
_WARNING_LEVEL = 0.9
_CHANCE_OF_SO_MANY = 2e-3
_CHANCE_OF_SO_FAR = 1e-6
_REMOVALS_ADVICE = (
    "Otherwise check the share of removals that are counted (--removal-reporting) and the family "
    "of the infectious period (--period)."
)
_GROUPS_ADVICE = (
    "If the groups differ more than the model lets them, check how they mix (--contacts or "
    "--between), or give a prior on susceptibility."
)


class _Predictions(NamedTuple):
    """One stream's ``draws`` by ``(draw, interval)``; infinite where a simulation ran away."""

    prefix: str
    intervals: np.ndarray
    observed: np.ndarray
    draws: np.ndarray

    def columns(self, level: float) -> dict[str, np.ndarray]:
        ranges = central_range(self.draws, level)
        outside = (self.observed < ranges["lower"]) | (self.observed > ranges["upper"])
        return {"observed": self.observed, **ranges, "outside": outside}

    def distances(self) -> np.ndarray:
        """How far each count lies from its draws, in standard deviations of their square root."""
        finite = np.isfinite(self.draws).all(axis=0)
        roots = np.sqrt(np.where(finite, self.draws, self.observed) + 3 / 8)
        spread = np.maximum(roots.std(axis=0, ddof=1), 0.5)  # 0.5 is that of a Poisson count.
        return np.abs(np.sqrt(self.observed + 3 / 8) - roots.mean(axis=0)) / spread


def check_fit(record: Record, level: float = 0.9, num_draws: int | None = None) -> pd.DataFrame:
    level = probability("level", level)
    predicted = _predict(record, num_draws).items()
    return joined({name: _table(record, own, level) for name, own in predicted})


def _table(record: Record, predicted: list[_Predictions], level: float) -> pd.DataFrame:
    intervals = np.unique(np.concatenate([each.intervals for each in predicted]))
    edges, index = record.data.edges, pd.Index(intervals, name="interval")
    table = pd.DataFrame(
        interval_columns(record.data, edges[intervals], edges[intervals + 1]), index
    )
    for each in predicted:
        own = pd.DataFrame(each.columns(level), each.intervals)
        own = own.reindex(index).assign(outside=own["outside"].reindex(index, fill_value=False))
        table = table.join(own.add_prefix(each.prefix))
    return table


def misfit_warnings(record: Record) -> list[str]:
    """A sentence for each stream in which too many counts miss their range, or one by far."""
    if not record.has_history:
        return []
    predicted = _predict(record, None)
    misfits: dict[str, dict[str, tuple[float, str]]] = {}
    if len(record.data.groups or ()) == 1:
        del predicted[TOTAL]
    for name, predictions in predicted.items():
        for own in predictions:
            if misfit := _misfit(record, own, tests=len(predicted)):
                misfits.setdefault(own.prefix, {})[name] = misfit
    return [_warning(record, prefix, found) for prefix, found in sorted(misfits.items())]


def _misfit(record: Record, predictions: _Predictions, tests: int) -> tuple[float, str] | None:
    """How far the furthest count is, and the evidence. So many ``tests`` share the false alarms."""
    if not len(predictions.intervals):
        return None
    columns, distances = predictions.columns(_WARNING_LEVEL), predictions.distances()
    (draws, checked), misses = predictions.draws.shape, int(columns["outside"].sum())
    too_many = special.bdtrc(misses - 1, checked, 1 - _WARNING_LEVEL) < _CHANCE_OF_SO_MANY / tests
    limit = -special.stdtrit(draws - 1, _CHANCE_OF_SO_FAR / 2 / tests) * np.sqrt(1 + 1 / draws)
    worst = int(np.argmax(np.where(columns["outside"], distances, -1)))
    # A heavy-tailed error is there to absorb single counts that lie far out.
    is_robust = record.model.reporting_noise is not None and not predictions.prefix
    if not misses or not (too_many or (distances[worst] > limit and not is_robust)):
        return None
    k = predictions.intervals[worst]
    observed, lower, upper = (columns[name][worst] for name in ("observed", "lower", "upper"))
    expected = f"{lower:,.0f} to {upper:,.0f}" if np.isfinite(upper) else "far more"
    return distances[worst], (
        f"{misses:,} of {checked:,} {'lies' if misses == 1 else 'lie'} outside the "
        f"{_WARNING_LEVEL:.0%} range that it predicts one interval ahead. The furthest is "
        f"{observed:,} for {phrases.span(record.data, *record.data.edges[k : k + 2])}, where it "
        f"expects {expected}."
    )


def _warning(record: Record, prefix: str, misfits: dict[str, tuple[float, str]]) -> str:
    """It tells of the worst group, or of the total if no group fails alone."""
    groups = sorted(misfits.keys() - {TOTAL}, key=lambda name: (-misfits[name][0], name))
    subject, evidence = (
        "the removals" if prefix else "these counts",
        misfits[[*groups, TOTAL][0]][1],
    )
    advice = _REMOVALS_ADVICE if prefix else _advice(record)
    if groups:
        subject = f"the {'removals' if prefix else 'counts'} of the group {groups[0]!r}"
        evidence += f" Nor can it explain those of {listed(groups[1:])}." * (len(groups) > 1)
        advice += f" {_GROUPS_ADVICE}" * (len(record.data.groups) > 1)
    elif record.data.groups:
        subject = f"the {'removals' if prefix else 'counts'} of all groups together"
    robust = f", or {phrases.FIT_ROUTINE_COUNTS}" * (record.model.reporting_noise is None)
    return (
        f"The model cannot explain {subject}: {evidence} Treat the estimates and forecasts with "
        f"caution. If cases were reported in batches, use longer intervals{robust}. {advice}"
    )


def _advice(record: Record) -> str:
    if lacks_outbreak_model(record.model):
        return f"If transmission changed, add a change point, or {phrases.FIT_REAL_OUTBREAKS}."
    if record.model.drift is None:
        return "If transmission changed, add a change point, or let it drift (--drift)."
    return "Otherwise check that count for an error, or fit a span without it (--from or --to)."


def _predict(record: Record, num_draws: int | None) -> dict[str, list[_Predictions]]:
    """Those of each stream, for each group and for the total."""
    data, history = record.data, record.history
    intervals = np.flatnonzero(data.pooled.observed | data.pooled.removals_observed)
    if num_draws is None:
        work = int(history.prediction_costs()[intervals].sum())
        affordable = min(_USUAL_WORK // work, _USUAL_COUNTS // (len(intervals) * history.groups))
        # One short of a multiple of 20, so that the usual ranges end exactly on a draw.
        num_draws = int(np.clip(affordable // 20 * 20 - 1, _FEWEST_DRAWS, _MOST_DRAWS))
        stride = min(-(-work * num_draws // _MOST_WORK), len(intervals))
        intervals = intervals[stride // 2 :: stride]
    num_draws = whole_number("num_draws", num_draws, _FEWEST_DRAWS)
    check_size(num_draws, len(intervals), history.groups, "Lower num_draws.")
    history, rng = history.thinned(num_draws), np.random.default_rng(record.run["key"])
    simulated = history.predict(rng, history.spread(num_draws), intervals)
    observed = np.array([history.by_group(each.observed)[intervals] for each in streams(record)])
    # A total is of the groups that were observed.
    simulated, predicted = np.where(observed[:, None], simulated, 0), {}
    for name, own in by_name(simulated, data.groups).items():
        predicted[name] = [
            _Predictions(each.prefix, intervals[seen], each.counts[intervals[seen]], draws[:, seen])
            for each, draws in zip(streams(view_of(record, name)), own, strict=True)
            for seen in [each.observed[intervals]]
        ]
    return predicted
