"""The check of fit: each count against its prediction from the start of its interval."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from pdsir_jax.data.groups import TOTAL, listed
from pdsir_jax.engines.exact.history.continuation import MOST_PEOPLE_AT_ONCE, Continuation
from pdsir_jax.engines.exact.history.kept_paths import KeptPaths, People, count_by
from pdsir_jax.results import phrases
from pdsir_jax.results.grouping import and_total, draws_of, joined, view_of
from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import Series, streams
from pdsir_jax.results.tables import central_range, check_size, interval_columns
from pdsir_jax.results.warnings.prior_check import is_plain
from pdsir_jax.runtime.checks import probability, whole_number

# The least and the greatest of 19 draws make a 90% range.
_FEWEST_DRAWS, _MOST_DRAWS = 19, 399
_USUAL_PEOPLE, _MOST_PEOPLE = 400_000, 20_000_000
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


@dataclass(frozen=True)
class _Predictions:
    """``draws`` by ``(draw, checked interval)``; infinite where a simulation ran away."""

    intervals: np.ndarray
    observed: np.ndarray
    draws: np.ndarray
    removals: "_Predictions | None" = None  # Those of a second stream, in its own intervals.

    def by_stream(self, record: Record) -> list[tuple[Series, "_Predictions"]]:
        return list(zip(streams(record), filter(None, [self, self.removals]), strict=True))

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
    return joined({name: _table(view_of(record, name), own, level) for name, own in predicted})


def _table(record: Record, predictions: _Predictions, level: float) -> pd.DataFrame:
    predicted = predictions.by_stream(record)
    intervals = np.unique(np.concatenate([each.intervals for _, each in predicted]))
    edges, index = record.data.edges, pd.Index(intervals, name="interval")
    table = pd.DataFrame(
        interval_columns(record.data, edges[intervals], edges[intervals + 1]), index
    )
    for series, each in predicted:
        own = pd.DataFrame(each.columns(level), each.intervals)
        own = own.reindex(index).assign(outside=own["outside"].reindex(index, fill_value=False))
        table = table.join(own.add_prefix(series.prefix))
    return table


def misfit_warnings(record: Record) -> list[str]:
    """A sentence for each stream in which too many counts miss their range, or one by far."""
    if not record.paths.sizes.get("path"):
        return []
    predicted = _predict(record, None)
    misfits: dict[str, dict[str, tuple[float, str]]] = {}
    if len(record.data.groups or ()) == 1:
        del predicted[TOTAL]
    for name, predictions in predicted.items():
        view = view_of(record, name)
        for series, own in predictions.by_stream(view):
            if misfit := _misfit(view, own, tests=len(predicted)):
                misfits.setdefault(series.prefix, {})[name] = misfit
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
    if not misses or not (too_many or distances[worst] > limit):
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
    return (
        f"The model cannot explain {subject}: {evidence} Treat the estimates and forecasts with "
        f"caution. If cases were reported in batches, use longer intervals. {advice}"
    )


def _advice(record: Record) -> str:
    if is_plain(record.model):
        return f"If transmission changed, add a change point, or {phrases.FIT_REAL_OUTBREAKS}."
    if record.model.drift is None:
        return "If transmission changed, add a change point, or let it drift (--drift)."
    return "Otherwise check that count for an error, or start after it (--from)."


def _predict(record: Record, num_draws: int | None) -> dict[str, _Predictions]:
    """Those of each group, and of the total."""
    data, groups = record.data, len(record.data.groups or [TOTAL])
    intervals = np.flatnonzero(data.pooled.observed | data.pooled.removals_observed)
    people = _people_per_interval(record)
    if num_draws is None:
        work = int(people[intervals].sum())
        affordable = min(_USUAL_PEOPLE // work, _USUAL_COUNTS // (len(intervals) * groups))
        # One short of a multiple of 20, so that the usual ranges end exactly on a draw.
        num_draws = int(np.clip(affordable // 20 * 20 - 1, _FEWEST_DRAWS, _MOST_DRAWS))
        stride = min(-(-work * num_draws // _MOST_PEOPLE), len(intervals))
        intervals = intervals[stride // 2 :: stride]
    num_draws = whole_number("num_draws", num_draws, _FEWEST_DRAWS)
    check_size(num_draws, len(intervals), groups, "Lower num_draws.")
    paths = KeptPaths(record, most=num_draws)
    path = paths.spread(num_draws)
    rng = np.random.default_rng(record.run["key"])
    cases = paths.cases_by(data.edges[:-1])

    # Blocks of intervals and of draws, so that memory does not grow with their product.
    load = people + groups - 1
    _, firsts = np.unique(np.cumsum(load[intervals]) // MOST_PEOPLE_AT_ONCE, return_index=True)
    blocks = []
    for some in np.split(intervals, firsts[1:]):
        step = max(1, MOST_PEOPLE_AT_ONCE // max(load[some].sum(), paths.infection.shape[1]))
        parts = np.split(path, np.arange(step, num_draws, step))
        draws = [_simulate(rng, record, paths, part, some, cases, people) for part in parts]
        blocks.append(np.concatenate(draws, axis=1))
    simulated = np.concatenate(blocks, axis=2)
    for series, own in zip(streams(record), simulated, strict=True):
        own[:, ~series.observed[intervals]] = 0  # A total is of the groups that were observed.
    return {
        name: _beside_counts(
            view_of(record, name), intervals, draws_of(simulated, data.groups, name)
        )
        for name in and_total(data.groups)
    }


def _beside_counts(record: Record, intervals: np.ndarray, draws: np.ndarray) -> _Predictions:
    predictions = []
    for series, simulated in zip(streams(record), draws, strict=True):
        seen = series.observed[intervals]
        own = intervals[seen]
        predictions.append(_Predictions(own, series.counts[own], simulated[:, seen]))
    return replace(predictions[0], removals=predictions[1] if predictions[1:] else None)


def _people_per_interval(record: Record) -> np.ndarray:
    """Roughly how many are infected or await their report in each interval, at least 1."""
    paths, edges = KeptPaths(record, most=4), record.data.edges
    gone = np.fmax(paths.removal, paths.report)
    people = count_by(paths.infection, edges[1:]) - count_by(gone, edges[:-1])
    return people.max(axis=0) + 1


def _simulate(
    rng: np.random.Generator,
    record: Record,
    paths: KeptPaths,
    path: np.ndarray,
    intervals: np.ndarray,
    cases: np.ndarray,
    people: np.ndarray,
) -> np.ndarray:
    """For each stream, one count for each of ``path`` in each of ``intervals`` and any group."""
    data, edges = record.data, record.data.edges
    path_of, interval_of = np.repeat(path, len(intervals)), np.tile(intervals, len(path))
    start, end = edges[interval_of], edges[interval_of + 1]
    present = paths.present(path, edges[intervals])
    present = _forget_future(
        rng, paths, present, path_of[present.outbreak], start[present.outbreak]
    )
    # A vague posterior can send a draw through a whole nation; stop it once it is plainly high.
    most = 5 * people[interval_of] + 5000
    course, draw = paths.foreseen(rng, path), np.repeat(np.arange(len(path)), len(intervals))
    cases = cases[path_of, interval_of]
    outbreaks = Continuation(paths, path_of, course, draw, start, end, cases, most)
    imported = np.zeros_like(cases) if data.imported is None else data.imported[interval_of]
    arriving = paths.arrivals(rng, path_of, start, end, imported)
    pending = paths.pending(path, edges[intervals])
    if len(pending.outbreak):  # The stored times of their reports have seen the count too.
        now = start[pending.outbreak]
        rest = paths.delay.draw(rng, path_of[pending.outbreak], now - pending.event)
        pending = pending._replace(report=now + rest)
    events = np.zeros((1 + (data.removals is not None), *imported.shape), np.int64)
    for outbreak, group, *seen in outbreaks.sightings(rng, present, arriving, pending):
        for tally, times in zip(events.reshape(len(events), -1), seen, strict=False):
            inside = (times > start[outbreak]) & (times <= end[outbreak])
            tally += np.bincount(paths.cells(outbreak, group)[inside], minlength=len(tally))
    column = (-1, *[1] * len(paths.group_axis))
    weights, own = data.weights[interval_of], path_of.reshape(column)
    chances = [paths.reporting[own] * weights, paths.removal_reporting[own] + 0 * weights]
    counts = rng.binomial(events, chances[: len(events)])
    counts = np.where(outbreaks.abandoned.reshape(column), np.inf, counts)
    return counts.reshape(len(events), len(path), -1, *paths.group_axis)


def _forget_future(
    rng: np.random.Generator, paths: KeptPaths, people: People, path: np.ndarray, now: np.ndarray
) -> People:
    """Redraw every time after ``now``: the stored ones have seen the count to be predicted."""
    *latent, infectious = paths.periods
    onset = people.onset.copy()
    if latent:
        exposed = np.flatnonzero(onset > now)
        elapsed = now[exposed] - people.infection[exposed]
        onset[exposed] = now[exposed] + latent[0].draw(rng, path[exposed], elapsed)
    removal = np.maximum(onset, now) + infectious.draw(rng, path, np.maximum(now - onset, 0))
    return people._replace(onset=onset, removal=removal)
