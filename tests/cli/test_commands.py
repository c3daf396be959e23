import inspect
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import bayes_psmi as bp
from bayes_psmi.cli import app
from bayes_psmi.cli.options import complete
from bayes_psmi.io.saved.saving import load
from bayes_psmi.reporting import document
from bayes_psmi.results.result import analysis_of
from tests.cli.printed import estimates, strict_json
from tests.cohorts import ROLES, below_limit, paper_cohort, smoking_cohort, with_gaps

ANALYZE = ["analyze", "cohort.csv", "--treatment", "z", "--outcome", "y"]
PLAIN = [*ANALYZE, "--confounders", "x1,x2,x3"]


@pytest.fixture(autouse=True)
def cohort(tmp_path):
    """Without gaps, so that most tests need no sampling. The stray column cannot be read."""
    data = paper_cohort(150, gaps=False).round(3)
    data.assign(stray=[*range(149), "<18"]).to_csv(tmp_path / "cohort.csv", index=False)
    return data


def test_it_offers_every_option_of_analyze_and_read_table_with_the_same_default():
    offered = {p.opts[0]: p.default for p in typer.main.get_command(app).commands["analyze"].params}
    options = {
        name: parameter.default
        for function in (bp.analyze, bp.read_table)
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    assert complete({})["weighting"] == options["weighting"]
    for name, default in (options | {"weighting": None}).items():
        assert offered[f"--{name.replace('_', '-')}"] == (None if default == () else default)


def test_a_level_spelled_like_a_gap_can_be_kept(run, cohort):
    data = cohort.assign(x3=cohort.x3.map({0: "null", 1: "present"}))
    data.to_csv("cohort.csv", index=False)
    found = estimates(run(*PLAIN, "--keep-values", "x3=null", "--json"))
    expected = bp.analyze(cohort, **ROLES).summary()
    np.testing.assert_allclose(found.loc[expected.index, "estimate"], expected["estimate"])


def test_with_every_option_it_gives_the_numbers_of_the_library(run):
    data = paper_cohort(150).round(3).assign(extra=1, lab=np.arange(150) % 7 / 2)
    data["z"], data["y"] = data.z.map({0: "Ø", 1: "B"}), data.y + 1
    data["x1"] = data.x1.fillna(999)
    text = data.to_csv(sep=";", decimal=",", index=False)
    Path("cohort.csv").write_text(f"A title\n{text}A footnote\n", encoding="cp1252")
    done = run(
        *PLAIN,
        *("--auxiliary", "lab", "--treated", "Ø", "--event", "1", "--families", "lab=normal"),
        *("--priors", "coefficients=Normal(sigma=0.5)", "--no-include-outcome", "--draws", 5),
        *("--chains", 2, "--tune", 20, "--thin", 2, "--cores", 1, "--sampler", "auto"),
        *("--random-seed", 3, "--no-progressbar", "--estimand", "ATT", "--variance", "fixed"),
        *("--truncate", 0.9, "--ci-prob", 0.8, "--na-values", "x1=999", "--columns", "extra"),
        *("--text-columns", "x3", "--encoding", "cp1252", "--delimiter", ";", "--decimal", ","),
        *("--header-row", 2, "--skip-rows", 153, "--json", "--save", "out.nc"),
    )
    expected = bp.analyze(
        data.assign(x1=data.x1.replace(999, np.nan), x3=data.x3.astype("category")),
        **ROLES,
        auxiliary=["lab"],
        treated="Ø",
        event=1,
        families={"lab": "normal"},
        priors=bp.Priors(coefficients=bp.Prior("Normal", sigma=0.5)),
        include_outcome=False,
        draws=5,
        chains=2,
        tune=20,
        thin=2,
        random_seed=3,
        progressbar=False,
        estimand="ATT",
        variance="fixed",
        truncate=0.9,
        ci_prob=0.8,
    ).summary()
    assert np.isinf(expected["df"]).any()
    np.testing.assert_allclose(estimates(done), expected.replace(np.inf, np.nan), rtol=1e-9)
    assert estimates(done).index.tolist() == expected.index.tolist()
    assert done.err.count("Use --include-outcome for a result") == 1
    saved = load("out.nc")
    np.testing.assert_allclose(saved.summary(), expected, rtol=1e-9)
    assert "extra" in saved.study.data


@pytest.mark.parametrize(
    ("arguments", "confounders"),
    [
        (["x1 + ns(x2, df=2)"], "x1 + ns(x2, df=2)"),
        (["x1+x2"], ["x1", "x2"]),
        (["x1, blood pressure"], ["x1", "blood pressure"]),
        (["x1", "--confounders", "x2"], ["x1", "x2"]),
        (["blood pressure"], ["blood pressure"]),
        (["x1-x2"], ["x1-x2"]),
    ],
)
def test_confounders_are_a_list_a_name_or_a_formula(run, cohort, arguments, confounders):
    data = cohort.assign(**{"blood pressure": cohort.x3 + 120, "x1-x2": cohort.x2.abs()})
    data.to_csv("cohort.csv", index=False)
    found = estimates(run(*ANALYZE, "--json", "--confounders", *arguments))
    expected = bp.analyze(data, "z", "y", confounders).summary()
    np.testing.assert_allclose(found["estimate"], expected["estimate"])


def test_the_sheet_is_chosen_by_name_or_position(run, cohort):
    with pd.ExcelWriter("cohort.xlsx") as book:
        cohort.to_excel(book, sheet_name="all", index=False)
        cohort[:100].to_excel(book, sheet_name="2020", index=False)
    for sheet in ("2020", "2"):
        done = run("analyze", "cohort.xlsx", *PLAIN[2:], "--json", "--sheet", sheet)
        assert strict_json(done.out)["rows"] == 100


def test_each_warning_is_printed_once_with_a_remedy_to_type(run, cohort):
    cohort.loc[0, "x1"] = 999
    cohort.assign(other=cohort.x1).to_csv("cohort.csv", index=False)
    done = run(*PLAIN, "--columns", "other")
    printed = " ".join((done.out + done.err).split())
    assert done.code == 0
    assert printed.count("Column 'x1' has 999") == printed.count("Column 'other' has 999") == 1
    assert "values x1=999." in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--confounders", "x11"], "Did you mean 'x1'"),
        (["--confounders", "x1 + x11"], "Did you mean 'x1'"),
        (["--confounders", ""], "No confounders"),
        (["--confounders", "x1,stray"], "--text-columns stray"),
        (["--confounders", "x1", "--estimand", "ATX"], "--estimand ATX is not known"),
        (["--confounders", "x1", "--skip-rows", "two"], "row numbers"),
        (["--confounders", "x1", "--families", "normal"], "COLUMN=FAMILY"),
        (["--confounders", "x1", "--title", "Mine"], "Add --report"),
    ],
)
def test_bad_input_ends_in_one_message(run, arguments, message):
    done = run(*ANALYZE, "--json", *arguments)
    assert (done.code, done.out) == (1, "")
    assert done.err.startswith("Error: ")
    assert done.err.count("\n") == 1
    assert message in done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--save", "./cohort.csv"], "is the input file"),
        (["--report", "alias.html"], "is the input file"),
        (["--save", "out", "--report", "out"], "also the file of --save"),
        (["--save", "other.dta"], "named like a data file"),
        (["--report", "absent/out.html"], "there is no folder"),
        (["--save", "out.docx"], "named like a document"),
        (["--report", "out.pdf"], "named like a document"),
        (["--export", "cohort.csv"], "is the input file"),
        (["--export", "out.sav"], "The endings are"),
        (["--export", "out.dta", "--export-style", "mice"], "needs --export-style stata"),
        (["--export", "out.csv", "--export-style", "sas"], "--export-style sas is not known"),
        (["--write-toml", "notes.txt"], "must have the ending .toml"),
        (["--save", "."], "it is a folder"),
    ],
)
def test_a_bad_output_path_is_refused_before_the_analysis(run, monkeypatch, arguments, message):
    os.link("cohort.csv", "alias.html")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    monkeypatch.setattr(bp, "analyze", lambda *_, **__: pytest.fail("It ran."), raising=False)
    done = run(*PLAIN, *arguments)
    assert done.code == 1
    assert message in done.err
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_ctrl_c_ends_quietly_and_writes_nothing(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(bp, "analyze", interrupt, raising=False)
    done = run(*PLAIN, "--save", "out.nc")
    assert (done.code, done.out) == (130, "")
    assert os.listdir() == ["cohort.csv"]


def test_a_report_that_fails_costs_neither_the_answer_nor_the_saved_result(run, monkeypatch):
    def fail(*_, **__):
        raise OSError("The disk is full.")

    monkeypatch.setattr(document, "report", fail)
    done = run(*PLAIN, "--save", "out.nc", "--report", "out.html")
    assert (done.code, done.err) == (1, "Error: The report was not written. The disk is full.\n")
    assert "Effect of z = 1" in done.out
    assert len(load("out.nc").study.data) == 150


def test_a_saved_result_gives_the_same_answer_and_report(run):
    first = run(*PLAIN, "--json", "--save", "out.nc", "--report", "first.html", "--title", "Mine")
    second = run("report", "out.nc", "--json", "--title", "Mine")
    assert (first.code, second.code, second.out) == (0, 0, first.out)
    assert "out.html" in second.err
    assert b"Mine" in Path("out.html").read_bytes()
    assert Path("out.html").read_bytes() == Path("first.html").read_bytes()
    assert "is the input file" in run("report", "out.nc", "--report", "out.nc").err
    assert "not a result saved by" in run("report", "cohort.csv").err


def test_the_demo_says_where_its_report_is(run, monkeypatch):
    asked = []
    monkeypatch.setattr(document, "report", lambda *given: asked.append(given) or given[1])
    complete = bp.datasets.nhefs().dropna()
    monkeypatch.setattr(bp.datasets, "nhefs", lambda: complete)
    done = run("demo", "--report", "demo.html")
    [(result, path)] = asked
    assert (done.code, result.study.treatment, path) == (0, "qsmk", Path("demo.html"))
    assert done.out.endswith("Wrote the report to demo.html\n")


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from bayes_psmi.cli import app;"
        "app(['analyze', '--help'], standalone_mode=False);"
        "sys.exit(bool({'pymc', 'pandas', 'numpy'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--na-values" in done.stdout.partition("\nReading the file:\n")[2]
    assert "\nClusters and surveys:\n  --cluster" in done.stdout


def test_limits_rules_and_a_hierarchical_prior_reach_the_model(run):
    data = with_gaps(smoking_cohort(), "age")
    data.assign(crp=below_limit(data.crp, 3), cigs=data.cigs.mask(data.smoker == 0)).to_csv("a.csv")
    roles = ["--treatment", "z", "--outcome", "y", "--confounders", "age,crp,cigs", "--draws", 5]
    rules = ["--detection-limits", "crp", "--bounds", "age=-9,", "--applies", "cigs=smoker == 1"]
    prior = ["--priors", "interactions=Normal(sigma=HalfNormal(sigma=0.3))", "--no-flexible"]
    assert run("analyze", "a.csv", *roles, *rules, *prior, "--save", "a.nc").code == 0
    result = load("a.nc")
    assert (result.study.bounds, result.study.applies) == (
        {"age": (-9, None)},
        {"cigs": "smoker == 1"},
    )
    assert result.study.detection_limits == ("crp",)
    specification = analysis_of(result).imputations.model.specification
    assert not specification.flexible
    assert str(specification.priors.interactions) == "Normal(sigma ~ HalfNormal(sigma=0.3))"
    assert "--applies 'cigs=smoker == 1'" in " ".join(
        run("analyze", "a.csv", *roles, *rules[:2], "--columns", "smoker").out.split()
    )
