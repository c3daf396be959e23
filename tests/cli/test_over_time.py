"""A treatment that varies over time, from flags and from a file."""

from pathlib import Path

import pytest

import bayes_psmi as bp
from tests.cli.printed import assert_rows_equal, strict_json, words

TERMS = "age + marker + lag(treated)"
ROLES = ["--treatment", "treated", "--person", "id", "--period", "visit", "--outcome", "event"]
STUDY = [*ROLES, "--time", "visit", "--confounders", TERMS]
WHOLE, GAPS = ["analyze", "whole.csv", *STUDY], ["analyze", "gaps.csv", *STUDY]
SHORT = ["--draws", 3, "--chains", 1, "--tune", 2, "--thin", 1, "--random-seed", 1, "--cores", 1]
PLANS = {"z, none": 0, "a=b": [0, 1, 1], "treated": "first(pressure) >= 130 or symptoms == 1"}
AS_FLAGS = ["z, none=0", "`a=b`=0,1,1", "treated=first(pressure) >= 130 or symptoms == 1"]


@pytest.fixture(autouse=True)
def cohort(tmp_path):
    bp.datasets.clinic(300, visits=3).to_csv(tmp_path / "gaps.csv", index=False)
    data = bp.datasets.clinic(400, visits=3, missing=False).sample(frac=1, random_state=0)
    ends = (data["visit"] == data.groupby("id")["visit"].transform("max")) & (data["visit"] < 2)
    data["lost"] = 1 * (ends & (data["event"] == 0) & (data["id"] % 4 > 0))
    data.to_csv(tmp_path / "whole.csv", index=False)
    return data


def as_json(done):
    assert done.code == 0, done.err
    return strict_json(done.out)


def library(cohort, terms=TERMS, censoring=None, horizon=None, **settings):
    treatment = bp.TimeVarying("treated", "id", "visit", **settings)
    return bp.analyze(
        cohort, treatment, "event", terms, time="visit", censoring=censoring, horizon=horizon
    )


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ([x for plan in AS_FLAGS for x in ("--strategies", plan)], {"strategies": PLANS}),
        (
            ["--no-pooled", "--horizon", 0, "--digits", 2, "--report", "a.html"],
            {"pooled": False, "horizon": 0},
        ),
        (
            ["--dropout", "lost", "--censoring", "lag(pressure, 2),marker"],
            {"dropout": "lost", "censoring": "lag(pressure, 2) + marker"},
        ),
        (
            ["--model", "cumsum(treated) + female", "--numerator", "lag(treated) + female"],
            {"model": "cumsum(treated) + female", "numerator": "lag(treated) + female"},
        ),
    ],
)
def test_flags_and_the_file_that_they_write_give_the_librarys_figures(run, cohort, flags, settings):
    found = as_json(run(*WHOLE, *flags, "--json", "--write-toml", "a.toml"))
    result = library(cohort, **settings)
    assert (found["people"], found["rows"]) == (400, len(cohort))
    assert list(found["strategies"].items()) == list(
        settings.get("strategies", {"never": 0, "always": 1}).items()
    )
    assert_rows_equal(found["estimates"], result.summary())
    if "model" in settings:
        assert_rows_equal(found["model_coefficients"], result.model_coefficients())
    assert as_json(run("run", "a.toml", "--json"))["estimates"] == found["estimates"]


@pytest.mark.parametrize("terms", ["1", "lag(marker)", "age,lag(marker, 2)"])
def test_the_columns_behind_the_terms_are_read(run, cohort, terms):
    found = as_json(run(*WHOLE[:-1], terms, "--json"))
    assert_rows_equal(found["estimates"], library(cohort, terms.replace("e,", "e+")).summary())


def test_a_saved_result_takes_alternatives(run, cohort):
    assert run(*WHOLE, "--save", "a.nc", "--columns", "female").code == 0
    asked = {
        "A:pooled=false": {"pooled": False},
        "B:model=cumsum(treated) + female": {"model": "cumsum(treated) + female"},
        "C:strategies=never=0;strategies=late=0,0,1": {
            "strategies": {"never": 0, "late": [0, 0, 1]}
        },
    }
    flags = [x for text in asked for x in ("--comparisons", text)]
    found = as_json(run("report", "a.nc", *flags, "--json"))
    for each, settings in zip(found["comparisons"], asked.values(), strict=True):
        assert settings.items() <= each.items()
        assert_rows_equal(each["estimates"], library(cohort, **settings).summary())
    assert "late vs never" in run("report", "a.nc", *flags).out


def test_small_counts_are_withheld_from_the_json(run):
    command = [*WHOLE, "--model", "cumsum(treated) + visit", "--json", "--min-count"]
    for least, is_hidden in ((2, False), (200, True)):
        found = as_json(run(*command, least))
        risks = [
            row for row in found["estimates"] if (row["method"], row["measure"]) == ("MIte", "mu")
        ]
        for row in (*risks, *found["model_coefficients"]):
            assert row["withheld"] == (row["estimate"] is None) == is_hidden


def test_imputations_are_reused_unless_their_model_changes(run):
    command = [*GAPS, *SHORT, "--save", "a.nc", "--json"]
    other = ["--strategies", "no=0", "--no-pooled", "--strategies"]
    assert not as_json(run(*command))["reused"]
    again = as_json(run(*command, *other, "high=marker > 0"))
    assert again["reused"]
    fresh = as_json(run(*command, *other, "high=marker > 0", "--no-reuse"))
    assert again["estimates"] == fresh["estimates"]
    wider = as_json(run(*command, *other, "high=pressure > 130"))
    assert "--strategies changed" in wider["reuse"]["notes"][0]


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        (["--strategies", "never=0,always=1"], "one NAME=PLAN at a time"),
        (["--strategies", "a=0", "--strategies", "b=0,1"], "Its list has 2 periods"),
        (["--strategies", "a=0", "--strategies", "b=markr > 1"], "'marker'"),
        (["--dose"], "--dose is for a dose and --person for long data"),
        (["--cluster", "age"], "--cluster cannot be used"),
        (["--augment"], "--augment"),
        (["--comparisons", "A:model=marker + treated"], "--model has 'marker'"),
        (["--comparisons", "A:estimand=ATT"], "'A' cannot be run"),
        (["--regressions", "event ~ lag(treated)"], "cannot be used with"),
        (["--subgroups", "female"], "cannot be used with"),
        (["--simultaneous"], "only one contrast"),
        (["--min-count", 301], "fewer than 301 people"),
    ],
)
def test_a_mistake_is_refused_before_sampling(run, monkeypatch, flags, says):
    sample = bp.ImputationModel._sample

    def only_a_trial(model, draws, *others, **named):
        assert draws == 2
        return sample(model, draws, *others, **named)

    monkeypatch.setattr(bp.ImputationModel, "_sample", only_a_trial)
    done = run(*GAPS, *flags)
    assert done.code == 1
    assert says in words(done.err)


def test_its_settings_need_long_data(run):
    wide = ["analyze", "whole.csv", "--treatment", "treated", "--outcome", "event"]
    wide += ["--confounders", "age"]
    assert "need both --person and --period" in words(run(*wide, "--person", "id").err)
    assert "no effect without --period" in words(run(*wide, "--comparisons", "A:pooled=false").err)


def test_labels_in_a_file(run):
    head = 'data = "whole.csv"\ntreatment = "treated"\noutcome = "event"\nconfounders = "age"\n'
    Path("a.toml").write_text(head + '[eligible]\nperiod = "visit == 0"\n')
    assert as_json(run("run", "a.toml", "--json"))["rows"] == 400
    Path("a.toml").write_text(head + "[strategies]\nnever = 0\nrandom_seed = 1\n")
    assert "'random_seed' is the name of an option" in words(run("run", "a.toml").err)
