"""What the spacing of the times shows: the period of each row."""

import datetime
from collections import Counter, defaultdict
from itertools import pairwise

from pdsir_jax.data.reading.cells.names import suggests
from pdsir_jax.data.reading.files import Row
from pdsir_jax.data.reading.messages import Reading, Refusal, listed
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.times import Period, Time, Timeline, month_period
from pdsir_jax.data.reading.times.marks import implied_side, stated_side


def rows_by_period(table: Table, timeline: Timeline, reading: Reading) -> dict[Period, list[Row]]:
    """Collect the rows by the period they cover. One that only other groups have gets no rows."""
    periods = timeline.covered or row_periods(table, timeline, reading)
    groups = defaultdict(list, {period: list[Row]() for period in timeline.covered.values()})
    for row in table.rows:
        groups[periods[table.label(row)]].append(row)
    return groups


def row_periods(table: Table, timeline: Timeline, reading: Reading) -> dict[str, Period]:
    """The period that a row with each label covers."""
    if timeline.has_ends:
        if reading.interval == "day" and any(p.length != 1 for p in timeline.periods.values()):
            raise Refusal("The rows cover periods that cannot be split. Leave out --interval day.")
        return timeline.periods
    moments = sorted({period.start for period in timeline.periods.values()})
    marks = stated_side(timeline, reading)
    if timeline.dated and reading.interval is None and (months := _months(moments, marks)):
        reading.say("Each date stands for its calendar month.")
        periods = months
    elif (step := _step(moments, marks, timeline, reading)) is None:
        periods = _uneven_periods(moments, marks, timeline, reading)
    else:
        marks = marks or implied_side(table, timeline, step, reading)
        offset = step - timeline.dated if marks == "end" else 0
        periods = {time: Period(time - offset, time - offset + step) for time in moments}
        if step != 1 or not timeline.dated:
            may_end = marks is None and reading.cumulative  # A total is usually as of its date.
            doubtful = timeline.dated and (step != 7 or may_end) and reading.interval is None
            (reading.warn if doubtful else reading.say)(
                f"Each time marks the {marks or 'start'} of a period of {float(step):g}"
                f"{' days' * timeline.dated}; --date-marks and --interval set this."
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
    moments: list[Time], marks: str | None, timeline: Timeline, reading: Reading
) -> Time | None:
    """The length of every row's period, or ``None`` if the periods are uneven."""
    inside = _steps([time for time in moments if timeline.window.keeps(Period(time, time))])
    steps = inside if len(inside) == 1 and inside.total() >= 3 else _steps(moments)
    week = timeline.week_length
    if reading.interval == "day":
        if week == 1:
            raise Refusal("The times are weeks. Leave out --interval day.")
        return 1
    is_weekly = all(step % week == 0 for step in steps)
    if reading.interval == "week" and (is_weekly or 1 in steps):
        return week if is_weekly else 1
    if reading.interval is None and is_weekly and suggests(timeline.name, "week"):
        return min(steps) if len(steps) == 1 else week
    if not steps:
        raise Refusal("All rows have the same time. Give --interval day or --interval week.")
    shortest = min(steps)
    if reading.interval is not None or any(step % shortest for step in steps):
        return None
    if len(steps) == 1 or reading.gaps == "zero":
        return shortest
    if reading.running and not timeline.dated and marks != "start":
        return None
    mostly_even = 2 * steps[shortest] >= steps.total()
    return shortest if mostly_even or (reading.gaps and not reading.running) else None


def _steps(moments: list[Time]) -> Counter[Time]:
    return Counter(after - before for before, after in pairwise(moments))


def _uneven_periods(
    moments: list[Time], marks: str | None, timeline: Timeline, reading: Reading
) -> dict[Time, Period]:
    # A running total is as of its date, so the date ends the period.
    marks = marks or ("end" if reading.running else None)
    if marks is None:
        steps = sorted(_steps(moments))
        unit = "week" if all(step % timeline.week_length == 0 for step in steps) else "day"
        missing = f" If rows are missing, give --interval {unit} --gaps zero (or unobserved)."
        raise Refusal(
            f"The times are unevenly spaced, {listed(f'{float(step):g}' for step in steps)}"
            f"{' days' * timeline.dated} apart. If each row covers all the time up to the next "
            "row, give --date-marks start; if all the time since the row before, --date-marks end."
            + missing
            * all(step % 1 == 0 for step in steps)
        )
    if marks == "start":
        edges = [*moments, 2 * moments[-1] - moments[-2]]
    else:
        edges = [time + timeline.dated for time in (2 * moments[0] - moments[1], *moments)]
    reading.say(f"The periods are uneven, and each time marks the {marks} of one.")
    if not reading.running:
        unknown = "the last one ends" if marks == "start" else "the first one starts"
        reading.warn(
            f"The periods are uneven, and the file does not say when {unknown}: it is made as "
            "long as its neighbour. Start and end columns give the true edges."
        )
    return {time: Period(*pair) for time, pair in zip(moments, pairwise(edges), strict=True)}
