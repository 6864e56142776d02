import pytest

from pdsir_jax.data.reading import places as module
from pdsir_jax.data.reading import read_places
from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import days, result, rows

COUNTS = {"06,Coast": [3, 5, 2], "10,Hills": [0, 0, 0], "US,Total": [3, 5, 2]}
LINES = [
    f"2024-03-{4 + 7 * k:02},{place},{n}" for place in COUNTS for k, n in enumerate(COUNTS[place])
]


@pytest.fixture
def read(tmp_path):
    def read(*more, lines=LINES, header="date,code,name,cases", population=None, **options):
        (path := tmp_path / "cases.csv").write_text(rows(header, *lines, *more))
        if isinstance(population, str):
            (tmp_path / "people.csv").write_text(population)
            population = tmp_path / "people.csv"
        return read_places(path, **{"by": "code"} | options, population=population)

    return read


def test_codes_stay_text_and_a_total_is_one_more_place(read, recwarn):
    places = read(population=500)
    assert list(places) == ["06", "10", "US"]
    assert result(places["06"]) == result(places["US"]) == days(3, 5, 2, start="2024-03-04", step=7)
    assert (places["10"].susceptible, places["10"].total, len(recwarn)) == (500, 0, 0)
    assert list(read(by="name")) == ["Coast", "Hills", "Total"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2024-03-18,20,Moor,x", "Not a number"),
        ("2024-13-45,20,Moor,1", "Not a date"),
        ("2024-03-11,20,Moor,1", "repeated"),
        ("2024-03-25,20,Moor,1", "--gaps"),
        ("2042-03-17,20,Moor,1", "--gaps"),
        ("2024-03-18,20,Moor,-1", "negative"),
    ],
)
def test_a_bad_place_spoils_no_other(read, line, message):
    places = read("2024-03-04,20,Moor,1", "2024-03-11,20,Moor,2", line)
    assert isinstance(places["20"], InputError)
    assert message in str(places["20"])
    assert result(places["06"]) == result(read()["06"])


def test_a_place_with_few_rows_takes_the_spacing_and_the_end_of_the_rest(read):
    late = read("2024-03-11,20,Moor,4", gaps="unobserved")["20"]
    assert result(late) == days(4, None, start="2024-03-11", step=7)


def test_a_line_list_and_a_wide_table(read):
    lines = ["2024-03-01,a", "2024-03-03,b", "2024-03-01,A"]
    places = read(lines=lines, header="onset,code", line_list=True)
    assert (result(places["a"]), places["b"].total) == (days(2, 0, 0), 1)
    places = read(lines=["a,1,2", "b,3,1", "Total,4,3"], header="code,2024-03-01,2024-03-02")
    assert [data.total for data in places.values()] == [3, 4, 7]


def test_a_triangle_by_place_ends_with_the_last_report_of_any(read):
    lines = ["1,1,a,9", "1,2,a,2", "2,2,a,8", "2,3,a,1", "3,3,a,7", "1,1,b,5", "1,2,b,1", "2,2,b,4"]
    places = read(lines=lines, header="day,report,code,n", report_time="report")
    assert places["b"].reports.tolist() == [[5, 1], [4, 0]]


@pytest.mark.parametrize(
    "population",
    [
        "location,population,area\n06,400,3\n10,900,4\nUS,1300,7\n",
        "fips;Einwohner\n6;400\n10;900\nus;1.300\n",
        'state,people\nCOAST,400\nHills,900\nTotal,"1,300"\nMoor,\n',
        {6: 400, "10": 900, "US": 1300},
    ],
)
def test_populations_are_matched_by_code_or_name(read, population):
    assert [data.susceptible for data in read(population=population).values()] == [400, 900, 1300]


def test_a_lacking_or_bad_population_is_the_error_of_its_place(read):
    places = read(population="code,population\n06,400\n10,many\n")
    assert places["06"].susceptible == 400
    assert "row 3" in str(places["10"])
    assert "No population is given for 'US'" in str(places["US"])


def test_without_a_column_there_is_one_place(read):
    places = read(by=None, where={"code": "06"}, population="code,population\n06,400\n10,900\n")
    assert (list(places), places["06"].susceptible) == (["06"], 400)


def test_faults_of_the_whole_file_are_raised(read):
    with pytest.raises(InputError, match="--by names the column 'state'"):
        read(by="state")
    with pytest.raises(InputError, match="In the file of populations"):
        read(population="code,a,b\n06,1,2\n")
    with pytest.raises(TypeError, match="'gap'"):
        read(gap="zero")


def test_the_file_is_parsed_once(read, monkeypatch):
    calls, read_table = [], module.read_table
    monkeypatch.setattr(module, "read_table", lambda *given: calls.append(1) or read_table(*given))
    assert (len(read()), len(calls)) == (3, 1)
