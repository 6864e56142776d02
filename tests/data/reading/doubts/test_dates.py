import datetime

import pytest

from tests.data.reading.tables import cautions, days, result, rows, series

COUNTS = [5, 9, 4]
SATURDAY, SUNDAY = datetime.date(2024, 2, 10), datetime.date(2024, 2, 11)


def weekly(header, first, pattern="{day}", week=6):
    lines = (
        pattern.format(day=first + datetime.timedelta(7 * k), week=week + k) + f",{n}"
        for k, n in enumerate(COUNTS)
    )
    return rows(f"{header},cases", *lines)


@pytest.mark.parametrize(
    ("content", "options", "start"),
    [
        (weekly("year,week,date", SUNDAY, "2024,{week},{day}"), {}, "2024-02-05"),
        (weekly("year,week,date", SUNDAY, "2024,{week},{day}", 7), {}, "2024-02-11"),
        (weekly("hét,date", SUNDAY, "{week},{day}"), {"count": "cases"}, "2024-02-05"),
        (weekly("yw,date", SUNDAY, "2024-W{week:02},{day}"), {"time": "date"}, "2024-02-05"),
        (weekly("epiweek,date", SATURDAY, "2024{week:02},{day}"), {}, "2024-02-04"),
        (weekly("date", SATURDAY), {"week_system": "mmwr"}, "2024-02-04"),
        (weekly("date", SUNDAY), {"week_system": "iso"}, "2024-02-05"),
        (weekly("date", SUNDAY), {"week_system": "mmwr"}, "2024-02-11"),
        (weekly("mmwr_date", SATURDAY), {}, "2024-02-04"),
        (weekly("week_start", SUNDAY), {}, "2024-02-11"),
        (weekly("date", SATURDAY), {"week_system": "mmwr", "date_marks": "start"}, "2024-02-10"),
        (weekly("date", datetime.date(2024, 2, 12)), {}, "2024-02-12"),
    ],
)
def test_the_file_or_the_week_system_shows_which_day_of_its_week_a_date_is(
    read, content, options, start
):
    data = read(content, **options)
    assert (result(data), cautions(data)) == (days(*COUNTS, start=start, step=7), "")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (weekly("date", SATURDAY), {}),
        (weekly("date", SATURDAY), {"interval": "week"}),
        (weekly("fecha", SUNDAY), {}),
        (weekly("Meldedatum", datetime.date(2024, 2, 8)), {}),
        # In 2026, a Sunday has one number as the end of an ISO week and the start of an MMWR week.
        (weekly("week,date", datetime.date(2026, 2, 8), "{week},{day}"), {}),
    ],
)
def test_a_date_that_may_end_its_week_is_doubted(read, content, options):
    assert "--date-marks end" in cautions(read(content, **options))


@pytest.mark.parametrize(
    "pattern", ["2567-02-{}", "{}/02/2567", "256702{}", "{} ก.พ. 2567", "{} กุมภาพันธ์ พ.ศ. 2567"]
)
def test_buddhist_years_are_converted_with_their_leap_day(read, pattern):
    data = read(series([pattern.format(day) for day in (27, 28, 29)], COUNTS))
    assert result(data) == days(*COUNTS, start="2024-02-27")
    assert "Buddhist" in cautions(data)


@pytest.mark.parametrize("times", [["2567-W06", "2567-W07"], ["2567-02", "2567-03"]])
def test_buddhist_weeks_and_months_are_converted(read, times):
    assert f"{read(series(times)).start_date:%Y-%m}" == "2024-02"


@pytest.mark.parametrize("pattern", ["1402-04-{}", "2080-04-{}", "{}/07/68"])
def test_years_of_other_calendars_are_doubted(read, pattern):
    assert "another calendar" in cautions(read(series([pattern.format(d) for d in (17, 18, 19)])))


def test_a_date_after_its_numbered_week_is_doubted(read):
    content = weekly("dateRep,year_week", datetime.date(2024, 2, 12), "{day},2024-{week:02}")
    assert "--time year_week" in cautions(read(content, time="dateRep"))
    assert str(read(content, time="year_week", week_system="iso").start_date) == "2024-02-05"
