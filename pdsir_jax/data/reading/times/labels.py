"""From the cells of the time columns to positions on one axis."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from pdsir_jax.data.reading.cells import dates
from pdsir_jax.data.reading.cells.kinds import (
    ISO_LABEL,
    NUMBERED,
    form_of,
    lettered_week,
    usual_form,
    usual_kind,
)
from pdsir_jax.data.reading.cells.names import month_numbers, suggests
from pdsir_jax.data.reading.cells.numbers import parse_numbers
from pdsir_jax.data.reading.messages import Reading, Refusal, listed, quoted, refuse
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.times import YEARS, Period, Timeline, days_from, month_period
from pdsir_jax.data.reading.times.weeks import (
    check_plain_weeks,
    choose_system,
    first_day,
    mend_year_turns,
)
from pdsir_jax.data.series import MAX_INTERVALS

Pairs = dict[str, tuple[int, int]]  # each label's year, and its week or month

_MAX_TIMES = 7 * MAX_INTERVALS  # days may yet be added up to weeks
_SERIALS = (20_000, 80_000)  # 1954 to 2119
_UNIX_TIMES = 10**8
_CUT = re.compile(r"[.,][1-5]$")  # a spreadsheet drops the last zero of 2024.10
_YEAR_AS_NUMBER = re.compile(
    r"((?:19|20|25)\d\d)(?:[.,](\d\d?)|(\d\d))|(\d\d?)\.((?:19|20|25)\d\d)"
)


class LabelReader:
    """Reads a table's times. ``others`` are more such cells, which may settle the dates' order."""

    def __init__(self, table: Table, reading: Reading, others: Iterable[str] = ()) -> None:
        self.table, self.reading, self.others = table, reading, others
        self.name = " ".join(table.names[k] for k in table.times)
        self.places = table.places()

    def read(self) -> Timeline:
        if len(self.places) > _MAX_TIMES:
            raise Refusal(
                f"The table has more than {_MAX_TIMES:,} different times, which is the limit. "
                "Drop the times of day, or add the counts up over longer intervals."
            )
        timeline = self._by_form()
        if timeline.dated:
            odd = [x for x, p in timeline.periods.items() if p.start // 365 not in YEARS]
            refuse(odd, self.places, "Impossible year")
        return timeline

    def _by_form(self) -> Timeline:
        labels, form = self.places, usual_form(self.places)
        if self.table.form == "start end":
            return self._ranges({label: label.split("\t") for label in labels})
        if form == "number" and (pairs := self._years_in_numbers()):
            return self._weeks_or_months(pairs)
        digits = r"[12]\d{3}" if form else r"\d\d"
        months = {label: month for label in labels if (month := dates.month_of(label, digits))}
        years, words = {y for y, _ in months.values()}, {word for _, word in months.values()}
        # Mar-14 is a month only where the names change faster than the numbers.
        if len(months) == len(labels) and (form or len(words) > len(years)):
            number = month_numbers(sorted(words), self.reading)
            return self._months({x: (year, number[name]) for x, (year, name) in months.items()})
        if form in (None, "number", "date", "numbered"):
            return self._moments(labels)
        odd = [label for label in labels if form_of(label) != form]
        if form == "range" and not odd:
            ends = {label: list(dates.range_ends(label) or ()) for label in labels}
            return self._checked_by_weeks(self._ranges(ends, last_day_included=True))
        if len(named := {x: w for x in labels if (w := lettered_week(x))}) == len(labels):
            return self._weeks(named)
        refuse(odd, labels, f"Not written like the other times, each a {form}")
        numbers = {label: sorted(map(int, re.findall(r"\d+", label))) for label in labels}
        return self._weeks_or_months({x: (year, n) for x, (n, year) in numbers.items()})

    def _years_in_numbers(self) -> Pairs | None:
        """Read 202403, 2024.03 or 03.2024 as a year and a number, unless they are decimal years."""
        found = {x: _YEAR_AS_NUMBER.fullmatch(x) for x in self.places}
        parts = {x: sorted(filter(None, m.groups()), key=len) for x, m in found.items() if m}
        if 2 * len(parts) <= len(found):
            return None
        literal = {x: (int(year), int(number)) for x, (number, year) in parts.items()}
        padded = literal | {x: (y, 10 * n) for x, (y, n) in literal.items() if _CUT.search(x)}
        is_said = self._says_weeks() or suggests(self.name, "month")
        if not is_said and not all(0 < number <= 53 for _, number in padded.values()):
            return None if re.search("[.,]", "".join(parts)) else literal
        decimals = sorted(float(x.replace(",", ".")) for x in parts if x[4] in ".,")
        if not is_said and decimals and all(b - a > 0.015 for a, b in pairwise(decimals)):
            return None  # no two follow each other as weeks or months would
        refuse([x for x in found if x not in parts], self.places, "Not a year with a week or month")

        def misfit(pairs: Pairs) -> tuple[bool, int, int]:
            times = {53 * year + number for year, number in pairs.values()}
            return any(n > 53 for _, n in pairs.values()), -len(times), max(times) - min(times)

        return min(literal, padded, key=misfit)

    def _ranges(self, ends: dict[str, list[str]], last_day_included: bool = False) -> Timeline:
        moments = self._moments({cell: self.places[x] for x in ends for cell in ends[x]})
        written = {x: Period(*(moments.periods[cell].start for cell in ends[x])) for x in ends}
        ordered = sorted(set(written.values()))
        joins = [after.start - before.end for before, after in pairwise(ordered)]
        lengths = {period.length for period in ordered}
        whole = all(time == int(time) for period in ordered for time in period)
        if joins.count(0) > joins.count(1) or not whole:
            included = False
        elif joins.count(1) or last_day_included or 0 in lengths:
            included = True
        else:
            included = moments.dated and self.name != "start end" and lengths != {7}
        reach = "includes the day given as its end" if included else "stops where its end begins"
        self.reading.say(f"A period {reach}.")
        periods = {x: Period(start, end + included) for x, (start, end) in written.items()}
        refuse([x for x in ends if periods[x].length <= 0], self.places, "Ends before it starts")
        return Timeline(periods, moments.dated, self.name)

    def _checked_by_weeks(self, ranges: Timeline) -> Timeline:
        """Where each range also names its week, let the week correct a mistyped range."""
        named = {x: week for x in ranges.periods if (week := lettered_week(x))}
        # A long range that its neighbours leave room for is a true, uneven period.
        overlap = any(b.start < a.end for a, b in pairwise(sorted(ranges.periods.values())))
        for system in ("iso", "mmwr"):
            periods = _week_periods(named, system)
            wrong = [label for label in periods if periods[label] != ranges.periods[label]]
            if len(periods) == len(ranges.periods) and 2 * len(wrong) < len(periods):
                if wrong and overlap:
                    self.reading.warn(
                        f"The dates in {listed(map(quoted, wrong), 3)} do not match the week "
                        "named with them. The week is used."
                    )
                return Timeline(periods if overlap else ranges.periods, True, "week", system)
        return ranges

    def _says_weeks(self) -> bool:
        if suggests(self.name, "week") or self.table.form == "year week":
            return True
        is_asked = self.reading.week_system is not None or self.reading.interval == "week"
        return is_asked and not suggests(self.name, "month")

    def _weeks_or_months(self, pairs: Pairs) -> Timeline:
        """Read labels such as 2024-03, which do not say what their second number counts."""
        if self._says_weeks():
            return self._weeks(pairs)
        months = self._months(pairs)
        if not suggests(self.name, "month"):
            self.reading.doubt("If the times are weeks, not months, give --week-system.")
        return months

    def _weeks(self, pairs: Pairs) -> Timeline:
        pairs = mend_year_turns(self.table, pairs, self.reading)
        named = next((name for name in ("mmwr", "iso") if suggests(self.name, name)), None)
        notation = "iso" if all(map(ISO_LABEL.search, pairs)) else None
        self.places = self.table.places()
        places = {pairs[label]: place for label, place in self.places.items()}
        system = choose_system(places, self.reading.week_system or named or notation)
        day = "Monday" if system == "iso" else "Sunday"
        self.reading.say(f"Weeks are {system.upper()} weeks, from {day}; --week-system sets this.")
        return Timeline(_week_periods(pairs, system), True, "week", system)

    def _months(self, pairs: Pairs) -> Timeline:
        odd = [x for x, (year, month) in pairs.items() if not 1 <= month <= 12 or year not in YEARS]
        refuse(odd, self.places, "Not a month", "If these are weeks, give --week-system.")
        self.reading.say(f"Times such as {quoted(next(iter(pairs)))} are read as calendar months.")
        return Timeline({x: month_period(*pair) for x, pair in pairs.items()}, True, "month")

    def _moments(self, labels: dict[str, str]) -> Timeline:
        """Read single dates, spreadsheet serials or plain numbers, each mapped to its place."""
        name, texts, reading = self.name, {label: label for label in labels}, self.reading
        if all(numbered := [NUMBERED.fullmatch(label) for label in labels]):
            texts = {match[0]: match[2] for match in numbered if match}
            name = "day" if next(iter(labels))[0] in "dD" else "week"
        texts |= self._serial_dates({x: labels[x] for x in labels if form_of(x) == "number"})
        places = {texts[label]: place for label, place in labels.items()}
        is_dotted = not reading.decimal and dates.are_dotted_days(places, name, reading.separator)
        if dated := is_dotted or usual_kind(places) != "number":
            if is_dotted and reading.from_ is None:
                reading.doubt("If the times are decimal numbers, give --decimal point.")
            days = dates.parse_dates(places, reading, self.others)
            if re.match(r"(?i)w(eek|/?[ec])\b", first := next(iter(labels))):
                name = first  # which says "week ending" or the like
            periods = {text: days_from(day, 0) for text, day in days.items()}
        else:
            # Twelve digits drop the noise of binary fractions, as in 1.7999999999999998.
            exact = parse_numbers(places, reading)
            numbers = {text: Fraction(f"{float(number):.12g}") for text, number in exact.items()}
            large = [text for text in numbers if abs(numbers[text]) >= _UNIX_TIMES]
            refuse(large, places, "Too large for a time", "Write dates.")
            if suggests(name, "week") and reading.from_ is None:
                check_plain_weeks(places, numbers, reading)
            reading.say("The times are plain numbers, so results are in their unit.")
            periods = {text: Period(number, number) for text, number in numbers.items()}
        return Timeline({label: periods[text] for label, text in texts.items()}, dated, name)

    def _serial_dates(self, places: dict[str, str]) -> dict[str, str]:
        """The dates that some numbers stand for, if they are spreadsheet serials."""
        numbers = parse_numbers(places, self.reading)
        serials = {x: n // 1 for x, n in numbers.items() if YEARS.stop <= abs(n) <= _SERIALS[1]}
        middle = sorted(numbers.values())[len(numbers) // 2] if numbers else 0
        is_named = suggests(self.name, "date") and 2 * len(serials) > len(numbers)
        if not is_named and not _SERIALS[0] <= middle <= _SERIALS[1]:
            return {}
        days = {x: str(self.reading.epoch + datetime.timedelta(n)) for x, n in serials.items()}
        cell, day = next(iter(days.items()))
        self.reading.warn(f"Times such as {quoted(cell)} are read as spreadsheet dates: {day}.")
        return days


def read_other_times(table: Table, column: int, timeline: Timeline, reading: Reading) -> Timeline:
    """Read a second column of times. The first settles the order in dates, and the week system."""
    own = replace(reading, week_system=reading.week_system or timeline.week_system)
    beside = replace(table, times=(column,), form="single")
    times = LabelReader(beside, own, [*reading.all_times, *reading.all_report_times]).read()
    if times.dated != timeline.dated:
        raise Refusal(
            f"The times in {table.titles([column])} are not of the same kind as the cases'. "
            "Write dates in both columns, or numbers in both."
        )
    return times


def _week_periods(pairs: Pairs, system: str) -> dict[str, Period]:
    return {x: days_from(day, 7) for x in pairs if (day := first_day(pairs[x], system))}
