"""Consecutive intervals: fill the gaps, add days up to weeks, and say what came of it."""

import calendar
import math
from collections.abc import Iterable
from fractions import Fraction
from itertools import groupby

from pdsir_jax.data.incidence import MAX_INTERVALS
from pdsir_jax.data.reading.counts.entries import Entry
from pdsir_jax.data.reading.messages import Notes, counted, listed, option
from pdsir_jax.data.reading.options import Options
from pdsir_jax.data.reading.times.timeline import Period, Time, Timeline
from pdsir_jax.data.reading.times.window import Window
from pdsir_jax.runtime.checks import InputError

_LONG_RUN_INTERVALS = 5
_LONG_RUN_DAYS = 21

_MONDAY = 1  # the ordinal of one; Sundays are the multiples of 7


def span_of(periods: Iterable[Period]) -> Period:
    """From the earliest start to the latest end."""
    starts, ends = zip(*periods, strict=True)
    return Period(min(starts), max(ends))


def with_gaps(
    entries: list[Entry], span: Period, step: Time | None, timeline: Timeline, limit: int
) -> list[Entry]:
    """Insert an entry without a count wherever ``span`` is not covered.

    Gaps are cut into periods of ``step``, if there is one.
    """
    if step is not None and (span.end - span.start) / step > limit:
        raise InputError(
            f"The times run from {timeline.show_period(span)}, which makes more than "
            f"{MAX_INTERVALS:,} intervals, the limit. Look for a mistyped time, or choose a span "
            f"with {option('from_', ...)} and {option('to', ...)}."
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


def snapped(window: Window, span: Period, step: Time) -> Period:
    """The window, widened to whole steps from ``span``, which also stands in for an open side."""
    start, end = span
    if window.start is not None:
        start += step * math.floor(Fraction(window.start - start) / step)
    if window.end is not None:
        end += step * math.ceil(Fraction(window.end - end) / step)
    return Period(start, end)


def settle_gaps(
    entries: list[Entry], gaps: str | None, timeline: Timeline, notes: Notes
) -> list[Entry]:
    """Apply the user's answer to what a missing row or a blank cell means, or ask for it."""
    missing = [entry for entry in entries if entry.cases is None]
    if not missing:
        return entries
    shown = (f"{timeline.show_period(e.period)} ({e.place or 'no row'})" for e in missing)
    subject = f"{counted(len(missing), 'interval')} with a missing count"
    if gaps is None:
        lacks_rows = any(not entry.place for entry in missing) and not timeline.has_ends
        uneven = (
            f" If the rows cover periods of uneven length, give {option('interval', 'uneven')}."
        )
        raise InputError(
            f"Found {subject}: {listed(shown, 4)}. Give {option('gaps', 'zero')} if there were no "
            f"cases, or {option('gaps', 'unobserved')} if nobody counted.{uneven * lacks_rows}"
        )
    notes.say(f"Taken as {gaps}: {subject}, {listed(shown, 4)}.")
    if gaps == "zero":
        return [entry._replace(cases=entry.cases or 0) for entry in entries]
    if len(missing) == len(entries):
        raise InputError("Every count is blank. At least one interval must be observed.")
    return entries


def week_origin(first: Time, timeline: Timeline, window: Window, options: Options) -> Time:
    """A time at which a week begins."""
    if timeline.dated and options.week_system is not None:
        return _MONDAY - (options.week_system == "mmwr")
    if window.start is not None:
        return window.start
    return _MONDAY if timeline.dated else first


def by_week(entries: list[Entry], origin: Time, timeline: Timeline, notes: Notes) -> list[Entry]:
    """Add counts up to weeks. A week that is only partly observed keeps its true edges."""
    for entry in entries:
        if (entry.period.start - origin) % 7 + entry.period.end - entry.period.start > 7:
            raise InputError(
                f"The period {timeline.show_period(entry.period)} does not lie within one week, "
                f"and cannot be split. Leave out {option('interval', 'week')}."
            )
    weekly = []
    for (_, unobserved), group in groupby(
        entries, lambda entry: ((entry.period.start - origin) // 7, entry.cases is None)
    ):
        days = list(group)
        cases = None if unobserved else sum(day.cases or 0 for day in days)
        weekly.append(Entry(span_of(day.period for day in days), cases))
    notes.say("The counts are added up to weeks.")
    if short := [e.period for e in weekly if e.period.end - e.period.start < 7]:
        notes.say(f"Shorter than a week: {listed(map(timeline.show_period, short))}.")
    return weekly


def summarise(entries: list[Entry], timeline: Timeline, notes: Notes) -> None:
    """Note the first interval, the number of intervals and the total."""
    period, cases, _ = entries[0]
    extent = f"from {timeline.show_period(period)}"
    if timeline.dated:
        weekday = calendar.day_name[int(period.start - 1) % 7]
        days = counted(int(period.end - period.start), "day")
        extent = f"{weekday} {timeline.show_period(period)} ({days})"
    held = "unobserved" if cases is None else f"with {counted(cases, 'case')}"
    notes.say(f"The first interval is {extent}, {held}.")
    span = span_of(entry.period for entry in entries)
    total = sum(entry.cases or 0 for entry in entries)
    notes.say(
        f"In all: {counted(len(entries), 'interval')}, {timeline.show_period(span)}, with a total "
        f"of {counted(total, 'case')}."
    )
    _check_leading_zeros(entries, timeline, notes)


def _check_leading_zeros(entries: list[Entry], timeline: Timeline, notes: Notes) -> None:
    run = next((k for k, entry in enumerate(entries) if entry.cases), None)
    if run is None:
        notes.warn("There are no cases at all. Check the choice of column and rows.")
        return
    empty = Period(entries[0].period.start, entries[run].period.start)
    if run >= _LONG_RUN_INTERVALS or (timeline.dated and empty.end - empty.start >= _LONG_RUN_DAYS):
        notes.warn(
            f"The counts begin with {counted(run, 'interval')} without a case (leading zeros). The "
            "model would keep the first cases infectious all through them. Start at or shortly "
            f"before the first case, as with {option('from_', timeline.show(empty.end))}."
        )
