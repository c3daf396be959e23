"""Several arms and a dose, from flags and from a file."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import bayes_psmi as bp
from tests.cli.printed import assert_rows_equal, strict_json, words
from tests.treatments.cohorts import TERMS, arms_cohort

STUDY = ["analyze", "cohort.csv", "--outcome", "y", "--confounders", "x1,x2"]
ARMS, DOSE = [*STUDY, "--treatment", "arm"], [*STUDY, "--treatment", "dose"]
SHORT = ["--draws", 3, "--chains", 1, "--tune", 2, "--thin", 1, "--random-seed", 1]


@pytest.fixture(autouse=True)
def cohort(tmp_path):
    data = arms_cohort().round(3)
    data.to_csv(tmp_path / "cohort.csv", index=False)
    return data


def as_json(done):
    assert done.code == 0, done.err
    return strict_json(done.out)


@pytest.mark.parametrize(
    ("flags", "treatment", "fields"),
    [
        ([*ARMS, "--arms"], bp.Arms("arm"), {"arms": True, "reference": "A"}),
        ([*ARMS, "--reference", "C"], bp.Arms("arm", "C"), {"contrasts": "reference"}),
        ([*ARMS, "--contrasts", "all"], bp.Arms("arm", contrasts="all"), {"contrasts": "all"}),
        ([*DOSE, "--dose"], bp.Dose("dose"), {"dose": True, "curve": None}),
        (
            [*DOSE, "--at", "10,8.5", "--at", 12, "--curve", "ns(dose, df=2)"],
            bp.Dose("dose", "ns(dose, df=2)", [10, 8.5, 12]),
            {"at": [10, 8.5, 12]},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
def test_flags_and_the_file_that_they_write_give_the_librarys_figures(
    run, cohort, flags, treatment, fields
):
    found = as_json(run(*flags, "--simultaneous", "--json", "--write-toml", "a.toml"))
    result = bp.analyze(cohort, treatment, "y", TERMS)
    assert fields.items() <= found.items()
    assert_rows_equal(found["estimates"], result.summary())
    assert_rows_equal(found["joint_test"], result.joint_test())
    assert_rows_equal(found["simultaneous"], result.summary(simultaneous=True))
    again = as_json(run("run", "a.toml", "--json"))
    assert all(again[name] == found[name] for name in ("estimates", "simultaneous"))


def test_two_plain_arms_gain_no_field(run):
    found = as_json(run(*STUDY, "--treatment", "z", "--json", "--write-toml", "a.toml"))
    written = tomllib.loads(Path("a.toml").read_text())
    assert not {"arms", "dose", "contrasts", "joint_test"} & {*found, *written}


def test_a_saved_result_prints_simultaneous_intervals(run):
    plain = run(*ARMS, "--arms", "--save", "a.nc").out
    assert "Joint test" in plain
    assert "Simultaneous" not in plain
    row = bp.load("a.nc").summary(simultaneous=True).loc["MIte", "B vs A", "RR"]
    table = run("report", "a.nc", "--simultaneous").out.partition("Simultaneous 95%")[2]
    assert f"({row.lower:.2f} to {row.upper:.2f})" in table


def test_few_events_in_the_last_arm_withhold_all_but_the_differences(run, cohort):
    last = cohort.arm == "C"
    cohort.assign(y=np.where(last, last.cumsum() <= 3, cohort.y)).to_csv("cohort.csv", index=False)
    flags = [*ARMS, "--arms", "--simultaneous", "--min-count", 5]
    found = as_json(run(*flags, "--json"))
    for name, figure in {"estimates": "se", "simultaneous": "se", "joint_test": "p_value"}.items():
        assert {row["measure"] for row in found[name] if row[figure] is not None} == {"RD"}
    lines = run(*flags).out.partition("Simultaneous")[2].splitlines()
    assert {"(" in line for line in lines if "ratio" in line} == {False}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (ARMS, "If they are all arms, use --arms."),
        ([*ARMS, "--arms", "--at", "1,2"], "--arms is for arms and --at for a dose"),
        ([*ARMS, "--no-arms", "--reference", "A"], "--reference has no effect without --arms"),
        ([*ARMS, "--reference", "D"], "--reference D is not one of them"),
        ([*ARMS, "--contrasts", "pairs"], "--contrasts pairs is not known"),
        ([*ARMS, "--dose"], "Compare its levels with --arms"),
        ([*ARMS, "--arms", "--min-count", 180], "An arm has fewer than 180 rows"),
        ([*DOSE, "--dose", "--min-count", 180], "A group of doses has fewer than 180 rows"),
        ([*DOSE, "--at", "10"], "--at needs two or more different doses"),
        ([*DOSE, "--at", "low,high"], "--at takes numbers"),
        ([*DOSE, "--curve", "dose + x1"], "must be a formula in 'dose' alone"),
        ([*DOSE, "--dose", "--augment"], "--dose cannot be used with --augment"),
        ([*DOSE, "--at", "9,11", "--simultaneous"], "only one contrast"),
        ([*STUDY, "--treatment", "z", "--simultaneous"], "only one contrast"),
    ],
)
def test_a_slip_is_refused_before_sampling(run, cohort, monkeypatch, flags, message):
    cohort.assign(x1=cohort.x1.mask(cohort.index < 50)).to_csv("cohort.csv", index=False)
    monkeypatch.setattr(bp.ImputationModel, "_sample", lambda *_: pytest.fail("It sampled."))
    done = run(*flags)
    assert (done.code, done.out) == (1, "")
    assert message in words(done.err)


def test_a_slip_in_a_file_is_pointed_to(run):
    keys = 'data = "cohort.csv"\ntreatment = "arm"\noutcome = "y"\nconfounders = "x1"\n'
    Path("a.toml").write_text(keys + 'reference = "D"')
    assert "line 5 (reference)" in run("run", "a.toml").err


@pytest.mark.parametrize(
    ("before", "after", "changed"),
    [
        ([*ARMS, "--arms"], [*ARMS, "--reference", "A", "--contrasts", "all"], None),
        ([*ARMS, "--arms"], [*ARMS, "--reference", "B"], "--reference"),
        ([*DOSE, "--dose"], [*DOSE, "--at", "8,9"], None),
        ([*DOSE, "--dose"], [*DOSE, "--curve", "ns(dose, df=2)"], "--curve"),
        ([*STUDY, "--treatment", "z"], [*STUDY, "--treatment", "z", "--arms"], "--arms"),
    ],
)
def test_a_rerun_gives_what_a_new_run_would(run, cohort, before, after, changed):
    gaps = {"x1": cohort.x1.mask(cohort.index < 50), "arm": cohort.arm.mask(cohort.index > 380)}
    cohort.assign(**gaps).to_csv("cohort.csv", index=False)
    as_json(run(*before, *SHORT, "--save", "a.nc", "--json"))
    again = as_json(run(*after, *SHORT, "--save", "a.nc", "--json"))
    assert again["reused"] == (changed is None)
    assert changed is None or changed in again["reuse"]["notes"][0]
    assert again["estimates"] == as_json(run(*after, *SHORT, "--json"))["estimates"]
    assert_rows_equal(again["estimates"], bp.load("a.nc").summary())
