"""Sensitivity analyses, subgroups, regressions, exports and the report's options."""

import os
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.reporting import document
from tests.cli.printed import assert_rows_equal, estimates, strict_json, words
from tests.cohorts import paper_cohort, with_gaps

ROLES = ["analyze", "cohort.csv", "--treatment", "z", "--outcome", "y"]
RUNNING = ["--cores", 1, "--no-progressbar"]
SAMPLING = ["--draws", 10, "--chains", 1, "--tune", 10, "--thin", 1, "--random-seed", 1, *RUNNING]
GAPS = [*ROLES, "--confounders", "x1,x2,x3", "--no-flexible", *SAMPLING]
COMPLETE = [*ROLES, "--confounders", "x2"]
STAGES = ["mild", "moderate", "advanced"]


@pytest.fixture(autouse=True)
def cohort(tmp_path):
    data, rng = paper_cohort(200).round(3), np.random.default_rng(1)
    data = data.assign(
        sex=rng.choice(["f", "m"], 200),
        height=rng.normal(170, 9, 200).round(1),
        stage=rng.choice(STAGES, 200),
        grade=rng.choice([1, 2, 3], 200),
    )
    with_gaps(data, "stage", "grade").to_csv(tmp_path / "cohort.csv", index=False)


@pytest.fixture
def reported(monkeypatch):
    """The keywords of each call of ``bp.report``, which writes nothing."""
    calls = []
    monkeypatch.setattr(document, "report", lambda _, path, **given: calls.append(given) or path)
    return calls


def test_every_further_analysis_has_the_numbers_of_the_library(run, reported):
    further = [
        *("--e-value", "--power-scaling", "--alphas", "0.8,1.25", "--prior-sensitivity"),
        *("--prior-sets", "tight:coefficients=Normal(sigma=0.5)", "--json"),
        *("--delta-sensitivity", "x1=-1,2;arm=treated", "--delta-sensitivity", "x3=1"),
        *("--subgroups", "sex", "--subgroups", "x3;score=pooled", "--report", "a.html"),
        *("--regressions", "y ~ z + height;family=poisson;exponentiate=true"),
    ]
    done = run(*GAPS, "--draws", 50, *further, "--save", "a.nc")
    assert done.code == 0, done.err
    found, result = strict_json(done.out), bp.load("a.nc")
    tight = {"tight": bp.Priors(coefficients=bp.Prior("Normal", sigma=0.5))}
    expected = {
        "sensitivity": [
            bp.delta_sensitivity(result, "x1", [-1, 2], arm="treated"),
            bp.delta_sensitivity(result, "x3", [1]),
            bp.e_value(result),
            bp.power_scaling(result, [0.8, 1.25]),
            bp.prior_sensitivity(result, tight, cores=1, progressbar=False),
        ],
        "subgroups": [bp.subgroups(result, "sex"), bp.subgroups(result, "x3", "pooled")],
        "regressions": [bp.regress(result, "y ~ z + height", family="poisson", exponentiate=True)],
    }
    for group, analyses in expected.items():
        for entry, passed, own in zip(found[group], reported[0][group], analyses, strict=True):
            assert_rows_equal(entry["estimates"], own.summary())
            pd.testing.assert_frame_equal(passed.summary(), own.summary())
    assert_rows_equal(found["subgroups"][0]["interaction"], expected["subgroups"][0].interaction())
    assert found["sensitivity"][2]["estimate"] == expected["sensitivity"][2].estimate
    assert found["failures"] == []
    assert strict_json(run("report", "a.nc", *further, *RUNNING).out) == found


def test_further_analyses_are_printed_and_change_no_main_number(run):
    further = ["--subgroups", "sex", "--regressions", "z * x2", "--e-value"]
    done = run(*GAPS, *further, "--delta-sensitivity", "x1=Normal(mu=1, sigma=1)")
    assert done.code == 0, done.err
    assert done.out.startswith(run(*GAPS).out)
    printed = words(done.out + done.err)
    for text in ("on y by sex", "z:x2", "(E-value)", "With delta drawn from Normal(mu=1, sigma=1)"):
        assert text in printed
    assert printed.count("too few values of delta are drawn from its prior") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--subgroups", "sexx"], "Did you mean 'sex'"),
        (["--subgroups", "height"], "the treatment by --regressions."),
        (["--subgroups", "stage"], "has missing values that were not imputed"),
        (["--subgroups", "sex;score=both"], "score='both' is not known"),
        (["--regressions", "x2 ~ z"], "must be the study's outcome"),
        (["--regressions", "y ~ z + log(sex)"], "'sex'"),
        (["--regressions", "y ~ z;family=gaussian;exponentiate=true"], "needs a log or logit"),
        (["--delta-sensitivity", "x2=1"], "has no missing values"),
        (["--delta-sensitivity", "x1=nan"], "finite numbers"),
        (["--delta-sensitivity", "x1=1;arm=placebo"], "is not an arm"),
        (["--delta-sensitivity", "x3=1;scale=units"], "no units"),
        (["--confounders", "stage", "--delta-sensitivity", "stage=1"], "order with --levels"),
        (["--power-scaling", "--alphas", "0,2"], "--alphas must be above 0"),
        (["--alphas", "2"], "Add --power-scaling"),
        (["--prior-sensitivity", "--prior-sets", "a:y~age=Normal(sigma=1)"], "'age'"),
        (["--title", "Statins"], "Add --report"),
        (["--report", "a.html", "--min-count", 1], "--min-count must be a whole number"),
        (["--report", "a.html", "--min-count", 150], "An arm has fewer than 150 rows"),
        (["--report", "a.html", "--labels", "x11=Age"], "Did you mean 'x1'"),
        (["--report", "a.html", "--labels", "z:2=Drug"], "which the column never holds"),
        (["--levels", "stage=mild,moderate,advanced"], "not a column of this analysis"),
        (["--auxiliary", "stage", "--levels", "stage=mild,moderate,late"], "out 'advanced'"),
        (["--auxiliary", "grade", "--levels", "grade=1,2,3,1.0"], "twice"),
    ],
)
def test_what_cannot_work_is_refused_before_the_analysis(run, monkeypatch, arguments, message):
    monkeypatch.setattr(bp, "analyze", lambda *_, **__: pytest.fail("It ran."), raising=False)
    done = run(*GAPS, *arguments)
    assert (done.code, done.out, os.listdir()) == (1, "", ["cohort.csv"])
    assert message in done.err


def test_a_saved_result_says_how_to_keep_a_column_that_it_lacks(run):
    run(*COMPLETE, "--save", "a.nc")
    done = run("report", "a.nc", "--subgroups", "sex")
    assert (done.code, done.out) == (1, "")
    assert "analyse again with --columns sex." in done.err
    assert "no missing values to impute" in run("report", "a.nc", "--prior-sensitivity").err


@pytest.mark.parametrize("error", [bp.InputError("No fit."), ZeroDivisionError("No fit.")])
def test_a_failed_analysis_costs_nothing_else(run, monkeypatch, reported, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(bp, "subgroups", fail, raising=False)
    outputs = ["--save", "a.nc", "--report", "a.html", "--json"]
    done = run(*COMPLETE, "--subgroups", "sex", "--e-value", *outputs)
    found = strict_json(done.out)
    assert (done.code, found["subgroups"], len(found["sensitivity"])) == (1, [], 1)
    [failure] = found["failures"]
    assert failure.startswith("--subgroups 'sex' failed.")
    assert done.err.endswith(f"without the analysis that failed\nError: {failure}\n")
    assert [set(keywords) for keywords in reported] == [{"sensitivity"}]
    assert_rows_equal(found["estimates"], bp.load("a.nc").summary())


def test_ctrl_c_in_a_further_analysis_keeps_the_result(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(bp, "e_value", interrupt, raising=False)
    done = run(*COMPLETE, "--e-value", "--save", "a.nc", "--json")
    found = strict_json(done.out)
    assert (done.code, len(found["failures"])) == (130, 1)
    assert_rows_equal(found["estimates"], bp.load("a.nc").summary())


def test_a_word_report_has_the_labels_and_the_sensitivity_analysis(run):
    labels = ["--labels", "x2=Frailty, at entry", "--labels", "z:0=Usual", "--labels", "z:1=Statin"]
    done = run(*COMPLETE, "--report", "a.docx", "--e-value", "--min-count", 5, *labels)
    assert done.code == 0, done.err
    text = "".join(docx.Document("a.docx").element.xpath("//w:t/text()"))
    assert all(part in text for part in ("Frailty, at entry", "Statin", "E-value"))


def test_the_least_count_reaches_the_report(run, reported):
    run(*COMPLETE, "--report", "a.html", "--min-count", 5)
    assert reported == [{"min_count": 5}]


def test_the_report_holds_subgroups_and_regressions(run):
    done = run(*COMPLETE, "--subgroups", "sex", "--regressions", "z + height", "--report", "a.html")
    assert done.code == 0, done.err
    text = Path("a.html").read_text(encoding="utf-8")
    assert "interaction" in text
    assert "height" in text


def test_the_export_is_that_of_the_library(run):
    done = run(*GAPS, "--export", "a.csv", "--export-style", "stata", "--save", "a.nc")
    assert done.code == 0, done.err
    expected = bp.export(bp.load("a.nc"), "b.csv", style="stata")
    assert Path("a.csv").read_bytes() == expected.read_bytes()


def test_the_order_of_levels_is_that_of_an_ordered_categorical(run):
    orders = ["--levels", f"stage={','.join(STAGES)}", "--levels", "grade=3,1,2"]
    done = run(*ROLES, "--confounders", "stage,grade", *orders, *SAMPLING, "--json")
    data = pd.read_csv("cohort.csv")
    for name, levels in {"stage": STAGES, "grade": [3, 1, 2]}.items():
        data[name] = pd.Categorical(data[name], levels, ordered=True)
    options = {"draws": 10, "chains": 1, "tune": 10, "thin": 1, "progressbar": False}
    expected = bp.analyze(data, "z", "y", ["stage", "grade"], random_seed=1, **options).summary()
    np.testing.assert_allclose(estimates(done)["estimate"], expected["estimate"], rtol=1e-9)


def test_a_listed_level_is_not_read_as_missing(run):
    data = pd.read_csv("cohort.csv")
    data.assign(stage=data.stage.fillna("null")).to_csv("cohort.csv", index=False)
    order = ["null", *STAGES]
    levels = ["--levels", f"stage={','.join(order)}"]
    done = run(*ROLES, "--confounders", "stage", *levels, "--save", "a.nc")
    assert done.code == 0, done.err
    study = bp.load("a.nc").study
    assert (study.missing, study.data["stage"].cat.categories.tolist()) == ({}, order)
