import re
from pathlib import Path

import pandas as pd
import pytest

from pdsir_jax.data import reading
from pdsir_jax.data.reading import ReadingWarning, read_incidence
from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import (
    CLEAN,
)

REFUSED = {
    "bad choice": (CLEAN, {"gaps": "skip"}, "zero or unobserved"),
    "clash": (CLEAN, {"cumulative": True, "line_list": True}, "exclude each other"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(read, name):
    content, options, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_notes_say_what_was_understood_and_nothing_is_printed(read, capsys):
    data = read(CLEAN, susceptible=5000, infectious=2, event="onset")
    assert data.notes == (
        "Times are in column 'date', and counts in column 'cases'.",
        "The first interval is Tuesday 2024-03-12 (1 day), with 9 cases.",
        "In all: 4 intervals, 2024-03-12 to 2024-03-15, with a total of 1,213 cases.",
    )
    assert (data.population(), data.event) == ((5000, 2), "onset")
    assert capsys.readouterr() == ("", "")


def test_cautions_are_warned_and_noted():
    with pytest.warns(ReadingWarning, match="prevalence") as caught:
        data = read_incidence(pd.DataFrame({"day": [1, 2], "active": [5, 3]}))
    assert data.notes[-1] == f"Warning: {caught[-1].message}"


def test_a_stage_imports_no_later_stage():
    stages = ["cells", "files", "table", "times", "counts", "doubts"]
    for k, stage in enumerate(stages):
        source = "".join(map(Path.read_text, Path(reading.__file__).parent.glob(f"{stage}/*.py")))
        assert source
        assert not set(re.findall(r"data\.reading\.(\w+)", source)) & set(stages[k + 1 :])
