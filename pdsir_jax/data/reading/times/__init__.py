"""Stage 4: periods on one axis of time, and the span of it that ``from_`` and ``to`` keep."""

import calendar
import datetime
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple, TypeVar

from pdsir_jax.data.reading.cells.dates import common_era, date_parts, parse_dates
from pdsir_jax.data.reading.cells.kinds import lettered_week
from pdsir_jax.data.reading.cells.names import suggests
from pdsir_jax.data.reading.cells.numbers import parse_numbers
from pdsir_jax.data.reading.messages import Reading, Refusal, quoted
from pdsir_jax.data.reading.times.weeks import choose_system, first_day

# A day's ordinal, or a plain number: exact, so that steps of 0.1 stay even. Floats are infinite.
Time = int | Fraction | float
T = TypeVar("T")

YEARS = range(1000, 3000)
_INSTANT = Fraction(1, 10**30)


class Period(NamedTuple):
    """From ``start`` up to ``end``, where the next period may start."""

    start: Time
    end: Time

    @property
    def length(self) -> Time:
        return self.end - self.start

    def keeps(self, other: "Period") -> bool:
        """Whether a moment, or any part of a period, lies in this one."""
        return other.start < self.end and (other.end > self.start or other.start >= self.start)

    def clip(self, other: "Period") -> "Period":
        return Period(max(self.start, other.start), min(self.end, other.end))


@dataclass(frozen=True)
class Timeline:
    """What each distinct time label stands for."""

    periods: dict[str, Period]  # start and end are equal where a label gives one moment only
    dated: bool  # whether times are calendar days, not plain numbers
    name: str  # of the time column, which may say "week ending" or the like
    week_system: str | None = None  # of the file's week labels, if it has any
    window: Period = Period(-math.inf, math.inf)  # noqa: RUF009
    covered: dict[str, Period] = field(default_factory=dict)  # what rows cover, in all groups

    @property
    def has_ends(self) -> bool:
        return all(period.length for period in self.periods.values())

    @property
    def week_length(self) -> int:
        """The length of a week on this axis: 7, or 1 if the times are plain week numbers."""
        return 1 if not self.dated and suggests(self.name, "week") else 7

    def within(self, by_period: Mapping[Period, T]) -> dict[Period, T]:
        """The items whose periods lie between ``from_`` and ``to``. There must be at least one."""
        kept = {period: item for period, item in by_period.items() if self.window.keeps(period)}
        if not kept:
            span = self.show(span_of(by_period))
            raise Refusal(f"No row lies between --from and --to. The rows cover {span}.")
        return kept

    def show(self, period: Period) -> str:
        """Name a period by its first and last day, or by its edges."""
        ends = sorted({period.start, max(period.start, period.end - self.dated)})
        day = datetime.date.fromordinal
        return " to ".join(str(day(int(t))) if self.dated else f"{float(t):.12g}" for t in ends)


def span_of(periods: Iterable[Period]) -> Period:
    """From the earliest start to the latest end."""
    starts, ends = zip(*periods, strict=True)
    return Period(min(starts), max(ends))


def days_from(day: datetime.date, length: int) -> Period:
    return Period(day.toordinal(), day.toordinal() + length)


def month_period(year: int, month: int) -> Period:
    year = common_era(year)
    return days_from(datetime.date(year, month, 1), calendar.monthrange(year, month)[1])


def with_window(timeline: Timeline, reading: Reading) -> Timeline:
    """Place both bounds on the file's axis. Each includes the day or week that it names."""
    start, end = timeline.window
    if reading.from_ is not None:
        start = _bound(reading.from_, "--from", timeline, reading).start
    if reading.to is not None:
        end = _bound(reading.to, "--to", timeline, reading).end
    if start >= end:
        raise Refusal(f"--from {quoted(reading.from_ or '')} is not before --to.")
    return replace(timeline, window=Period(start, end))


def _bound(text: str, flag: str, timeline: Timeline, reading: Reading) -> Period:
    if not timeline.dated:
        if date_parts(text) or lettered_week(text):
            raise Refusal(f"The times are plain numbers, so give {flag} a number, not {text}.")
        number = parse_numbers({text: flag}, reading.without_notes(decimal="point"))[text]
        names_a_start = not (timeline.has_ends or reading.running or reading.date_marks == "end")
        return Period(number, number + _INSTANT * names_a_start)
    if week := lettered_week(text):
        system = timeline.week_system or reading.week_system or "iso"
        day = first_day(week, choose_system({week: flag}, system))
    else:
        cells = {text: flag} if date_parts(text) else {}
        day = parse_dates(cells, reading.without_notes(), timeline.periods)[text] if cells else None
    if day is None or day.year not in YEARS:
        raise Refusal(f"Give {flag} a date or week, as 2014-03-24 or 2014-W13, not {quoted(text)}.")
    return days_from(day, 7 if week else 1)
