import argparse

import pytest

from pdsir_jax.cli.reading import add_read_command, add_reading_options, read_places_from_arguments
from pdsir_jax.runtime.checks import InputError


@pytest.fixture
def run(tmp_path, capsys):
    def run(content, *options):
        path = tmp_path / "cases.csv"
        path.write_text(content)
        parser = argparse.ArgumentParser()
        add_read_command(parser.add_subparsers())
        args = parser.parse_args(["read", str(path), *options])
        assert args.run(args) == 0
        return capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (
            "week,n\n2024-W01,3\n2024-W02,\n2024-W03,1\n",
            ["--gaps", "unobserved"],
            "2024-01-01,2024-01-08,3 2024-01-08,2024-01-15,NA 2024-01-15,2024-01-22,1",
        ),
        ("t,S\n0,50\n0.125,45\n1,30\n", ["--falls"], "0,0.125,5 0.125,1,15"),
        ("date,n\n2024-01-01,3\n", ["--interval", "day"], "2024-01-01,2024-01-02,3"),
        ("day,n\n1,3\n2,4\n3,5\n4,1\n", ["--from", "2", "--to", "3"], "2,3,4 3,4,5"),
        (
            "area,W1,W2\nN,1,2\nS,3,4\nE,50,60\n",
            ["--where", "area=N", "--where", "area=S", "--add", "area"],
            "1,2,4 2,3,6",
        ),
    ],
)
def test_output_is_valid_input(run, content, options, expected):
    output = run(content, *options).out
    assert output.split() == ["start,end,count", *expected.split()]
    assert run(output).out == output


@pytest.mark.filterwarnings("error")
def test_a_warning_is_printed_once(run):
    assert run("day,n\n1,3\n2,4\nunknown,2\n").err.count("2 undated cases") == 1


def test_arrivals_are_printed_and_read_back(run):
    output = run("day,abroad,local\n1,2,0\n2,0,4\n", "--imported", "abroad").out
    assert output.split() == ["start,end,count,imported", "1,2,0,2", "2,3,4,0"]
    assert run(output, "--imported", "imported").out == output


def test_where_needs_a_value(run):
    with pytest.raises(InputError, match="COLUMN=VALUE"):
        run("day,n\n1,3\n2,4\n", "--where", "north")


def test_removals_and_completeness_are_printed_and_read_back(run):
    content = "day,n,died,in\n1,2,,\n2,4,1,75%\n"
    output = run(content, "--removals", "died", "--completeness", "in", "--gaps", "unobserved").out
    assert output.split() == ["start,end,count,removals,completeness", "1,2,2,NA,1", "2,3,4,1,0.75"]
    assert run(output, "--removals", "removals", "--completeness", "completeness").out == output


def test_a_triangle_is_printed_and_read_back(run):
    content = "as_of,t,n\n2,1,7\n2,2,5\n3,1,7\n3,2,8\n3,3,4\n"
    output = run(content, "--report-time", "as_of", "--time", "t").out
    lines = ["start,end,count,delay_0,delay_1", "1,2,7,NA,NA", "2,3,8,5,3", "3,4,4,4,NA"]
    assert output.split() == lines
    assert run(output).out == output


def test_places_share_their_notes_and_own_their_warnings(tmp_path, capsys):
    (path := tmp_path / "cases.csv").write_text("day,area,n\n1,a,3\n2,a,1\n1,b,0\n2,b,0\n")
    parser = argparse.ArgumentParser()
    parser.add_argument("file")
    add_reading_options(parser)
    places = read_places_from_arguments(parser.parse_args([str(path)]), "area", "500")
    notes = capsys.readouterr().err
    assert [data.susceptible for data in places.values()] == [500, 500]
    assert notes.count("Times are in column 'day'") == 1
    assert "Warning for 'b': There are no cases at all" in notes
