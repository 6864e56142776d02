import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

from pdsir_jax.data.reading import read_incidence
from pdsir_jax.data.reading.files.grid import MAX_BYTES
from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import (
    CASES,
    CLEAN,
    CLEAN_RESULT,
    REGIONS,
    result,
)

SAME_AS_CLEAN = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{f"separator {sep!r}": CLEAN.replace(",", sep) for sep in (";", "\t", "|", "   ", " , ")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n")},
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_saved_another_way_gives_the_same_result(read, name):
    assert result(read(SAME_AS_CLEAN[name])) == CLEAN_RESULT


REFUSED = {
    "empty": ("", {}, "empty"),
    "binary": (bytes(range(256)), {}, "not text"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "xls"),
    "broken zip": (b"PK\x03\x04" + bytes(99), {}, "not a readable xlsx"),
    "unclosed quote": (CASES.replace("2,", '2,"'), {"line_list": True}, "quote.*row 3"),
    "too many columns": ("1," * 30_000, {}, "columns, which is the limit"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(read, name):
    content, options, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content, **options)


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
        file.truncate(MAX_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "large.csv", "xl/worksheets/sheet1.xml")
    for name in ("large.csv", "large.xlsx"):
        with pytest.raises(InputError, match=r"limit .. 50 MB"):
            read_incidence(tmp_path / name)


def test_paths_that_cannot_be_opened(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot open"):
            read_incidence(path)
