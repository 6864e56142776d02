import datetime
from itertools import accumulate

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdsir_jax.data.reading import read_incidence
from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import cautions, rows

FULL = [[10, 5, 1], [14, 6, 2], [9, 7, 1], [20, 8, 3], [12, 4, 2]]
TRIANGLE = [*FULL[:3], [20, 8, None], [12, None, None]]


def day(k, step=1):
    return datetime.date(2024, 3, 4) + datetime.timedelta(k * step)


def cells(triangle=TRIANGLE, running=False):
    for k, row in enumerate(triangle):
        known = [n for n in row if n is not None]
        for d, n in enumerate(accumulate(known) if running else known):
            yield k, d, n


def long(header="date,report,n", step=1, **options):
    return rows(header, *(f"{day(k, step)},{day(k + d, step)},{n}" for k, d, n in cells(**options)))


def wide(header, step=1, blank="", running=False):
    table = pd.DataFrame(cells(running=running)).pivot(index=0, columns=1, values=2)
    table.index = [day(k, step) for k in table.index]
    return f"date,{header}\n" + table.astype("Int64").to_csv(header=False, na_rep=blank)


def releases(by):
    lines = [
        (day(k), day(r), sum(FULL[k][: r - k + 1])) for r in range(len(FULL)) for k in range(r + 1)
    ]
    table = pd.DataFrame(lines, columns=["date", "as_of", "n"])
    if by is None:
        return table.to_csv(index=False)
    other = "date" if by == "as_of" else "as_of"
    return table.pivot(index=by, columns=other, values="n").astype("Int64").to_csv()


LISTED = rows("onset,report", *(f"{day(k)},{day(k + d)}" for k, d, n in cells() for _ in range(n)))
BY_REPORT = {"report_time": "report"}
LAYOUTS = {
    "new counts": (long(), BY_REPORT),
    "running counts": (long(running=True), BY_REPORT),
    "running counts, said so": (long(running=True), {**BY_REPORT, "cumulative": True}),
    "weeks": (long(step=7), BY_REPORT),
    "delays": (
        rows("date,d,n", *(f"{day(k)},{d},{n}" for k, d, n in cells())),
        {"report_time": "d"},
    ),
    "delays of weeks in days": (
        rows("date,lag,n", *(f"{day(k, 7)},{7 * d},{n}" for k, d, n in cells())),
        {"report_time": "lag"},
    ),
    "numbered days": (rows("t,report,n", *(f"{k},{k + d},{n}" for k, d, n in cells())), BY_REPORT),
    "week labels": (
        rows("week,report,n", *(f"2024-W1{k},2024-W1{k + d},{n}" for k, d, n in cells())),
        BY_REPORT,
    ),
    "months": (
        rows("month,report,n", *(f"2024-0{k + 1},2024-0{k + d + 1}-01,{n}" for k, d, n in cells())),
        BY_REPORT,
    ),
    "wide": (wide("value_0w,value_1w,value_>1w", 7), {}),
    "wide, d0": (wide("d0,d1,d2", blank="NA"), {}),
    "wide, in words": (wide("at once,next day,later"), {}),
    "wide, bare numbers": (wide("0,1,2"), {}),
    "wide, running": (wide("Verzug 0,Verzug 1,Verzug 2", running=True), {}),
    "wide, zeros in the corner": (wide("n0,n1,n2", blank="0"), {"report_time": "n0"}),
    "releases": (releases(None), {"report_time": "as_of"}),
    "a row for each release": (releases("as_of"), {"report_time": "as_of"}),
    "a column for each release": (releases("date"), {"report_time": "2024-03-04"}),
    "line list": (LISTED, {**BY_REPORT, "line_list": True}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_triangle(read, name):
    content, options = LAYOUTS[name]
    data = read(content, **options)
    assert (data.reports.tolist(), data.counts.tolist()) == (TRIANGLE, [16, 22, 17, 28, 12])
    assert not options or not cautions(data)


@pytest.mark.parametrize("name", [name for name in LAYOUTS if name != "numbered days"])
def test_to_gives_the_triangle_as_it_then_stood(read, name):
    content, options = LAYOUTS[name]
    whole = read(content, **options)
    last_day = whole.start_date + datetime.timedelta(whole.edges[4] - 1)
    data = read(content, **options, to=last_day)
    assert data.reports.tolist() == [*FULL[:2], [9, 7, None], [20, None, None]]
    assert data.reports.tolist() == whole.as_of(last_day).reports.tolist()


@pytest.mark.filterwarnings("ignore::pdsir_jax.data.reading.ReadingWarning")
@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(0, 9)), min_size=1, max_size=30),
    st.sampled_from([1, 7]),
)
def test_a_line_list_is_counted_by_interval_and_delay(cases, step):
    cases = [(0, 0), (0, 8), *((k, d) for k, d in cases if k + d < 21), (12, 8)]
    frame = pd.DataFrame([(day(k), day(k + d)) for k, d in cases], columns=["onset", "report"])
    interval = "day" if step == 1 else "week"
    data = read_incidence(frame, line_list=True, report_time="report", interval=interval)
    expected = np.zeros((21 // step, data.reports.shape[1]), int)
    for k, d in cases:
        expected[k // step, (k + d) // step - k // step] += 1
    assert data.filled_reports.tolist() == expected.tolist()
    assert (data.reports_observed == (np.indices(expected.shape).sum(0) < len(expected))).all()


def test_a_week_whose_reports_are_partly_in_is_left_out_unless_to_includes_it(read):
    content = long(triangle=[[5, 1, 1, 1][: 17 - k] for k in range(17)])
    data = read(content, **BY_REPORT, interval="week")
    assert data.reports.tolist() == [[50, 6], [50, None]]
    assert "--to 2024-03-24" in cautions(data)
    data = read(content, **BY_REPORT, interval="week", to="2024-03-24")
    assert data.reports.tolist() == [[50, 6], [50, 6], [18, None]]


def test_counts_before_the_first_release_have_no_known_delays(read):
    lines = ["03-02,02-10,7", "03-02,02-17,9", "03-02,02-24,5", "03-09,02-17,10", "03-09,02-24,8"]
    lines = ["2024-" + line.replace(",0", ",2024-0", 1) for line in [*lines, "03-09,03-02,4"]]
    data = read(rows("as_of,week_end,n", *lines), report_time="as_of")
    assert data.counts.tolist() == [7, 10, 8, 4]
    assert data.reports.tolist() == [[None] * 3, [None] * 3, [0, 5, 3], [0, 4, None]]


def test_a_week_whose_release_had_not_come_by_to_is_still_to_come(read):
    lines = (f"{day(k, 7)},{day(7 * (k + d) + 4)},{n}" for k, d, n in cells(running=True))
    data = read(rows("date,as_of,n", *lines), report_time="as_of", to=day(29))
    assert data.reports.tolist() == [*FULL[:2], [9, 7, None], [20, None, None]]


@pytest.mark.parametrize(("corrections", "row"), [(None, [7, 0, 4]), ("carry", [10, 0, 1])])
def test_a_downward_correction_keeps_the_latest_total(read, corrections, row):
    data = read(long(triangle=[[10, -3, 4], *TRIANGLE[1:]]), **BY_REPORT, corrections=corrections)
    assert data.reports[0].tolist() == row
    assert ("take back 3 cases" in cautions(data)) == (corrections is None)


def test_series_are_chosen_or_added_and_a_missing_report_is_zero(read):
    north = [f"N,{line}" for line in long().split()[1:]]
    content = rows("area,date,report,n", *north, *(f"S,{day(k)},{day(k + 1)},1" for k in range(3)))
    south = read(content, **BY_REPORT, add="area", gaps="zero").filled_reports
    assert (south - read(long(), **BY_REPORT).filled_reports)[:, 1].tolist() == [1, 1, 1, 0, 0]
    with pytest.raises(InputError, match="--where area=N"):
        read(content, **BY_REPORT)


def test_a_missing_time_is_a_gap(read):
    content = long(triangle=[FULL[0], [], *TRIANGLE[2:]])
    assert read(content, **BY_REPORT, gaps="zero").reports[1].tolist() == [0, 0, 0]
    data = read(content, **BY_REPORT, gaps="unobserved")
    assert (data.counts[1], data.reports[1].tolist()) == (None, [None] * 3)


def test_columns_of_delays_may_come_in_any_order(read):
    lines = (",".join(line.split(",")[::-1]) for line in wide("n0,n1,n2").split())
    assert read(rows(*lines)).reports.tolist() == TRIANGLE


def test_a_blank_whose_report_was_due_is_named(read):
    data = read(wide("n0,n1,n2").replace("14,6,2", "14,,2"), report_time="n0")
    assert data.reports[1].tolist() == [14, 0, 2]
    assert "1 blank count whose report was due, as in row 3, delay '1'" in cautions(data)


def test_cases_without_a_report_or_reported_early_are_named(read):
    data = read(f"{LISTED}{day(1)},\n{day(2)},{day(0)}\n", **BY_REPORT, line_list=True)
    assert data.counts.tolist() == [16, 22, 18, 28, 12]
    assert "no time of report" in cautions(data)
    assert "before their time" in cautions(data)


def test_new_reports_may_be_added_up_but_running_counts_may_not(read):
    data = read(long(), time="date", add_rows=True)
    assert (data.counts.tolist(), data.reports) == ([16, 22, 17, 28, 12], None)
    assert "incomplete" in cautions(data)
    with pytest.raises(InputError, match="must not be added"):
        read(long(running=True), time="date", add_rows=True)


def test_releases_lead_to_the_latest(read):
    with pytest.raises(InputError, match="latest release only, give --where as_of=2024-03-08"):
        read(releases(None), time="date")
