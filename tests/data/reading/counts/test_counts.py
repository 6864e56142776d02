import datetime

import pytest

from tests.data.reading.causes import caution_test, refusal_test
from tests.data.reading.tables import (
    CASES,
    CLEAN,
    CLEAN_RESULT,
    GAP,
    REGIONS,
    cautions,
    daily,
    days,
    march,
    result,
    rows,
    totals,
)

ADDED_TOTALS = {"cumulative": True, "add": "region", "gaps": "zero"}
MASKED = {"masked": "unobserved"}

SAME_AS_CLEAN = {
    "any order": rows("date,cases", *CLEAN.split()[:0:-1]),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_saved_another_way_gives_the_same_result(read, name):
    assert result(read(SAME_AS_CLEAN[name])) == CLEAN_RESULT


READ_AS = {
    **{
        f"added totals, {name}": (totals(N=[1, 4, 8, 9], S=south), ADDED_TOTALS, days(*expected))
        for name, south, expected in (
            ("one starts late", [None, None, 2, 7], [1, 3, 6, 6]),
            ("one skips a day", [2, None, 3, 3], [3, 3, 5, 1]),
            ("one is blank", ["", 2, "", 3], [1, 5, 4, 2]),
            ("one ends early", [2, 5, None, None], [3, 6, 4, 1]),
        )
    },
    "added totals from a day after a skip": (
        totals(N=[1, 4, 8, 9], S=[2, None, 3, 3]),
        {**ADDED_TOTALS, "from_": "2024-03-03"},
        days(5, 1, start="2024-03-03"),
    ),
    "totals added by row": (
        totals(N=[1, 4, 8], S=[None, 2, 3]),
        {"cumulative": True, "add_rows": True, "gaps": "zero"},
        days(1, 5, 5),
    ),
    "a total given twice": (
        daily("date,n", [1, 4, 8]) + "2024-03-02,4\n",
        {"cumulative": True},
        days(1, 3, 4),
    ),
    "rows added": (REGIONS + "2024-03-02,N,2\n", {"add_rows": True}, days(6, 11)),
    "a correction among added rows": (
        REGIONS + "2024-03-02,N,-3\n",
        {"add_rows": True, "corrections": "carry"},
        days(6, 6),
    ),
    "a correction passes an unobserved day": (
        daily("date,n", [4, -3, "", 5]),
        {"corrections": "carry", "gaps": "unobserved"},
        days(4, 0, None, 2),
    ),
    "a rise in the susceptible": (
        "t,S\n0,50\n1,45\n2,47\n3,40\n",
        {"falls": True, "corrections": "earlier"},
        (None, [0, 1, 2, 3], [3, 0, 7]),
    ),
    **{
        f"masked as {mask}": (
            daily("date,n", [mask, 600, mask, 0]),
            MASKED,
            days(None, 600, None, 0),
        )
        for mask in ("<5", "< 10", "\u22643", "*", "0-2", "1 to 4", "suppressed", -99, -999, -1)
    },
    "a mask is no gap": (
        daily("date,n", ["<5", "", 7]),
        {**MASKED, "gaps": "zero"},
        days(None, 0, 7),
    ),
    "a masked part hides the sum": (
        REGIONS.replace("N,1", "N,<5"),
        {**MASKED, "add": "region", "gaps": "zero"},
        days(None, 9),
    ),
    "masked totals": (
        daily("date,n", ["<5", 6, 9]),
        {**MASKED, "cumulative": True},
        days(None, None, 3),
    ),
    "a code beside a correction": (
        daily("date,n", [-99, 6, -2, 5]),
        {**MASKED, "corrections": "carry"},
        days(None, 6, 0, 3),
    ),
    "zero gap": (GAP, {"gaps": "zero"}, ("2024-03-04", [0, 7, 14, 21, 28, 35], [3, 5, 0, 2, 1])),
    "unobserved gap": (
        GAP,
        {"gaps": "unobserved"},
        ("2024-03-04", [0, 7, 14, 21, 28, 35], [3, 5, None, 2, 1]),
    ),
    "regions added": (REGIONS, {"add": "region"}, ("2024-03-01", [0, 1, 2], [6, 9])),
    "days to weeks": (
        march("%F", [1] * 10),
        {"interval": "week"},
        ("2024-03-12", [0, 6, 10], [6, 4]),
    ),
    "cumulative": (march("%F", (9, 1209, 1209, 1213)), {"cumulative": True}, CLEAN_RESULT),
    "cumulative from a date": (
        march("%F", (9, 12, 20)),
        {"cumulative": True, "from_": datetime.date(2024, 3, 13)},
        ("2024-03-13", [0, 1, 2], [3, 8]),
    ),
    "cumulative over a blank": (
        march("%F", (9, "", 20)),
        {"cumulative": True},
        ("2024-03-12", [0, 1, 3], [9, 11]),
    ),
    "falls": ("t,S\n0,50\n1,45\n3,30\n", {"falls": True}, (None, [0, 1, 3], [5, 15])),
    "line list by ISO week": (
        CASES,
        {"line_list": True, "interval": "week"},
        ("2024-02-26", [0, 7, 14, 21], [1, 1, 2]),
    ),
    "line list by MMWR week": (
        CASES,
        {"line_list": True, "interval": "week", "week_system": "mmwr"},
        ("2024-03-03", [0, 7, 14], [2, 2]),
    ),
    "line list in a span": (
        CASES,
        {"line_list": True, "from_": "2024-03-02", "to": "2024-03-05"},
        ("2024-03-02", [0, 1, 2, 3, 4], [0, 1, 1, 0]),
    ),
}


@pytest.mark.parametrize("name", READ_AS)
def test_layouts_and_options(read, name):
    content, options, expected = READ_AS[name]
    assert result(read(content, **options)) == expected


REFUSED = {
    "a typing error is no mask": (daily("date,n", [3, "1O", 4]), MASKED, "'1O' in row 3"),
    "a code is no correction": (daily("date,n", [3, -99]), {"corrections": "carry"}, "--masked"),
    "totals of two series as a correction": (
        totals(N=[1, 4], S=[2, 3]),
        {"cumulative": True, "corrections": "carry"},
        "--where region=N",
    ),
    "missing week": (GAP, {}, r"2024-03-18.*--gaps zero.*--gaps unobserved"),
    "blank": (CLEAN.replace("1200", ""), {}, r"row 3.*--gaps"),
    "negative": (CLEAN.replace("1200", "-2"), {}, r"negative.*row 3"),
    "fraction": (CLEAN.replace("1200", "2.5"), {}, r"row 3.*rate"),
    "words": (CLEAN.replace("1200", "<5"), {}, "Not a number: '<5' in row 3"),
    "regions": (REGIONS, {}, r"'region'.*--where region=N"),
    "twins": (CLEAN + "2024-03-15,4\n", {}, "rows 5, 6"),
    "total among parts": (REGIONS.replace(",S,", ",Total,"), {"add": "region"}, "twice"),
    "zero as never": ("day\n" + "0\n" * 9 + "1\n2\n", {"line_list": True}, "--from 1"),
    "falling total": (march("%F", (9, 12, 10)), {"cumulative": True}, "by 2 at 2024-03-14"),
    "unannounced total": ("day,cumulative\n1,3\n2,5\n", {}, "--cumulative"),
    "overlap": ("start,end,count\n0,2,1\n1,3,1\n", {}, "overlap"),
    "above the population": (CLEAN, {"susceptible": 100}, "prevalence"),
    "too many intervals": (CLEAN.replace("2024-03-15", "2924-03-15"), {"gaps": "zero"}, "limit"),
    "huge count": (CLEAN.replace("1200", "1e99"), {}, "limit"),
}

test_refusal_names_the_cause = refusal_test(REFUSED)


CAUTIONS = {
    "total with a dip": (daily("date,n", [2, 6, 13, 12, 25, 31, 33]), {}, "running total"),
    "total with zeros": (daily("date,n", [2, 6, 0, 13, 25, 0, 31, 33]), {}, "running total"),
    "correction left over": (daily("date,n", [4, -9, 2]), {"corrections": "carry"}, "7 cases"),
    **{
        f"unnamed sum of rows, {name}": (totals(N=[1, 4], Land=[3, 7], S=[2, 3]), options, "'Land'")
        for name, options in (("by column", {"add": "region"}), ("by row", {"add_rows": True}))
    },
    "leading zeros": (march("%F", [0] * 8 + [3, 1]), {}, "--from 2024-03-20"),
    "rising counts": (march("%F", range(1, 9)), {}, "--cumulative"),
    "prevalence": (CLEAN.replace("cases", "active"), {}, "prevalence"),
    "added series": (REGIONS, {"add": "region"}, "more than once"),
}

test_cautions_name_the_cause = caution_test(CAUTIONS)


@pytest.mark.parametrize("name", ["I", "cases", "confirmed", "size"])
def test_a_good_file_gives_no_warning(read, name):
    assert not cautions(read(daily(f"date,{name}", [1, 0, 2, 5, 4, 9, 14, 11, 6, 7, 2])))


def test_the_notes_say_what_a_correction_changed(read):
    notes = read(daily("date,n", [4, -3, 2, 5]), corrections="carry").notes
    changes = "2024-03-02 from -3 to 0, 2024-03-03 from 2 to 0, 2024-03-04 from 5 to 4"
    assert f"Corrections changed {changes}." in notes
