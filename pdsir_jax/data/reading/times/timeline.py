"""From the cells of the time columns to positions on one axis."""

import calendar
import datetime
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from pdsir_jax.data.incidence import MAX_INTERVALS
from pdsir_jax.data.reading.cells import weeks
from pdsir_jax.data.reading.cells.dates import month_of, parse_dates, range_ends
from pdsir_jax.data.reading.cells.kinds import NUMBERED, YEAR_AND_NUMBER, suggests, usual_kind
from pdsir_jax.data.reading.cells.numbers import parse_numbers
from pdsir_jax.data.reading.files.grid import Row
from pdsir_jax.data.reading.messages import Notes, listed, option, quoted
from pdsir_jax.data.reading.options import Options
from pdsir_jax.data.reading.table.columns import TimeColumns
from pdsir_jax.data.reading.table.table import Table
from pdsir_jax.runtime.checks import InputError

# A day's ordinal, or a plain number. Exact, so that steps of 0.1 stay even.
Time = int | Fraction

_MAX_TIMES = 7 * MAX_INTERVALS  # days may yet be added up to weeks
_SERIALS = (20_000, 80_000)  # 1954 to 2119
_UNIX_TIMES = 10**8
_YEARS = (1000, 2999)


class Period(NamedTuple):
    """From ``start`` up to ``end``, where the next period may start."""

    start: Time
    end: Time


@dataclass(frozen=True)
class Timeline:
    """What each distinct time label stands for.

    Attributes:
        periods: Start and end by label. They are equal where a label gives one moment only.
        dated: Whether times are calendar days, not plain numbers.
        name: The name of the time column, which may say "week ending" or the like.
        week_system: The system of the file's week labels, if it has any.
    """

    periods: dict[str, Period]
    dated: bool
    name: str
    week_system: str | None = None

    @property
    def has_ends(self) -> bool:
        return all(period.end > period.start for period in self.periods.values())

    @property
    def week_length(self) -> int:
        """Seven, unless the times are plain week numbers."""
        return 1 if not self.dated and suggests(self.name, "week") else 7

    def show(self, time: Time) -> str:
        if self.dated:
            return datetime.date.fromordinal(int(time)).isoformat()
        return f"{float(time):.12g}"

    def show_period(self, period: Period) -> str:
        """Name a period by its first and last day, or by its edges."""
        last = period.end - self.dated
        return self.show(period.start) + (f" to {self.show(last)}" if last > period.start else "")


def label_of(row: Row, times: TimeColumns) -> str:
    """A row's time cells as one key."""
    return "\t".join([row.cells[k] for k in times.columns])


def read_timeline(
    table: Table, times: TimeColumns, others: Iterable[str], options: Options, notes: Notes
) -> Timeline:
    """Read the times of all rows. ``others`` are the time cells of rows that are not kept."""
    labels: dict[str, str] = {}
    for row in table.rows:
        if (label := label_of(row, times)) not in labels:
            labels[label] = table.place(row, times.columns[-1])
            if len(labels) > _MAX_TIMES:
                raise InputError(
                    f"The table has more than {_MAX_TIMES:,} different times, which is the limit. "
                    "Drop the times of day, or add the counts up over longer intervals."
                )
    name = " ".join(table.names[k] for k in times.columns)
    reader = _LabelReader(table, name, others, options, notes)
    if times.form == "single":
        timeline = reader.single(labels)
    elif times.form == "start end":
        timeline = reader.ranges(labels, {label: label.split("\t") for label in labels})
    else:
        timeline = reader.fields(labels, times.form)
    for label, period in timeline.periods.items() if timeline.dated else ():
        if not 365 * _YEARS[0] < period.start < 365 * _YEARS[1]:
            raise InputError(f"In {labels[label]}, {quoted(label)} has an impossible year.")
    return timeline


@dataclass(frozen=True)
class _LabelReader:
    """One method for each way to write times. Each takes labels mapped to their places."""

    table: Table
    name: str
    others: Iterable[str]
    options: Options
    notes: Notes

    def single(self, labels: Mapping[str, str]) -> Timeline:
        forms = (range_ends, weeks.lettered_week, month_of, YEAR_AND_NUMBER.fullmatch)
        sample = list(labels)[:200]
        form = next((f for f in forms if 2 * sum(bool(f(x)) for x in sample) > len(sample)), None)
        if form is None:
            if all(re.fullmatch(r"(19|20)\d{4}", label) for label in labels):
                return self._weeks_or_months(labels, {x: (int(x[:4]), int(x[4:])) for x in labels})
            return self._moments(labels)
        if form is range_ends and all(map(range_ends, labels)):
            ends = {label: list(range_ends(label) or ()) for label in labels}
            return self._checked_by_weeks(self.ranges(labels, ends, last_day_included=True))
        if form is range_ends and all(map(weeks.lettered_week, labels)):
            form = weeks.lettered_week
        for label in labels:
            if not form(label):
                raise InputError(
                    f"In {labels[label]}, {quoted(label)} is not written like the other times, "
                    f"such as {quoted(next(filter(form, labels)))}. Correct the cell."
                )
        if form is weeks.lettered_week:
            return self._weeks(labels, {x: w for x in labels if (w := weeks.lettered_week(x))})
        if form is month_of:
            return self._months(labels, {x: month for x in labels if (month := month_of(x))})
        numbers = {x: sorted(map(int, re.findall(r"\d+", x))) for x in labels}
        pairs = {label: (year, number) for label, (number, year) in numbers.items()}
        return self._weeks_or_months(labels, pairs)

    def fields(self, labels: Mapping[str, str], form: str) -> Timeline:
        fields = {}
        for label, place in labels.items():
            found = [re.fullmatch(r"[A-Za-z]* ?(\d{1,4})(\.0*)?", x) for x in label.split("\t")]
            if not all(found):
                raise InputError(
                    f"In {place}, {quoted(' '.join(label.split()))} is not a "
                    f"{'-'.join(form.split())}. Correct the cells."
                )
            fields[label] = [int(field[1]) for field in found if field]
        if form != "year month day":
            pairs = {label: (year, number) for label, (year, number) in fields.items()}
            return (self._weeks if form == "year week" else self._months)(labels, pairs)
        texts = {x: f"{year:04}-{month:02}-{day:02}" for x, (year, month, day) in fields.items()}
        days = self._moments({texts[label]: place for label, place in labels.items()})
        return Timeline({label: days.periods[texts[label]] for label in labels}, True, "date")

    def ranges(
        self, labels: Mapping[str, str], ends: dict[str, list[str]], last_day_included: bool = False
    ) -> Timeline:
        moments = self._moments({cell: labels[label] for label in labels for cell in ends[label]})
        written = {x: Period(*(moments.periods[cell].start for cell in ends[x])) for x in labels}
        ordered = sorted(set(written.values()))
        joins = [after.start - before.end for before, after in pairwise(ordered)]
        lengths = {period.end - period.start for period in ordered}
        whole = all(time == int(time) for period in ordered for time in period)
        if joins.count(0) > joins.count(1) or not whole:
            included = False
        elif joins.count(1) or last_day_included or 0 in lengths:
            included = True
        else:
            included = moments.dated and self.name != "start end" and lengths != {7}
        self.notes.say(
            "A period includes the day given as its end."
            if included
            else "A period stops where its end begins."
        )
        periods = {x: Period(start, end + included) for x, (start, end) in written.items()}
        for label, period in periods.items():
            if period.end <= period.start:
                raise InputError(
                    f"In {labels[label]}, the period from {quoted(ends[label][0])} to "
                    f"{quoted(ends[label][1])} does not end after it starts. Correct the cells."
                )
        return Timeline(periods, moments.dated, self.name)

    def _checked_by_weeks(self, ranges: Timeline) -> Timeline:
        """Where each range also names its week, let the week correct a mistyped range."""
        named = {x: week for x in ranges.periods if (week := weeks.lettered_week(x))}
        for system in ("iso", "mmwr"):
            periods = {
                label: Period(day.toordinal(), day.toordinal() + 7)
                for label, week in named.items()
                if (day := weeks.first_day(week, system))
            }
            wrong = [label for label in periods if periods[label] != ranges.periods[label]]
            # A long range that its neighbours leave room for is a true, uneven period.
            overlap = any(b.start < a.end for a, b in pairwise(sorted(ranges.periods.values())))
            if len(periods) == len(ranges.periods) and 2 * len(wrong) < len(periods):
                if wrong and overlap:
                    self.notes.warn(
                        f"The dates in {listed(map(quoted, wrong), 3)} do not match the week "
                        "named with them. The week is used."
                    )
                return Timeline(periods if overlap else ranges.periods, True, "week", system)
        return ranges

    def _weeks_or_months(
        self, labels: Mapping[str, str], pairs: dict[str, tuple[int, int]]
    ) -> Timeline:
        """Read labels such as 2024-03, which do not say what their second number counts."""
        said = self.options.week_system is not None or self.options.interval == "week"
        if said or suggests(self.name, "week"):
            return self._weeks(labels, pairs)
        if not suggests(self.name, "month"):
            self.notes.warn(
                f"If times such as {quoted(next(iter(labels)))} are weeks, not months, give "
                f"{option('week_system', ...)}."
            )
        return self._months(labels, pairs)

    def _weeks(self, labels: Mapping[str, str], pairs: dict[str, weeks.YearWeek]) -> Timeline:
        named = next((name for name in ("mmwr", "iso") if suggests(self.name, name)), None)
        notation = "iso" if all(map(weeks.ISO_LABEL.search, labels)) else None
        system = weeks.choose_system(
            {pairs[label]: place for label, place in labels.items()},
            self.options.week_system or named or notation,
        )
        self.notes.say(
            f"Weeks are {system.upper()} weeks, which begin on "
            f"{'Monday' if system == 'iso' else 'Sunday'}; {option('week_system', ...)} sets this."
        )
        days = {x: day.toordinal() for x in labels if (day := weeks.first_day(pairs[x], system))}
        return Timeline({x: Period(day, day + 7) for x, day in days.items()}, True, "week", system)

    def _months(self, labels: Mapping[str, str], pairs: dict[str, tuple[int, int]]) -> Timeline:
        for label, (year, month) in pairs.items():
            if not (1 <= month <= 12 and year >= _YEARS[0]):
                raise InputError(
                    f"In {labels[label]}, {quoted(label)} is not a month. If these are weeks, give "
                    f"{option('week_system', 'iso')} or {option('week_system', 'mmwr')}."
                )
        self.notes.say(f"Times such as {quoted(next(iter(labels)))} are read as calendar months.")
        return Timeline({x: month_period(*pair) for x, pair in pairs.items()}, True, "month")

    def _moments(self, labels: Mapping[str, str]) -> Timeline:
        """Read single dates, spreadsheet serials or plain numbers."""
        name, texts = self.name, {label: label for label in labels}
        if all(numbered := [NUMBERED.fullmatch(label) for label in labels]):
            texts = {match[0]: match[2] for match in numbered if match}
            name = "day" if next(iter(labels))[0] in "dD" else "week"
        places = {texts[label]: place for label, place in labels.items()}
        times: Mapping[str, Time]
        if usual_kind(places) != "number":
            dates = parse_dates(places, self.options, self.notes, self.others)
            times, dated = {text: date.toordinal() for text, date in dates.items()}, True
        else:
            times, dated = self._numbers(places, name)
        periods = {label: Period(times[text], times[text]) for label, text in texts.items()}
        return Timeline(periods, dated, name)

    def _numbers(self, places: Mapping[str, str], name: str) -> tuple[Mapping[str, Time], bool]:
        exact = parse_numbers(
            places, self.options.decimal, self.table.separator, self.notes, are_counts=False
        )
        # Twelve digits drop the noise of binary fractions, as in 1.7999999999999998.
        numbers = {text: Fraction(f"{float(number):.12g}") for text, number in exact.items()}
        for text, number in numbers.items():
            if abs(number) >= _UNIX_TIMES:
                raise InputError(
                    f"In {places[text]}, {quoted(text)} is too large for a time. If it is a Unix "
                    "timestamp, write it as a date, such as 2014-03-24."
                )
        middle = sorted(numbers.values())[len(numbers) // 2]
        if _SERIALS[0] <= middle <= _SERIALS[1] or (
            suggests(name, "date") and _YEARS[1] < abs(middle) <= _SERIALS[1]
        ):
            return self._serials(places, numbers), True
        if suggests(name, "week") and self.options.from_ is None:
            _refuse_year_turn(places, numbers)
        self.notes.say("The times are plain numbers, so results are in their unit.")
        return numbers, False

    def _serials(self, places: Mapping[str, str], serials: dict[str, Fraction]) -> dict[str, int]:
        for text, serial in serials.items():
            if not _YEARS[1] < abs(serial) <= _SERIALS[1]:
                raise InputError(
                    f"In {places[text]}, {quoted(text)} is not a spreadsheet date like the other "
                    "times. Correct the cell."
                )
        days = {text: self.table.epoch.toordinal() + n // 1 for text, n in serials.items()}
        text = next(iter(days))
        self.notes.warn(
            f"Times such as {quoted(text)} are read as spreadsheet dates: that one is "
            f"{datetime.date.fromordinal(days[text])}."
        )
        return days


def month_period(year: int, month: int) -> Period:
    """The days of a calendar month."""
    start = datetime.date(year, month, 1).toordinal()
    return Period(start, start + calendar.monthrange(year, month)[1])


def _refuse_year_turn(places: Mapping[str, str], numbers: dict[str, Fraction]) -> None:
    """Sorting weeks 51, 52, 1, 2 would put the new year before the old."""
    for before, after in pairwise(sorted(numbers, key=numbers.__getitem__)):
        if numbers[after] - numbers[before] > 26 and 50 <= max(numbers.values()) <= 53:
            raise _year_turn_error(places[before])
    falls = [(a, b) for a, b in pairwise(numbers) if numbers[b] < numbers[a]]
    if len(falls) == 1 and 50 <= numbers[falls[0][0]] <= 53 and numbers[falls[0][1]] <= 3:
        raise _year_turn_error(places[falls[0][1]])


def _year_turn_error(place: str) -> InputError:
    return InputError(
        f"In {place}, the week numbers seem to have started again with a new year. Add a column "
        "called year, or write the weeks as 2014-W01."
    )
