"""Times to an event, rates, surveys and the other weightings, held to the library."""

import pandas as pd
import pytest

import bayes_psmi as bp
from tests.cli.printed import assert_rows_equal, strict_json
from tests.cohorts import entered_late, follow_up_cohort, survey_cohort

ANALYZE = ["analyze", "cohort.csv", "--treatment", "z", "--confounders", "x1,x2"]
TIMED = {"outcome": "status", "time": "time"}


@pytest.fixture(autouse=True)
def cohort(tmp_path):
    data = survey_cohort(240).rename(columns={"beds": "bed count"})
    data["end"] = data.cause.map({0: "alive", 1: "relapse", 2: "died"})
    data.to_csv(tmp_path / "cohort.csv", index=False)
    return bp.read_table(tmp_path / "cohort.csv")


def flags(options):
    for name, value in options.items():
        yield f"--{name.replace('_', '-')}"
        if value is not True:
            yield ",".join(value) if isinstance(value, list) else value


@pytest.mark.parametrize(
    "options",
    [
        TIMED,
        {"outcome": "cause", "time": "time", "event": 1, "censored": 2, "horizon": 2.5},
        {"outcome": "end", "time": "time", "event": "relapse", "censored": "alive"},
        TIMED | {"censoring": ["x1", "bed count"]},
        TIMED | {"censoring": "bed count"},
        TIMED | {"censoring": "x1 + ns(years, df=2)"},
        {"outcome": "visits", "person_time": "years"},
        {"outcome": "visits", "person_time": 2.5},
        {"outcome": "level", "cluster": "site", "strata": "region", "sampling_weights": "weight"},
        {"outcome": "y", "weighting": "entropy"},
        {"outcome": "level", "weighting": "cbps", "augment": True},
    ],
    ids=lambda options: "-".join(map(str, options.values())),
)
def test_flags_and_their_toml_file_give_the_numbers_of_the_library(run, cohort, options):
    done = run(*ANALYZE, *flags(options), "--json", "--write-toml", "a.toml")
    assert done.code == 0, done.err
    expected = bp.analyze(cohort, "z", confounders=["x1", "x2"], **options).summary()
    for printed in (done, run("run", "a.toml", "--json")):
        assert_rows_equal(strict_json(printed.out)["estimates"], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (TIMED | {"person_time": "years"}, "--time cannot be used with --person-time,"),
        ({"outcome": "y", "horizon": 2}, "times with --time, or leave --horizon out."),
        ({"outcome": "y", "censored": 0}, "--censored is for a time to an event."),
        ({"outcome": "end", "time": "time"}, "with --censored, and which is the event"),
        ({"outcome": "y", "weighting": "cbps", "estimand": "ATO"}, "Use --weighting logistic,"),
        ({"outcome": "y", "cluster": "site", "variance": "paper"}, "used with --cluster,"),
        ({"outcome": "y", "sampling_weights": "x3", "strata": "regoin"}, "Did you mean 'region'"),
        (
            TIMED | {"censoring": "x1", "regressions": "z"},
            "--regressions cannot be used with --censoring,",
        ),
    ],
)
def test_a_refusal_names_the_flags(run, options, message):
    done = run(*ANALYZE, *flags(options))
    assert (done.code, done.out) == (1, "")
    assert message in done.err
    assert "=" not in done.err


def test_entry_start_ties_and_several_kinds_of_censoring_have_flags_and_are_saved(run, tmp_path):
    data = entered_late(follow_up_cohort(), 0.5)
    data.to_csv(file := tmp_path / "late.csv", index=False)
    options = {"time": "time", "entry": "entry", "start": 1, "horizon": 4, "ties": "efron"}
    result = bp.analyze(data, "z", "status", ["x1"], **options)
    flags = [f"--{name}={value}" for name, value in options.items()]
    flags += [
        "--treatment",
        "z",
        "--outcome",
        "cause",
        "--confounders",
        "x1",
        "--censored",
        "0",
        "--censored",
        "2",
    ]
    assert run("analyze", file, *flags, "--save", tmp_path / "r.nc").code == 0
    loaded = bp.load(tmp_path / "r.nc")
    assert (loaded.study.entry, loaded.start, loaded.ties) == ("entry", 1, "efron")
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    pd.testing.assert_frame_equal(bp.survival_curves(loaded), bp.survival_curves(result))
