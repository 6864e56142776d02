"""Consecutive intervals: fill the gaps, settle corrections, and add days up to weeks."""

import calendar
import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby, pairwise

from pdsir_jax.data.reading.counts import Entry
from pdsir_jax.data.reading.messages import Reading, Refusal, counted, listed, option
from pdsir_jax.data.reading.times import Period, Time, Timeline, span_of
from pdsir_jax.data.reading.times.marks import MONDAY, SUNDAY
from pdsir_jax.data.series import MAX_INTERVALS

_LONG_RUN_INTERVALS = 5
_LONG_RUN_DAYS = 21


def refuse_overlaps(entries: list[Entry], timeline: Timeline) -> None:
    for before, after in pairwise(entries):
        if after.period.start < before.period.end:
            raise Refusal(
                f"The periods {timeline.show(before.period)} ({before.place}) and "
                f"{timeline.show(after.period)} ({after.place}) overlap. Correct the times or, if "
                "a column tells series apart, keep one with --where."
            )


def with_gaps(
    entries: list[Entry], span: Period, step: Time | None, timeline: Timeline, limit: int
) -> list[Entry]:
    """Insert entries without a count, each of length ``step``, where ``span`` is not covered."""
    if step is not None and span.length / step > limit:
        raise Refusal(
            f"The times run from {timeline.show(span)}, which makes more than {MAX_INTERVALS:,} "
            "intervals, the limit. Look for a mistyped time, or choose a span with --from and --to."
        )
    filled, edge = [], span.start
    for entry in [*entries, Entry(Period(span.end, span.end), None)]:
        while edge < entry.period.start:
            end = entry.period.start if step is None else min(edge + step, entry.period.start)
            filled.append(Entry(Period(edge, end), None))
            edge = end
        filled.append(entry)
        edge = entry.period.end
    return filled[:-1]


def widened(window: Period, span: Period, step: Time) -> Period:
    """Extend the window to the grid of steps through ``span``. An open side becomes ``span``'s."""
    start, end = span
    if math.isfinite(window.start):
        start += step * math.floor(Fraction(window.start - start) / step)
    if math.isfinite(window.end):
        end += step * math.ceil(Fraction(window.end - end) / step)
    return Period(start, end)


def settle_gaps(entries: list[Entry], timeline: Timeline, reading: Reading) -> list[Entry]:
    """Apply the user's answer to what a missing row or a blank cell means, or ask for it."""
    if missing := [entry for entry in entries if entry.cases is None and not entry.hidden]:
        shown = listed((f"{timeline.show(e.period)} ({e.place or 'no row'})" for e in missing), 4)
        subject = f"{counted(len(missing), 'interval')} with a missing count: {shown}"
        if reading.gaps is None:
            lacks_rows = any(not entry.place for entry in missing) and not timeline.has_ends
            uneven = " If each row reaches to the next, give --interval uneven --date-marks start."
            raise Refusal(
                f"Found {subject}. Give --gaps zero if there were no cases, or --gaps unobserved "
                f"if nobody counted.{uneven * lacks_rows}"
            )
        reading.say(f"Taken as {reading.gaps}: {subject}.")
    if reading.gaps == "zero":
        return [e if e.hidden else e._replace(cases=e.cases or 0) for e in entries]
    return entries


def corrected(entries: list[Entry], timeline: Timeline, reading: Reading) -> list[Entry]:
    """Take each negative count from the counts after it or before it, until it is used up."""
    settled, changed, owed = list(entries), {}, 0
    for k, entry in list(enumerate(entries))[:: 1 if reading.corrections == "carry" else -1]:
        if entry.cases is not None:
            cases, owed = max(entry.cases - owed, 0), max(owed - entry.cases, 0)
            if cases != entry.cases:
                settled[k] = entry._replace(cases=cases)
                changed[k] = f"{timeline.show(entry.period)} from {entry.cases:,} to {cases:,}"
    if changed:
        reading.say(f"Corrections changed {listed((changed[k] for k in sorted(changed)), 20)}.")
    if owed:
        reading.warn(f"No count is left to take {counted(owed, 'case')} of the corrections from.")
    return settled


def week_origin(first: Time, timeline: Timeline, reading: Reading) -> Time:
    """A time at which a week begins."""
    if timeline.dated and reading.week_system is not None:
        return SUNDAY if reading.week_system == "mmwr" else MONDAY
    if reading.from_ is not None:
        return timeline.window.start
    return MONDAY if timeline.dated else first


def by_week(
    entries: list[Entry], timeline: Timeline, reading: Reading, unseen: Sequence[object] = ()
) -> list[Entry]:
    """Add counts up to weeks. A week that is only partly observed keeps its true edges.

    ``unseen`` says of each entry which groups lack its count, so that all are cut alike.
    """
    origin = week_origin(entries[0].period.start, timeline, reading)
    for period, *_ in entries:
        if (period.start - origin) % 7 + period.length > 7:
            raise Refusal(f"{timeline.show(period)} is not in one week. Leave out --interval week.")
    weekly = []
    marked = zip(entries, unseen or [entry.cases is None for entry in entries], strict=True)
    for _, run in groupby(marked, lambda pair: ((pair[0].period.start - origin) // 7, pair[1])):
        days = [day for day, _ in run]
        cases = None if days[0].cases is None else sum(day.cases or 0 for day in days)
        weekly.append(Entry(span_of(day.period for day in days), cases))
    reading.say("The counts are added up to weeks.")
    if short := [entry.period for entry in weekly if entry.period.length < 7]:
        reading.say(f"Shorter than a week: {listed(map(timeline.show, short))}.")
    return weekly


def summarise(
    entries: list[Entry], timeline: Timeline, reading: Reading, imported: list[int] | None
) -> None:
    """Note the first interval and the total, so that the user can check them against the file."""
    if all(entry.cases is None for entry in entries):
        raise Refusal("Every count is blank or hidden. At least one interval must be observed.")
    period, cases, *_ = entries[0]
    extent = f"from {timeline.show(period)}"
    if timeline.dated:
        weekday = calendar.day_name[int(period.start - 1) % 7]
        extent = f"{weekday} {timeline.show(period)} ({counted(int(period.length), 'day')})"
    held = "unobserved" if cases is None else f"with {counted(cases, 'case')}"
    reading.say(f"The first interval is {extent}, {held}.")
    span = timeline.show(span_of(entry.period for entry in entries))
    total = counted(sum(entry.cases or 0 for entry in entries), "case")
    reading.say(f"In all: {counted(len(entries), 'interval')}, {span}, with a total of {total}.")
    busy = (k for k, e in enumerate(entries) if e.cases or e.hidden or (imported and imported[k]))
    run = next(busy, None)
    if run is None:
        reading.warn("There are no cases at all. Check the choice of column and rows.")
        return
    first = entries[run].period.start
    if run >= _LONG_RUN_INTERVALS or (timeline.dated and first - period.start >= _LONG_RUN_DAYS):
        reading.warn(
            f"The counts begin with {counted(run, 'interval')} without a case (leading zeros). "
            "Unless a model lets cases come from outside, as that of --generation-time does, it "
            "keeps its first cases infectious all that time. Then start near the first case, as "
            f"with {option('from_', timeline.show(Period(first, first)))}."
        )
