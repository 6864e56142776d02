"""Any series survives being written and read, and any file ends in a result or a message."""

import datetime
from itertools import accumulate

import pytest
from epiweeks import Week
from hypothesis import given, settings
from hypothesis import strategies as st

from pdsir_jax.data.reading import read_incidence
from pdsir_jax.runtime.checks import InputError

pytestmark = pytest.mark.filterwarnings("ignore::pdsir_jax.data.reading.ReadingWarning")

quick = settings(derandomize=True, deadline=None, database=None, max_examples=60)
days = st.dates(datetime.date(1800, 1, 1), datetime.date(2100, 1, 1))
series = st.lists(st.integers(0, 20_000), min_size=2, max_size=30)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "cases.csv"

    def read(rows, separator=",", encoding="utf-8", **options):
        path.write_text("\n".join(separator.join(map(str, row)) for row in rows), encoding)
        return read_incidence(path, **options)

    return read


@quick
@given(
    first=days,
    counts=series,
    step=st.sampled_from([1, 7]),
    pattern=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d"]),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    cumulative=st.booleans(),
    wide=st.booleans(),
    random=st.randoms(),
)
def test_series(read, first, counts, step, pattern, separator, encoding, cumulative, wide, random):
    values = accumulate(counts) if cumulative else counts
    rows = [(f"{first + datetime.timedelta(k * step):{pattern}}", n) for k, n in enumerate(values)]
    random.shuffle(rows)
    rows.insert(0, ("date", "cases"))
    data = read(
        zip(*rows, strict=True) if wide else rows,
        separator,
        encoding,
        cumulative=cumulative,
        day_first=pattern.startswith("%d"),
        month_first=pattern.startswith("%m"),
    )
    assert (data.start_date, data.counts.tolist()) == (first, counts)
    assert data.edges.tolist() == [k * step for k in range(len(counts) + 1)]


@quick
@given(day=days, counts=series, system=st.sampled_from(["iso", "mmwr"]))
def test_weeks(read, day, counts, system):
    first = Week.fromdate(day, "iso" if system == "iso" else "cdc")
    rows = [(*(first + k).weektuple(), n) for k, n in enumerate(counts)]
    data = read([("year", "week", "cases"), *rows], week_system=system)
    assert (data.start_date, data.counts.tolist()) == (first.startdate(), counts)


@quick
@given(first=days, offsets=st.lists(st.integers(0, 60), min_size=1), step=st.sampled_from([1, 7]))
def test_every_case_falls_in_its_interval(read, first, offsets, step):
    onsets = [first + datetime.timedelta(offset) for offset in offsets]
    rows = [("id", "onset"), *enumerate(onsets)]
    data = read(rows, line_list=True, interval="day" if step == 1 else "week")
    positions = [(onset - data.start_date).days // step for onset in onsets]
    assert data.counts.tolist() == [positions.count(k) for k in range(max(positions) + 1)]


HEADERS = [
    (),
    ("date", "cases"),
    ("day", "area", "cases"),
    ("year", "week", "n"),
    ("start", "end", "count"),
    ("area", "2024-W01", "2024-W02"),
]
CELLS = [
    *("", "NA", "0", "1", "2", "7", "53", "-1", "0.5", "1.000", "1e99", "2024", "45363", "x", '"'),
    *("2024-01-01", "2024-01-02", "2024-01-08", "0001-01-01", "9999-12-31", "1/2/24", "2024-W01"),
    *("2024-02", "1 to 7 May 2024", "Day 3", "Total", "# note"),
]
OPTIONS = {
    "time": st.sampled_from([1, 2, "1,2", "1,2,3"]),
    "interval": st.sampled_from(["day", "week", "uneven"]),
    "gaps": st.sampled_from(["zero", "unobserved"]),
    "date_marks": st.sampled_from(["start", "end"]),
    "week_system": st.just("mmwr"),
    "from_": st.sampled_from([1, "2024-01-02"]),
    "to": st.sampled_from([7, "2024-W02"]),
}


@settings(quick, max_examples=300)
@given(
    header=st.sampled_from(HEADERS),
    rows=st.lists(st.tuples(*[st.sampled_from(CELLS)] * 3), max_size=4),
    options=st.fixed_dictionaries({}, optional=OPTIONS),
    layout=st.sampled_from([{}, {"cumulative": True}, {"falls": True}, {"line_list": True}]),
)
def test_any_table_gives_a_result_or_a_message(read, header, rows, options, layout):
    try:
        said = read([header, *(row[: len(header) or 2] for row in rows)], **options, **layout).notes
    except InputError as error:
        said = (str(error),)
    assert said
    assert all(sentence.endswith(".") for sentence in said)
