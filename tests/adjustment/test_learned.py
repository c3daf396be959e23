"""Learned scores and TMLE, against DoubleML 0.11.4, R's tmle 2.1.1 and statsmodels."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import expit, logit

import bayes_psmi as bp
from bayes_psmi.adjustment import cross_fitting, learned
from bayes_psmi.numerics.learning.learners import FLEXIBLE
from bayes_psmi.numerics.learning.stack import convex_weights, predict
from bayes_psmi.numerics.learning.training import Training
from bayes_psmi.results.result import analysis_of
from tests.cohorts import QUICK, ROLES, estimate_on, fixed_frames, paper_cohort
from tests.runtime.test_cluster import LOOPBACK
from tests.treatments.cohorts import TERMS, arms_cohort
from tests.treatments.test_estimates import BOOK

NHEFS = bp.datasets.nhefs().dropna(subset="wt82_71").assign(fold=lambda x: np.arange(len(x)) % 5)
GLM = {"weighting": bp.Learned("glm"), "augment": True}
FOREST = {"weighting": bp.Learned("forest", 2), "augment": True, "cores": 1, "progressbar": False}


def effect(result):
    return result.summary().loc["MIte"].iloc[0][["estimate", "se"]].to_numpy()


def codes(result):
    return {note.code: note.text for note in analysis_of(result).notes}


@pytest.fixture
def fits(monkeypatch):
    """The tasks that were cross-fitted."""
    tasks = []
    monkeypatch.setattr(
        learned,
        "cross_fit",
        lambda task, *x: tasks.append(task) or cross_fitting.cross_fit(task, *x),
    )
    return tasks


def test_the_augmented_estimate_equals_double_ml():
    weighting = bp.Learned("glm", "fold")
    result = bp.analyze(NHEFS, "qsmk", "wt82_71", BOOK, weighting=weighting, augment=True)
    np.testing.assert_allclose(effect(result), [3.361364763, 0.4988970789], rtol=1e-8)
    assert "split_noise" not in codes(result)


def test_tmle_equals_r_on_the_same_predictions(monkeypatch):
    """They are out-of-fold predictions by boosting. R's variance has the divisor n - 1."""
    saved = pd.read_csv(Path(__file__).with_name("nhefs_boosted_predictions.csv"))
    given = {"score": np.array([saved.ps, 1 - saved.ps]), "outcome_0": saved[["q1", "q0"]].values.T}
    monkeypatch.setattr(learned, "cross_fit", lambda *x: cross_fitting.cross_fit(*x) | given)
    result, n = bp.analyze(NHEFS, "qsmk", "wt82_71", BOOK, **GLM | {"augment": "tmle"}), len(NHEFS)
    expected = [3.455672688, 0.5677515433 * np.sqrt((n - 1) / n)]
    np.testing.assert_allclose(effect(result), expected, rtol=1e-8)


@pytest.mark.parametrize("augment", [True, "tmle"])
@pytest.mark.parametrize("estimand", ["ATE", "ATT"])
@pytest.mark.parametrize("outcome", ["y", "level"])
def test_three_arms_equal_the_formulas_with_statsmodels(outcome, estimand, augment):
    data = arms_cohort().assign(fold=np.arange(400) % 3)
    x, y, arm = sm.add_constant(data[TERMS].values), data[outcome].values, data.arm.values
    family = sm.families.Binomial() if outcome == "y" else sm.families.Gaussian()
    e, m = np.empty((2, 3, 400))
    for new in (data.fold.values == k for k in range(3)):
        e[:, new] = sm.MNLogit(arm[~new], x[~new]).fit(disp=0).predict(x[new]).T
        for k, own in enumerate(~new & (arm == name) for name in "ABC"):
            m[k, new] = sm.GLM(y[own], x[own], family).fit().predict(x[new])
    options = {"weighting": bp.Learned("glm", "fold"), "augment": augment, "estimand": estimand}
    options |= {"treated": "B"} if estimand == "ATT" else {}
    table = bp.analyze(data, bp.Arms("arm"), outcome, TERMS, **options).summary()
    inside, h = (arm == "B", e[1] / e) if estimand == "ATT" else (np.ones(400), 1 / e)
    for k, name in enumerate("ABC"):
        own, s, q = arm == name, inside / inside.sum(), m[k]
        w = own * h[k] / (own @ h[k] if augment is True else inside.sum())
        if augment == "tmle":
            offset, scaled = logit((q - y.min()) / np.ptp(y)), (y - y.min()) / np.ptp(y)
            fit = sm.GLM(scaled[own], h[k, own], sm.families.Binomial(), offset[own]).fit()
            q = y.min() + np.ptp(y) * expit(offset + fit.params[0] * h[k])
        mean = s @ q + w @ (y - q)
        expected = mean, np.linalg.norm(s * (q - mean) + w * (y - q))
        found = table.loc[("MIte", name, "mu"), ["estimate", "se"]]
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_tmle_with_the_ordinary_score_equals_statsmodels():
    data = paper_cohort(gaps=False)
    x, y, z, binomial = (
        sm.add_constant(data[["x1", "x2", "x3"]]),
        data.y,
        data.z,
        sm.families.Binomial(),
    )
    e, risks = sm.GLM(z, x, binomial).fit().predict(), []
    for own, w in ((z == 1, 1 / e), (z == 0, 1 / (1 - e))):
        offset = x @ sm.GLM(y[own], x[own], binomial).fit().params
        shift = sm.GLM(y[own], x.const[own], binomial, offset[own], var_weights=w[own]).fit()
        risks.append(expit(offset + shift.params.iloc[0]).mean())
    found = effect(bp.analyze(data, **ROLES, augment="tmle"))[0]
    assert found == pytest.approx(risks[0] - risks[1], rel=1e-7)


def test_the_stack_has_the_best_convex_weights():
    errors = np.random.default_rng(0).normal(size=(50, 4)) + np.linspace(0, 3, 4)
    best = minimize(
        lambda w: np.mean((errors @ w) ** 2),
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-14,
    )
    np.testing.assert_allclose(convex_weights(errors), best.x, atol=1e-5)


@pytest.mark.parametrize("is_binary", [True, False])
@pytest.mark.parametrize("learner", [*FLEXIBLE, "stack"])
def test_each_flexible_learner_finds_what_a_regression_misses(learner, is_binary):
    rng = np.random.default_rng(1)
    x, new = rng.uniform(-2, 2, (2, 1000, 2))
    truth, expected = (expit(2 * each[:, 0] ** 2 - 2.5) for each in (x, new))
    y = 1.0 * (rng.random(1000) < truth)
    data = Training(x, y, is_binary, np.ones(1000), np.arange(1000), 0, y)
    errors = [np.mean((predict(name, data, new)[0] - expected) ** 2) for name in (learner, "glm")]
    assert errors[0] < errors[1] / 3


@pytest.mark.parametrize("learner", ["glm", "stack"])
def test_no_outcome_bears_on_the_predictions_for_its_own_cluster(learner):
    data = paper_cohort(240, gaps=False, binary=False).assign(site=np.arange(240) // 6)
    data["fold"], own = data.site % 2, data.site == 0
    options = GLM | {"weighting": bp.Learned(learner, "fold" if learner == "stack" else 3)}
    result = bp.analyze(data, **ROLES, cluster="site", **options)
    estimator, kept = analysis_of(result).estimator, analysis_of(result).kept[0]
    first = next(analysis_of(result).each_weighted())
    task = estimator.task(first.x, first.z)
    task = replace(task, outcomes={0: (data.y.values + 50 * own.values, False)})
    moved = estimator.options.adjustment.learn(task)["outcome_0"]
    np.testing.assert_array_equal(moved[:, own], kept["outcome_0"][:, own])
    assert not np.allclose(moved, kept["outcome_0"])


@pytest.mark.parametrize("design", [{}, {"cluster": "site"}])
def test_the_order_of_the_rows_does_not_matter(design):
    data = paper_cohort(gaps=False).assign(site=np.arange(600) // 6)
    found = [
        effect(bp.analyze(each, **ROLES, **design, **GLM))
        for each in (data, data.sample(frac=1, random_state=0))
    ]
    np.testing.assert_allclose(*found, rtol=1e-8)


def test_sampling_weights_count_as_copies_and_a_weight_of_0_as_absence():
    data = paper_cohort(gaps=False).assign(fold=np.arange(600) % 4, w=np.arange(600) % 3)
    options = {"weighting": bp.Learned("glm", "fold"), "augment": "tmle"}
    weighted = bp.analyze(data, **ROLES, sampling_weights="w", **options)
    copied = bp.analyze(data.loc[data.index.repeat(data.w)], **ROLES, **options)
    assert effect(weighted)[0] == pytest.approx(effect(copied)[0], rel=1e-7)


def test_each_imputation_is_learned_in_its_own_eligible_rows():
    data = paper_cohort().assign(fold=np.arange(600) % 4)
    options, frames = GLM | {"weighting": bp.Learned("glm", "fold")}, fixed_frames(data, 2)
    result = estimate_on(data, frames, ROLES | {"eligible": {"Low": "x1 < 1"}}, **options)
    apart = [effect(bp.analyze(x[x.x1 < 1], **ROLES, **options))[0] for x in frames]
    np.testing.assert_allclose(result.draws["estimate"].sel(measure="RD").values.ravel(), apart)


def test_a_bound_is_reported_with_its_count_and_overlap_is_judged_without_it():
    data = paper_cohort(gaps=False)
    plain = bp.analyze(data, **ROLES, **GLM)
    result = plain.reestimate(weighting=bp.Learned("glm", bound=0.5))
    e, z = analysis_of(result).kept[0]["score"], data.z.values
    own, floor = np.where(z, *e), 0.5 * np.where(z, z.mean(), 1 - z.mean())
    np.testing.assert_allclose(result.weights().values.ravel(), 1 / np.maximum(own, floor))
    assert f"in {(own < floor).sum()} rows" in codes(result)["scores_bounded"]
    np.testing.assert_allclose(next(analysis_of(result).each_weighted()).score.probabilities, e)


def test_the_fits_serve_every_outcome_estimand_and_subgroup(fits):
    data = paper_cohort().assign(level=lambda x: x.x2 + x.z + np.sin(np.arange(600)))
    data["fold"] = np.arange(600) % 3
    frames, options = fixed_frames(data, 2), GLM | {"weighting": bp.Learned("glm", "fold")}
    result = estimate_on(data, frames, ROLES | {"secondary": {"L": bp.Outcome("level")}}, **options)
    other = result.reestimate(outcome="L", estimand="ATT", augment="tmle")
    bp.subgroups(result, "fold", "pooled")
    assert sum(task.z.size == 600 for task in fits) == 2
    options |= {"estimand": "ATT", "augment": "tmle"}
    alone = estimate_on(data, frames, ROLES | {"outcome": "level"}, **options)
    np.testing.assert_allclose(effect(other), effect(alone))


def test_a_subgroup_uses_the_learned_predictions():
    data = paper_cohort(gaps=False)
    result = bp.analyze(data, **ROLES, **FOREST)
    m, w = analysis_of(result).kept[0]["outcome_0"], result.weights().values.ravel()
    own = data.x3.values == 1
    means = [
        m[k, own].mean() + np.average((data.y - m[k])[own], weights=(w * (data.z == 1 - k))[own])
        for k in (0, 1)
    ]
    found = bp.subgroups(result, "x3", "pooled").summary().loc[(1, "RD"), "estimate"]
    assert found == pytest.approx(means[0] - means[1])
    with pytest.raises(bp.InputError, match='Use score="pooled"'):
        bp.subgroups(result, "x3", "within")
    with pytest.raises(bp.InputError, match="no valid standard error"):
        bp.regress(result, "y ~ z")


def test_a_saved_result_needs_neither_scikit_learn_nor_another_fit(tmp_path, monkeypatch, request):
    data = paper_cohort(200)
    options = FOREST | {"weighting": bp.Learned(folds=2), "augment": "tmle"}
    result = estimate_on(data, fixed_frames(data, 2), **options)
    weights = result.draws["learner_weight"]
    np.testing.assert_allclose(weights.sum("learner"), 1)
    assert f"{weights.mean('draw').values[0, 0, 0]:.2f}" in codes(result)["stack_weights"]
    assert "fraction of missing information" in codes(result)["split_noise"]
    bp.save(result, tmp_path / "result.psmi")
    monkeypatch.setitem(sys.modules, "sklearn", None)
    fits, loaded = request.getfixturevalue("fits"), bp.load(tmp_path / "result.psmi")
    assert repr(loaded) == repr(result)
    assert loaded.weights().equals(result.weights())
    bp.report(loaded, tmp_path / "report.html")
    assert fits == []
    with pytest.raises(bp.InputError, match=r"pip install 'bayes-psmi\[learn\]'"):
        bp.analyze(data, **ROLES, **options, draws="never reached")


def test_the_cores_change_nothing():
    data = paper_cohort(200)
    found = [estimate_on(data, fixed_frames(data, 2), **FOREST | {"cores": n}) for n in (1, 2)]
    assert found[0].draws.equals(found[1].draws)


def test_a_dask_cluster_changes_nothing():
    distributed, data = pytest.importorskip("distributed"), paper_cohort(200)
    frames, options = fixed_frames(data, 3), GLM | {"weighting": bp.Learned("lasso", 2)}
    with distributed.LocalCluster(n_workers=1, processes=False, **LOOPBACK) as cluster:
        there = estimate_on(data, frames, **options, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 3
    assert there.draws.equals(estimate_on(data, frames, **options, cores=1).draws)


def test_a_run_learns_each_imputation_once_and_a_draw_keeps_its_folds(fits, monkeypatch):
    monkeypatch.setattr(learned.CrossFitter, "is_slow", True)
    data = paper_cohort(300)
    result = bp.analyze(data, **ROLES, **GLM, cores=1, progressbar=False, random_seed=1)
    seeds = [task.seed for task in fits if task.z.size == 300]
    assert result.imputations.idata["sample_stats"].attrs["draws"] == "auto"
    assert len(set(seeds)) == len(seeds) >= len(result.imputations)
    again = bp.estimate(result.imputations, **GLM, cores=1, progressbar=False)
    np.testing.assert_allclose(again.draws["estimate"], result.draws["estimate"], rtol=1e-9)
    unshifted = bp.delta_sensitivity(result, "x1", [0]).summary().iloc[0]["estimate"]
    assert unshifted == pytest.approx(effect(result)[0])
    assert len(bp.analyze(data, **ROLES, **GLM, **QUICK).imputations) == 20


def test_a_slow_learner_takes_some_of_the_default_draws_and_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(learned.CrossFitter, "is_slow", True)
    whole = bp.analyze(paper_cohort(300), **ROLES, **QUICK | {"draws": None})
    result = whole.reestimate(**GLM, cores=1, progressbar=False)
    assert "40 of the 200 imputations" in codes(result)["fewer_draws"]
    plain = result.reestimate(weighting="logistic", augment=False).draws["estimate"]
    np.testing.assert_allclose(plain, whole.draws["estimate"][:, 4::5], rtol=1e-7)
    assert analysis_of(result).convergence.model == analysis_of(whole).convergence.model
    bp.save(result, tmp_path / "result.psmi")
    assert repr(bp.load(tmp_path / "result.psmi")) == repr(result)
    assert len(whole.reestimate(draws=7).imputations) == 14


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"augment": False}, "no valid standard error"),
        ({"estimand": "ATO"}, "defines those populations"),
        ({"truncate": 0.99}, "bounds the scores"),
        ({"variance": "fixed"}, "both of its models"),
        ({"time": "time"}, "binary or continuous"),
        ({"time": "time", "weighting": "logistic", "augment": "tmle"}, "binary or continuous"),
        ({"augment": "aipw"}, "True or False"),
        ({"weighting": bp.Learned("glm", "x2")}, "distinct values"),
        ({"weighting": bp.Learned("glm", "x3"), "cluster": "site"}, "divide a cluster"),
        ({"weighting": bp.Learned("glm", "z")}, "too few rows outside"),
    ],
)
def test_what_cannot_be_right_is_refused(options, words):
    data = paper_cohort(gaps=False).assign(time=np.arange(1, 601), site=np.arange(600) // 6)
    with pytest.raises(bp.InputError, match=words):
        bp.analyze(data, **ROLES, **GLM | options)
