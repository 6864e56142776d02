"""The span of time that ``from_`` and ``to`` keep."""

from dataclasses import dataclass
from fractions import Fraction

from pdsir_jax.data.reading.cells import weeks
from pdsir_jax.data.reading.cells.dates import date_parts, parse_dates
from pdsir_jax.data.reading.cells.numbers import parse_numbers
from pdsir_jax.data.reading.messages import Notes, option, quoted
from pdsir_jax.data.reading.options import Options
from pdsir_jax.data.reading.times.timeline import Period, Time, Timeline
from pdsir_jax.runtime.checks import InputError

_INSTANT = Fraction(1, 10**30)


@dataclass(frozen=True)
class Window:
    """From ``start`` up to ``end``. ``None`` leaves a side open."""

    start: Time | None
    end: Time | None

    def overlaps(self, period: Period) -> bool:
        """Whether a period is kept. A count cannot be split, so a part is enough."""
        return (self.start is None or period.end > self.start) and (
            self.end is None or period.start < self.end
        )

    def contains(self, time: Time) -> bool:
        return self.overlaps(Period(time, time + _INSTANT))

    def clip(self, period: Period) -> Period:
        return Period(
            period.start if self.start is None else max(period.start, self.start),
            period.end if self.end is None else min(period.end, self.end),
        )

    def empty_error(self, span: Period, timeline: Timeline) -> InputError:
        return InputError(
            f"No row lies in the span that {option('from_', ...)} and {option('to', ...)} keep. "
            f"The rows cover {timeline.show_period(span)}."
        )


def read_window(timeline: Timeline, options: Options) -> Window:
    """Place both bounds on the file's axis. Each includes the day or week that it names."""
    first, last = options.from_, options.to
    start = None if first is None else _bound(first, "from_", timeline, options).start
    end = None if last is None else _bound(last, "to", timeline, options).end
    if start is not None and end is not None and start >= end:
        raise InputError(f"{option('from_', first)} is not before {option('to', last)}.")
    return Window(start, end)


def _bound(text: str, name: str, timeline: Timeline, options: Options) -> Period:
    place = option(name, ...)
    if not timeline.dated:
        if date_parts(text) or weeks.lettered_week(text):
            raise InputError(f"The times are plain numbers, so give {place} a number, not {text}.")
        number = parse_numbers({text: place}, "point", None, Notes(), are_counts=False)[text]
        names_a_start = not (timeline.has_ends or options.running or options.date_marks == "end")
        return Period(number, number + _INSTANT * names_a_start)
    if week := weeks.lettered_week(text):
        system = timeline.week_system or options.week_system or "iso"
        day = weeks.first_day(week, weeks.choose_system({week: place}, system))
        length = 7
    elif date_parts(text):
        day = parse_dates({text: place}, options, Notes(), timeline.periods)[text]
        length = 1
    else:
        day = None
    if day is None or not 1000 <= day.year < 3000:
        raise InputError(
            f"Give {place} a date or a week, such as 2014-03-24 or 2014-W13, not {quoted(text)}."
        )
    return Period(day.toordinal(), day.toordinal() + length)
