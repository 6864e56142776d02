"""New cases from a running total, or from the falls in the number still susceptible."""

from itertools import pairwise

from pdsir_jax.data.reading.counts import CORRECTIONS, Entry
from pdsir_jax.data.reading.counts.parts import EntriesByPeriod
from pdsir_jax.data.reading.messages import Reading, Refusal, counted, listed
from pdsir_jax.data.reading.times import Period, Timeline

RISES = "Cases are the rises between counts."


def fill_totals(reports: EntriesByPeriod, timeline: Timeline, reading: Reading) -> None:
    """Fill in the running totals that a series lacks or gives as 0, before series are added."""
    firsts = {s: e for each in reversed(reports.values()) for s, e in each.items() if e.cases}
    names = {series for each in reports.values() for series in each}
    latest = {s: firsts[s].cases if reading.falls and s in firsts else 0 for s in names}
    zeros, dips, early = [], 0, []
    is_whole = False  # whether all series have yet reported at one time
    for period, each in reports.items():
        given = {series: e for series, e in each.items() if e.cases is not None or e.hidden}
        for series, entry in given.items():
            if reading.cumulative and entry.cases == 0 and latest[series]:
                zeros.append(entry.place)
                if reading.corrections:
                    each[series] = entry._replace(cases=latest[series])
                elif reading.masked:
                    each[series] = entry._replace(cases=None, hidden=True)
            else:
                dips += 0 < (entry.cases or 0) < (latest[series] or 0)
                latest[series] = entry.cases
        if given and reading.gaps == "zero":
            for series in names - given.keys():
                each[series] = Entry(period, latest[series], hidden=latest[series] is None)
        elif not is_whole and len(given) < len(names):
            early += [period] * any(entry.cases for entry in given.values())
        elif not is_whole:
            is_whole = True
            early *= timeline.window.keeps(period)
    if early and reading.gaps is None:
        raise Refusal(
            f"Some of the added series have no total for {listed(map(timeline.show, early))}. "
            "Give --gaps zero if they had no cases yet, or --gaps unobserved if nobody counted."
        )
    for period in early:
        reports[period] = {(): Entry(period, None, hidden=True)}
    if zeros and 5 * dips <= len(reports):
        text = f"The running total is zero in {listed(zeros, 4, '; ')}, as for missing reports"
        if reading.corrections or reading.masked:
            reading.warn(f"{text}, and is read so.")
        else:
            reading.doubt(f"{text}: give --corrections carry or --masked unobserved.")


def differences(entries: list[Entry], timeline: Timeline, reading: Reading) -> list[Entry]:
    """Take the change from each report to the next. Next to a hidden total, it is hidden."""
    reports = [entry for entry in entries if entry.cases is not None or entry.hidden]
    if not reports:
        raise Refusal("Every count is blank.")
    sign = -1 if reading.falls else 1
    changes, wrong, bridged, to_zero = [], [], [], 0
    for before, after in pairwise(reports):
        period, old, new = after.period, before.cases, after.cases
        if not timeline.window.keeps(period):
            continue
        if before.period.end < period.start and reading.gaps != "zero":
            # The change is known for the whole gap, though not for its parts.
            period = Period(before.period.end, period.end)
            bridged.append(timeline.show(period))
        change = None if old is None or new is None else sign * (new - old)
        changes.append(Entry(period, change, after.place, hidden=change is None))
        if change is not None and change < 0:
            when, to_zero = timeline.show(after.period), to_zero + (new == 0)
            wrong.append(f"by {-change:,} at {when} ({old:,} to {new:,}; {after.place})")
    if reading.cumulative and len(wrong) == len(changes) > 1:
        reading.doubt("The count only falls. If it is the number still susceptible, give --falls.")
    if reading.cumulative and len(wrong) > 1 and 3 * (len(wrong) - to_zero / 2) >= len(changes):
        reading.doubt("The column seems to hold new cases, not totals: leave out --cumulative.")
    if wrong and not reading.corrections:
        subject = "number susceptible rises" if reading.falls else "cumulative count falls"
        raise Refusal(f"The {subject} {listed(wrong)}. If that is a correction, {CORRECTIONS}.")
    reading.say("Cases are the falls between counts." if reading.falls else RISES)
    if bridged:
        reading.warn(
            f"Where counts are missing, the next one closes a longer interval: {listed(bridged)}. "
            "If there were no cases on the missing dates, give --gaps zero."
        )
    first = reports[0]
    starts_blank = first is not entries[0] and timeline.window.keeps(first.period)
    if starts_blank or reports[-1] is not entries[-1]:
        reading.warn("Blank counts before the first count or after the last are left out.")
    if reading.cumulative and timeline.window.keeps(first.period):
        if first.cases:
            reading.warn(
                f"The first cumulative count, {counted(first.cases, 'case')}, is put in the first "
                "interval. If it includes earlier cases, start later with --from."
            )
        # With groups, another may have cases at the origin.
        if first.cases != 0 or timeline.covered or not is_origin(first.period, timeline):
            changes.insert(0, first)
    if not changes:
        raise Refusal("At least two counts are needed to take their difference.")
    return changes


def is_origin(period: Period, timeline: Timeline) -> bool:
    """Whether a period ends at the first time, so that a total of 0 there is no interval."""
    return not timeline.dated and min(timeline.periods.values()).start == period.end
