"""A rerun takes the saved imputations only if it would draw the same."""

from pathlib import Path

import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.cli import reuse
from bayes_psmi.imputation.run.rounds import Lack
from bayes_psmi.messages import say
from tests.cli.printed import strict_json, words
from tests.cohorts import paper_cohort

STUDY = {
    "treatment": "z",
    "outcome": "y",
    "confounders": "x1,x2,x3",
    "draws": 5,
    "chains": 2,
    "tune": 2,
    "thin": 1,
    "cores": 1,
    "random-seed": 3,
    "save": "a.nc",
}
RICH = [
    *("--time", "days", "--entry", "start", "--cluster", "site", "--sampling-weights", "w"),
    *("--eligible", "Low=x1 < 2", "--eligible", "w > 1.1", "--secondary", "Gain=gain"),
    *("--auxiliary", "grade", "--levels", "grade=low,mid,high", "--bounds", "x1=-9,"),
    *("--priors", "coefficients=Normal(sigma=HalfNormal(sigma=1))", "--families", "x1=normal"),
]


@pytest.fixture(autouse=True)
def cohort(tmp_path):
    rng, data = np.random.default_rng(0), paper_cohort(200).round(3)
    data = data.assign(
        gain=rng.normal(size=200).round(2),
        days=rng.integers(10, 100, 200),
        start=rng.integers(0, 5, 200),
        site=np.arange(200) // 5,
        w=rng.uniform(1, 2, 200).round(2),
        grade=rng.choice(["low", "mid", "high"], 200),
    )
    data.to_csv(tmp_path / "cohort.csv", index=False)
    return data


@pytest.fixture
def analyze(run):
    def command(*flags, **changes):
        given = STUDY | {name.replace("_", "-"): x for name, x in changes.items()}
        pairs = [(f"--{name}", x) for name, x in given.items() if x is not None]
        done = run("analyze", "cohort.csv", *np.ravel(pairs), *flags, "--json")
        assert done.code == 0, done.err
        return strict_json(done.out) | {"err": words(done.err)}

    return command


def forbid_sampling(monkeypatch):
    monkeypatch.setattr(bp.ImputationModel, "_sample", lambda *_: pytest.fail("It sampled."))


@pytest.mark.parametrize("study", [[], ["--no-flexible"], ["--additive"], RICH])
def test_other_estimates_from_saved_imputations_are_those_of_a_new_run(analyze, monkeypatch, study):
    other = [*study, "--estimand", "ATO", "--comparisons", "Capped:truncate=0.9"]
    other += ["--subgroups", "grade", "--delta-sensitivity", "x1=1", "--max-time", 50]
    fresh = analyze(*other, save=None)
    assert analyze(*study)["reuse"] is None
    forbid_sampling(monkeypatch)
    for _ in range(2):
        again = analyze(*other)
        assert again["reuse"]["codes"] == ["imputations_reused"]
        assert again | {"reuse": None, "reused": False, "err": fresh["err"]} == fresh
    assert bp.load("a.nc").estimand == "ATO"


@pytest.mark.parametrize(
    ("flags", "changes", "reason"),
    [
        ([], {"confounders": "x1 + x2 + x3 + x2:x3"}, "--confounders changed"),
        ([], {"outcome": "gain"}, "--outcome"),
        ([], {"treated": 0}, "--treated changed"),
        ([], {"event": 0}, "--event changed"),
        ([], {"auxiliary": "gain"}, "--auxiliary changed"),
        ([], {"cluster": "site"}, "--cluster changed"),
        ([], {"eligible": "w > 1.1"}, "--eligible changed"),
        ([], {"secondary": "gain"}, "--secondary changed"),
        ([], {"bounds": "x1=-9,9"}, "--bounds changed"),
        ([], {"families": "x1=empirical"}, "--families changed"),
        ([], {"priors": "y~x2=Normal(mu=0, sigma=1)"}, "--priors changed"),
        (["--no-flexible"], {}, "--flexible changed"),
        (["--additive"], {}, "--additive changed"),
        (["--no-include-outcome"], {}, "--include-outcome changed"),
        ([], {"draws": 6, "thin": 2}, "--draws and --thin changed"),
        ([], {"random_seed": 4}, "--random-seed changed"),
        ([], {"skip_rows": 7}, "the number of rows changed"),
        (["--no-reuse"], {}, "--no-reuse was given"),
    ],
)
def test_what_changes_the_draws_samples_again_and_says_why(analyze, flags, changes, reason):
    analyze()
    again = analyze(*flags, **changes)
    assert not again["reused"]
    assert reason in again["reuse"]["notes"][0]
    assert reason in again["err"]


@pytest.mark.parametrize("column", ["x2", "days", "start", "w", "gain"])
def test_the_least_change_in_the_data_samples_again(analyze, cohort, column):
    analyze(*RICH)
    cohort[column] = cohort[column] + 1e-9 * (cohort.index == 50)
    cohort.to_csv("cohort.csv", index=False)
    assert f"the data in {column!r} changed" in analyze(*RICH)["err"]


def test_another_order_of_levels_samples_again(analyze):
    analyze(auxiliary="grade", levels="grade=low,mid,high")
    assert "the data in 'grade'" in analyze(auxiliary="grade", levels="grade=low,high,mid")["err"]


def test_without_a_seed_the_saved_one_is_taken_and_named(analyze, run):
    first = analyze("--write-toml", "a.toml", random_seed=None)
    again = analyze(random_seed=None)
    assert (again["random_seed"], again["estimates"]) == (first["random_seed"], first["estimates"])
    assert f"drawn with random_seed = {first['random_seed']}" in words(run("run", "a.toml").out)
    assert "reuse = false was given" in run("run", "a.toml", "--no-reuse").err
    assert analyze("--no-reuse", random_seed=None)["random_seed"] != first["random_seed"]


def test_a_file_that_is_damaged_or_made_in_another_way_is_replaced(analyze, cohort, monkeypatch):
    first = analyze()
    for content in (b"", b"notes", Path("a.nc").read_bytes()[:5000]):
        Path("a.nc").write_bytes(content)
        again = analyze()
        assert "it cannot be read" in again["err"]
        assert again["estimates"] == first["estimates"]
    saved = bp.load("a.nc")
    frames = [saved.imputations.completed(k) for k in range(3)]
    bp.save(bp.estimate(bp.Imputations.from_frames(saved.study, frames)), "a.nc")
    assert "no imputations that this command could have drawn" in analyze()["err"]
    monkeypatch.setattr(reuse, "__version__", "99")
    assert "it is from release" in analyze()["err"]


def test_imputations_that_do_not_settle_the_new_effect_are_drawn_again(analyze, monkeypatch):
    free = {"tune": None, "thin": None, "draws": "auto"}
    analyze(**free)
    assert analyze(**free)["reused"]
    assert "--draws changed" in analyze(**free | {"draws": 96, "max_time": 0})["err"]
    analyze(**free)

    class Doubting(reuse.EffectJudge):
        def __call__(self, *_, **__):
            return Lack(say("it is unsettled"))

    monkeypatch.setattr(reuse, "EffectJudge", Doubting)
    assert "it is unsettled" in analyze(estimand="ATT", **free)["err"]


def test_a_run_that_was_out_of_time_is_made_again_if_it_is_given_more(analyze, monkeypatch):
    unsettled = Lack(say("it is unsettled"), chains_agree=True)
    free = {"tune": None, "thin": None}
    with monkeypatch.context() as patch:
        patch.setattr(reuse.EffectJudge, "__call__", lambda *_, **__: unsettled)
        assert "time_limit" in analyze(max_time=0, **free)["codes"]
        again = analyze(max_time=0, estimand="ATT", **free)
    assert again["reused"]
    assert "time_limit" in again["codes"]
    assert "had stopped at its time limit" in analyze(max_time=0.01, **free)["err"]


def test_a_study_without_gaps_has_nothing_to_reuse(analyze):
    assert [analyze(confounders="x2,w")["reuse"] for _ in range(2)] == [None, None]
