import pytest

from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import (
    CLEAN,
    CLEAN_RESULT,
    march,
    result,
    rows,
    series,
)

SAME_AS_CLEAN = {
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
    "mixed formats": (CLEAN.replace("2024-03-13", "13/03/2024"), {}, "row 3"),
    "impossible date": (CLEAN.replace("03-13", "02-30"), {}, "row 3"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(read, name):
    content, options, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content, **options)
