"""Checks of what the columns mean: whether their numbers are new cases, each counted once."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pdsir_jax.data.reading.cells import folded
from pdsir_jax.data.reading.cells.group_names import may_mean_everyone
from pdsir_jax.data.reading.cells.kinds import CASE_ID, sample
from pdsir_jax.data.reading.cells.names import names, words_of
from pdsir_jax.data.reading.doubts.evidence import Doubt, Evidence
from pdsir_jax.data.reading.messages import Refusal, option
from pdsir_jax.data.reading.table import NO_COLUMN, Table
from pdsir_jax.data.reading.table.columns import IF_CASES, numbers_the_rows
from pdsir_jax.data.reading.table.rows import plain_count

_SEX = re.compile(r"(?i)[mfwhvk]|(fe)?male")
_FEWEST_RISES = 6  # Fewer new counts often rise in a row.
_MOST_RISES = 20  # More new counts seldom do, even in a growing epidemic.
_DAYS = (
    "d|t|j|days?|tagen?|tages?|jours?|dias?|giorni|gg|dagen|daagse?|dagar|dage|dni|дней|日|天|일"
)
_WINDOW = re.compile(
    rf"(?<!\d)(\d\d?|seven|sieben|sept|siete|sete|sette|zeven) ?(?:{_DAYS})(?![a-z])"
    r"|\b(?:sum|roll|rolling|last|ma)[a-z]* ?(7|14)\b|\b(?:last|past|rolling) week\b"
)


def numbers_that_are_no_counts(evidence: Evidence) -> Iterator[Doubt]:
    """A column that was taken for the counts unasked may be a line list's ages or row numbers."""
    table, reading, count = evidence.table, evidence.reading, evidence.table.count
    if reading.count or reading.line_list or reading.running or table.by_group or table.stacked:
        return
    others = {k: sample(table.cells(k)) for k, kind in table.unused.items() if kind != "time"}
    varied = {k: cells for k, cells in others.items() if len(set(cells)) > 1}
    is_named = table.suggests(count, "count", "likely count")
    if is_named or table.suggests(count, "cumulative"):
        varied = {}
    title = table.titles([count])
    advice = f"{IF_CASES} If it does hold them, give {option('count', table.names[count])}."
    if people := [k for k, cells in varied.items() if _describes_people(table, k, cells)]:
        sign = f"as {table.titles(people)} seems to describe single people"
        raise Refusal(f"Column {title} may not hold counts, {sign}. {advice}")
    has_labels = not reading.add_rows and any(
        len(cells) >= min(len(table.rows) - 1, 200)
        and not table.unused[k]
        and folded(cells[0]) not in names("en", "days")
        for k, cells in varied.items()
    )
    is_serial = numbers_the_rows(table, count) and (count < table.times[0] or not is_named)
    if is_serial or has_labels or table.suggests(count, "other number"):
        text = f"Column {title} is read as the counts, but may not hold them. {advice}"
        yield Doubt(text, may_cause_refusal=True)


def _describes_people(table: Table, column: int, cells: list[str]) -> bool:
    if table.suggests(column, "sex", "age") or all(map(_SEX.fullmatch, cells)):
        # Counts by sex or age group would have one row for each value at every time.
        return set(Counter(map(table.label, table.rows)).values()) != {len(set(cells))}
    is_id = table.suggests(column, "person") or all(map(CASE_ID.fullmatch, cells))
    return is_id and len(set(cells)) == len(cells) > 2


def counts_that_are_not_used(evidence: Evidence) -> Iterator[Doubt]:
    """Unused numbers may be counts if beside a line list, or one more group if beside groups."""
    table = evidence.table
    numeric = [k for k, kind in table.unused.items() if kind == "number"]
    if evidence.reading.line_list and (found := [k for k in numeric if table.suggests(k, "count")]):
        yield Doubt(f"Column {table.titles(found)} may hold counts, but is not used.")
    if table.by_group and (found := [k for k in numeric if not may_mean_everyone(table.names[k])]):
        yield Doubt(f"Left out: the numbers in {table.titles(found)}, not named as groups.")


def counts_that_are_running_totals(evidence: Evidence) -> Iterator[Doubt]:
    """Counts that hardly ever fall may be cumulative, unless they grow exponentially."""
    table, reading = evidence.table, evidence.reading
    if reading.running or reading.running_totals or table.report != NO_COLUMN:
        return
    for column in evidence.columns_of("count"):
        counts, title = list(evidence.largest(column).values()), table.titles([column])
        only_rises, mostly_rises = _only_rises(counts), _mostly_rises(counts)
        advice = "give --cumulative" + " --corrections carry" * (counts != sorted(counts))
        is_named = table.suggests(column, "cumulative")
        if is_named and (only_rises or mostly_rises):
            raise Refusal(f"Column {title} is a running total: {advice}.")
        is_total = table.suggests(column, "total") and not table.by_group
        is_new = table.suggests(column, "new") and len(counts) <= _MOST_RISES
        rises = mostly_rises or (only_rises and (is_total or len(counts) >= _FEWEST_RISES))
        is_explained = rises and (is_new or (not is_total and _grows_exponentially(counts)))
        if (is_named and counts) or (rises and not is_explained):
            yield Doubt(
                f"Column {title} is read as new cases, but looks like a running total. If it is "
                f"one, {advice}.",
                may_cause_refusal=True,
            )
        elif rises and not is_new:  # An exponential's sum is exponential too, so say what was read.
            text = f"Column {title} grows steadily. It is read as new cases, not as a sum so far."
            yield Doubt(text, is_warning=False)


def releases_of_a_running_total(evidence: Evidence) -> Iterator[Doubt]:
    """A triangle's counts may run over the reports of one time, but not from time to time."""
    table = evidence.table
    if table.report == NO_COLUMN or evidence.reading.line_list:
        return
    peaks = [
        max(plain_count(r.cells[table.count]) for r in rows) for rows in evidence.rows.values()
    ]
    if _only_rises(peaks) and len(peaks) >= _FEWEST_RISES and not _grows_exponentially(peaks):
        yield Doubt(
            f"Column {table.titles([table.count])} rises from each time to the next, like a "
            "running total of all cases. A reporting triangle must hold each time's own cases."
        )


def running_totals_beside_the_counts(evidence: Evidence) -> Iterator[Doubt]:
    """Deaths or imported cases may be cumulative beside new cases, or the other way round."""
    table, reading = evidence.table, evidence.reading
    if reading.running_totals or reading.falls:
        return
    counts, texts, running = list(evidence.largest(table.count).values()), [], []
    for name in ("removals", "imported"):
        for column in list(evidence.columns_of(name))[:1]:
            values, title = list(evidence.largest(column).values()), table.titles([column])
            is_named = table.suggests(column, "cumulative", "total")
            is_running = reading.cumulative
            if is_running and _often_falls(values) and not is_named:
                is_running = False
                texts.append(f"Column {title} often falls, so it is read as new {name}.")
            elif not is_running and (_only_rises(values) or _mostly_rises(values)):
                are_new = _often_falls(counts) or table.suggests(table.count, "new")
                is_long = len(set(values)) >= _FEWEST_RISES
                is_sure = is_named or (len(values) > _MOST_RISES and _often_falls(counts))
                if table.suggests(column, "cumulative") or (are_new and is_long and is_sure):
                    is_running = True
                    texts.append(f"Column {title} is a running total, so its rises are read.")
                elif is_named or (
                    sum(value > 0 for value in values) >= _FEWEST_RISES - 1
                    and (are_new or _outgrows(values, counts))
                ):
                    yield Doubt(
                        f"Column {title} is read as new {name}, but looks like a running total. "
                        f"To read the rises of that column alone, give --running-totals {name}."
                    )
            running += [name] * is_running
    if texts:
        undo = ",".join(["counts", *sorted(table.further.keys() & {"removals", "imported"})])
        yield Doubt(
            f"{' '.join(texts)} If that is wrong, give --running-totals "
            f"{undo if reading.cumulative else 'none'}.",
            {"running_totals": (*running, "counts" if reading.cumulative else "none")},
        )


def _only_rises(values: list[int]) -> bool:
    return values == sorted(values) and len(set(values)) > 1


def _mostly_rises(values: list[int]) -> bool:
    """A real running total has a few small falls, and zeros where a report is missing."""
    totals = [value for value in values if value > 0]
    falls = [after / before for before, after in pairwise(totals) if after < before]
    are_slight = all(fall >= 0.8 for fall in falls) or len(totals) >= 10 * len(falls)
    ends_high = len(set(totals)) >= _FEWEST_RISES and totals[-1] >= 0.9 * max(totals)
    return ends_high and are_slight and 6 * len(falls) <= len(totals)


def _often_falls(values: list[int]) -> bool:
    falls = sum(after < 0.9 * before for before, after in pairwise(values))
    return falls > 1 and 6 * falls >= len(values) and not _mostly_rises(values)


def _outgrows(values: list[int], counts: list[int]) -> bool:
    """Whether values keep rising for a reason other than that the counts beside them do."""
    return not (_only_rises(counts) or _mostly_rises(counts)) or values[-1] > counts[-1]


def _grows_exponentially(counts: list[int]) -> bool:
    """Whether counts keep their rate of growth to the end. A running total slows down."""
    if min(counts) < 0 or any(before > 9 and after == 0 for before, after in pairwise(counts)):
        return False  # Such a zero is a missing total.
    sizes = np.array(counts, float) + 2  # The 2 keeps the smallest counts from deciding.
    rates, rises, third = np.diff(np.log(sizes)), np.diff(sizes), max(2, len(counts) // 3)
    keeps_its_rate = rates[-third:].mean() >= 0.55 * rates.mean()
    # The rises must grow at no less than half the rate of the counts, as a flat total's do not.
    factor = max(np.exp(rates.mean() * (len(rates) - third) / 2), 1.2)
    speeds_up = rises[-third:].sum() >= factor * rises[:third].sum()
    is_steady = keeps_its_rate and speeds_up and sizes[-1] >= 1.5 * sizes[0]
    return bool(is_steady and (len(counts) <= _MOST_RISES or _has_noise_of_its_own(counts)))


def _has_noise_of_its_own(counts: list[int]) -> bool:
    """Whether a high growth rate is followed by a low one, as with noise in each count.

    Noise in a running total is carried on instead, so that its growth rates are uncorrelated.
    """
    sizes = np.maximum(np.array(counts, float), 0.5)
    rates, weights, times = np.diff(np.log(sizes)), np.sqrt(sizes[:-1]), np.arange(len(sizes) - 1)
    residuals = weights * (rates - np.polyval(np.polyfit(times, rates, 1, w=weights), times))
    is_only_rounded = np.mean(residuals**2) < 0.02  # as the output of a deterministic model is
    return bool(is_only_rounded or residuals[1:] @ residuals[:-1] < -0.25 * residuals @ residuals)


def prevalence(evidence: Evidence) -> Iterator[Doubt]:
    """A column may hold the number of people in a state, not the number who entered it."""
    table, reading = evidence.table, evidence.reading
    # A column that is named after its group, such as S for south, says nothing of what it holds.
    if reading.running or reading.line_list or table.by_group:
        return
    for column in [table.count, *evidence.columns_of("removals")]:
        is_compartment = table.names[column] == "I" and {"S", "R"} <= set(table.names)
        if is_compartment or table.suggests(column, "prevalence"):
            only_falls = _only_rises(list(evidence.largest(column).values())[::-1])
            yield Doubt(
                f"Column {table.titles([column])} is read as new cases, but its name suggests the "
                "number of people in a state (prevalence)."
                + " For the number susceptible, give --falls."
                * only_falls
            )


def sums_over_a_moving_window(evidence: Evidence) -> Iterator[Doubt]:
    """Seven-day sums that are given every day would count each case seven times."""
    table, reading, times = evidence.table, evidence.reading, list(evidence.rows)
    if reading.rolling or reading.line_list or reading.running or table.report != NO_COLUMN:
        return
    steps = Counter(after.start - before.start for before, after in pairwise(times))
    lengths = {time.length for time in times}
    if 2 * steps[1] <= steps.total() or len(lengths) > 1 or evidence.timeline.week_length == 1:
        return
    # In a wide table, what is counted is named in a cell.
    title, length = table.titles([table.count]), int(lengths.pop())
    name = " ".join([table.names[table.count], *(v for x in reading.where.values() for v in x)])
    window = _WINDOW.search(words_of(name))
    if table.suggests(table.count, "average") and length <= 1:
        yield Doubt(
            f"Column {title} is read as daily cases, but seems to be a moving average, which is "
            "smoother and later than the cases. If the file has the daily counts, use those."
        )
        return
    if window and length <= 1 and not table.suggests(table.count, "delay", "time limit"):
        number = window[1] or window[2] or ""
        length = int(number) if number.isdecimal() else 7
        is_sure = length in (7, 14) and reading.interval != "day"
    else:
        is_sure = length > 1 and steps[1] > 1
    if length <= 1 and (
        table.suggests(table.count, "rolling")
        or _varies_like_weekly_sums(list(evidence.largest(table.count).values()))
    ):
        length = 7
    if is_sure:
        yield Doubt(
            f"Column {title} is read as sums over a moving window of {length} days."
            + f" If each row holds its own day's cases, give {option('rolling', 1)}."
            * (times[0].length <= 1),
            {"rolling": length},
        )
    elif (
        1 < length < 28 and times[0].length <= 1
    ):  # "Deaths 28 days" are those within 28 days of a test.
        yield Doubt(
            f"Column {title} is read as daily cases, but looks like sums over a moving window, in "
            f"which each case counts {length} times. If so, give {option('rolling', length)}."
        )


def _varies_like_weekly_sums(counts: list[int]) -> bool:
    """A day's noise enters a moving sum and leaves it a week later, with the opposite sign.

    So the second differences have an autocorrelation of -1/2 at lag 7, where daily counts have 0
    or more. They also vary far less than those of Poisson counts, whose variance is six times the
    mean.
    """
    if len(counts) < 28 or min(counts) < 0:
        return False
    scaled = np.diff(np.array(counts, float), 2) / np.sqrt(6 * (np.array(counts[1:-1]) + 1.0))
    variance = np.mean(scaled**2)
    correlation = np.mean(scaled[7:] * scaled[:-7]) / max(variance, 1e-9)
    is_too_smooth = 0.03 < variance < 0.3 and np.median(counts) >= 20
    return bool(correlation < -0.3 and (is_too_smooth or correlation < -4.5 / len(counts) ** 0.5))


def imported_cases_within_the_counts(evidence: Evidence) -> Iterator[Doubt]:
    """The model takes the counts as local cases, so imported ones among them would count twice."""
    table, reading = evidence.table, evidence.reading
    column = table.further.get("imported")
    if column is None or reading.imported_are or reading.falls or table.is_own_output:
        return
    counts, imported = evidence.largest(table.count), evidence.largest(column)
    if not +imported or table.suggests(table.count, "local"):
        return
    if any(imported[time] > counts[time] for time in counts) and not table.suggests(column, "part"):
        return
    others = [+evidence.largest(k) for k, kind in table.unused.items() if kind == "number"]
    if counts + imported in others:
        return
    subject = f"The cases in {table.titles([column])}"
    whole = f"those in {table.titles([table.count])}"
    is_part = table.suggests(column, "part") or table.suggests(table.count, "total", "all")
    if is_part or (counts - imported and counts - imported in others):
        yield Doubt(
            f"{subject} are read as part of {whole}, and subtracted to give the local cases. If "
            "they are not among them, give --imported-are separate.",
            {"imported_are": "included"},
            may_cause_refusal=True,
        )
    else:
        yield Doubt(
            f"{subject} are never more than {whole}. If they are part of them, they count twice: "
            "give --imported-are included to subtract them. If not, give --imported-are separate."
        )
