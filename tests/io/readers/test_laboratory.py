import pytest

from bayes_psmi.columns.detection_limits import parse_limit
from bayes_psmi.io.readers import read_table
from bayes_psmi.messages import InputError


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("<5", ("<", 5)),
        (" >= 12.5 ", (">", 12.5)),
        ("\u2264.5", ("<", 0.5)),
        ("\u2265 -1e2", (">", -100)),
        *(
            (text, None)
            for text in ("5", "", "<", "<LOD", "<0,5", "<5 mg", "<>5", "<inf", "<1e999")
        ),
    ],
)
def test_a_limit_is_a_side_and_a_finite_number(text, expected):
    assert parse_limit(text) == expected


@pytest.mark.parametrize("mark", ".,")
def test_limits_become_canonical_text_among_floats(column, mark):
    cells = ["< 5.0", ">90", "\u22640.5", ">= 12.50", "<0.00001", "7", "NA", "-99"]
    path = column(*(cell.replace(".", mark) for cell in cells))
    frame = read_table(path, detection_limits=["x"], na_values=[-99, 5])
    x = frame["x"]
    assert x.tolist()[:6] == ["<5", ">90", "<=0.5", ">=12.5", "<0.00001", 7.0]
    assert (x.dtype, type(x[5]), x[6:].isna().all()) == (object, float, True)
    assert frame.attrs["bayes_psmi"]["detection_limits"] == ["x"]


def test_an_ambiguous_limit_needs_the_decimal_mark(column):
    path = column(">1,000", 7, 8)
    with pytest.raises(InputError, match="decimal="):
        read_table(path, detection_limits="x")
    assert read_table(path, detection_limits="x", decimal=".")["x"][0] == ">1000"


@pytest.mark.parametrize(
    "cells", [[6, 7, "<5"], [6, 7, "<LOD"], [6, 7, "not detected"], [6, 7, "<1", "<2", "<3"]]
)
def test_the_error_suggests_detection_limits_and_not_na_values(column, cells):
    with pytest.raises(InputError, match=r"detection_limits=\['x'\] both to read_table") as caught:
        read_table(column(*cells))
    assert "na_values" not in str(caught.value).partition("data.csv")[2]


def test_other_strays_are_still_refused(column):
    with pytest.raises(InputError, match="1 value: 'haemolysed' in row 4"):
        read_table(column(6, "<5", "haemolysed"), detection_limits="x")


def test_making_a_limit_missing_is_doubted(column, doubts):
    assert "wrong side of the limit" in doubts(read_table(column(6, 7, "<5"), na_values="<5"))


def test_a_column_cannot_be_both_text_and_numbers(column):
    with pytest.raises(InputError, match="both text_columns and detection_limits"):
        read_table(column(6, "<5"), detection_limits="x", text_columns="x")
