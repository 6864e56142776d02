"""Checks of what the rows mean: whether two of them count the same cases."""

import random
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate, combinations

from pdsir_jax.data.reading.cells import folded, is_blank
from pdsir_jax.data.reading.cells.age_bands import Band, band_of
from pdsir_jax.data.reading.cells.group_names import may_mean_everyone
from pdsir_jax.data.reading.cells.kinds import CASE_ID, sample, usual_kind
from pdsir_jax.data.reading.counts.triangle import holds_running_counts, read_report_times
from pdsir_jax.data.reading.doubts.evidence import Doubt, Evidence, Series
from pdsir_jax.data.reading.messages import Refusal, listed, located, option, quoted, where_option
from pdsir_jax.data.reading.table import NO_COLUMN

# With fewer times or cases, a series may equal the sum of the others by chance.
_FEWEST_TIMES = 3
_FEWEST_CASES = 30
# A national total differs a little from its regions, by cases without a region or hidden counts.
_SURELY_TOTAL = 0.05
_PERHAPS_TOTAL = 0.1
_MOST_BANDS = 300


def reports_of_one_time(evidence: Evidence) -> Iterator[Doubt]:
    """Rows of one time that differ in a date of report are releases, or a reporting triangle."""
    table, timeline, reading = evidence.table, evidence.timeline, evidence.reading
    if reading.line_list or table.report != NO_COLUMN:
        return
    for k in evidence.telling_apart:
        may_be_late = usual_kind(table.cells(k)) == "time" or table.suggests(k, "delay", "report")
        if k == table.group or not may_be_late:
            continue
        try:
            times = read_report_times(table, k, timeline, reading.aside())
        except Refusal:
            continue
        title, name = table.titles([k]), table.names[k]
        latest = max(times.periods, key=times.periods.__getitem__)
        keep_latest = not times.are_delays and _covers_all_times(evidence, k, latest)
        if reading.running and not keep_latest:
            continue
        text = (
            f"Rows of one time differ in {title}, so they seem to be successive reports of its "
            "count, and the last counts are still incomplete. To read this reporting triangle and "
            f"allow for what is still to come, give {option('report_time', name)}"
        )
        is_running = holds_running_counts(table, k, times, timeline, reading.aside())
        if k in evidence.labels and not is_running:
            yield Doubt(f"{text}.")
            continue
        if is_running is False:
            text += ". To take the counts as they stand, give --add-rows"
        elif keep_latest:
            text += f". To keep the latest release only, give {where_option({name: [latest]})}"
        raise Refusal(f"{text}." + " Running counts must not be added." * (k in evidence.labels))


def _covers_all_times(evidence: Evidence, column: int, value: str) -> bool:
    return all(any(row.cells[column] == value for row in rows) for rows in evidence.rows.values())


def cases_listed_twice(evidence: Evidence) -> Iterator[Doubt]:
    """In a line list, a column that identifies cases should repeat no value."""
    table = evidence.table
    for k, kind in table.unused.items() if evidence.reading.line_list else ():
        if kind == "time" or table.suggests(k, "age", "shared", "time", "count"):
            continue
        ids = Counter(folded(cell) for cell in table.cells(k) if not is_blank(cell))
        is_named = table.suggests(k, "identifier", "person", "serial")
        is_id = is_named or all(map(CASE_ID.fullmatch, sample(ids))) or (k == 0 and kind)
        if is_id and (0.5 if is_named else 0.75) * len(table.rows) <= len(ids) < ids.total():
            places = table.places(k)
            where = located((cell for cell in places if ids[folded(cell)] > 1), places, 6)
            yield Doubt(f"A case may be listed twice, and every row is counted: {where}.")


def overlapping_age_bands(evidence: Evidence) -> Iterator[Doubt]:
    """Bands such as 0-4 and 0-14 count the same people, if both have cases at one time."""
    for label, series in evidence.named_series.items():
        bands = {x: band for x in series if not may_mean_everyone(x) and (band := band_of(x))}
        if 2 * len(bands) < len(series) or len(bands) > _MOST_BANDS:
            continue
        # Where a band comes twice, as in "men 0-4" and "women 0-4", the words set it apart.
        has_strata = len(set(bands.values())) < len(bands)
        strata = {name: re.sub(r"[\W\d]", "", name) * has_strata for name in bands}
        pairs = [
            (a, b)
            for a, b in combinations(bands, 2)
            if strata[a] == strata[b] and bands[a].overlaps(bands[b]) and series[a] & series[b]
        ]
        if not pairs:
            continue
        text = (
            f"Age bands overlap: {listed((f'{quoted(a)} and {quoted(b)}' for a, b in pairs), 4)}."
        )
        is_asked_for = all(evidence.is_named(name) for pair in pairs for name in pair)
        if is_asked_for or label == NO_COLUMN or evidence.reading.line_list:
            yield Doubt(f"{text} A person who is in both is counted in both.")
            continue
        dropped = _inner_bands(bands, pairs)
        kept = [name for name in series if name not in dropped and not may_mean_everyone(name)]
        raise Refusal(
            f"{text} Their cases would count twice. Keep bands that do not, as with "
            f"{where_option({evidence.table.names[label]: kept})}."
        )


def _inner_bands(bands: dict[str, Band], overlapping: list[tuple[str, str]]) -> set[str]:
    """The bands to drop so that none overlap, keeping the widest from the youngest age up."""
    dropped: set[str] = set()
    for name in sorted(bands, key=lambda name: (bands[name].low, -bands[name].high)):
        if name not in dropped:
            dropped |= {other for pair in overlapping if name in pair for other in pair} - {name}
    return dropped


def total_among_the_series(evidence: Evidence) -> Iterator[Doubt]:
    """A series that is the sum of the others, or nearly so, would count every case twice."""
    table, reading = evidence.table, evidence.reading
    for label, series in evidence.named_series.items() if not reading.line_list else ():
        is_group = label in (NO_COLUMN, table.group)
        if is_group:  # Totals that say so by their name are left out with the other non-groups.
            series = {name: own for name, own in series.items() if not may_mean_everyone(name)}
        elif len(series) > 1 and (totals := list(filter(may_mean_everyone, series))):
            raise Refusal(
                "Adding a total to its parts would count cases twice: "
                f"{located(totals, table.places(label), 1)}. Keep the parts, or only the total "
                f"with {where_option({table.names[label]: totals[:1]})}."
            )
        series = {name: +own for name, own in series.items() if own.total() > 0}
        if found := _total_of_the_rest(series, reading.running):
            yield _doubt_total(evidence, label, *found)
        for name in () if found or is_group else _sums_of_some(series):
            yield Doubt(
                f"{quoted(name)} in column {table.titles([label])} equals the sum of other added "
                "series, so it may be their total. If so, keep it or its parts with --where."
            )


def _total_of_the_rest(
    series: dict[str, Series], are_running: bool
) -> tuple[str, float, bool] | None:
    """A series that may be the total, how far it is from the rest's sum, and whether it is sure."""
    if len(series) < 3:
        return None
    name = max(series, key=lambda name: series[name].total())
    own, rest = series[name], Series()
    for other in series.keys() - {name}:
        rest.update(series[other])
    distance = sum(abs(own[time] - rest[time]) for time in own) / own.total()
    has_enough = len(own) >= _FEWEST_TIMES and own.total() >= _FEWEST_CASES
    if distance == 0:
        return (name, 0, has_enough) if len(own) > 1 else None
    band = band_of(name)
    if not has_enough or distance > _PERHAPS_TOTAL or (band and band.high - band.low < 80):
        return None
    # Two independent Poisson counts with one mean would give about 1 at each time.
    scatter = sum((own[t] - rest[t]) ** 2 / (own[t] + rest[t]) for t in own) / len(own)
    # One of a few groups may hold half of the cases; one of many hardly does so at every time.
    is_unlikely = (len(series) > 4 and scatter < 0.2) or len(series) > 8
    is_sure = is_unlikely and len(own) > 4 and distance * (1 + 2 * are_running) <= _SURELY_TOTAL
    return (name, distance, is_sure) if distance <= _SURELY_TOTAL or len(series) > 3 else None


def _doubt_total(
    evidence: Evidence, label: int, name: str, distance: float, is_sure: bool
) -> Doubt:
    table, stated = evidence.table, evidence.reading.stated_groups
    is_group = label in (NO_COLUMN, table.group)
    relation = f"is within {max(distance, 0.001):.1%} of" if distance else "equals"
    others = "groups" if is_group else f"series in column {table.titles([label])}"
    text = f"{quoted(name)} {relation} the sum of the other {others}" + " at every time" * (
        not distance
    )
    is_kept = folded(name) in map(folded, stated) if is_group else evidence.is_named(name)
    if not is_kept and (is_sure or (is_group and stated)):
        fix = (
            "a group, name it in --susceptible" if is_group else "a part, name all parts in --where"
        )
        return Doubt(f"{text}, and is left out. If it is {fix}.", leaves_out=(label, name))
    fix = "leave it out of --susceptible" if is_group else "keep it or its parts with --where"
    return Doubt(f"{text}. If it is their total, cases count twice: {fix}.")


def _sums_of_some(series: dict[str, Series]) -> Iterator[str]:
    """The series that equal the sum of several just before or after them, as subtotals do."""
    # Under random weights for the times, weighted sums agree only if the series do at every time.
    generator = random.Random(0)
    weights: dict[object, int] = defaultdict(lambda: generator.getrandbits(64))
    sums = [sum(weights[time] * n for time, n in own.items()) for own in series.values()]
    edges = list(accumulate(sums, initial=0))
    position = {edge: k for k, edge in enumerate(edges)}
    for k, (name, own) in enumerate(series.items()):
        sums_next = position.get(edges[k + 1] + sums[k], k) > k + 2
        sums_previous = position.get(edges[k] - sums[k], k) < k - 1
        if len(own) > 1 and (sums_next or sums_previous or 2 * sums[k] == edges[-1]):
            yield name


def groups_spelled_alike(evidence: Evidence) -> Iterator[Doubt]:
    """Names that differ only in case or accents stay apart where each has a row at one time."""
    names = list(evidence.named_series.get(evidence.table.group, ()))
    spellings = Counter(map(folded, names))
    alike = [name for name in names if spellings[folded(name)] > 1]
    if alike and not evidence.reading.stated_groups:
        yield Doubt(f"Read as different groups, though alike: {listed(map(quoted, alike))}.")
