import re

import pytest

from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import cautions, daily, rows

AREAS = rows("day,area,n,share", "1,N,2,1", "1,S,1,", "2,N,4,0.5", "2,S,2,50%")


def with_shares(*shares, name="share"):
    return daily(f"date,cases,{name}", [4, 2, 5, 3, 1][: len(shares)], shares)


@pytest.mark.parametrize(
    ("content", "options", "shares"),
    [
        (with_shares(1, 0.75, "0.500"), {}, [1, 0.75, 0.5]),
        (with_shares("100%", "75 %", 0.5), {}, [1, 0.75, 0.5]),
        (with_shares(100, 75, 1, name="in (%)"), {}, [1, 0.75, 0.01]),
        (with_shares("", "", 0.5), {}, [1, 1, 0.5]),
        ("day;n;share\n1;4;1\n2;3;0,25\n", {}, [1, 0.25]),
        (with_shares(1, 0.5, "soon"), {"to": "2024-03-02"}, [1, 0.5]),
        (with_shares(1, 1, 1, 0.5, 0.5), {"interval": "week"}, [1, 0.5]),
        (AREAS, {"add": "area"}, [1, 0.5]),
        (rows("day,n,share", "1,4,0.5", "2,,", "3,1,0.25"), {"gaps": "unobserved"}, [0.5, 1, 0.25]),
    ],
)
def test_shares_are_read_as_people_write_them(read, content, options, shares):
    data = read(content, completeness=4 if "add" in options else 3, **options)
    assert data.completeness.tolist() == shares


def test_a_week_of_unequal_days_gets_their_mean_and_a_warning(read):
    data = read(with_shares("", "", 0.4, 0.3, 0.2), completeness="share", interval="week")
    assert data.completeness.tolist() == [0.8, 0.25]
    assert "differs within 2024-03-01 to 2024-03-03, 2024-03-04" in cautions(data)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (with_shares(100, 80), {}, "'80' in row 3, column 'share'. Write the share"),
        (with_shares(1, -0.5), {}, "outside 0 to 1"),
        (with_shares(1, "120%"), {}, "outside 0 to 1"),
        (with_shares("", ""), {}, "is blank"),
        (with_shares(1, "half"), {}, "Not a share"),
        (with_shares(1, 0.5, ""), {}, "no completeness for 2024-03-03"),
        (with_shares(1, 0), {}, "interval 1 (from 2024-03-02)"),
        (AREAS.replace("50%", "0.6"), {"add": "area"}, "differ in completeness"),
        (with_shares(1, 0.5), {"line_list": True}, "exclude each other"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content, completeness="share", **options)
