import doctest
import inspect
import re
from pathlib import Path

import pytest

from bayes_psmi.io.readers import limits, read_table
from bayes_psmi.io.readers.formats import FORMATS
from bayes_psmi.messages import InputError

CSV = "age,weight\n50,70\n60,80\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["wieght"]}, "no column 'wieght'. Did you mean 'weight'"),
        ({"na_values": {"Age": 9}}, "which na_values names. Did you mean 'age'"),
        ({"text_columns": "ag"}, "which text_columns names"),
        ({"columns": []}, "columns is empty"),
        ({"na_values": [[1]]}, "numbers and texts"),
        ({"encoding": "klingon"}, "is not known"),
        ({"delimiter": ";;"}, "one character"),
        ({"decimal": ";"}, "decimal=';' is not known"),
        ({"header_row": 0}, "counted from 1"),
        ({"header_row": 9}, "past the last"),
        ({"skip_rows": "2"}, "counted from 1"),
        ({"sheet": 1}, "sheet= does not apply to text files"),
    ],
)
def test_a_bad_option_is_refused(write, options, message):
    with pytest.raises(InputError, match=message):
        read_table(write(CSV), **options)


def test_a_path_that_is_no_readable_file_is_refused(write, tmp_path):
    paths = {
        "no such file": tmp_path / "absent.csv",
        "not a file": tmp_path,
        "is empty": write(""),
        "Save or unpack it as": write(CSV, "data.json"),
        "takes the path": 3,
    }
    for message, path in paths.items():
        with pytest.raises(InputError, match=message):
            read_table(path)


@pytest.mark.parametrize("suffix", [form.suffixes[0] for form in FORMATS])
def test_a_foreign_file_is_refused_by_name(write, suffix):
    with pytest.raises(InputError, match=re.escape(f"data{suffix}: The file")):
        read_table(write(bytes(range(1, 128)) * 80, f"data{suffix}"))


def test_a_file_past_the_size_limit_is_refused_unread(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", len(CSV) - 1)
    path = write(CSV)
    with monkeypatch.context() as unreadable:
        unreadable.setattr(Path, "open", None)
        with pytest.raises(InputError, match="the limit is"):
            read_table(path)


def test_text_and_sheets_past_the_cell_limit_are_refused(write, workbook, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HELD_CELLS", 5)
    for path in (write(CSV), workbook(data=[["a", "b"], [1, 2], [3, 4]])):
        with pytest.raises(InputError, match="limit of 5 cells"):
            read_table(path)


def test_one_endless_field_is_refused(write):
    with pytest.raises(InputError, match="not a table of plain text"):
        read_table(write("a,b\n" + "x" * 2_000_000))


def test_all_faulty_columns_are_shown_at_once(write):
    with pytest.raises(InputError, match=r"(?s)'a' is numeric.*'b' is numeric.*give columns="):
        read_table(write("a,b\n1,2\n3,x\ny,4\n"))


def test_columns_that_share_a_name_are_numbered_and_none_passes_for_the_name(write, doubts):
    path = write("a,b,b (1),b\n1,2,3,4\n")
    frame = read_table(path)
    assert frame.to_dict("list") == {"a": [1], "b (2)": [2], "b (1)": [3], "b (3)": [4]}
    assert doubts(frame) == ""
    with pytest.raises(InputError, match=r"2 columns are named 'b'.*'b \(2\)' and 'b \(3\)'"):
        read_table(path, columns="b")
    assert read_table(path, columns="a").attrs["bayes_psmi"]["notes"] == []


def test_a_repeated_name_does_not_displace_the_header_of_a_table_of_text(write):
    text = "ID,Complete?,Sex,Complete?\nP1,Complete,Male,Unverified\nP2,Complete,Female,Complete\n"
    frame = read_table(write(text))
    assert list(frame) == ["ID", "Complete? (1)", "Sex", "Complete? (2)"]
    assert frame["ID"].tolist() == ["P1", "P2"]


def test_notes_name_their_column_or_none_for_the_file(write):
    notes = read_table(write("Title\na,b\n1,NA\n2,3\n")).attrs["bayes_psmi"]["notes"]
    assert [(note["column"], note["warning"]) for note in notes] == [(None, False), ("b", False)]


def test_the_docstring_has_every_parameter_and_an_example_that_runs():
    assert set(inspect.signature(read_table).parameters) <= set(
        inspect.getdoc(read_table).split("\n")
    )
    (example,) = doctest.DocTestFinder().find(read_table)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)
