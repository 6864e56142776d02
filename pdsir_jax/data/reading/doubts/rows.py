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
from pdsir_jax.data.reading.counts.report_times import holds_running_counts, read_report_times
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
        is_named = table.suggests(k, "delay", "release") or (
            table.suggests(k, "report") and table.suggests(k, "time")
        )
        if k == table.group or not (is_named or usual_kind(table.cells(k)) == "time"):
            continue
        try:
            times = read_report_times(table, k, timeline, reading.without_notes())
        except Refusal:
            if table.suggests(k, "release") and k not in evidence.labels:
                raise _choose_a_release(evidence, k) from None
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
        is_running = holds_running_counts(table, k, times, timeline, reading.without_notes())
        if k in evidence.labels and not is_running:
            yield Doubt(f"{text}.")
            continue
        if is_running is False:
            text += ". To take the counts as they stand, give --add-rows"
        elif keep_latest:
            text += f". To keep the latest release only, give {where_option({name: [latest]})}"
        raise Refusal(f"{text}." + " Running counts must not be added." * (k in evidence.labels))


def _choose_a_release(evidence: Evidence, column: int) -> Refusal:
    """Releases that are numbered, not dated, make no triangle, so one of them must be kept."""
    table = evidence.table
    latest = max(set(table.cells(column)), key=lambda x: [*map(int, re.findall(r"\d{1,15}", x))])
    return Refusal(
        f"Rows of one time differ in {table.titles([column])}, so they seem to be releases of one "
        f"series. Keep the latest, as with {where_option({table.names[column]: [latest]})}."
    )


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
            continue
        subtotals = [x for x in _sums_of_some(series) if not is_group or _is_long(series[x])]
        # Beside both regions and their districts, a country's total is half the sum of the rest.
        if len(series) > 6 and (found := _total_of_the_rest(series, reading.running, levels=2)):
            subtotals += [found[0]] * (found[1] <= _SURELY_TOTAL and found[0] not in subtotals)
        if subtotals:
            yield Doubt(
                f"{listed(map(quoted, subtotals))} may be the total of other series in use, whose "
                "sum it equals or nearly so. Cases then count twice: keep one level with --where."
            )


def _is_long(series: Series) -> bool:
    return len(series) >= _FEWEST_TIMES and series.total() >= _FEWEST_CASES


def _total_of_the_rest(
    series: dict[str, Series], are_running: bool, levels: int = 1
) -> tuple[str, float, bool] | None:
    """A series that may be the total, how far it is from the rest's sum, and whether it is sure."""
    if len(series) < 3:
        return None
    name = max(series, key=lambda name: series[name].total())
    own = series[name]
    rest = {t: sum(each[t] for each in series.values() if each is not own) / levels for t in own}
    lacking = sum(n for each in series.values() for time, n in each.items() if time not in own)
    distance = (sum(abs(own[time] - rest[time]) for time in own) + lacking) / own.total()
    if distance == 0:
        return (name, 0, _is_long(own)) if len(own) > 1 else None
    band = band_of(name)
    if not _is_long(own) or distance > _PERHAPS_TOTAL or (band and band.high - band.low < 80):
        return None
    if any(each.total() > 0.9 * own.total() for each in series.values() if each is not own):
        return None  # These are two halves, such as men and women, beside a few other cases.
    # Two independent Poisson counts with one mean would give about 1 at each time.
    scatter = sum((own[t] - rest[t]) ** 2 / (own[t] + rest[t]) for t in own) / len(own)
    # One of a few groups may hold half of the cases; one of many hardly does so at every time.
    is_unlikely = scatter < (0.2 if len(series) > 4 else 0.1) or len(series) > 8
    is_sure = is_unlikely and len(own) > 4 and distance * (1 + 2 * are_running) <= _SURELY_TOTAL
    return (name, distance, is_sure) if distance <= _SURELY_TOTAL or len(series) > 3 else None


def _doubt_total(
    evidence: Evidence, label: int, name: str, distance: float, is_sure: bool
) -> Doubt:
    table, stated = evidence.table, evidence.reading.stated_groups
    relation = f"is within {max(distance, 0.001):.1%} of" if distance else "equals"
    if label in (NO_COLUMN, table.group):
        text = f"{quoted(name)} {relation} the sum of the other groups"
        to_keep, to_drop = "a group, name it in --susceptible", "leave it out of --susceptible"
        is_dropped = folded(name) not in map(folded, stated) and (is_sure or bool(stated))
    else:
        text = f"{quoted(name)} {relation} the sum of the other series in {table.titles([label])}"
        to_keep = "a part, name all parts in --where"
        to_drop = f"read it alone with {where_option({table.names[label]: [name]})}"
        is_dropped = is_sure and not evidence.is_named(name)
    if is_dropped:
        return Doubt(f"{text}, and is left out. If it is {to_keep}.", leaves_out=(label, name))
    return Doubt(f"{text}. If it is their total, cases count twice: {to_drop}.")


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
