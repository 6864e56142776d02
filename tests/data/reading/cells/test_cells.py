import pytest

from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import (
    CLEAN,
    CLEAN_RESULT,
    days,
    march,
    result,
    rows,
    series,
)

SAME_AS_CLEAN = {
    "mixed formats": series(["2024-03-12", "13/03/2024", "45365", "15 Mar 2024"]),
    "marked as provisional": CLEAN.replace("03-15", "03-15*").replace("03-14", "03-14 (est.)"),
    **{
        f"dates {pattern}": march(pattern)
        for pattern in (
            *("%d mars %Y", "%d. März %Y", "%d de marzo de %Y", "%d marca %Y", "%d-mrt-%y"),
            *("%d марта %Y", "%Y. március %d.", "%d. maaliskuuta %Y", "%Y年%m月%d日"),
        )
    },
    "thousands comma": CLEAN.replace("1200", '"1,200"'),
    "thousands point": march("%F", (9, "1.200", 0, 4)),
    "thousands space": CLEAN.replace("1200", "1\u202f200"),
    "three decimals": rows("date,n", *(line + ".000" for line in CLEAN.split()[1:])),
    "exponent": CLEAN.replace("1200", "1.2e3"),
    **{
        f"dates {pattern}": march(pattern)
        for pattern in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%Y%m%d", "%d-%b-%Y", "%d%b%Y")
    },
    "dates in words": march("%A, %B %d, %Y"),
    "timestamps": march("%FT00:00:00Z"),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_saved_another_way_gives_the_same_result(read, name):
    assert result(read(SAME_AS_CLEAN[name])) == CLEAN_RESULT


READ_AS = {
    "French weekdays and ordinals": (
        series(["mercredi 31 juillet 2024", "jeudi 1er août 2024"]),
        {},
        days(9, 1200, start="2024-07-31"),
    ),
    "one language for the whole column": (  # listopad is November in Polish
        series(["30. rujna 2024", "1. listopada 2024"]),
        {},
        days(9, 1200, start="2024-09-30"),
    ),
    "day and month swapped by a spreadsheet": (
        series(["2024-11-03", "2024-12-03", "13/03/2024", "14/03/2024"]),
        {},
        days(9, 1200, 0, 4, start="2024-03-11"),
    ),
    "decimal times that resemble dates": (
        series(["1.01", "1.02"], header="t;n"),
        {},
        (None, [1.01, 1.02, 1.03], [9, 1200]),
    ),
    "day first": (
        series(["01/02/2024", "02/02/2024"]),
        {"day_first": True},
        ("2024-02-01", [0, 1, 2], [9, 1200]),
    ),
    "month first": (
        series(["01/02/2024", "01/03/2024"]),
        {"month_first": True},
        ("2024-01-02", [0, 1, 2], [9, 1200]),
    ),
    "order settled by another region": (
        rows("date,area,n", "01/02/2024,N,1", "02/02/2024,N,2", "13/02/2024,S,2"),
        {"where": {"area": "N"}},
        ("2024-02-01", [0, 1, 2], [1, 2]),
    ),
    "stated decimal mark": (
        march("%F", ("1.200", "2.300")),
        {"decimal": "comma"},
        ("2024-03-12", [0, 1, 2], [1200, 2300]),
    ),
}


@pytest.mark.parametrize("name", READ_AS)
def test_layouts_and_options(read, name):
    content, options, expected = READ_AS[name]
    assert result(read(content, **options)) == expected


REFUSED = {
    "footnote mark": (CLEAN.replace("1200", "12\u00b2"), {}, "row 3"),
    "thousands or rate": (march("%F", ("1.200", "2.300")), {}, "--decimal"),
    "one fraction": (CLEAN.replace(",4", ",120").replace("1200", "2.125"), {}, "rate"),
    "either order": (series(["01/02/2024", "02/02/2024"]), {}, "--day-first.*--month-first"),
    "short year first": (march("%y-%m-%d"), {}, "begin with the year"),
    "both orders": (series(["13/03/2024", "03/14/2024", "15/03/2024"]), {}, "row 3"),
    "every unreadable cell": (
        series(["2024-03-12", "2024-03-1x", "2024-03-14", "2024-13-15"], ["1O", 2, "5a", "1O"]),
        {},
        "'2024-03-1x' in row 3.*'2024-13-15' in row 5.*'1O' in row 2, row 5.*'5a' in row 4",
    ),
    **{
        f"no year in {first}": (series([first, *rest], header=f"{name};n"), {}, "no year.*row 2")
        for name, first, *rest in map(
            str.split,
            ("date 29.04 30.04 01.05", "Tag 1.3 2.3 3.3", "x 04.29 04.30", "date 29-04 30-04"),
        )
    },
    "impossible date": (CLEAN.replace("03-13", "02-30"), {}, "row 3"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(read, name):
    content, options, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content, **options)
