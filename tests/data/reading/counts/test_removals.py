import re

import pytest

from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import cautions, daily, rows

HEADER = "date,cases,deaths"
PLAIN = daily(HEADER, [4, 2, 5, 3, 1], [1, 0, 2, 0, 4])
BLANK = daily(HEADER, [4, 2, 5, 3, 1], [1, "", 2, 0, 4])
HOLE = rows("day,cases,deaths", "1,3,1", "2,1,0", "4,2,2", "5,1,0")
TOTALS = daily(HEADER, [1, 3, 7, 9], [0, 1, 1, 4])
STATES = rows("t,S,R", "0,50,6", "1,45,8", "2,44,11", "3,40,11")
LIST = rows("onset,died", "01/03/2024,03/03/2024", "02/03/2024,", "13/03/2024,19/03/2024")
WEEKS = {"line_list": True, "interval": "week"}
UNOBSERVED = {"gaps": "unobserved"}

READ_AS = {
    "plain": (PLAIN, {}, [1, 0, 2, 0, 4], ""),
    "span": (PLAIN, {"from_": "2024-03-02", "to": "2024-03-03"}, [0, 2], ""),
    "weeks": (PLAIN, {"interval": "week"}, [3, 4], ""),
    "a blank as zero": (BLANK, {"gaps": "zero"}, [1, 0, 2, 0, 4], ""),
    "a blank as unobserved": (BLANK, UNOBSERVED, [1, None, 2, 0, 4], ""),
    "a blank in a week": (BLANK, UNOBSERVED | {"interval": "week"}, [None, 4], "3 removals"),
    "no row": (HOLE, UNOBSERVED, [1, 0, None, 2, 0], ""),
    "hidden": (daily(HEADER, [9, 7], ["<5", 6]), {"masked": "unobserved"}, [None, 6], ""),
    "totals": (TOTALS, {"cumulative": True, "from_": "2024-03-02"}, [1, 0, 3], ""),
    "a missing total": (
        daily(HEADER, [0, 3, 7, 9], [0, "", 2, 4]),
        {"cumulative": True},
        [0, None, None, 2],
        "2 removals",
    ),
    "beside falls": (STATES, {"falls": True}, [2, 3, 0], ""),
    "beside falls, later": (STATES, {"falls": True, "from_": 1}, [3, 0], ""),
    "added": (
        rows("day,area,n,d", "1,N,2,1", "1,S,1,2", "2,N,4,0", "2,S,2,1"),
        {"add": "area"},
        [3, 1],
        "Added",
    ),
    "dates of death": (LIST, WEEKS, [1, 0, 0], "give --to 2024-03-19"),
    "up to the last death": (LIST, WEEKS | {"to": "2024-03-19"}, [1, 0, 0, 1], ""),
    "of an earlier case": (LIST, WEEKS | {"from_": "2024-03-02", "to": "2024-03-15"}, [1, 0], ""),
    "numbered days": (
        rows("day,end", "1,3", "2,2", "3,", "3,3"),
        {"line_list": True},
        [0, 1, 2],
        "",
    ),
}


def last_column(content):
    return content.splitlines()[0].rpartition(",")[2]


@pytest.mark.parametrize(
    ("content", "options", "removals", "caution"), READ_AS.values(), ids=READ_AS
)
def test_removals_are_read_over_the_intervals_of_the_counts(
    read, content, options, removals, caution
):
    data = read(content, removals=last_column(content), **options)
    assert data.removals.tolist() == removals
    assert caution in cautions(data)
    assert caution or not cautions(data)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (BLANK, {}, "Column 'deaths': Found 1 interval with a missing count: 2024-03-02"),
        (daily(HEADER, [1, 3, 7], [2, 0, 1]), {"cumulative": True}, "'deaths': The cumulative"),
        (daily(HEADER, [4, 2], [0.5, 1]), {}, "Not a whole number"),
        (daily(HEADER, [4, 2], ["", ""]), UNOBSERVED, "no count for any interval"),
        (rows("day,died", "1,0", "1,1", "2,1"), {"line_list": True}, "only 0 and 1"),
        (rows("onset,died", "2024-03-01,yes", "2024-03-02,no"), WEEKS, "time of each death"),
        (rows("onset,stay", "2024-03-01,4", "2024-03-02,7"), WEEKS, "same kind"),
        (rows("day,stay", "11,4", "12,7"), {"line_list": True}, "before the time of its case"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content, removals=last_column(content), **options)
