import zipfile

import pandas as pd
import pytest

from pdsir_jax.data.reading import read_incidence
from pdsir_jax.data.reading.files import MAX_BYTES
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
    **{f"marked {name}": f"\ufeff{CLEAN}".encode(name) for name in ("utf-16-be", "utf-32-be")},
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


def test_large_files_are_refused(tmp_path):
    for name, signature in (("large.csv", b""), ("large.xls", b"\xd0\xcf\x11\xe0")):
        with (tmp_path / name).open("wb") as file:
            file.write(signature)
            file.truncate(MAX_BYTES + 1)
    for name, member in (("large.xlsx", "xl/worksheets/sheet1.xml"), ("large.ods", "content.xml")):
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(tmp_path / "large.csv", member)
    for name in ("large.csv", "large.xlsx", "large.xls", "large.ods"):
        with pytest.raises(InputError, match=r"limit .. 50 MB"):
            read_incidence(tmp_path / name)


def test_paths_that_cannot_be_opened(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot open"):
            read_incidence(path)
