"""New cases from a running total, or from the falls in the number still susceptible."""

from itertools import pairwise

from pdsir_jax.data.reading.cells.kinds import suggests
from pdsir_jax.data.reading.counts.entries import Entry
from pdsir_jax.data.reading.messages import Notes, counted, listed, option, quoted
from pdsir_jax.data.reading.options import Options
from pdsir_jax.data.reading.times.timeline import Period, Timeline
from pdsir_jax.data.reading.times.window import Window
from pdsir_jax.runtime.checks import InputError

_TELLING_RUN = 6


def differences(
    entries: list[Entry], timeline: Timeline, window: Window, options: Options, notes: Notes
) -> list[Entry]:
    """Take the change from each report to the next."""
    reports = [(entry, entry.cases) for entry in entries if entry.cases is not None]
    if not reports:
        raise InputError("Every count is blank.")
    sign = -1 if options.falls else 1
    changes, wrong, bridged = [], [], []
    for (before, old), (after, new) in pairwise(reports):
        period = after.period
        if before.period.end < period.start and options.gaps != "zero":
            # The change is known for the whole gap, though not for its parts.
            period = Period(before.period.end, period.end)
            bridged.append(timeline.show_period(period))
        changes.append(Entry(period, sign * (new - old), after.place))
        if sign * (new - old) < 0:
            when = timeline.show_period(after.period)
            wrong.append(f"by {abs(new - old):,} at {when} ({old:,} to {new:,}; {after.place})")
    if wrong:
        raise _direction_error(wrong, len(changes), options)
    notes.say(f"Cases are the {'falls' if options.falls else 'rises'} from one count to the next.")
    if bridged:
        notes.warn(
            f"Where counts are missing, the next one closes a longer interval: {listed(bridged)}. "
            f"If there were no cases on the missing dates, give {option('gaps', 'zero')}."
        )
    if (first := reports[0][0]) is not entries[0] or reports[-1][0] is not entries[-1]:
        notes.warn("Blank counts before the first count or after the last are left out.")
    if not options.falls and window.overlaps(first.period):
        if first.cases:
            notes.warn(
                f"The first cumulative count, {counted(first.cases, 'case')}, is put in the first "
                f"interval. If it includes earlier cases, start later with {option('from_', ...)}."
            )
        # A zero at the earliest moment only fixes the origin; it reports on no period.
        if (
            first.cases
            or timeline.dated
            or min(timeline.periods.values()).start != first.period.end
        ):
            changes.insert(0, first)
    if not changes:
        raise InputError("At least two counts are needed to take their difference.")
    return changes


def check_not_running(entries: list[Entry], name: str, notes: Notes) -> None:
    """Look for signs that a column read as new cases holds something else."""
    counts = [entry.cases for entry in entries if entry.cases is not None]
    rises = [after - before for before, after in pairwise(counts)]
    never_falls = bool(rises) and min(rises) >= 0 and max(rises) > 0
    if never_falls and suggests(name, "cumulative"):
        raise InputError(f"Column {quoted(name)} is a running total. Give {option('cumulative')}.")
    is_telling = len(counts) >= _TELLING_RUN or suggests(name, "total")
    if suggests(name, "cumulative") or (never_falls and is_telling):
        notes.warn(
            f"Column {quoted(name)} is read as new cases, but looks like a running total. If it "
            f"is one, give {option('cumulative')}."
        )
    if suggests(name, "prevalence"):
        notes.warn(
            f"Column {quoted(name)} is read as new cases, but its name suggests the number of "
            f"people in a state (prevalence). For the number susceptible, give {option('falls')}."
        )


def _direction_error(wrong: list[str], changes: int, options: Options) -> InputError:
    if options.falls:
        return InputError(
            f"With {option('falls')} the count must never rise, but it rises {listed(wrong)}."
        )
    fix = (
        f"If the column is the number still susceptible, give {option('falls')} instead."
        if len(wrong) == changes
        else "Correct the earlier totals, or empty those cells, or choose another span with "
        f"{option('from_', ...)} and {option('to', ...)}."
    )
    return InputError(f"The cumulative count falls {listed(wrong)}. {fix}")
