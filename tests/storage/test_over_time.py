"""Saving and exporting a treatment that varies over time."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Binomial

import bayes_psmi as bp
from bayes_psmi.io.saved import names
from bayes_psmi.study.longitudinal import assembly

RULE = "=si élevé, 'x' > 0 {a} and a name that is long"
PLANS = {"never": 0, RULE: "marker > 0 or lag(treated) == 1", "late": [0, 1, 1], "always": 1}
TERMS = "age + marker + lag(treated)"
EVENT = {"outcome": "event", "time": "visit", "censoring": "marker + treated"}
SHORT = {"draws": 3, "chains": 1, "tune": 5, "thin": 1, "cores": 1, "progressbar": False}


def treatment(strategies=PLANS, **settings):
    return bp.TimeVarying("treated", "id", "visit", strategies, **settings)


def cohort(outcome="event", *, missing=False):
    data = bp.datasets.clinic(500, visits=3, outcome=outcome, missing=missing)
    if outcome == "event":
        data["event"] = data["event"].mask((data["event"] == 1) & (data["id"] % 3 == 0), 2)
        is_last = ~data["id"].duplicated(keep="last")
        data["event"] = data["event"].mask(is_last & (data["id"] % 17 == 0))
    return data.sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def imputed():
    """With shuffled rows, skipped visits, a criterion on imputed values and a competing event."""
    data = cohort(missing=True)
    goes_on = data.groupby("id")["visit"].transform("max") == 2
    data = data[~(goes_on & (data["visit"] == 1) & (data["id"] % 10 == 0))]
    eligible = {"Older": "age > 40", "Not low": "marker > -1.5"}
    return bp.analyze(
        data, treatment(), confounders=TERMS, event=1, eligible=eligible, **EVENT, **SHORT
    )


def test_it_comes_back_whole(imputed, tmp_path):
    loaded = bp.load(bp.save(imputed, tmp_path / "a.nc"))
    assert repr(loaded) == repr(imputed)
    assert loaded.notes == imputed.notes
    pd.testing.assert_frame_equal(loaded.study.data, imputed.study.data)
    pd.testing.assert_frame_equal(loaded.flow(), imputed.flow())
    pd.testing.assert_frame_equal(bp.survival_curves(loaded), bp.survival_curves(imputed))
    assert loaded.draws.identical(imputed.draws)
    np.testing.assert_allclose(loaded.weights(), imputed.weights())
    model = {"strategies": {"z": 1, "a": 0}, "model": "cumsum(treated)", "numerator": "visit"}
    for changes in ({}, {"pooled": False, "horizon": 1}, model):
        expected = imputed.reestimate(**changes)
        pd.testing.assert_frame_equal(loaded.reestimate(**changes).summary(), expected.summary())
        again = bp.load(bp.save(expected, tmp_path / "b.nc"))
        pd.testing.assert_frame_equal(again.reestimate().summary(), expected.summary())


def test_a_release_without_it_refuses_the_file(imputed, tmp_path, monkeypatch):
    path = bp.save(imputed, tmp_path / "a.nc")
    monkeypatch.setattr(names, "TREATMENTS", ("two_arms", "arms", "dose"))
    with pytest.raises(bp.InputError, match="kind of treatment 'time_varying'"):
        bp.load(path)


def test_a_release_that_reads_the_table_otherwise_refuses_the_file(tmp_path, monkeypatch):
    result = bp.analyze(cohort("score"), treatment(None), "score", TERMS)
    path = bp.save(result, tmp_path / "a.nc")
    monkeypatch.setattr(assembly, "absorbing_levels", lambda *_: (1.0,))
    with pytest.raises(bp.InputError, match="study/over_time/absorbing"):
        bp.load(path)


def exported(result, path, says):
    with pytest.warns(bp.AnalysisWarning) as raised:
        bp.export(result, path)
    assert any(says in str(each.message) for each in raised)
    read = {".csv": pd.read_csv, ".dta": pd.read_stata, ".xlsx": pd.read_excel}
    return read.get(path.suffix, pd.read_parquet)(path)


def product_limit(rows):
    by_visit = rows.pivot_table("weight", "visit", "analysed_outcome", "sum", fill_value=0)
    hazards = by_visit.div(by_visit.sum(axis=1), axis=0)
    return (hazards[0].cumprod().shift(fill_value=1) * hazards[1]).sum()


def one_mean(rows):
    rows = rows[(rows["analysed_outcome"] > 0) | (rows["visit"] == 2)]
    return np.average(rows["analysed_outcome"] == 1, weights=rows["weight"])


def final_mean(rows):
    return np.average(rows["analysed_outcome"], weights=rows["weight"])


def assert_reproduces(result, table, estimate):
    number, summary = table.columns[0], result.summary().loc["MIte"]
    table = table[table[number] > 0].dropna(subset="analysed_outcome")
    each = [
        [estimate(rows) for _, rows in table[table[column] == 1].groupby(number)]
        for column in table.filter(like="follows_")
    ]
    np.testing.assert_allclose(np.transpose(each), result.draws["parameter"][0], rtol=1e-9)
    difference = summary.loc["always vs never", "estimate"].iloc[0]
    assert np.mean(each[-1]) - np.mean(each[0]) == pytest.approx(difference, rel=1e-9)


@pytest.mark.parametrize("ending", ["csv", "dta", "parquet", "xlsx"])
def test_each_format_gives_the_risks(imputed, tmp_path, ending):
    table = exported(imputed, tmp_path / f"a.{ending}", "product-limit")
    assert len(table) == 4 * len(imputed.study.data)
    assert not table.duplicated([table.columns[0], "id", "visit"]).any()
    assert not table.loc[table["analysed_outcome"].isna(), "weight"].any()
    assert ending != "dta" or max(map(len, table.columns)) <= 29
    assert_reproduces(imputed, table, product_limit)


@pytest.mark.parametrize(
    ("changes", "says", "estimate"),
    [
        ({"pooled": False}, "one weighted mean", one_mean),
        ({"numerator": "lag(treated)", "truncate": 0.9}, "without numerator", product_limit),
    ],
)
def test_the_warning_names_the_form_that_gives_them(imputed, tmp_path, changes, says, estimate):
    result = imputed.reestimate(**changes)
    assert_reproduces(result, exported(result, tmp_path / "a.csv", says), estimate)


def test_a_final_outcome_is_a_weighted_mean(tmp_path):
    data = cohort("score", missing=True)
    data["score"] = data["score"].mask(data["id"] % 9 == 0)
    result = bp.analyze(data, treatment(), "score", TERMS, censoring="marker", **SHORT)
    assert_reproduces(result, exported(result, tmp_path / "a.csv", "weighted mean"), final_mean)


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_a_structural_model_is_a_weighted_regression(tmp_path):
    given = treatment(None, numerator="lag(treated)", model="cumsum(treated) + visit")
    result = bp.analyze(cohort(), given, confounders=TERMS, event=1, variance="fixed", **EVENT)
    table = exported(result, tmp_path / "a.csv", "weighted regression").query("`.imp` == 1")
    table = table.assign(total=table.groupby("id")["treated"].cumsum())
    table = table.dropna(subset="analysed_outcome").eval("y = 1 * (analysed_outcome == 1)")
    model = smf.glm("y ~ total + visit", table, family=Binomial(), var_weights=table["weight"])
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": table["id"], "use_correction": False})
    expected = result.model_coefficients()[["estimate", "se"]]
    np.testing.assert_allclose(np.transpose([fit.params, fit.bse]), expected, rtol=1e-6)


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")
def test_the_guides_r_code_gives_the_risk_difference(imputed, tmp_path):
    guide = (Path(__file__).parents[2] / "docs/guides/save-and-export.md").read_text()
    code = next(x for x in re.findall(r"(?s)```r\n(.*?)```", guide) if "visits.csv" in x)
    bp.export(imputed, tmp_path / "visits.csv")
    (tmp_path / "a.R").write_text(f"options(digits = 12)\n{code}")
    printed = subprocess.check_output(["Rscript", "a.R"], cwd=tmp_path, text=True)
    expected = imputed.summary().loc[("MIte", "always vs never", "RD"), "estimate"]
    assert float(printed.split()[-1]) == pytest.approx(expected, rel=1e-9)
