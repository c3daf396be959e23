import csv
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import statsmodels.api as sm

import bayes_psmi as bp
from bayes_psmi.io.exports import spreadsheets, stata
from bayes_psmi.io.exports.exporting import export
from tests.cohorts import ROLES, estimate_on, paper_cohort
from tests.storage.samples import later_columns, odd_columns, result_of, with_unused

READERS = {
    ".csv": pd.read_csv,
    ".dta": lambda path: pyreadstat.read_dta(path)[0].astype(float),
    ".parquet": pd.read_parquet,
    ".xlsx": pd.read_excel,
}


@pytest.mark.parametrize(
    ("suffix", "style", "imp", "row"),
    [
        (".csv", None, ".imp", ".id"),
        (".csv", "stata", "mi_m", "mi_id"),
        (".dta", None, "mi_m", "mi_id"),
        (".parquet", "mice", ".imp", ".id"),
        (".xlsx", "mice", ".imp", ".id"),
    ],
)
def test_the_original_comes_first_then_each_completed_set_with_its_weights(
    tmp_path, suffix, style, imp, row
):
    data = paper_cohort(60)
    result = result_of(data)
    with warnings.catch_warnings(action="error"):
        path = export(result, tmp_path / f"long{suffix}", style=style)
    long = READERS[suffix](path)
    assert list(long) == [imp, row, *data, "weight"]
    assert long[imp].tolist() == np.repeat(range(4), 60).tolist()
    assert long[row].tolist() == [*range(1, 61)] * 4
    original, *completed = (part for _, part in long.groupby(imp))
    np.testing.assert_allclose(original[list(data)], data, rtol=1e-13)
    assert original["weight"].isna().all()
    for k, part in enumerate(completed):
        np.testing.assert_allclose(part[list(data)], result.imputations.completed(k), rtol=1e-13)
        score = sm.Logit(part.z, sm.add_constant(part[ROLES["confounders"]])).fit(disp=0).predict()
        expected = np.where(part.z, 1 / score, 1 / (1 - score))
        np.testing.assert_allclose(part["weight"], expected, rtol=1e-6)


def test_each_chains_weights_stay_with_its_imputations(sampled, tmp_path):
    data = sampled.study.data.drop(columns=list(odd_columns(1)))
    study = bp.Study(data, "arm", "y", ["normal", "age"], treated="Ärztin")
    posterior = sampled.idata["posterior"].to_dataset()[["normal_unobserved"]]
    result = bp.estimate(bp.Imputations.from_idata(study, posterior))
    long = pd.read_csv(export(result, tmp_path / "long.csv")).query("`.imp` > 0")
    assert long["patient"].tolist() == data.index.tolist() * 50
    treated = long[long.arm == "Ärztin"].groupby(".imp")
    means = [np.average(part.y, weights=part.weight) for _, part in treated]
    np.testing.assert_allclose(means, result.draws["estimate"].sel(measure="mu1").values.ravel())


def test_clashing_names_are_changed_openly_and_no_column_is_lost(tmp_path):
    extra = pd.DataFrame([[70, 8, 9, 1, 2]], columns=["weight", ".imp", ".imp_2", "a", "a"])
    with pytest.warns(bp.AnalysisWarning) as caught:
        long = pd.read_csv(export(with_unused(extra), tmp_path / "long.csv"))
    said = " ".join(str(warning.message) for warning in caught)
    assert "exported as 'iptw'" in said
    assert "'a' as 'a_2'" in said
    assert "'.imp' as '.imp_3'" in said
    assert long.loc[0, ["weight", ".imp", ".imp_3", ".imp_2", "a", "a_2"]].tolist() == [
        70,
        0,
        8,
        9,
        1,
        2,
    ]
    assert long["iptw"].iloc[-1] > 1


def test_names_that_stata_refuses_are_changed_and_kept_as_labels(tmp_path):
    names = {
        "blood pressure": "blood_pressure_2",
        "blood_pressure": "blood_pressure",
        "1st": "v_1st",
        "if": "v_if",
        "_mi_m": "v__mi_m",
        "größe µ": "größe__",
        "x" * 40: "x" * 32,
        "x" * 41: "x" * 30 + "_2",
    }
    result = with_unused(pd.DataFrame([range(len(names))], columns=list(names)))
    with pytest.warns(bp.AnalysisWarning, match="'1st' as 'v_1st'"):
        long, meta = pyreadstat.read_dta(export(result, tmp_path / "long.dta"))
    assert long.loc[0, list(names.values())].tolist() == list(range(len(names)))
    assert meta.column_names_to_labels["blood_pressure_2"] == "blood pressure"


def test_stata_gets_labelled_numbers_with_the_treated_as_one(tmp_path):
    data = paper_cohort(60)
    labelled = data.assign(z=data.z.map({1: "A", 0: "B"}), x3=data.x3.map({0: "nei", 1: "på"}))
    labelled["number"] = 2**60 + np.arange(60)
    result = result_of(labelled, ROLES | {"treated": "A"})
    with pytest.warns(bp.AnalysisWarning, match="'number': they are now text"):
        long, meta = pyreadstat.read_dta(export(result, tmp_path / "long.dta"))
    np.testing.assert_array_equal(long[["z", "x3"]][:60].astype(float), data[["z", "x3"]])
    assert meta.variable_value_labels == {"z": {0: "B", 1: "A"}, "x3": {0: "nei", 1: "på"}}
    assert long["number"][1] == str(2**60 + 1)


FORMULAS = ["=1+1", "'=1+1", "@SUM(A1)", "-1+A1", "+cmd|x", "\t=1"]
HARMLESS = ["-", "+", "-1.5", "a=b", "'tis", "#N/A"]


def test_csv_guards_text_that_a_spreadsheet_would_run_and_says_so(tmp_path):
    result = with_unused(pd.DataFrame({"=name": FORMULAS + HARMLESS, "number": -1.5}))
    with pytest.warns(bp.AnalysisWarning, match="'=name'.*leading apostrophe"):
        path = export(result, tmp_path / "long.csv")
    with path.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["'=name"] for row in rows[:12]] == [f"'{text}" for text in FORMULAS] + HARMLESS
    assert rows[0]["number"] == "-1.5"


def test_csv_warns_of_a_level_that_r_would_read_as_missing(tmp_path):
    result = with_unused(pd.DataFrame({"region": ["NA", "EU"]}))
    with pytest.warns(bp.AnalysisWarning, match="'region', the text 'NA'"):
        export(result, tmp_path / "long.csv")


def test_xlsx_holds_text_as_text_unchanged(tmp_path):
    result = with_unused(pd.DataFrame({"=name": FORMULAS + HARMLESS}))
    cells = openpyxl.load_workbook(export(result, tmp_path / "long.xlsx")).active["H"][:13]
    assert [cell.value for cell in cells] == ["=name", *FORMULAS, *HARMLESS]
    assert {cell.data_type for cell in cells} == {"s"}


@pytest.mark.parametrize("suffix", READERS)
def test_every_dtype_is_exported(tmp_path, suffix):
    extra = odd_columns(6).join(later_columns()).drop(columns=["object text", "arrow lists"])
    path = export(with_unused(extra), tmp_path / f"long{suffix}")
    long = pd.read_stata(path) if suffix == ".dta" else READERS[suffix](path)
    assert long.shape == (240, 8 + extra.shape[1])
    assert long["string"][61] == "größe 😀"
    assert long["ordered"][61] == "high"
    assert long["coded"][61] == 10
    assert pd.Timestamp(long["dates"][60]) == pd.Timestamp("2020-03-29")


def test_stata_gets_dates_as_days_and_times_as_milliseconds(tmp_path):
    days = pd.Series(pd.to_datetime(["2020-01-01", None, "1959-12-31"]))
    extra = pd.DataFrame({"day": days, "moment": days + pd.Timedelta(seconds=1)})
    long = pd.read_stata(export(with_unused(extra), tmp_path / "long.dta"), convert_dates=False)
    np.testing.assert_array_equal(long["day"][:3], [21915, np.nan, -1])
    assert long["moment"][0] == 21915 * 86_400_000 + 1000


@pytest.mark.parametrize("dtype", ["Int64", object])
@pytest.mark.parametrize("suffix", READERS)
def test_fractions_imputed_in_a_column_of_whole_numbers_are_kept(tmp_path, suffix, dtype):
    data = paper_cohort(60).drop(columns="x3")
    data["x1"] = (10 * data.x1).round().astype("Int64").astype(dtype)
    frames = [data.assign(x1=data.x1.astype("Float64").fillna(value)) for value in (1, 2.5)]
    result = estimate_on(data, frames, ROLES | {"confounders": ["x1", "x2"]})
    long = READERS[suffix](export(result, tmp_path / f"long{suffix}"))
    assert long["x1"][120:].tolist() == frames[1]["x1"].tolist()


def test_what_cannot_be_exported_is_refused_and_leaves_no_file(tmp_path, monkeypatch):
    result = with_unused(odd_columns(6)[["object text"]])
    monkeypatch.setattr(spreadsheets, "_EXCEL_ROWS", 239)
    for name, style, message in [
        ("long.sav", None, "The endings are"),
        ("long.csv", "spss", "'mice' and 'stata'"),
        ("long.dta", "mice", 'Use style="stata"'),
        ("long.xlsx", None, "has 240 rows"),
        ("long.csv", None, "not valid Unicode"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            export(result, tmp_path / name, style=style)
    assert not list(tmp_path.iterdir())


def test_imputed_names_leave_room_for_what_statas_mi_adds(tmp_path):
    first, second, complete = "a" * 30, "a" * 31, "b" * 32
    data = paper_cohort(60).rename(columns={"x1": first, "x3": second, "x2": complete})
    result = result_of(data, ROLES | {"confounders": [first, complete, second]})
    with pytest.warns(bp.AnalysisWarning, match="are changed"):
        long, meta = pyreadstat.read_dta(export(result, tmp_path / "long.dta"))
    renamed = {meta.column_names_to_labels[name]: name for name in long if name.startswith("a")}
    assert renamed == {first: "a" * 29, second: "a" * 27 + "_2"}
    np.testing.assert_allclose(long[renamed[first]][:60], data[first])
    assert complete in long


def test_more_imputations_than_statas_mi_takes_are_kept_with_a_warning(tmp_path, monkeypatch):
    result = result_of(paper_cohort(60))
    monkeypatch.setattr(stata, "_MOST_IMPUTATIONS", 2)
    with pytest.warns(bp.AnalysisWarning, match="this file has 3.*keep if mi_m <= 2"):
        path = export(result, tmp_path / "long.csv", style="stata")
    assert pd.read_csv(path)["mi_m"].max() == 3
    monkeypatch.setattr(stata, "_MOST_IMPUTATIONS", 3)
    with warnings.catch_warnings(action="error"):
        export(result, tmp_path / "long.dta")
