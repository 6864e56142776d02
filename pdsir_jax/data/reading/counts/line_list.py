"""Count a line list, which has one row for each case."""

from collections import Counter
from itertools import pairwise

from pdsir_jax.data.incidence import MAX_INTERVALS
from pdsir_jax.data.reading.counts.entries import Entry
from pdsir_jax.data.reading.counts.intervals import snapped, span_of, week_origin, with_gaps
from pdsir_jax.data.reading.messages import Notes, counted, option
from pdsir_jax.data.reading.options import Options
from pdsir_jax.data.reading.times.timeline import Period, Time, Timeline
from pdsir_jax.data.reading.times.window import Window
from pdsir_jax.runtime.checks import InputError

_OUTLIER_DAYS = 180


def count_cases(
    labels: Counter[str], timeline: Timeline, window: Window, options: Options, notes: Notes
) -> list[Entry]:
    """Count the cases of each day or week. A time without a row has no cases."""
    cases: Counter[Period] = Counter()
    for label, number in labels.items():
        cases[timeline.periods[label]] += number
    step: Time
    if timeline.has_ends:
        first = min(cases)
        origin, step = first.start, first.end - first.start
        uneven = any(end - start != step or (start - origin) % step for start, end in cases)
        if uneven or step != {"day": 1, "week": 7}.get(options.interval or "", step):
            raise InputError(
                f"The cases are dated by periods, such as {timeline.show_period(first)}, that "
                "cannot be counted in equal intervals of that length. Choose a column of days "
                f"with {option('time', ...)}, or leave out {option('interval', ...)}."
            )
        kept = {period: n for period, n in cases.items() if window.overlaps(period)}
    else:
        _refuse_zero_as_never(cases, timeline, window)
        kept = {period: n for period, n in cases.items() if window.contains(period.start)}
        step = timeline.week_length if options.interval == "week" else 1
        origin = week_origin(min(cases).start // 1, timeline, window, options) if step > 1 else 0
    if not kept:
        raise window.empty_error(span_of(cases), timeline)
    if outside := cases.total() - sum(kept.values()):
        notes.say(f"Left out: {counted(outside, 'row')} outside the chosen span.")
    counts: Counter[Period] = Counter()
    for period, number in kept.items():
        start = period.start - (period.start - origin) % step
        counts[Period(start, start + step)] += number
    entries = [Entry(period, counts[period]) for period in sorted(counts)]
    span = snapped(window, span_of(counts), step)
    filled = with_gaps(entries, span, step, timeline, MAX_INTERVALS)
    for before, after in pairwise(sorted(counts)):
        if timeline.dated and after.start - before.end > _OUTLIER_DAYS:
            empty = timeline.show_period(Period(before.end, after.start))
            notes.warn(f"There is no case from {empty}. Look for a mistyped date.")
    empty_count = None if options.gaps == "unobserved" else 0
    if len(filled) > len(entries):
        notes.say(f"Intervals without a row are taken as {options.gaps or 'zero'}.")
    filled = [entry._replace(cases=entry.cases or empty_count) for entry in filled]
    if timeline.dated and not timeline.has_ends:
        # Cases outside the window are dropped, so a week that it cuts is that much shorter.
        filled = [entry._replace(period=window.clip(entry.period)) for entry in filled]
    return filled


def _refuse_zero_as_never(cases: Counter[Period], timeline: Timeline, window: Window) -> None:
    """Lists of everyone at risk often give day 0 to those who never fell ill."""
    zeros = cases[Period(0, 0)]
    if timeline.dated or window.start is not None or min(cases).start < 0:
        return
    if zeros >= 5 and zeros == max(cases.values()):
        raise InputError(
            f"The commonest time is 0, in {zeros:,} of {cases.total():,} rows. If 0 means that "
            f"someone never fell ill, give {option('from_', 1)}; if it is a real time, give "
            f"{option('from_', 0)}."
        )
