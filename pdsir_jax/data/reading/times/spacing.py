"""Give each row its period, when the file dates a row by one moment only."""

import datetime
from collections import Counter
from itertools import pairwise

from pdsir_jax.data.reading.cells.kinds import suggests
from pdsir_jax.data.reading.messages import Notes, listed, option
from pdsir_jax.data.reading.options import Options
from pdsir_jax.data.reading.times.timeline import Period, Time, Timeline, month_period
from pdsir_jax.data.reading.times.window import Window
from pdsir_jax.runtime.checks import InputError


def row_periods(
    timeline: Timeline, window: Window, options: Options, notes: Notes
) -> dict[str, Period]:
    """Map each time label to the period that its count covers."""
    if timeline.has_ends:
        if options.interval == "day" and any(b - a != 1 for a, b in timeline.periods.values()):
            raise InputError(
                "The rows cover periods longer than a day, which cannot be split. Leave out "
                f"{option('interval', 'day')}."
            )
        return timeline.periods
    moments = sorted({period.start for period in timeline.periods.values()})
    marks = options.date_marks or next(
        (side for side in ("end", "start") if suggests(timeline.name, side)), None
    )
    if options.falls:
        marks = marks or "end"
    if timeline.dated and options.interval is None and (months := _months(moments, marks)):
        notes.say("Each date stands for its calendar month.")
        periods = months
    elif (step := _step(moments, marks, timeline, window, options)) is None:
        periods = _uneven_periods(moments, marks, timeline, options, notes)
    else:
        offset = step - timeline.dated if marks == "end" else 0
        periods = {time: Period(time - offset, time - offset + step) for time in moments}
        if step != 1 or not timeline.dated:
            doubtful = timeline.dated and (step != 7 or (options.cumulative and marks is None))
            (notes.warn if doubtful and options.interval is None else notes.say)(
                f"Each time marks the {marks or 'start'} of a period of {float(step):g}"
                f"{' days' * timeline.dated}; {option('date_marks', ...)} and "
                f"{option('interval', ...)} set this."
            )
    return {label: periods[period.start] for label, period in timeline.periods.items()}


def _months(moments: list[Time], marks: str | None) -> dict[Time, Period] | None:
    """The calendar months, if every date is a month's first day or every date its last."""
    dates = {time: datetime.date.fromordinal(int(time)) for time in moments}
    months = {time: month_period(date.year, date.month) for time, date in dates.items()}
    firsts = marks != "end" and all(time == month.start for time, month in months.items())
    lasts = marks != "start" and all(time + 1 == month.end for time, month in months.items())
    return months if len(moments) > 1 and (firsts or lasts) else None


def _step(
    moments: list[Time], marks: str | None, timeline: Timeline, window: Window, options: Options
) -> Time | None:
    """The length of every row's period, or ``None`` if the periods are uneven."""
    steps = _steps(moments)
    inside = [time for time in moments if window.contains(time)]
    if len(inside) >= 4 and len(_steps(inside)) == 1:
        steps = _steps(inside)
    if options.interval == "day":
        if timeline.week_length == 1:
            raise InputError(f"The times are weeks. Leave out {option('interval', 'day')}.")
        return 1
    week = timeline.week_length
    is_weekly = all(step % week == 0 for step in steps)
    if options.interval == "week" and (is_weekly or 1 in steps):
        return week if is_weekly else 1
    if options.interval is None and is_weekly and suggests(timeline.name, "week"):
        return week if min(steps, default=week) == week or len(steps) != 1 else min(steps)
    if not steps:
        raise InputError(
            "All rows have the same time, so the length of their period is unknown. Give "
            f"{option('interval', 'day')} or {option('interval', 'week')}, or start and end "
            "columns."
        )
    shortest = min(steps)
    if options.interval is not None or any(step % shortest for step in steps):
        return None
    if len(steps) == 1 or options.gaps == "zero":
        return shortest
    if options.running and not timeline.dated and marks != "start":
        return None
    mostly_even = 2 * steps[shortest] >= steps.total()
    return shortest if mostly_even or (options.gaps and not options.running) else None


def _steps(moments: list[Time]) -> Counter[Time]:
    return Counter(after - before for before, after in pairwise(moments))


def _uneven_periods(
    moments: list[Time], marks: str | None, timeline: Timeline, options: Options, notes: Notes
) -> dict[Time, Period]:
    # A running total is as of its date, so the date ends the period.
    marks = marks or ("end" if options.running else None)
    if marks is None:
        steps = listed(f"{float(step):g}" for step in sorted(_steps(moments)))
        raise InputError(
            f"The times are unevenly spaced, {steps}{' days' * timeline.dated} apart. If each row "
            f"covers all the time up to the next row, give {option('date_marks', 'start')}; if all "
            f"the time since the row before, {option('date_marks', 'end')}. If rows are missing "
            f"instead, give {option('interval', 'day')} or week, with {option('gaps', 'zero')} or "
            f"{option('gaps', 'unobserved')}."
        )
    if marks == "start":
        edges = [*moments, 2 * moments[-1] - moments[-2]]
    else:
        edges = [time + timeline.dated for time in (2 * moments[0] - moments[1], *moments)]
    notes.say(f"The periods are uneven, and each time marks the {marks} of one.")
    if not options.running:
        unknown = "the last one ends" if marks == "start" else "the first one starts"
        notes.warn(
            f"The periods are uneven, and the file does not say when {unknown}: it is made as "
            "long as its neighbour. Start and end columns give the true edges."
        )
    return {time: Period(*pair) for time, pair in zip(moments, pairwise(edges), strict=True)}
