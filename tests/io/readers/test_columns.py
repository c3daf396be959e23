import numpy as np
import pandas as pd
import pytest

from bayes_psmi.io.readers import read_table
from bayes_psmi.messages import AnalysisWarning, InputError

GAPS = ["", " ", "NA", "N/A", "n/a", "NaN", "NULL", ".", "#N/A", "#NULL!", ".a", ".Z"]


@pytest.mark.parametrize("values", [["1.5", "2"], ["None", "Some"]])
def test_standard_spellings_are_missing_and_none_is_a_level(column, values):
    x = read_table(column(*values, *GAPS))["x"]
    assert x.isna().tolist() == [False, False] + [True] * len(GAPS)


@pytest.mark.parametrize(
    ("na_values", "a", "b"),
    [
        (-99, [0, 1, 0], [1, 0, 0]),
        (["-99"], [0, 1, 0], [1, 0, 0]),
        ({"a": -99}, [0, 1, 0], [0, 0, 0]),
        ({None: [-99], "b": ["REFUSED"]}, [0, 1, 0], [1, 1, 0]),
    ],
)
def test_na_values_apply_to_all_columns_or_to_one(write, na_values, a, b):
    frame = read_table(write("a;b\n1,5;-99\n-99,0;Refused\n2;Yes\n"), na_values=na_values)
    assert frame.isna().astype(int).to_dict("list") == {"a": a, "b": b}


def test_a_code_matches_a_level_written_with_decimals(column):
    x = read_table(column("Yes", "No", "-99.0"), na_values=-99)["x"]
    assert x.isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("cells", "codes"),
    [
        ([*range(18, 90), 999], [999]),
        ([*range(18, 90), -99, 998, 999], [-99, 998, 999]),
        ([-5, -2, 0, 3, 8, -99], [-99]),
        ([0, 1, 0, 1, 9], [9]),
        ([*range(200), -1], [-1]),
        ([18.5, 22, 31, 99.9], [99.9]),
        ([*range(18, 90), *[99] * 8], [99]),
        (["Yes", "No", "Unknown", "?"], ["Unknown", "?"]),
    ],
)
def test_a_likely_code_is_kept_with_a_warning_whose_remedy_works(column, doubts, cells, codes):
    with pytest.warns(AnalysisWarning) as caught:
        frame = read_table(column(*cells))
    assert f"na_values={ {'x': codes} }" in str(caught[0].message)
    assert frame["x"].tolist() == cells
    settled = read_table(column(*cells), na_values={"x": codes})
    assert settled["x"].isna().tolist() == [cell in codes for cell in cells]
    assert doubts(settled) == ""


@pytest.mark.parametrize(
    "cells", [range(18, 100), range(10), range(-9, 9), [-1, 1, 1], [5, 999, 2000], [1, 2, 500]]
)
def test_ordinary_values_are_not_taken_for_codes(column, doubts, cells):
    assert doubts(read_table(column(*cells))) == ""


@pytest.mark.parametrize("stray", ["<18", "None", "inf", "1e999", "(3)", "1_000", "#DIV/0!", "2,5"])
def test_a_stray_text_among_numbers_is_shown_with_its_row(column, stray):
    with pytest.raises(InputError) as caught:
        read_table(column(20.5, 21.5, stray, 23))
    assert f"'x' is numeric except for 1 value: {stray!r} in row 4" in str(caught.value)


def test_a_numeric_column_is_not_nominal_even_if_mostly_one_word(column):
    with pytest.raises(InputError, match="except for 9 values, such as 'not done'"):
        read_table(column(1.2, 3.4, *["not done"] * 9))


def test_strays_can_be_made_missing_left_unread_or_read_as_levels(column):
    path = column(1, 2, "3+", "NA")
    np.testing.assert_array_equal(read_table(path, na_values="3+")["x"], [1, 2, np.nan, np.nan])
    assert list(read_table(path, columns=["id"])) == ["id"]
    assert read_table(path, text_columns="x")["x"].cat.categories.tolist() == ["1", "2", "3+"]


def test_bands_with_one_plain_number_are_levels(column):
    assert read_table(column(0, 0, "1-2", "3+"))["x"].tolist() == ["0", "0", "1-2", "3+"]


@pytest.mark.parametrize(
    "cells", [["1,234.5", "2"], ["1.234,5", "2"], ["1\u00a0234,5", "2"], ["1'234.5", "2e0"]]
)
def test_thousands_separators_are_read_when_the_decimal_mark_shows(column, cells):
    assert read_table(column(*cells))["x"].tolist() == [1234.5, 2]


@pytest.mark.parametrize(
    ("text", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_an_ambiguous_number_needs_the_decimal_mark(column, text, point, comma):
    path = column(text, 5)
    with pytest.raises(InputError, match=r"may be .* decimal="):
        read_table(path)
    assert read_table(path, decimal=".")["x"][0] == point
    assert read_table(path, decimal=",")["x"][0] == comma


def test_an_unselected_column_settles_the_decimal_mark(write, doubts):
    frame = read_table(write("bmi;income\n22,5;1.234\n23;950\n"), columns="income")
    assert frame["income"].tolist() == [1234, 950]
    assert "thousands separator" in doubts(frame)


def test_commas_in_a_comma_separated_file_are_not_silently_decimal(column, doubts):
    assert read_table(column("1.234", 5, delimiter=","))["x"][0] == 1.234
    assert "decimal comma" in doubts(read_table(column("1,2", "3", delimiter=",")))
    with pytest.raises(InputError, match="decimal="):
        read_table(column("1,234", 5, delimiter=","))


def test_merging_short_codes_is_doubted_and_can_be_refused(column, doubts):
    path = column("AA", "Aa", "aa")
    assert "text_columns=['x']" in doubts(read_table(path))
    assert read_table(path, text_columns=["x"])["x"].tolist() == ["AA", "Aa", "aa"]


@pytest.mark.parametrize("other", ["Yes.", "\uff39\uff45\uff53"])
def test_levels_that_are_nearly_the_same_are_doubted(column, doubts, other):
    frame = read_table(column("Yes", "No", other))
    assert frame["x"].tolist() == ["Yes", "No", other]
    assert f"'Yes' and {other!r} are nearly the same" in doubts(frame)


def test_long_identifiers_keep_every_digit(column):
    cells = ["12345678901234567", "12345678901234568"]
    assert read_table(column(*cells))["x"].tolist() == cells


def test_truth_values_and_iso_dates_get_their_types(column):
    assert read_table(column("TRUE", "false", ""))["x"].tolist() == [True, False, pd.NA]
    assert read_table(column("2024-01-31", ""))["x"].tolist() == [pd.Timestamp(2024, 1, 31), pd.NaT]


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["01/02/2024", "03/02/2024"], "dates"),
        (["2024-02-31", "2024-02-01"], "dates"),
        ([f"{n} kg" for n in range(60, 80)], "numbers with a unit"),
        ([f"{n}%" for n in range(60, 80)], "numbers with a unit"),
    ],
)
def test_dates_and_measurements_kept_as_text_are_doubted(column, doubts, cells, kind):
    frame = read_table(column(*cells))
    assert frame["x"].tolist() == cells
    assert f"looks like {kind}" in doubts(frame)
