"""Every option that a message of the reader advises works on the file that caused it."""

import csv
import re
import shlex

import pytest

from pdsir_jax.cli.main import main
from tests.data.reading.tables import GAP, REGIONS, UNEVEN, daily, rows, series, totals

PATIENTS = rows("patient,onset", "A1,2024-03-01", "A2,2024-03-02", "A3,2024-03-02")

# The file, the first options, and for each piece of advice the counts that it gives.
ADVICE = {
    "missing row": (
        GAP,
        "",
        {
            "--gaps zero": "3 5 0 2 1",
            "--gaps unobserved": "3 5 NA 2 1",
            "--interval uneven --date-marks start": "3 5 2 1",
        },
    ),
    "uneven": (
        UNEVEN,
        "",
        {
            "--date-marks start": "3 5 2",
            "--date-marks end": "3 5 2",
            "--interval day --gaps zero": "3 0 0 5 0 0 0 2",
        },
    ),
    "one row": (daily("date,n", [3]), "", {"--interval day": "3", "--interval week": "3"}),
    "regions": (
        REGIONS,
        "",
        {"--where region=N": "1 2", "--add region": "6 9", "--group region": "1 5 2 7"},
    ),
    "regions and a total": (
        REGIONS.replace(",S,", ",Total,"),
        "",
        {"--where region=N": "1 2", "--group region": "1 2"},
    ),
    "rows that nothing tells apart": (REGIONS + "2024-03-02,N,2\n", "", {"--add-rows": "6 11"}),
    "parts that nothing tells apart": (
        REGIONS + "2024-03-02,N,2\n",
        "--add region",
        {"--add-rows": "6 11"},
    ),
    "week split by the new year": (
        rows("year,week,cases", "2022,51,1", "2022,52,4", "2023,52,2", "2023,1,3"),
        "--week-system iso",
        {"--add-rows": "1 6 3"},
    ),
    "patients": (PATIENTS, "", {"--line-list": "1 2"}),
    "row numbers": (
        daily("onset,No,sex", [1, 2, 3], "FMF"),
        "",
        {"--line-list": "1 1 1", "--count No": "1 2 3"},
    ),
    "masks": (daily("date,n", ["<5", 6, "*"]), "", {"--masked unobserved": "NA 6 NA"}),
    "codes": (daily("date,n", [-99, 6, 7]), "", {"--masked unobserved": "NA 6 7"}),
    "negative count": (
        daily("date,n", [5, 1, -4, 3, 6]),
        "",
        {
            "--corrections carry": "5 1 0 0 5",
            "--corrections earlier": "2 0 0 3 6",
            "--masked unobserved": "5 1 NA 3 6",
        },
    ),
    "falling total": (
        daily("date,n", [3, 7, 10, 6, 8, 15]),
        "--cumulative",
        {"--corrections carry": "3 4 3 0 0 5", "--corrections earlier": "3 3 0 0 2 7"},
    ),
    "zero for a missing total": (
        daily("date,n", [3, 7, 0, 9, 12]),
        "--cumulative",
        {
            "--corrections carry": "3 4 0 2 3",
            "--corrections earlier": "3 4 0 2 3",
            "--masked unobserved": "3 4 NA NA 3",
        },
    ),
    "totals that disagree": (
        daily("date,n", [1, 4, 8]) + "2024-03-02,5\n",
        "--cumulative",
        {"--corrections carry": "1 4 3"},
    ),
    "a total given twice": (
        daily("date,cumulative", [1, 4, 8]) + "2024-03-02,4\n",
        "",
        {"--cumulative": "1 3 4"},
    ),
    "a region starts late": (
        totals(N=[1, 4, 8], S=[None, 2, 3]),
        "--cumulative --add region",
        {"--gaps zero": "1 5 5", "--gaps unobserved": "NA NA 5"},
    ),
    "unannounced total with a dip": (
        daily("date,n", [2, 6, 13, 12, 25, 31, 33]),
        "",
        {"--cumulative --corrections carry": "2 4 7 0 12 6 2"},
    ),
    "leading zeros": (daily("date,n", [0] * 5 + [3, 1]), "", {"--from 2024-03-06": "3 1"}),
    "either order": (
        series(["01/02/2024", "02/02/2024"]),
        "",
        {"--day-first": "9 1200", "--month-first": "9 1200"},
    ),
    "either week system": (
        "year,week,n\n2024,1,3\n2024,2,4\n",
        "",
        {"--week-system iso": "3 4", "--week-system mmwr": "3 4"},
    ),
    "thousands": (series([1, 2], ["1.200", "2.300"]), "", {"--decimal comma": "1200 2300"}),
    "zero as never": (
        "day\n" + "0\n" * 5 + "1\n",
        "--line-list",
        {"--from 1": "1", "--from 0": "5 1"},
    ),
}


@pytest.fixture
def run(tmp_path, capsys):
    """Return the counts, and what the reader refuses or warns of."""

    def run(content, options):
        (path := tmp_path / "cases.csv").write_text(content)
        main(["read", str(path), *shlex.split(options)])
        output, notes = capsys.readouterr()
        message = " ".join(re.findall(r"(?m)^(?:pdsir|Warning): (.*)", notes))
        counts = " ".join(row["count"] for row in csv.DictReader(output.splitlines()))
        return counts, re.sub(r" \(\w+=[^)]*\)", "", message)

    return run


@pytest.mark.parametrize("name", ADVICE)
def test_following_the_advice(run, name):
    content, options, expected = ADVICE[name]
    _, message = run(content, options)
    assert {advice: run(content, f"{options} {advice}")[0] for advice in expected} == expected
    for advice in expected:
        assert advice in message
        message = message.replace(advice, "")
    assert "--" not in message.replace("--generation-time", "")  # That is no option of the reader.


def test_the_year_is_taken_from_the_first_date_to_keep(run):
    content = series(["30.12", "31.12", "01.01"])
    assert "--from, written as YYYY-MM-DD" in run(content, "")[1]
    assert run(content, "--from 2023-12-30 --to 2024-01-01")[0] == "9 1200 0"


def test_patients_are_not_to_be_added(run):
    content = rows("patient,onset,kg", "A1,2024-03-01,40", "A2,2024-03-02,9", "A3,2024-03-02,55")
    assert re.findall(r"--[a-z-]+", run(content, "")[1]) == ["--line-list", "--count"]
    assert run(content, "--line-list") == ("1 2", "")


def test_new_cases_given_as_totals(run):
    content = daily("date,n", [1, 3, 8, 14, 9, 4, 1])
    assert "new cases, not totals: leave out --cumulative" in run(content, "--cumulative")[1]
    assert run(content, "") == ("1 3 8 14 9 4 1", "")


def test_a_masked_column_is_reached_step_by_step(run):
    content = daily("date,positive,tests", ["<5", 7, "<5"], [40, 52, 61])
    assert "--count" in run(content, "")[1]
    assert "--masked unobserved" in run(content, "--count positive")[1]
    assert run(content, "--count positive --masked unobserved") == ("NA 7 NA", "")


@pytest.mark.parametrize("flag", ["--count", "--time", "--sheet"])
def test_a_second_value_does_not_replace_the_first(run, flag):
    counts, message = run(REGIONS, f"{flag} zero {flag} unobserved")
    assert (counts, message) == (
        "",
        f"{flag} is given twice, as 'zero' and 'unobserved'. Give one.",
    )
