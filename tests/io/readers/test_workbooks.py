import struct
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from bayes_psmi.io.readers import limits, read_table
from bayes_psmi.messages import InputError

ROWS = [["id", "bmi"], [1, 22.5], [2, 30]]


def edit_sheet(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    assert old in members[sheet]
    members[sheet] = members[sheet].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_a_sheet_with_a_title_a_margin_and_numbers_as_text(workbook):
    rows = [
        ["Cohort"],
        [],
        [None, "id", "bmi ", "alive", "seen"],
        [None, 1, 22.5, True, datetime(2024, 1, 31)],
        [None, 2, " 23.5", False, None],
        [None, 3, "#N/A", True, None],
    ]
    frame = read_table(workbook(data=rows))
    assert list(frame) == ["id", "bmi", "alive", "seen"]
    np.testing.assert_array_equal(frame["bmi"], [22.5, 23.5, np.nan])
    assert frame["alive"].dtype == bool
    assert frame["seen"].dropna().tolist() == [datetime(2024, 1, 31)]


@pytest.mark.parametrize("stray", [datetime(2024, 5, 1), "#DIV/0!", True])
def test_a_date_error_or_truth_value_among_numbers_is_refused(workbook, stray):
    with pytest.raises(InputError, match=r"'bmi' is numeric except.*row 5"):
        read_table(workbook(data=[*ROWS, [3, 1], [4, stray]]))


def test_the_first_sheet_with_a_table_is_read_unless_another_is_named(workbook, doubts):
    path = workbook(notes=[["Read me"]], first=ROWS, second=ROWS[:2])
    assert len(read_table(path)) == 2
    assert "Sheet 'first' was read" in doubts(read_table(path))
    assert [len(read_table(path, sheet=sheet)) for sheet in ("second", 3, "3")] == [1, 1, 1]
    with pytest.raises(InputError, match="Did you mean 'second'"):
        read_table(path, sheet="secnd")


def test_cells_merged_downwards_are_not_gaps(workbook):
    rows = [["id", "site"], [1, "North"], [2, None], [3, None], [4, "South"]]
    frame = read_table(workbook(data=rows, merge="B2:B3"))
    assert frame["site"].fillna("gap").tolist() == ["North", "North", "gap", "South"]


def test_a_formula_gives_its_saved_result_and_is_refused_without_one(workbook):
    path = workbook(data=[*ROWS, [3, "=B2+1"]])
    with pytest.raises(InputError, match="formula without a saved result in row 4"):
        read_table(path)
    assert len(read_table(path, columns="id")) == 3
    edit_sheet(path, b"</f>", b"</f><v>23.5</v>")
    assert read_table(path)["bmi"].tolist() == [22.5, 30, 23.5]


def test_a_formula_whose_result_is_empty_text_is_a_gap(workbook):
    path = edit_sheet(workbook(data=[*ROWS, [3, '=""']]), b'r="B4"', b'r="B4" t="str"')
    assert read_table(path)["bmi"].isna().tolist() == [False, False, True]


def test_placeholder_zeros_of_formulas_are_doubted(workbook, doubts):
    path = edit_sheet(workbook(data=[*ROWS, [3, "=B2+1"]]), b"</f>", b"</f><v>0</v>")
    assert "recalculate" in doubts(read_table(path))


def test_a_wrongly_stated_sheet_size_loses_no_rows(workbook):
    assert read_table(edit_sheet(workbook(data=ROWS), b"A1:B3", b"A1:A1")).shape == (2, 2)


def test_the_size_limit_counts_a_workbook_unpacked(workbook, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HELD_BYTES", 100_000)
    path = edit_sheet(workbook(data=ROWS), b"<sheetData>", b"<sheetData>" + b" " * 200_000)
    assert path.stat().st_size < limits.MAX_HELD_BYTES
    with pytest.raises(InputError, match="unpacks to"):
        read_table(path)


def test_formatting_far_from_the_table_does_not_count_as_cells(workbook, monkeypatch):
    path = workbook(data=ROWS)
    book = openpyxl.load_workbook(path)
    for cell in ("XFD1", "XFD2", "XFD3", "A900000"):
        book["data"][cell].number_format = "0.0"
    book.save(path)
    monkeypatch.setattr(limits, "MAX_HELD_CELLS", 100)
    assert read_table(path).to_dict("list") == {"id": [1, 2], "bmi": [22.5, 30]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [([[1] * 20] * 6, "limit of 100 cells"), ([*ROWS, [*[None] * 51, 1]], "reach column AZ")],
)
def test_a_sheet_past_the_cell_limit_is_refused_unparsed(workbook, monkeypatch, rows, message):
    path = workbook(data=rows)
    monkeypatch.setattr(limits, "MAX_HELD_CELLS", 100)
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    with pytest.raises(InputError, match=message):
        read_table(path)


def test_cells_that_do_not_state_their_place_are_all_read(workbook):
    path = workbook(data=[["id", "bmi"], [1, None], [2, 30]])
    for place in (b' r="B1"', b' r="B3"'):
        edit_sheet(path, place, b"")
    np.testing.assert_array_equal(read_table(path)["bmi"], [np.nan, 30])


def test_detection_limits_stand_among_stored_numbers(workbook):
    frame = read_table(workbook(data=[*ROWS, [3, "\u2264 18,5"]]), detection_limits="bmi")
    assert frame["bmi"].tolist() == [22.5, 30.0, "<=18.5"]


def test_an_old_workbook_has_its_gaps_and_errors_read(write):
    def record(kind, data=b""):
        return struct.pack("<HH", kind, len(data)) + data

    def cell(kind, row, place, data):
        return record(kind, struct.pack("<HHH", row, place, 0) + data)

    def start(kind):
        return record(0x809, struct.pack("<HHHHII", 0x600, kind, 0, 1997, 0, 0))

    def book(offset):
        sheet = record(0x85, struct.pack("<IHBB", offset, 0, 1, 0) + b"s")
        return start(5) + record(0xE0, bytes(20)) + sheet + record(0x0A)

    cells = [cell(0x204, 0, at, b"\x01\x00\x00" + name) for at, name in enumerate([b"i", b"x"])]
    cells += [cell(0x203, row, 0, struct.pack("<d", row)) for row in (1, 2, 3)]
    cells += [cell(0x203, 1, 1, struct.pack("<d", 2.5)), cell(0x205, 2, 1, b"\x2a\x01")]  # N/A
    content = book(len(book(0))) + start(0x10) + b"".join(cells) + record(0x0A)
    frame = read_table(write(content, "old.xls"))
    np.testing.assert_array_equal(frame, [[1, 2.5], [2, np.nan], [3, np.nan]])


def test_text_saved_under_the_name_of_a_workbook_is_read(write):
    assert read_table(write("a\tb\n1\t2\n", "export.XLS")).to_dict("list") == {"a": [1], "b": [2]}
