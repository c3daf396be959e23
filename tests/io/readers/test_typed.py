import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

from bayes_psmi.io.readers import limits, read_table
from bayes_psmi.messages import InputError

WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "parquet": pd.DataFrame.to_parquet,
}


@pytest.fixture
def save(tmp_path):
    def save(suffix, data, **options):
        path = tmp_path / f"Zoë's data.{suffix}"
        WRITERS[suffix](pd.DataFrame(data), str(path), **options)
        return path

    return save


@pytest.fixture(params=["dta", "sav"])
def labelled(request, save):
    return lambda x, labels: save(request.param, {"x": x}, variable_value_labels={"x": labels})


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_frame(save, suffix):
    data = {"n": [0.0, 1.0, 2.0], "x": [1.5, np.nan, 0], "arm": ["None", "", "B "]}
    frame = read_table(save(suffix, data | {"text": ["1", "NA", "2.5"]}))
    expected = data | {"n": [0, 1, 2], "arm": ["None", np.nan, "B"], "text": [1, np.nan, 2.5]}
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected))


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("kept", [0.1, 0.9])
def test_a_file_cut_short_is_refused(save, suffix, kept):
    path = save(suffix, {"x": np.arange(501) / 7})
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept) | 1])
    with pytest.raises(InputError, match=r"cut short|damaged"):
        read_table(path)


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_cell_limit_counts_only_the_selected_columns(save, suffix, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 15)
    path = save(suffix, {"a": np.arange(10.0), "b": np.arange(10.0)})
    with pytest.raises(InputError, match="limit of 15 cells"):
        read_table(path)
    assert read_table(path, columns="b")["b"].tolist() == list(range(10))


def test_tagged_missing_values_are_missing_and_their_labels_make_no_categories(save):
    options = {"missing_user_values": {"x": ["a"]}, "variable_value_labels": {"x": {"a": "Lost"}}}
    x = read_table(save("dta", {"x": [1.5, "a", 3.0]}, **options))["x"]
    np.testing.assert_array_equal(x, [1.5, np.nan, 3])


def test_user_defined_missing_values_and_ranges_are_missing(save):
    data = {"x": [1.0, 5, 95], "s": ["a", "Z", "b"]}
    ranges = {"x": [5, {"lo": 90, "hi": 99}], "s": ["Z"]}
    gaps = read_table(save("sav", data, missing_ranges=ranges)).isna()
    assert gaps.to_dict("list") == {"x": [False, True, True], "s": [False, True, False]}


def test_labels_become_categories_in_code_order(labelled):
    frame = read_table(labelled([3, 1, 2, np.nan], {3: "High", 1: "None", 2: "Low", 4: "Unused"}))
    assert frame["x"].cat.categories.tolist() == ["None", "Low", "High"]
    assert frame["x"].cat.codes.tolist() == [2, 0, 1, -1]
    assert frame.attrs["bayes_psmi"]["coded_one"] == {}


@pytest.mark.parametrize("code", [9, "refused"])
def test_code_one_is_recorded_once_a_labelled_gap_is_declared(labelled, doubts, code):
    path = labelled([1, 0, 9], {0: "Usual care", 1: "Statin", 9: "Refused"})
    assert "na_values={'x': ['Refused']}" in doubts(read_table(path))
    frame = read_table(path, na_values={"x": code})
    assert frame["x"].cat.codes.tolist() == [1, 0, -1]
    assert json.loads(json.dumps(frame.attrs))["bayes_psmi"]["coded_one"] == {"x": "Statin"}


def test_a_partly_labelled_column_stays_numeric_with_a_warning(labelled, doubts):
    frame = read_table(labelled([40, 50, 90], {90: "90 or over"}))
    assert frame["x"].tolist() == [40, 50, 90]
    assert "90 = 90 or over" in doubts(frame)


def test_codes_that_share_a_label_stay_apart(labelled):
    x = read_table(labelled([1, 2, 3], {1: "A", 2: "Other", 3: "Other"}))["x"]
    assert x.tolist() == ["A", "Other (2)", "Other (3)"]


def test_every_code_whose_label_is_declared_a_gap_is_counted(labelled):
    frame = read_table(labelled([1, 8, 9], {1: "A", 8: "N/A", 9: "N/A"}), na_values="N/A")
    assert frame["x"].isna().tolist() == [False, True, True]
    assert "(2 cells)" in frame.attrs["bayes_psmi"]["notes"][0]["text"]


@pytest.mark.parametrize("label", ["N/A", "NA", "null", "."])
def test_a_labelled_code_stays_a_level_whatever_its_label(labelled, doubts, label):
    path = labelled([1, 2, 3, np.nan], {1: "Low", 2: "High", 3: label})
    frame = read_table(path)
    assert frame["x"].cat.codes.tolist() == [0, 1, 2, -1]
    assert f"has {label!r}, kept as a level" in doubts(frame)
    for confirmed in (label, 3):
        assert doubts(read_table(path, keep_values={"x": confirmed})) == ""


def test_a_code_that_the_file_declares_missing_is_not_kept_in_silence(save, doubts):
    options = {"missing_ranges": {"x": [9]}, "variable_value_labels": {"x": {1: "A", 9: "N/A"}}}
    frame = read_table(save("sav", {"x": [1.0, 9]}, **options), keep_values="N/A")
    assert "itself declares missing" in doubts(frame)


@pytest.mark.parametrize("suffix", WRITERS)
def test_detection_limits_are_read_from_every_format(save, suffix):
    path = save(suffix, {"x": ["< 5", "7.5", "", "12", ">=90.0"]})
    x = read_table(path, detection_limits="x")["x"]
    assert x.fillna("gap").tolist() == ["<5", 7.5, "gap", 12.0, ">=90"]


def test_a_detection_limit_may_be_the_label_of_a_code(labelled, doubts):
    path = labelled([-1, 7.5, 12], {-1: "<5"})
    assert "detection_limits=['x']" in doubts(read_table(path))
    assert read_table(path, detection_limits="x")["x"].tolist() == ["<5", 7.5, 12.0]


@pytest.mark.parametrize(("version", "order"), [(114, "<"), (114, ">"), (117, "<"), (118, "<")])
def test_a_stata_file_cut_in_its_labels_is_refused(tmp_path, version, order):
    path, data = tmp_path / "a.dta", pd.DataFrame({"x": pd.Categorical(["low", "high"] * 5)})
    data.to_stata(path, version=version, byteorder=order, write_index=False)
    whole = path.read_bytes()
    assert read_table(path)["x"].tolist() == data["x"].tolist()
    for lost in (1, 5, 30, 55):
        path.write_bytes(whole[:-lost])
        with pytest.raises(InputError, match="cut short"):
            read_table(path)


def test_an_old_stata_file_cut_just_before_its_labels_is_doubted(tmp_path, doubts):
    path = tmp_path / "a.dta"
    pd.DataFrame({"x": pd.Categorical(["low", "high"])}).to_stata(path, version=114)
    assert doubts(read_table(path)) == ""
    whole = path.read_bytes()
    path.write_bytes(whole[: whole.rindex(b"x\0") - 4])  # The labels' length, then their name.
    assert "'x' should have value labels" in doubts(read_table(path))


@pytest.mark.parametrize(("version", "columns"), [(5, 3), (8, 3), (8, 2)])
def test_a_transport_file_cut_between_records_is_refused(save, version, columns):
    """With three columns the cut falls within a row. With two, only the stated count shows it."""
    data = {name: np.arange(1.0, 41) for name in "abc"[:columns]}
    path = save("xpt", data, file_format_version=version)
    assert len(read_table(path)) == 40
    path.write_bytes(path.read_bytes()[:-160])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)


def test_a_transport_file_with_two_data_sets_is_refused(save):
    path = save("xpt", {"x": np.arange(10.0)}, file_format_version=5)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(InputError, match="several data sets"):
        read_table(path)


@pytest.mark.parametrize(
    ("cell", "kind", "options"),
    [
        ("a" * 1000, pa.string(), {}),
        ("a" * 1000, pa.dictionary(pa.int32(), pa.string()), {}),
        (b"a" * 1000, pa.binary(1000), {}),
        ("a" * 1000, pa.string(), {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}),
    ],
    ids=["dictionary", "factor", "fixed width", "shared starts"],
)
def test_parquet_text_counts_once_for_each_row(tmp_path, monkeypatch, cell, kind, options):
    path = tmp_path / "a.parquet"
    parquet.write_table(pa.table({"x": pa.array([cell] * 200, kind)}), path, **options)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 250_000)
    assert len(read_table(path)) == 200
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 150_000)
    monkeypatch.setattr(parquet.ParquetFile, "read", None)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(path)


def test_a_compressed_spss_file_counts_unpacked(save, monkeypatch):
    path = save("sav", {"x": ["a" * 200] * 1000}, compress=True)
    assert len(read_table(path)) == 1000
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacks to"):
        read_table(path)


def test_a_code_matches_its_single_precision_value(tmp_path):
    pd.DataFrame({"x": np.float32([22, 99.9])}).to_stata(tmp_path / "a.dta")
    assert read_table(tmp_path / "a.dta", na_values=99.9)["x"].isna().tolist() == [False, True]


def test_parquet_keeps_the_order_of_a_factor_and_reads_nullable_numbers(save):
    data = {
        "dose": pd.Categorical(["low", "high", "NA"], ["low", "high", "NA"], ordered=True),
        "n": pd.array([1, None, 3], dtype="Int64"),
        "price": [Decimal("1.25"), None, Decimal("2.00")],
        "alive": pd.array([True, None, False]),
    }
    frame = read_table(save("parquet", data))
    assert frame["dose"].dtype == pd.CategoricalDtype(["low", "high"], ordered=True)
    assert frame["dose"].cat.codes.tolist() == [0, 1, -1]
    np.testing.assert_array_equal(frame[["n", "price"]], [[1, 1.25], [np.nan, np.nan], [3, 2]])
    assert frame["alive"].tolist() == [True, pd.NA, False]


def test_a_nested_parquet_column_is_refused(save):
    with pytest.raises(InputError, match="'x' holds lists"):
        read_table(save("parquet", {"x": [[1], [2, 3]]}))


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt"])
def test_variable_labels_are_kept_for_the_columns_that_are_read(save, suffix):
    data = {"age": [50.0, 60], "n": [1.0, 2], "bmi": [22.5, 30]}
    labels = {"age": "Age at entry", "bmi": "Body mass index"}
    path = save(suffix, data, column_labels=labels)

    def found(**options):
        return read_table(path, **options).attrs["bayes_psmi"]

    assert found()["variable_labels"] == labels
    assert found(columns=["bmi", "n"])["variable_labels"] == {"bmi": "Body mass index"}
    assert "variable_labels" not in found(columns="n")
