"""Matching and learners, from flags and from a file."""

import tomllib
from pathlib import Path

import pytest

import bayes_psmi as bp
from bayes_psmi.adjustment.learned import CrossFitter
from bayes_psmi.cli.adjustments import changes_to, with_defaults
from bayes_psmi.cli.options import complete
from tests.cli.printed import assert_rows_equal, strict_json, words
from tests.cohorts import with_gaps
from tests.treatments.cohorts import TERMS, arms_cohort

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
STUDY = ["analyze", "cohort.csv", "--treatment", "z", "--outcome", "y", "--confounders", "x1,x2"]
PAIRS = ["--matching", "nearest", "--estimand", "ATT"]
SHORT = ["--draws", 3, "--chains", 1, "--tune", 2, "--thin", 1, "--random-seed", 1]


@pytest.fixture(autouse=True)
def cohort(tmp_path):
    data = arms_cohort().round(3).assign(fold=lambda x: x.index % 3)
    data.to_csv(tmp_path / "cohort.csv", index=False)
    return data


def as_json(done):
    assert done.code == 0, done.err
    return strict_json(done.out)


@pytest.mark.parametrize(
    ("flags", "options", "fields"),
    [
        (
            [*PAIRS, "--ratio", 2, "--replace", "--caliper", "none", "--exact", "urban"],
            {"weighting": bp.Matching("nearest", 2, True, None, "urban"), "estimand": "ATT"},
            {"matching": "nearest", "caliper": "none", "exact": ["urban"]},
        ),
        (
            ["--matching", "subclass", "--subclasses", 4],
            {"weighting": bp.Matching("subclass", subclasses=4)},
            {"subclasses": 4},
        ),
        (
            ["--learner", "glm", "--folds", "fold", "--bound", 0.5, "--tmle"],
            {"weighting": bp.Learned("glm", "fold", 0.5), "augment": "tmle"},
            {"learner": "glm", "folds": "fold", "bound": 0.5, "augment": "tmle"},
        ),
        (["--augment"], {"augment": True}, {"weighting": "logistic", "augment": True}),
    ],
)
def test_flags_and_their_file_give_the_librarys_figures(run, cohort, flags, options, fields):
    found = as_json(run(*STUDY, *flags, "--json", "--write-toml", "a.toml"))
    assert_rows_equal(found["estimates"], bp.analyze(cohort, "z", "y", TERMS, **options).summary())
    assert fields.items() <= found.items()
    assert fields.items() <= tomllib.loads(Path("a.toml").read_text()).items()
    assert as_json(run("run", "a.toml", "--json"))["estimates"] == found["estimates"]


def test_an_alternative_keeps_the_settings_for_which_it_has_a_use():
    main = bp.Matching(ratio=2, caliper=0.1, exact="sex")
    for asked, expected in [
        ({"caliper": False, "exact": False}, bp.Matching(ratio=2, caliper=None)),
        ({"matching": "full"}, bp.Matching("full", caliper=0.1, exact="sex")),
        ({"matching": False}, "logistic"),
        ({"weighting": "cbps"}, "cbps"),
        ({"learner": "glm", "folds": 3}, bp.Learned("glm", 3)),
    ]:
        assert changes_to(main, asked) == {"weighting": expected}
    assert changes_to(main, {"tmle": True, "truncate": False}) == {
        "augment": "tmle",
        "truncate": None,
    }
    assert changes_to(bp.Learned(folds=3), {"bound": 0})["weighting"] == bp.Learned(
        folds=3, bound=0
    )


def test_a_slow_learner_has_the_librarys_default_of_draws():
    given = [{}, {"learner": "glm"}, {"learner": "stack"}, {"learner": "stack", "draws": 7}]
    assert [with_defaults(complete(x))["draws"] for x in given] == [100, 100, "auto", 7]


@pytest.mark.usefixtures("no_sampling")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--ratio", 2], "--ratio has no effect without --matching"),
        (["--matching", "nearst"], "--matching"),
        ([*PAIRS, "--weighting", "logistic"], "--weighting and --matching are different ways"),
        ([*PAIRS, "--caliper", "wide"], '--caliper takes a number, or "none"'),
        (["--learner", "glm"], "with --augment or --tmle"),
        (["--comparisons", "A:caliper=0.1"], "--caliper has no effect without --matching"),
        (["--comparisons", "A:matching=nearest"], "Use --estimand ATT"),
        (["--comparisons", "A:matching=full;learner=glm"], "different ways"),
    ],
)
def test_a_slip_is_refused_before_sampling(run, cohort, flags, message):
    with_gaps(cohort, "x1").to_csv("cohort.csv", index=False)
    done = run(*STUDY, *flags)
    assert done.code == 1
    assert message in words(done.err)


@pytest.mark.parametrize(
    "flags", [["--regressions", "y ~ z"], ["--subgroups", "urban;score=within"]]
)
def test_the_checks_fit_no_learner(run, monkeypatch, flags):
    monkeypatch.setattr(CrossFitter, "learn", lambda *_: pytest.fail("It was fitted."))
    done = run(*STUDY, "--learner", "glm", "--augment", "--comparisons", "A:estimand=ATT", *flags)
    assert "--learner cannot be used with" in words(done.err)


def test_saved_imputations_serve_another_adjustment(run, cohort):
    with_gaps(cohort, "x1").to_csv("cohort.csv", index=False)
    flags = [*STUDY, *SHORT, "--save", "a.nc", "--json"]
    first = as_json(
        run(*flags, "--comparisons", "M:matching=nearest;estimand=ATT;ratio=2;exact=urban")
    )
    again = as_json(run(*flags, *PAIRS, "--ratio", 2, "--exact", "urban"))
    assert again["reused"]
    assert again["estimates"] == first["comparisons"][0]["estimates"]


def test_a_few_unmatched_rows_are_withheld(run, cohort):
    lonely = cohort.index.isin(cohort.index[cohort.z == 1][:2])
    cohort.assign(lonely=1 * lonely).to_csv("cohort.csv", index=False)
    flags = [*STUDY, *PAIRS, "--replace", "--caliper", "none", "--exact", "lonely"]
    assert as_json(run(*flags, "--json"))["matched"][0]["matched"] == cohort.z.sum() - 2
    found = as_json(run(*flags, "--json", "--min-count", 5))
    assert [row["matched"] for row in found["matched"]] == [None, None]
    assert f"{cohort.z.sum() - 2} of" not in words(run(*flags, "--min-count", 5).out)
