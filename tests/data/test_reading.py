"""One small file for each way that people save counts."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

from pdsir_jax.data.reading import ReadingWarning, cells, read_incidence
from pdsir_jax.runtime.checks import InputError

pytestmark = pytest.mark.filterwarnings("ignore::pdsir_jax.data.reading.ReadingWarning")

CLEAN = "date,cases\n2024-03-12,9\n2024-03-13,1200\n2024-03-14,0\n2024-03-15,4\n"
CLEAN_RESULT = ("2024-03-12", [0, 1, 2, 3, 4], [9, 1200, 0, 4])
GAP = "date,cases\n2024-03-04,3\n2024-03-11,5\n2024-03-25,2\n2024-04-01,1\n"
UNEVEN = "date,cases\n2024-03-01,3\n2024-03-04,5\n2024-03-08,2\n"
REGIONS = "date,region,cases\n2024-03-01,N,1\n2024-03-01,S,5\n2024-03-02,S,7\n2024-03-02,N,2\n"
CASES = "id,onset\n1,2024-03-12\n2,2024-03-03\n3,2024-03-12\n4,2024-03-04\n"


def rows(*lines):
    return "\n".join(lines) + "\n"


def series(times, counts=(9, 1200, 0, 4), header="date;cases"):
    return rows(header, *(f"{time};{n}" for time, n in zip(times, counts, strict=False)))


def march(pattern, counts=(9, 1200, 0, 4)):
    return series([f"{datetime.date(2024, 3, day):{pattern}}" for day in range(12, 28)], counts)


def result(data):
    return data.start_date and str(data.start_date), data.edges.tolist(), data.counts.tolist()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "cases.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_incidence(path, **options)

    return read


SAME_AS_CLEAN = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{f"separator {sep!r}": CLEAN.replace(",", sep) for sep in (";", "\t", "|", "   ", " , ")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n")},
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "capitals": CLEAN.upper(),
    "title": "Cases by day, North district\nPopulation,5000\n\n" + CLEAN,
    "comments": "# Exported: 2024-04-01\n" + CLEAN.replace("0\n", "0\n# checked\n"),
    "commented header": "# " + CLEAN,
    "units row": CLEAN.replace("cases\n", "cases\n(day),(people)\n"),
    "no header": CLEAN.split("\n", 1)[1],
    "title but no header": "Daily report\n" + CLEAN.split("\n", 1)[1],
    "repeated header": CLEAN.replace("1200\n", "1200\ndate,cases\n"),
    "totals": CLEAN + "Total,1213\n\nSource: district office\n",
    "footnotes": CLEAN + "Source: WHO, 2024\nDownloaded 2024-04-01\n",
    "unlabelled total": CLEAN + ",1213\n",
    "thousands comma": CLEAN.replace("1200", '"1,200"'),
    "thousands point": march("%F", (9, "1.200", 0, 4)),
    "thousands space": CLEAN.replace("1200", "1\u202f200"),
    "three decimals": rows("date,n", *(line + ".000" for line in CLEAN.split()[1:])),
    "exponent": CLEAN.replace("1200", "1.2e3"),
    "any order": rows("date,cases", *CLEAN.split()[:0:-1]),
    "row numbers": rows(",date,n", *(f"{k},{x}" for k, x in enumerate(CLEAN.split()[1:]))),
    "wide": rows("place,2024-03-12,2024-03-13,2024-03-14,2024-03-15,Total", "N,9,1200,0,4,1213"),
    "serials": series(range(45363, 45367)),
    "year, month, day": march("%Y;%m;%d").replace("date", "year;month;day"),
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
    "day numbers": ("day,n\n1,3\n2,5\n", {}, (None, [1, 2, 3], [3, 5])),
    "times that mark ends": (
        "t,n\n0.6,3\n1.2,5\n1.7999999999999998,1\n",
        {"date_marks": "end"},
        (None, [0, 0.6, 1.2, 1.8], [3, 5, 1]),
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
    "ISO week 53": (
        series(["2020-W53", "2021-W01"], header="week;cases"),
        {},
        ("2020-12-28", [0, 7, 14], [9, 1200]),
    ),
    "MMWR shown by week 53": (
        rows("year,week,n", "2014,53,1", "2015,1,2"),
        {},
        ("2014-12-28", [0, 7, 14], [1, 2]),
    ),
    "compact weeks": (
        series([202401, 202402], header="epiweek;n"),
        {"week_system": "mmwr"},
        ("2023-12-31", [0, 7, 14], [9, 1200]),
    ),
    "week ending": (
        series(["2024-03-09", "2024-03-16"], header="Week ending;n"),
        {},
        ("2024-03-03", [0, 7, 14], [9, 1200]),
    ),
    "months": (series(["2024-01", "2024-02"]), {}, ("2024-01-01", [0, 31, 60], [9, 1200])),
    "ranges in words": (
        series(["30 December to 05 January 2014", "Jan 6-15, 2014"]),
        {},
        ("2013-12-30", [0, 7, 17], [9, 1200]),
    ),
    "a week corrects its range": (
        series(
            f"{days} January 2024 (2024-W0{k})"
            for k, days in enumerate(["1 to 7", "1 to 14", "15 to 21"], 1)
        ),
        {},
        ("2024-01-01", [0, 7, 14, 21], [9, 1200, 0]),
    ),
    "last days included": (
        rows("from,to,n", "2024-03-01,2024-03-03,1", "2024-03-04,2024-03-10,2"),
        {},
        ("2024-03-01", [0, 3, 10], [1, 2]),
    ),
    "uneven starts": (UNEVEN, {"date_marks": "start"}, ("2024-03-01", [0, 3, 7, 11], [3, 5, 2])),
    "uneven ends": (UNEVEN, {"date_marks": "end"}, ("2024-02-28", [0, 3, 6, 10], [3, 5, 2])),
    "double week": (
        GAP,
        {"interval": "uneven", "date_marks": "start"},
        ("2024-03-04", [0, 7, 21, 28, 35], [3, 5, 2, 1]),
    ),
    "zero gap": (GAP, {"gaps": "zero"}, ("2024-03-04", [0, 7, 14, 21, 28, 35], [3, 5, 0, 2, 1])),
    "unobserved gap": (
        GAP,
        {"gaps": "unobserved"},
        ("2024-03-04", [0, 7, 14, 21, 28, 35], [3, 5, None, 2, 1]),
    ),
    "span avoids a gap": (GAP, {"from_": "2024-W13"}, ("2024-03-25", [0, 7, 14], [2, 1])),
    "span ends on a date": (GAP, {"to": "2024-03-11"}, ("2024-03-04", [0, 7, 14], [3, 5])),
    "one region": (REGIONS, {"where": {"Region": "s"}}, ("2024-03-01", [0, 1, 2], [5, 7])),
    "regions added": (REGIONS, {"add": "region"}, ("2024-03-01", [0, 1, 2], [6, 9])),
    "wide by week number": (
        rows("area,W1,W2", "N,1,2", "S,3,4", "Total,4,6"),
        {"add": "area"},
        (None, [1, 2, 3], [4, 6]),
    ),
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
    "case numbers are not comments": (
        "id,onset\n#1,2024-03-04\n#A2,2024-03-04\n",
        {"line_list": True},
        ("2024-03-04", [0, 1], [2]),
    ),
    "line list in a span": (
        CASES,
        {"line_list": True, "from_": "2024-03-02", "to": "2024-03-05"},
        ("2024-03-02", [0, 1, 2, 3, 4], [0, 1, 1, 0]),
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
    "empty": ("", {}, "empty"),
    "header only": ("date,cases\n", {}, "no rows of data"),
    "binary": (bytes(range(256)), {}, "not text"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "xls"),
    "broken zip": (b"PK\x03\x04" + bytes(99), {}, "not a readable xlsx"),
    "missing week": (GAP, {}, r"2024-03-18.*--gaps zero.*--gaps unobserved"),
    "blank": (CLEAN.replace("1200", ""), {}, r"row 3.*--gaps"),
    "negative": (CLEAN.replace("1200", "-2"), {}, r"row 3.*negative"),
    "fraction": (CLEAN.replace("1200", "2.5"), {}, r"row 3.*rate"),
    "words": (CLEAN.replace("1200", "<5"), {}, r"row 3.*'<5' is not a number"),
    "footnote mark": (CLEAN.replace("1200", "12\u00b2"), {}, "row 3"),
    "unquoted thousands": (CLEAN.replace("1200", "1,200"), {}, "Row 3 has 3 cells"),
    "unclosed quote": (CASES.replace("2,", '2,"'), {"line_list": True}, "quote.*row 3"),
    "thousands or rate": (march("%F", ("1.200", "2.300")), {}, "--decimal"),
    "one fraction": (CLEAN.replace(",4", ",120").replace("1200", "2.125"), {}, "rate"),
    "too many columns": ("1," * 30_000, {}, "columns, which is the limit"),
    "either order": (series(["01/02/2024", "02/02/2024"]), {}, "--day-first.*--month-first"),
    "short year first": (march("%y-%m-%d"), {}, "begin with the year"),
    "mixed formats": (CLEAN.replace("2024-03-13", "13/03/2024"), {}, "row 3"),
    "impossible date": (CLEAN.replace("03-13", "02-30"), {}, "row 3"),
    "either week system": ("year,week,n\n2024,1,3\n2024,2,4\n", {}, "--week-system iso"),
    "no such week": (series(["2014-W52", "2014-W53"]), {}, "row 3.*--week-system mmwr"),
    "weeks without a year": ("week,n\n51,1\n52,2\n1,3\n", {"gaps": "zero"}, "new year"),
    "uneven": (UNEVEN, {"gaps": "zero"}, "--date-marks"),
    "regions": (REGIONS, {}, r"'region'.*--where region=N"),
    "twins": (CLEAN + "2024-03-15,4\n", {}, "rows 5, 6"),
    "total among parts": (REGIONS.replace(",S,", ",Total,"), {"add": "region"}, "twice"),
    "no such region": (REGIONS, {"where": {"region": "E"}}, "'N', 'S'"),
    "no such column": (CLEAN, {"count": "deaths"}, "'date', 'cases'"),
    "two counts": ("day,cases,deaths\n1,3,0\n2,4,1\n", {}, "--count"),
    "unannounced line list": (CASES, {}, "--line-list"),
    "zero as never": ("day\n" + "0\n" * 9 + "1\n2\n", {"line_list": True}, "--from 1"),
    "falling total": (march("%F", (9, 12, 10)), {"cumulative": True}, "by 2 at 2024-03-14"),
    "unannounced total": ("day,cumulative\n1,3\n2,5\n", {}, "--cumulative"),
    "overlap": ("start,end,count\n0,2,1\n1,3,1\n", {}, "overlap"),
    "mistyped heading": ("x,2024-03-01,2024-03-0x,2024-03-03\nN,1,2,3\n", {}, "2024-03-0x"),
    "above the population": (CLEAN, {"susceptible": 100}, "prevalence"),
    "too many intervals": (CLEAN.replace("2024-03-15", "2924-03-15"), {"gaps": "zero"}, "limit"),
    "huge count": (CLEAN.replace("1200", "1e99"), {}, "limit"),
    "empty span": (CLEAN, {"from_": "2025-01-01"}, "2024-03-12 to 2024-03-15"),
    "bad choice": (CLEAN, {"gaps": "skip"}, "zero or unobserved"),
    "clash": (CLEAN, {"cumulative": True, "line_list": True}, "exclude each other"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(read, name):
    content, options, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content, **options)


CAUTIONS = {
    "leading zeros": (march("%F", [0] * 8 + [3, 1]), {}, "--from 2024-03-20"),
    "undated cases": (CASES + "5,\n6,unknown\n", {"line_list": True}, "2 undated cases"),
    "undated lone cell": ('onset\n2024-03-04\n""\n  \n', {"line_list": True}, "1 undated case"),
    "undated last case": ("who,onset\nA,2024-03-04\nB de C,\n", {"line_list": True}, "1 undated"),
    "stray spelling": (
        "area,onset\nNorth,2024-03-04\nNorth*,2024-03-05\n",
        {"line_list": True, "where": {"area": "North"}},
        r"North\*",
    ),
    "undated count": (CLEAN + "unknown,17\n", {}, "17 undated cases"),
    "wrong total": (CLEAN + "Total,1300\n", {}, "1,300.*1,213"),
    "rising counts": (march("%F", range(1, 9)), {}, "--cumulative"),
    "prevalence": (CLEAN.replace("cases", "active"), {}, "prevalence"),
    "added series": (REGIONS, {"add": "region"}, "more than once"),
}


@pytest.mark.parametrize("name", CAUTIONS)
def test_cautions_are_warned_and_noted(read, name):
    content, options, message = CAUTIONS[name]
    with pytest.warns(ReadingWarning, match=message) as caught:
        data = read(content, **options)
    assert data.notes[-1] == f"Warning: {caught[-1].message}"


def test_notes_say_what_was_understood_and_nothing_is_printed(read, capsys):
    data = read(CLEAN, susceptible=5000, infectious=2, event="onset")
    assert data.notes == (
        "Times are in column 'date', and counts in column 'cases'.",
        "The first interval is Tuesday 2024-03-12 (1 day), with 9 cases.",
        "In all: 4 intervals, 2024-03-12 to 2024-03-15, with a total of 1,213 cases.",
    )
    assert (data.population(), data.event) == ((5000, 2), "onset")
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("encoding", "region"),
    [("cp1252", "Guéckédou"), ("cp1250", "Łódź"), ("cp1251", "Москва"), ("cp932", "東京")],
)
def test_code_pages(read, encoding, region):
    content = REGIONS.replace(",S,", f",{region},").encode(encoding)
    assert read(content, where={"region": region}).total == 12


def test_frames_in_any_shape():
    days = pd.date_range("2024-03-12", periods=4)
    frame = pd.DataFrame({"date": days, "cases": [9.0, 1200, 0, 4]})
    indexed = frame.set_index("date")
    for source in (frame, frame[::-1], indexed, indexed["cases"], indexed.to_period(), indexed.T):
        assert result(read_incidence(source)) == CLEAN_RESULT


def test_a_typed_fraction_is_not_a_thousands_mark():
    with pytest.raises(InputError, match="rate"):
        read_incidence(pd.DataFrame({"day": [1, 2], "n": [500, 1.234]}))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, content in sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook_sheets(tmp_path):
    days = [[None, datetime.date(2024, 3, 12 + k), n] for k, n in enumerate([9, 1200, 0, 4])]
    table = [["Report"], [], [None, "date", "cases"], *days]
    path = workbook(tmp_path / "one.xlsx", about=[["Read me"]], north=table)
    assert result(read_incidence(path)) == CLEAN_RESULT
    path = workbook(tmp_path / "two.xlsx", north=table[:-1], south=table)
    with pytest.raises(InputError, match=r"'north', 'south'.*--sheet"):
        read_incidence(path)
    assert result(read_incidence(path, sheet="South")) == CLEAN_RESULT


def test_large_files_are_refused(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(cells.MAX_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "large.csv", "xl/worksheets/sheet1.xml")
    for name in ("large.csv", "large.xlsx"):
        with pytest.raises(InputError, match=r"limit .. 50 MB"):
            read_incidence(tmp_path / name)


def test_paths_that_cannot_be_opened(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot open"):
            read_incidence(path)
