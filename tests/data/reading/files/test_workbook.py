import datetime
import zipfile

import openpyxl
import pytest
import xlwt

from pdsir_jax.data.reading import read_incidence
from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import CLEAN_RESULT, result

pytestmark = pytest.mark.filterwarnings("ignore::pdsir_jax.data.reading.ReadingWarning")

DAYS = [[None, datetime.date(2024, 3, 12 + k), n] for k, n in enumerate([9, 1200, 0, 4])]
TABLE = [["Report"], [], [None, "date", "cases"], *DAYS]
ODF = "urn:oasis:names:tc:opendocument:xmlns"


def xlsx(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def xls(path, from_1904=False, **sheets):
    book, styles = xlwt.Workbook(), {datetime.date: xlwt.easyxf(num_format_str="DD/MM/YYYY")}
    book.dates_1904 = from_1904
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                sheet.write(r, c, value, styles.get(type(value), xlwt.Style.default_style))
    book.save(path)
    return path


def ods_row(values, down=1, across=1):
    def cell(value):
        kind, key = {
            int: ("float", "value"),
            str: ("string", "string-value"),
            datetime.date: ("date", "date-value"),
        }.get(type(value), (None, None))
        content = f'office:value-type="{kind}" office:{key}="{value}"' if kind else ""
        return f'<table:table-cell table:number-columns-repeated="{across}" {content}/>'

    cells = "".join(map(cell, values or [None]))
    return f'<table:table-row table:number-rows-repeated="{down}">{cells}</table:table-row>'


def ods(path, more="", settings="", **sheets):
    tables = "".join(
        f'<table:table table:name="{title}">{"".join(map(ods_row, rows))}{more}</table:table>'
        for title, rows in sheets.items()
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content xmlns:office="{ODF}:office:1.0" '
            f'xmlns:table="{ODF}:table:1.0"><office:body><office:spreadsheet>{settings}{tables}'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


each_format = pytest.mark.parametrize("write", [xlsx, xls, ods])


@each_format
def test_sheets(tmp_path, write):
    path = write(tmp_path / "one", about=[["Read me"]], north=TABLE)
    assert result(read_incidence(path)) == CLEAN_RESULT
    path = write(tmp_path / "two", north=TABLE[:-1], south=TABLE)
    with pytest.raises(InputError, match=r"'north', 'south'.*--sheet"):
        read_incidence(path)
    assert result(read_incidence(path, sheet="South")) == CLEAN_RESULT


@each_format
def test_date_cells_among_typed_dates_and_serials(tmp_path, write):
    table = [*TABLE[:4], [None, "13/03/2024", "1200"], [None, 45365, 0], DAYS[3]]
    assert result(read_incidence(write(tmp_path / "book", north=table))) == CLEAN_RESULT


@each_format
def test_a_fault_is_placed_by_the_sheets_own_row(tmp_path, write):
    table = [[], *TABLE[:-1], [*DAYS[3][:2], "4x"]]
    with pytest.raises(InputError, match="'4x' in row 8"):
        read_incidence(write(tmp_path / "book", north=table))


def test_serials_count_from_1904_if_the_workbook_says_so(tmp_path):
    table = [["date", "cases"], *([43901 + k, row[2]] for k, row in enumerate(DAYS))]
    settings = (
        '<table:calculation-settings><table:null-date table:date-value="1904-01-01"/>'
        "</table:calculation-settings>"
    )
    for path in (
        xls(tmp_path / "a", True, north=table),
        ods(tmp_path / "b", "", settings, n=table),
    ):
        assert result(read_incidence(path)) == CLEAN_RESULT


def test_empty_cells_that_fill_a_sheet_do_not_count(tmp_path):
    path = ods(tmp_path / "book", ods_row([], down=1_048_000, across=1024), north=TABLE)
    assert result(read_incidence(path)) == CLEAN_RESULT


@pytest.mark.parametrize(("down", "across"), [(1_000_000, 16_000), (1100, 10_000)])
def test_a_small_ods_file_with_too_many_cells_is_refused(tmp_path, down, across):
    with pytest.raises(InputError, match="limit"):
        read_incidence(ods(tmp_path / "book", ods_row([1], down, across), north=[]))


def test_a_small_xls_file_with_too_many_cells_is_refused(tmp_path):
    with pytest.raises(InputError, match="limit"):
        read_incidence(xls(tmp_path / "book", north=[*TABLE, *[[]] * 40_000, [1] * 256]))
