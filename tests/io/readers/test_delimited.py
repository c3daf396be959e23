import unicodedata

import numpy as np
import pandas as pd
import pytest

from bayes_psmi.io.readers import read_table
from bayes_psmi.messages import InputError

HEADER = "id,smoker,bmi,town\n"
BODY = "1,Yes,22.5,Zürich\n2,No,,None\n3,Yes,31.25,Zürich\n4,Yes,-1.5,Leeds\n"
CLEAN = HEADER + BODY
EXPECTED = pd.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "smoker": ["Yes", "No", "Yes", "Yes"],
        "bmi": [22.5, np.nan, 31.25, -1.5],
        "town": ["Zürich", "None", "Zürich", "Leeds"],
    }
)
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ü", unicodedata.normalize("NFD", "ü"), 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Cohort, wave 2\nExported,2024\n\n" + CLEAN,
    "group names": ",Habits,Body,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n2", "\n\n  \n,,,\n2") + ",,,\n\n",
    "spaces": CLEAN.replace(",", " ,\u00a0").replace("Leeds", '"Leeds"').replace('\u00a0"', ' "'),
    "space after quotes": CLEAN.replace("No,", '"No" ,'),
    "capitals": CLEAN.replace("1,Yes", "1,YES").replace("3,Yes", "3,yes"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "footnote": CLEAN + "\nSource: registry\n",
    "total": CLEAN + "Total,,52.25,\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(write, way):
    pd.testing.assert_frame_equal(read_table(write(SAVED[way])), EXPECTED)


def test_a_clean_file_has_no_notes(write):
    assert read_table(write(CLEAN)).attrs == {"bayes_psmi": {"coded_one": {}, "notes": []}}


@pytest.mark.parametrize(
    ("way", "remedy"),
    [("code page", "encoding="), ("footnote", "skip_rows=[7]"), ("total", "skip_rows=[6]")],
)
def test_a_guess_is_doubted_with_the_option_that_settles_it(write, doubts, way, remedy):
    assert remedy in doubts(read_table(write(SAVED[way])))


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (HEADER + "no.,y/n,kg/m2,name\n" + BODY, r"skip_rows=\[2\]", {"skip_rows": 2}),
        (HEADER + ",,kg/m2,\n" + BODY, r"units.*skip_rows=\[2\]", {"skip_rows": 2}),
        ("Key,Habit,Body,Place\n" + CLEAN, "header_row=2", {"header_row": 2}),
        ("Sites,1,2,3\n" + CLEAN, "not clear.*header_row=", {"header_row": 2}),
        (CLEAN + "5,No\n", r"Row 6 has 2 fields.*skip_rows=\[6\]", {"skip_rows": [6]}),
        (CLEAN + "5,No,22,5,\n", "Row 6 has 5 fields", {"skip_rows": [6]}),
    ],
)
def test_an_unclear_layout_is_refused_until_an_option_settles_it(write, content, message, options):
    with pytest.raises(InputError, match=message):
        read_table(write(content))
    pd.testing.assert_frame_equal(read_table(write(content), **options), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BODY, "not clear which row"),
        ("a,,c\nx,y,z\nx,v,w\n", "not clear which row"),
        (HEADER, "no data below"),
        ("\n,,\n", "holds no data"),
        (CLEAN.replace("No,", '"No,'), "Row 3.*quotation mark"),
        ("smoker,bmi\n1,Yes,22\n2,No,23\n", "Row 2 has 3 fields"),
        (CLEAN.encode() + b"5,No,20,Z\xfcrich\n", "Line 6.*0xFC.*encoding="),
        ("<html><table><tr><td>1", "not a table of plain text"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write(content))


def test_another_code_page_is_read_when_named(write):
    frame = read_table(write("id,город\n1,Киев\n".encode("cp1251")), encoding="cp1251")
    assert frame["город"].tolist() == ["Киев"]


def test_spaces_between_bare_names_separate_fields_with_a_doubt(write, doubts):
    path = write("a  b\n1  2 \n3 4\n")
    assert "delimiter=" in doubts(read_table(path))
    assert doubts(read_table(path, delimiter=" ")) == ""
    assert read_table(path).to_dict("list") == {"a": [1, 3], "b": [2, 4]}


def test_row_names_without_a_heading_do_not_displace_the_header(write):
    frame = read_table(write('"","arm","sex"\n"p1","A","F"\n"p2","B","M"\n'))
    assert frame.to_dict("list") == {"column 1": ["p1", "p2"], "arm": ["A", "B"], "sex": ["F", "M"]}


@pytest.mark.parametrize("last", ["5,,,", ",No,,", "NA,NA,NA,NA"])
def test_a_last_row_that_is_mostly_missing_is_data(write, last):
    assert len(read_table(write(CLEAN + last))) == 5


def test_a_level_spelled_total_is_data(write):
    assert len(read_table(write("surgery,age\nTotal,50\nPartial,60\nTotal,70\n"))) == 3


def test_an_unlabelled_total_is_doubted(write, doubts):
    path = write("age,dose\n50,1\n60,2\n70,2\n40,3\n220,8\n")
    assert "skip_rows=[6]" in doubts(read_table(path))


def test_rows_swallowed_between_stray_quotes_are_doubted(write, doubts):
    path = write('id,age,note\n1,50,"\n2,60,x\n3,70,"\n4,80,y\n')
    assert "quoted value in row 2" in doubts(read_table(path))
