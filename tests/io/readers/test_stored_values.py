"""Values that must arrive as they were meant. The expected ones are written out in full."""

import zipfile
from decimal import Decimal

import pandas as pd
import pyreadstat
import pytest

from bayes_psmi.io.readers import delimited, read_table
from bayes_psmi.messages import InputError


def notes(frame):
    return {note["code"]: note["warning"] for note in frame.attrs["bayes_psmi"]["notes"]}


@pytest.fixture(params=[0, 10**9], ids=["streamed", "whole"])
def read(request, write, monkeypatch):
    monkeypatch.setattr(delimited, "STREAM_FROM", request.param)

    def read(cells, name="x", **options):
        rows = [f"{row},{cell}" for row, cell in enumerate(cells.split() * 3, start=101)]
        return read_table(write("\n".join([f"row,{name}", *rows])), **options)

    return read


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("x", " ".join(f"{1 + k % 3}.{1 + k // 3}" for k in range(36))),
        ("site", "1.1 1.2 2.1 1.10"),
        ("x", "250.0 401.9 250.00 428.0 250.01"),
    ],
)
def test_dotted_codes_stay_apart(read, name, cells):
    frame = read(cells, name)
    assert frame[name].tolist() == cells.split() * 3
    assert notes(frame) == {"read_as_codes": True}
    assert read(cells, name, decimal=".")[name].dtype == float


@pytest.mark.parametrize(
    ("cells", "warns"), [("21.3 22.5 24.75 22.50", True), ("8 7 007", True), ("1 70 70.0", False)]
)
def test_two_spellings_of_a_quantity_are_noted(read, cells, warns):
    frame = read(cells)
    assert frame["x"].tolist() == list(map(float, cells.split())) * 3
    assert notes(frame)["spellings_merged"] is warns


def test_a_rounded_negative_zero_is_no_second_spelling(read):
    assert notes(read("1.25 0.00 -0.00 12.50")) == {}


@pytest.mark.parametrize(
    ("cells", "ordered"), [("0 1 2 3+", True), ("1 2 3-9 10+", True), ("1 2 3 3a 4", False)]
)
def test_graded_levels_are_categories(read, cells, ordered):
    frame = read(cells + " missing")
    assert list(frame["x"].cat.categories) == cells.split()
    assert (frame["x"].cat.ordered, frame["x"].isna().sum()) == (ordered, 3)
    assert notes(frame) == {"read_as_missing": False, "read_as_levels": False}


@pytest.mark.parametrize("gap", ["\\N", "#NV", "missing", "Missing"])
def test_further_spellings_of_a_gap_among_numbers(read, gap):
    frame = read(f"1.5 {gap} 2.5")
    assert frame["x"].fillna(0).tolist() == [1.5, 0, 2.5] * 3
    assert notes(frame) == {"read_as_missing": False}


def test_what_may_mean_something_else_is_not_made_missing(read):
    assert "missing" in read("a b missing")["x"].tolist()
    for word in ("-", "None"):
        with pytest.raises(InputError, match="na_values"):
            read(f"1 2 3 {word}")


def test_long_identifiers_keep_their_digits(read, tmp_path):
    cells = ["-9007199254740993", "-9007199254740992", "5"]
    assert read(" ".join(cells))["x"].tolist() == cells * 3
    for kind in (int, Decimal):
        pd.DataFrame({"x": list(map(kind, cells))}).to_parquet(tmp_path / "x.parquet")
        assert read_table(tmp_path / "x.parquet")["x"].tolist() == cells


def test_text_keeps_its_spaces_and_loses_its_escapes(write, workbook):
    assert read_table(write('x,y\n"a ""b"" , c" ,1\nd,2\n'))["x"][0] == 'a "b" , c'
    rows = [["id", "x_x000D_"], [1, "Yes_x000D_\n"], [2, "Yes_x0009_"], [3, "a_x1024_"]]
    assert read_table(workbook(data=rows))["x"].tolist() == ["Yes", "Yes", "a_x1024_"]


@pytest.mark.parametrize(
    "text",
    [
        'Q1,Q2\n"Age,\nyears",Sex\n"{""ImportId"":""Q1""}","{""ImportId"":""Q2""}"\n50,F\n61,M\n',
        "ResponseId,Q1\nResponse ID,Age\n50,F\n61,M\n",
        "age,sex\n---,---\n50,F\n61,M\n\n(2 rows affected)\n\nCompletion time: 2024-01-31T10:00\n",
        "age   sex\n----- ---\n   50 F\n   61 M\n\n(2 rows affected)\n",
        " age | sex\n-----+----\n  50 | F\n  61 | M\n(2 rows)\n",
    ],
)
def test_the_header_rows_of_surveys_and_databases_are_left_out(write, text):
    frame = read_table(write(text, "data.dat"))
    assert frame.to_numpy().tolist() == [[50, "F"], [61, "M"]]
    assert notes(frame)["extra_header_rows"] is False


def test_an_archive_s_dat_file_is_read_only_if_it_has_no_other_table(tmp_path):
    for member, column in (("a.dat", "a"), ("b.csv", "b")):
        with zipfile.ZipFile(tmp_path / "x.zip", "a") as archive:
            archive.writestr(member, f"{column},y\n1,2\n")
        assert column in read_table(tmp_path / "x.zip")


DAY, HOURS = pd.Timestamp("2020-01-01"), pd.Timedelta(hours=50)


@pytest.mark.parametrize(
    ("writer", "displays", "stored", "meant"),
    [
        ("dta", "%td %tdDD/NN/CCYY %dM_d,_CY %-td", 21915, DAY),
        ("dta", "%td", -1, pd.Timestamp("1959-12-31")),
        ("dta", "%tc %tcCCYY-NN-DD_HH:MM", 21915 * 86_400_000, DAY),
        ("dta", "%tC", 21915 * 86_400_000 + 27_000, DAY),
        ("dta", "%tw", 60 * 52 + 2, pd.Timestamp("2020-01-15")),
        ("dta", "%tm %tmMon_CCYY", -1, pd.Timestamp("1959-12-01")),
        ("dta", "%tq", 241, pd.Timestamp("2020-04-01")),
        ("dta", "%th", 121, pd.Timestamp("2020-07-01")),
        ("dta", "%ty %9.0g", 2020, 2020),
        ("dta", "%td", 1e9, 1e9),
        ("dta", "%tcHH:MM:SS", 180_000_000, HOURS),
        ("sav", "DTIME11 TIME8 TIME11.2", 180_000, HOURS),
        ("sav", "DATE11 ADATE10 MOYR8 DATETIME20", 13_797_216_000, DAY),
        ("xport", "TIME8. HHMM5. MMSS8.", 180_000, HOURS),
        ("xport", "TIME8.", -180_000, -HOURS),
        ("xport", "DATE9. MONYY7. WORDDATE18. YYMMDD10.", 21915, DAY),
        ("xport", "DATETIME20. DTDATE9.", 21915 * 86_400, DAY),
    ],
)
def test_formatted_numbers_are_dates_and_durations(tmp_path, writer, displays, stored, meant):
    path = tmp_path / f"x.{writer.replace('xport', 'xpt')}"
    data = pd.DataFrame({"x": [float(stored), None], "y": [1.0, 2.0]})
    for display in displays.split():
        getattr(pyreadstat, f"write_{writer}")(data, path, variable_format={"x": display})
        first, second = read_table(path)["x"]
        assert first == meant, display
        assert pd.isna(second)
