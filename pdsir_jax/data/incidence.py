"""Counts of events per interval, and the population they come from."""

import copy
import datetime
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pdsir_jax.data.groups import (
    TOTAL,
    by_column,
    in_group,
    listed,
    names_for,
    names_in,
    people_by_group,
    pooled_weights,
)
from pdsir_jax.data.series import (
    MAX_EVENTS,
    clean_arrivals,
    clean_completeness,
    clean_counts,
    clean_removals,
    is_observed,
)
from pdsir_jax.data.triangles import clean_reports, reports_before
from pdsir_jax.runtime.checks import InputError, increasing_times, real_number, whole_number

EVENTS = ("infection", "onset", "removal")
MAX_POPULATION = 10**12
_PEOPLE = ("susceptible", "infectious", "exposed")
_FURTHER_SERIES = {
    "imported": clean_arrivals,
    "removals": clean_removals,
    "completeness": clean_completeness,
}


@dataclass(frozen=True, eq=False)
class Incidence:
    """Counts of one kind of event in consecutive intervals.

    Attributes:
        counts: ``counts[k]`` events fell in ``(edges[k], edges[k + 1]]``. ``None`` marks an
            interval that nobody observed.
        edges: Increasing times. The epidemic starts at ``edges[0]``.
        susceptible: Susceptible people at the start; ``None`` if they never run short.
        infectious: Infectious people at the start, whose periods begin then. ``None`` leaves
            the number to the model's prior on ``infectious``.
        event: What was counted: ``"infection"``, ``"onset"`` or ``"removal"``.
        exposed: People infected but not yet infectious at the start (SEIR only).
        start_date: The calendar day that begins at ``edges[0]``. It makes the day the unit.
        notes: What a file reader understood, for the report.
        imported: People who arrived infectious in each interval. Their arrival is in no count.
        removals: A second stream, such as deaths: removals per interval, those of the initial
            infectives included. ``None`` marks an interval that nobody observed.
        completeness: A known factor on the chance that an event is in ``counts``, by the interval
            of its report: 0.4 for a week of which 40% is in so far.
        groups: The names of groups, such as ages. Counts, removals and arrivals are then by
            ``[interval][group]``, and the people at the start are lists, or mappings by name.
            Counts of that shape need no names: their groups are then numbered from 0.
        reports: A reporting triangle: ``reports[k][d]`` of interval k's events were reported d
            intervals late, or ``None`` if that is still to come. ``counts[k]`` is the sum of row k
            so far. A row that is all ``None`` says nothing about delays: its count is either
            unobserved, or old enough to be complete, as before a series' first release.
    """

    counts: Any
    edges: Any
    susceptible: Any = None
    infectious: Any = None
    _: KW_ONLY
    event: str = "infection"
    exposed: Any = 0
    start_date: datetime.date | None = None
    notes: tuple[str, ...] = ()
    imported: Any = None
    removals: Any = None
    completeness: Any = None
    groups: Any = None
    reports: Any = None

    def __post_init__(self) -> None:
        named = self.groups is not None or hasattr(self.counts, "columns")
        groups = names_for(self.counts, self.groups)
        if groups and not named and len(names_in(self.susceptible) or ()) == len(groups):
            groups = names_in(self.susceptible)
        cleaned = self._cleaned_by_group(groups) if groups else self._cleaned()
        if self.reports is not None:
            if groups or self.completeness is not None:
                raise InputError(
                    "reports is for counts without groups, and takes the place of completeness. "
                    f"Leave out {'the groups' if groups else 'completeness'}, or reports."
                )
            cleaned["reports"] = clean_reports(self.reports, cleaned["counts"])
        cleaned |= {
            "edges": increasing_times("edges", self.edges),
            "start_date": None if self.start_date is None else clean_date(self.start_date),
            "notes": tuple(self.notes),
        }
        for name, value in cleaned.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)
        if len(self.edges) != len(self.counts) + 1:
            raise InputError(
                f"{len(self.counts)} counts need {len(self.counts) + 1} edges, but edges has "
                f"{len(self.edges)}. Give the start of every interval and the end of the last."
            )
        if self.event not in EVENTS:
            raise InputError(f"event must be one of {', '.join(EVENTS)}, but is {self.event!r}.")
        for name in self.groups or ():
            try:
                self.of_group(name)._check_completeness()
                self.of_group(name)._check_population()
            except InputError as error:
                raise in_group(name, error) from None
        self.pooled._check_counts()
        self.pooled._check_population()

    def _cleaned(self) -> dict[str, Any]:
        cleaned: dict[str, Any] = {"counts": clean_counts(self.counts)}
        for name, values in self.further_series.items():
            cleaned[name] = _FURTHER_SERIES[name](values, len(self.counts))
        for name, people in self._people.items():
            if np.ndim(people) or names_in(people):
                raise InputError(
                    f"{name} is given by group, but the counts are not. Give counts[k][g] "
                    "(--group COLUMN), or one number."
                )
            cleaned[name] = whole_number(name, people)
        return cleaned

    def _cleaned_by_group(self, groups: tuple[str, ...]) -> dict[str, Any]:
        cleaned = {
            "groups": groups,
            "counts": by_column(clean_counts, "counts", self.counts, groups),
        }
        for name, values in self.further_series.items():
            clean = partial(_FURTHER_SERIES[name], intervals=len(self.counts))
            is_shared = name == "completeness" and np.asarray(values, object).ndim == 1
            cleaned[name] = clean(values) if is_shared else by_column(clean, name, values, groups)
        people = self._people.items()
        return cleaned | {n: people_by_group(n, x, groups, MAX_POPULATION) for n, x in people}

    @property
    def _people(self) -> dict[str, Any]:
        people = {name: getattr(self, name) for name in _PEOPLE}
        return {name: x for name, x in people.items() if x is not None or name == "exposed"}

    def of_group(self, name: str) -> "Incidence":
        """One group's counts and people, as data without groups; for ``"total"``, their sums."""
        if name == TOTAL:
            return self.pooled
        if name not in (self.groups or ()):
            choices = listed([*(self.groups or ()), TOTAL])
            raise InputError(f"There is no group called {name!r}. Choose from {choices}.")
        place, series = self.groups.index(name), {"counts": self.counts, **self.further_series}
        own: dict[str, Any] = {n: x[:, place] for n, x in series.items() if x.ndim == 2}
        return self._without_groups(own | {n: int(x[place]) for n, x in self._people.items()})

    @property
    def pooled(self) -> "Incidence":
        """All groups together. An interval that only some of them observed is incomplete."""
        return self._pooled if self.groups else self

    @cached_property
    def _pooled(self) -> "Incidence":
        def total(filled: np.ndarray, observed: np.ndarray) -> Any:
            sums, seen = filled.sum(axis=1), observed.any(axis=1)
            return sums if seen.all() else np.where(seen, sums, None)  # type: ignore[call-overload]

        sums: dict[str, Any] = {name: int(x.sum()) for name, x in self._people.items()}
        sums["counts"] = total(self.filled_counts, self.observed)
        if self.removals is not None:
            sums["removals"] = total(self.filled_removals, self.removals_observed)
        if self.imported is not None:
            sums["imported"] = self.imported.sum(axis=1)
        if self.completeness is not None or np.ptp(self.weights, axis=1).any():
            sums["completeness"] = np.minimum(pooled_weights(self.filled_counts, self.weights), 1)
        return self._without_groups(sums)

    def _without_groups(self, fields: dict[str, Any]) -> "Incidence":
        """A copy with these fields and no groups. It is unchecked: a group may have no count."""
        part = copy.copy(self)
        vars(part).update(fields, groups=None)
        return part

    def _check_completeness(self) -> None:
        for k in np.flatnonzero((self.weights == 0) & (self.filled_counts > 0))[:1]:
            raise InputError(
                f"completeness[{k}] is 0, so nothing can be counted in {self.name_of(k)}, but "
                f"counts[{k}] is {self.counts[k]:,}. Give the share that is in so far, or write "
                "None for a count that should be ignored."
            )

    def _check_counts(self) -> None:
        if not self.observed.any():
            raise InputError("Every count is None. At least one interval must be observed.")
        self._check_completeness()
        if not self.weights.any():
            raise InputError("completeness is 0 for every count. Give the shares that are in.")
        if self.filled_removals.sum() > MAX_EVENTS:
            raise InputError(
                f"The removals add up to {self.filled_removals.sum():,}; the limit is "
                f"{MAX_EVENTS:,}. Check that they are not running totals."
            )

    def _check_population(self) -> None:
        initial = (self.infectious or 0) + self.exposed + self.total_imported
        if self.total + initial > MAX_EVENTS:
            raise InputError(
                f"The counts and the initial infectives add up to {self.total + initial:,}; the "
                f"limit is {MAX_EVENTS:,}. Check that they are not running totals."
            )
        if self.susceptible is None:
            return
        if not 1 <= self.susceptible <= MAX_POPULATION:
            raise InputError(
                f"susceptible must lie between 1 and {MAX_POPULATION:,}, but is "
                f"{self.susceptible:,}. Give the number of people at risk at the start."
            )
        unknown_part = self.infectious is None and self.event == "removal"
        if self.fewest_cases > self.susceptible and not unknown_part:
            raise InputError(
                f"The counts add up to {self.total:,}, more cases than susceptible = "
                f"{self.susceptible:,} allows. Check the population, and that the counts are new "
                "cases, not a running total or the number ill at each time (prevalence)."
            )

    @property
    def observed(self) -> np.ndarray:
        """Whether each interval has a count."""
        return is_observed(self.counts)

    @property
    def filled_counts(self) -> np.ndarray:
        """The counts as integers, with 0 in unobserved intervals."""
        return np.where(self.observed, self.counts, 0).astype(np.int64)

    @property
    def weights(self) -> np.ndarray:
        """The completeness of each count, and 0 in unobserved intervals."""
        return (self.observed.T * (1.0 if self.completeness is None else self.completeness.T)).T

    @property
    def removals_observed(self) -> np.ndarray:
        """Whether each interval has a count of removals."""
        return is_observed(
            np.full(self.counts.shape, None) if self.removals is None else self.removals
        )

    @property
    def filled_removals(self) -> np.ndarray:
        """The removals as integers, with 0 wherever there is no count of them."""
        return np.where(self.removals_observed, self.removals, 0).astype(np.int64)

    @property
    def reports_observed(self) -> np.ndarray:
        """Whether each cell of the reporting triangle is in. Without one, there are no columns."""
        return is_observed(
            np.empty((len(self.counts), 0)) if self.reports is None else self.reports
        )

    @property
    def filled_reports(self) -> np.ndarray:
        """The reporting triangle as integers, with 0 where a cell is not in."""
        return np.where(self.reports_observed, self.reports, 0).astype(np.int64)

    @property
    def awaits_reports(self) -> np.ndarray:
        """Whether the reporting triangle shows that each interval's count is still to grow."""
        observed = self.reports_observed
        return np.asarray(observed.any(axis=1) & ~observed.all(axis=1))

    @property
    def further_series(self) -> dict[str, np.ndarray]:
        """Those of ``imported``, ``removals`` and ``completeness`` that were given."""
        series = {name: getattr(self, name) for name in _FURTHER_SERIES}
        return {name: values for name, values in series.items() if values is not None}

    def name_of(self, interval: int) -> str:
        """An interval's number and start, for use in error messages."""
        start = self.edges[interval]
        shown = self.dates(start).astype("datetime64[D]") if self.start_date else f"time {start:g}"
        return f"interval {interval} (from {shown})"

    @property
    def total(self) -> int:
        """The number of counted events."""
        return int(self.filled_counts.sum())

    @property
    def total_imported(self) -> int:
        return 0 if self.imported is None else int(self.imported.sum())

    @property
    def fewest_cases(self) -> int:
        """The fewest new infections that explain the counts, given arrivals and initial cases."""
        if self.groups:
            return sum(max(self.of_group(name).fewest_cases, 0) for name in self.groups)
        others = (self.infectious or 0) + self.exposed + self.total_imported
        return self.total - {"infection": 0, "onset": self.exposed, "removal": others}[self.event]

    def population(self) -> tuple[Any, Any]:
        """Return ``(susceptible, infectious)``, or say which is missing."""
        if self.susceptible is None or self.infectious is None:
            missing = "susceptible" if self.susceptible is None else "infectious"
            raise InputError(
                f"The number of people {missing} at the start is not given. Pass {missing}=N "
                f"with the data (--{missing} N on the command line)."
            )
        return self.susceptible, self.infectious

    def with_population(self, *, susceptible: Any, infectious: Any) -> "Incidence":
        """Return the same counts in another population."""
        return replace(self, susceptible=susceptible, infectious=infectious)

    def as_of(self, time: Any) -> "Incidence":
        """Return the data as they stood at a time on the scale of ``edges``, or after a date.

        Only intervals that had ended by then are kept. A reporting triangle also loses the reports
        of later intervals, so its last counts are as incomplete as they then were.
        """
        is_date = isinstance(time, str | datetime.date | np.datetime64)
        end = self.time_of(time) + 1 if is_date else real_number("time", time)
        ended = int(np.searchsorted(self.edges[1:], end, side="right"))
        if not ended:
            raise InputError(f"{self.name_of(0).capitalize()} had not ended by {time}. Go later.")
        series: Any = {"counts": self.counts, **self.further_series}
        series = {name: values[:ended] for name, values in series.items()}
        if self.reports is not None:
            # Reports go on arriving after the last interval of events.
            after = int(max(end - self.edges[-1], 0) // (self.edges[-1] - self.edges[-2]))
            counts, reports = reports_before(self.reports, self.counts, ended + after)
            series |= {"counts": counts, "reports": reports if is_observed(reports).any() else None}
        return replace(self, edges=self.edges[: ended + 1], notes=(), **series)

    def dates(self, times: Any) -> np.ndarray:
        """Convert times on the scale of ``edges`` to ``datetime64`` values."""
        if self.start_date is None:
            raise InputError("These counts have no dates. Give start_date with the data.")
        seconds = np.round((np.asarray(times, float) - self.edges[0]) * 86_400).astype(np.int64)
        return np.datetime64(self.start_date, "s") + seconds.astype("timedelta64[s]")

    def time_of(self, date: Any) -> float:
        """Convert a calendar day to the time at which it begins, on the scale of ``edges``."""
        if self.start_date is None:
            raise InputError(f"{date} is a date, but the counts have none. Give a number instead.")
        return float(self.edges[0]) + (clean_date(date) - self.start_date).days


def clean_date(date: Any) -> datetime.date:
    try:
        return datetime.datetime.fromisoformat(str(date)).date()
    except ValueError:
        raise InputError(f"{date!r} is not a date. Write it as 2014-03-24.") from None


def empty_counts(intervals: int, susceptible: Any, groups: Any) -> np.ndarray:
    """An array of zeros with a row for each interval, and a column for each group if any."""
    sized = susceptible if groups is None else groups
    by_group = (len(sized),) if names_in(sized) or np.ndim(sized) else ()
    return np.zeros((intervals, *by_group), np.int64)
