"""The check of fit: each count against its prediction from the start of its interval."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
from scipy import special

from pdsir_jax.results import phrases
from pdsir_jax.results.continuation import MOST_PEOPLE_AT_ONCE, Continuation
from pdsir_jax.results.kept_paths import KeptPaths, People, count_by
from pdsir_jax.results.prior_check import is_plain
from pdsir_jax.results.record import Record
from pdsir_jax.results.tables import central_range, interval_columns
from pdsir_jax.runtime.checks import InputError, probability, whole_number

# The least and the greatest of 19 draws make a 90% range.
_FEWEST_DRAWS, _MOST_DRAWS = 19, 399
_USUAL_PEOPLE, _MOST_PEOPLE = 400_000, 20_000_000
_MOST_COUNTS = 50_000_000
_WARNING_LEVEL = 0.9
_CHANCE_OF_SO_MANY = 2e-3
_CHANCE_OF_SO_FAR = 1e-6


@dataclass(frozen=True)
class _Predictions:
    """``draws`` by ``(draw, checked interval)``; infinite where a simulation ran away."""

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
    predictions = _predict(record, num_draws)
    edges, intervals = record.data.edges, predictions.intervals
    columns = interval_columns(record.data, edges[intervals], edges[intervals + 1])
    return pd.DataFrame(
        columns | predictions.columns(level), index=pd.Index(intervals, name="interval")
    )


def misfit_warnings(record: Record) -> list[str]:
    """A sentence if too many counts miss their predicted range, or one misses it by far."""
    if not record.paths.sizes.get("path"):
        return []
    predictions = _predict(record, None)
    columns, distances = predictions.columns(_WARNING_LEVEL), predictions.distances()
    (draws, checked), misses = predictions.draws.shape, int(columns["outside"].sum())
    too_many = special.bdtrc(misses - 1, checked, 1 - _WARNING_LEVEL) < _CHANCE_OF_SO_MANY
    limit = -special.stdtrit(draws - 1, _CHANCE_OF_SO_FAR / 2) * np.sqrt(1 + 1 / draws)
    worst = int(np.argmax(np.where(columns["outside"], distances, -1)))
    if not misses or not (too_many or distances[worst] > limit):
        return []
    k = predictions.intervals[worst]
    observed, lower, upper = (columns[name][worst] for name in ("observed", "lower", "upper"))
    expected = f"{lower:,.0f} to {upper:,.0f}" if np.isfinite(upper) else "far more"
    return [
        f"The model cannot explain these counts: {misses:,} of {checked:,} "
        f"{'lies' if misses == 1 else 'lie'} outside the {_WARNING_LEVEL:.0%} range that it "
        f"predicts one interval ahead. The furthest is {observed:,} for "
        f"{phrases.span(record.data, *record.data.edges[k : k + 2])}, where it expects "
        f"{expected}. Treat the estimates and forecasts with caution. If cases were reported in "
        f"batches, use longer intervals. {_advice(record)}"
    ]


def _advice(record: Record) -> str:
    if is_plain(record.model):
        return f"If transmission changed, add a change point, or {phrases.FIT_REAL_OUTBREAKS}."
    if record.model.drift is None:
        return "If transmission changed, add a change point, or let it drift (--drift)."
    return "Otherwise check that count for an error, or start after it (--from)."


def _predict(record: Record, num_draws: int | None) -> _Predictions:
    data = record.data
    intervals, people = np.flatnonzero(data.observed), _people_per_interval(record)
    if num_draws is None:
        work = int(people[intervals].sum())
        # One short of a multiple of 20, so that the usual ranges end exactly on a draw.
        num_draws = int(np.clip(_USUAL_PEOPLE // work // 20 * 20 - 1, _FEWEST_DRAWS, _MOST_DRAWS))
        stride = min(-(-work * num_draws // _MOST_PEOPLE), len(intervals))
        intervals = intervals[stride // 2 :: stride]
    num_draws = whole_number("num_draws", num_draws, _FEWEST_DRAWS)
    if num_draws * len(intervals) > _MOST_COUNTS:
        raise InputError(
            f"num_draws times the number of intervals is above the limit of {_MOST_COUNTS:,}. "
            "Lower num_draws."
        )
    paths = KeptPaths(record, most=num_draws)
    path = paths.spread(num_draws)
    rng = np.random.default_rng(record.run["key"])
    cases = paths.cases_by(data.edges[:-1])

    # Blocks of intervals and of draws, so that memory does not grow with their product.
    _, firsts = np.unique(np.cumsum(people[intervals]) // MOST_PEOPLE_AT_ONCE, return_index=True)
    blocks = []
    for some in np.split(intervals, firsts[1:]):
        step = max(1, MOST_PEOPLE_AT_ONCE // max(people[some].sum(), paths.infection.shape[1]))
        parts = np.split(path, np.arange(step, num_draws, step))
        draws = [_simulate(rng, record, paths, part, some, cases, people) for part in parts]
        blocks.append(np.concatenate(draws))
    return _Predictions(intervals, data.filled_counts[intervals], np.concatenate(blocks, axis=1))


def _people_per_interval(record: Record) -> np.ndarray:
    """Roughly how many are exposed or infectious at some time in each interval, at least 1."""
    paths, edges = KeptPaths(record, most=4), record.data.edges
    people = count_by(paths.infection, edges[1:]) - count_by(paths.removal, edges[:-1])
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
    """One count for each of ``path`` in each of ``intervals``."""
    edges = record.data.edges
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
    everyone = present
    if record.data.imported is not None:
        arrivals = paths.arrivals(rng, path_of, start, end, record.data.imported[interval_of])
        everyone = present.joined(arrivals)
    events, counted = (
        np.zeros(len(start), np.int64),
        everyone if record.data.event == "removal" else present,
    )
    for batch in chain([counted], outbreaks.new_cases(rng, everyone)):
        times = getattr(batch, record.data.event)
        inside = (times > start[batch.outbreak]) & (times <= end[batch.outbreak])
        events += np.bincount(batch.outbreak[inside], minlength=len(events))
    counts = rng.binomial(events, paths.reporting[path_of])
    return np.where(outbreaks.abandoned, np.inf, counts).reshape(len(path), -1)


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
