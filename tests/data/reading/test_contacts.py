import pandas as pd
import pytest
from openpyxl import Workbook

import pdsir_jax as pdsir

PLAIN = ",young,old\nyoung,4,1.5\nold,0.25,2\n"
ENTRIES = [[4, 1.5], [0.25, 2]]


@pytest.fixture
def read_matrix(tmp_path):
    def read_matrix(text, encoding="utf-8"):
        (path := tmp_path / "contacts.csv").write_text(text, encoding)
        return pdsir.read_contacts(path)

    return read_matrix


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "age,old,young\nyoung,1.5,4\nold,2,0.25\n",
        "old,young,age,remarks\n1.5,4,young,\n2,0.25,old,few asked\n",
        '"young" "old"\n"young" 4 1.5\n"old" 0.25 2\n',
        ";young;old\r\nyoung;4;1,5\r\nold;0,25;2\r\n",
        f"Contacts a day\nParticipants,500\n\n{PLAIN}\nSource: a survey\n",
        ",,,\n,,young,old,\n,young,4,1.5,\n,old,0.25,2,\n",
        '"",age,young,old\n1,young,4,1.5\n2,old,0.25,2\n',
        "young,old\n4,1.5\n0.25,2\n",
        "Contacts a day\nyoung;old\n4;1,5\n0,25;2\n",
        '"","young","old"\n"1",4,1.5\n"2",0.25,2\n',
        '"young" "old"\n"1" 4 1.5\n"2" 0.25 2\n',
        ",young,old\n0,4,1.5\n1,0.25,2\n",
        "young,4,1.5\nold,0.25,2\n",
        ",V1,V2\nyoung,4,1.5\nold,0.25,2\n",
        ",Young,OLD\nyoung,4,1.5\nold,0.25,2\n",
        ",young,old,Total\nyoung,4,1.5,5.5\nold,0.25,2,2.25\nTotal,4.25,3.5,7.75\n",
    ],
)
def test_layouts(read_matrix, text):
    names = ["young", "old"]
    pd.testing.assert_frame_equal(read_matrix(text), pd.DataFrame(ENTRIES, names, names))


@pytest.mark.parametrize(
    "names", [("1", "01"), ("2", "4"), ("NA", "5-9"), ("=x", "[0,5)"), ("Île", "00-14")]
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_names_stay_text(read_matrix, names, encoding):
    matrix = pd.DataFrame(ENTRIES, list(names), list(names))
    pd.testing.assert_frame_equal(read_matrix(matrix.to_csv(), encoding), matrix)


@pytest.mark.parametrize("entries", [ENTRIES, [[6, 2, 1], [2, 5, 3], [1, 3, 4]], [[0, 1], [1, 2]]])
@pytest.mark.parametrize(
    ("prefix", "header", "index"), [("", False, False), ("", True, False), ("V", True, True)]
)
def test_a_matrix_without_names_is_read_whole(read_matrix, entries, prefix, header, index):
    columns = [f"{prefix}{k + 1}" for k in range(len(entries))]
    text = pd.DataFrame(entries, columns=columns).to_csv(header=header, index=index)
    with pytest.warns(pdsir.ReadingWarning, match="order of the groups"):
        matrix = read_matrix(text)
    pd.testing.assert_frame_equal(matrix, pd.DataFrame(entries, dtype=float))


def test_bands_that_became_dates_are_restored(read_matrix):
    with pytest.warns(pdsir.ReadingWarning, match="'09-May' as '5-9'"):
        matrix = read_matrix(",0-4,09-May\n0-4,4,1.5\n09-May,0.25,2\n")
    assert list(matrix.index) == list(matrix.columns) == ["0-4", "5-9"]


def test_a_sheet_of_a_workbook(tmp_path):
    book = Workbook()
    for sheet in (book.active, book.create_sheet("home")):
        for row in ([None, 1, 2], [1, *ENTRIES[0]], [2, *ENTRIES[1]]):
            sheet.append(row)
    book.save(path := tmp_path / "contacts.xlsx")
    matrix = pdsir.read_contacts(path, sheet="home")
    assert (list(matrix.index), matrix.to_numpy().tolist()) == (["1", "2"], ENTRIES)
    with pytest.raises(pdsir.InputError, match="sheet="):
        pdsir.read_contacts(path)


def square(size):
    names = [f"g{k}" for k in range(size)]
    return pd.DataFrame(1.0, names, names).to_csv()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("\nold", "\naged"), "rows have 'aged'.*columns have 'old'"),
        (",young,old\nyoung,4,1\n", "only the columns have 'old'"),
        (PLAIN.replace("1.5", "-1"), "negative entry: '-1' in row 'young', column 'old'"),
        (PLAIN.replace("1.5", ""), "Not a number: '' in row 'young', column 'old'"),
        (PLAIN.replace("1.5", "1,5"), "Row 2 has more entries"),
        (PLAIN + "old,1,1\n", "'old' is twice"),
        ("\ta\tb\na\t1,250\t2\nb\t3\t4\n", "may mark decimals"),
        ("4,1.5,3\n0.25,2,1\n", "names in the first row"),
        ("", "no rows"),
        pytest.param(square(129), "limit is 128", id="too many"),
        pytest.param(square(300), "limit is 128", id="far too many"),
    ],
)
def test_refusals(read_matrix, text, message):
    with pytest.raises(pdsir.InputError, match=message):
        read_matrix(text)
