"""Matching against R's MatchIt 4.7.2, optmatch and Matching, and against statsmodels."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import bayes_psmi as bp
from bayes_psmi.adjustment.matching import Matcher
from bayes_psmi.results.result import analysis_of
from tests.cohorts import ROLES, estimate_on, fixed_frames, paper_cohort, survey_cohort
from tests.treatments.test_estimates import BOOK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
NHEFS = bp.datasets.nhefs().dropna(subset="wt82_71")
MATCHIT = pd.read_csv(Path(__file__).with_name("nhefs_matchit_sets.csv"))
DESIGNS = [
    bp.Matching(ratio=2, exact="x3"),
    bp.Matching(replace=True),
    bp.Matching("optimal"),
    bp.Matching("full"),
    bp.Matching("subclass"),
]


def matched(estimand="ATT", **settings):
    weighting = bp.Matching(**settings)
    return bp.analyze(NHEFS, "qsmk", "wt82_71", BOOK, weighting=weighting, estimand=estimand)


def sets_of(result, k=0):
    return analysis_of(result).kept[k]["matched_set"]


def effect(result):
    return result.summary().loc["MIte"].iloc[0][["estimate", "se"]].to_numpy()


@pytest.mark.parametrize(
    ("settings", "column", "expected"),
    [
        ({}, "cal_logit", [3.432287756, 0.5423949]),
        ({"ratio": 2}, "cal_logit_2to1", [3.497146243, 0.5039856]),
        ({"exact": "sex"}, "cal_logit_exact", [3.342120963, 0.5975788]),
        ({"method": "subclass"}, "subclass_att", [3.269600705, 0.5120472]),
        ({"method": "subclass", "estimand": "ATE"}, None, [3.392655534, 0.5028327]),
    ],
)
def test_the_sets_and_errors_are_matchits(settings, column, expected):
    result = matched(**settings)
    np.testing.assert_allclose(effect(result), expected, rtol=1e-6)
    if column is not None:
        theirs = MATCHIT[column].fillna(-1)
        np.testing.assert_array_equal(pd.factorize(sets_of(result))[0], pd.factorize(theirs)[0])


def on_the_probability(monkeypatch):
    """The published values below have that as their distance."""
    learn = Matcher.learn

    def changed(self, task):
        return learn(
            self, replace(task, score=replace(task.score, linear=expit(task.score.linear)))
        )

    monkeypatch.setattr(Matcher, "learn", changed)


@pytest.mark.parametrize(("method", "total"), [("optimal", 2.454651366), ("full", 1.331422171)])
def test_the_total_distance_is_optmatchs(monkeypatch, method, total):
    on_the_probability(monkeypatch)
    result = matched(method=method, caliper=None)
    e, sets, z = (
        expit(next(analysis_of(result).each_weighted()).score.linear),
        sets_of(result),
        NHEFS.qsmk == 1,
    )
    found = np.abs(e[z, None] - e[~z])[sets[z, None] == sets[~z]].sum()
    assert found == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize(
    ("estimand", "expected"), [("ATT", [3.289133759, 0.6330569]), ("ATE", [3.328984242, 0.5858528])]
)
def test_optmatchs_own_full_sets_give_its_estimates(monkeypatch, estimand, expected):
    """Many full matchings share the least total distance, so ours need not be the same one."""
    theirs = {"matched_set": pd.factorize(MATCHIT["full_att"])[0]}
    monkeypatch.setattr(Matcher, "learn", lambda self, task: theirs)
    np.testing.assert_allclose(effect(matched(estimand, method="full")), expected, rtol=1e-6)


def test_with_replacement_the_variance_is_abadie_and_imbenss(monkeypatch):
    on_the_probability(monkeypatch)
    result = matched(replace=True, caliper=None)
    e, z, y = (
        expit(next(analysis_of(result).each_weighted()).score.linear),
        NHEFS.qsmk == 1,
        NHEFS.wt82_71,
    )
    controls = y[~z].to_numpy()[np.argsort(e[~z])]
    partners = np.abs(e[z, None] - np.sort(e[~z])).argmin(axis=1)
    differences, (used, k) = y[z] - controls[partners], np.unique(partners, return_counts=True)
    halves = np.diff(controls[used]) ** 2 / 2
    local = (np.r_[halves[0], halves] + np.r_[halves, halves[-1]]) / 2
    variance = (differences.var(ddof=0) * z.sum() + (k * (k - 1)) @ local) / z.sum() ** 2
    np.testing.assert_allclose(effect(result), [3.349558362, variance**0.5], rtol=1e-6)
    # R's Matching takes one variance for all the controls.
    assert variance**0.5 == pytest.approx(0.6781431, rel=0.05)


def test_with_clusters_the_variance_is_two_way():
    data = survey_cohort()
    roles = ROLES | {"outcome": "level", "cluster": "site", "estimand": "ATT"}
    result = bp.analyze(data, **roles, weighting=bp.Matching())
    data = data.assign(pair=sets_of(result), both=sets_of(result) * 100 + data.site).query(
        "pair >= 0"
    )
    fit, pairs = sm.OLS(data.level, sm.add_constant(data.z)), len(data) / 2

    def variance(name):
        options = {"groups": pd.factorize(data[name])[0], "use_correction": False}
        return fit.fit(cov_type="cluster", cov_kwds=options).bse["z"] ** 2

    factor = pairs / (pairs - 1) * (len(data) - 1) / (len(data) - 2)
    expected = variance("site") * 40 / 39 + factor * (variance("pair") - variance("both"))
    assert effect(result)[1] ** 2 == pytest.approx(expected)


@pytest.mark.parametrize("weighting", DESIGNS, ids=str)
def test_with_tied_scores_the_result_does_not_depend_on_the_order_of_the_rows(weighting):
    data = paper_cohort(gaps=False, binary=False).round({"x1": 0, "x2": 0})
    first, second = (
        bp.analyze(rows, **ROLES, weighting=weighting, estimand="ATT").summary()
        for rows in (data, data.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize("weighting", DESIGNS, ids=str)
def test_each_imputation_is_matched_once_and_saved(weighting, monkeypatch, tmp_path):
    data = paper_cohort()
    frames, options = fixed_frames(data), {"weighting": weighting, "estimand": "ATT"}
    result = estimate_on(data, frames, **options)
    alone = [effect(bp.analyze(frame, **ROLES, **options))[0] for frame in frames]
    np.testing.assert_allclose(result.draws.estimate[0, :, 0], alone)
    assert result.summary().loc[["CC", "crude"], "se"].notna().all()
    assert result.summary().loc[["MIps", "MIpar"], "se"].notna().all() == (not weighting.exact)
    monkeypatch.setattr(Matcher, "learn", None)
    loaded = bp.load(bp.save(result, tmp_path / "r.nc"))
    np.testing.assert_array_equal(loaded.weights(), result.weights())


def test_estimating_again_for_the_same_population_keeps_the_matches(monkeypatch):
    data = paper_cohort()
    result = estimate_on(data, fixed_frames(data), weighting=bp.Matching(), estimand="ATT")
    assert not result.reestimate(estimand="ATC").weights().equals(result.weights())
    learn = Matcher.learn
    monkeypatch.setattr(
        Matcher, "learn", lambda _, task: learn(Matcher(bp.Matching(ratio=2)), task)
    )
    assert result.reestimate(ci_prob=0.9).weights().equals(result.weights())


def test_the_controls_are_matched_as_the_treated_would_be():
    data = paper_cohort(gaps=False, binary=False)
    found = bp.analyze(data, **ROLES, weighting=bp.Matching(), estimand="ATC")
    mirror = bp.analyze(data, **ROLES, treated=0, weighting=bp.Matching(), estimand="ATT")
    np.testing.assert_allclose(effect(found), effect(mirror) * [-1, 1])


@pytest.mark.parametrize("weighting", DESIGNS, ids=str)
@pytest.mark.parametrize(
    "roles",
    [
        {"outcome": "visits", "person_time": "years"},
        {"outcome": "cause", "event": 1, "time": "time", "horizon": 2},
    ],
    ids=["rate", "competing"],
)
def test_a_subgroup_is_matched_as_if_it_were_alone(weighting, roles):
    data, options = survey_cohort(800), ROLES | roles | {"weighting": weighting, "estimand": "ATT"}
    result = bp.analyze(data, **options)
    found = bp.subgroups(result, "urban").summary().loc[1]
    pd.testing.assert_frame_equal(
        found,
        bp.analyze(data[data.urban == 1], **options).summary().loc["MIte"],
        check_index_type=False,
        rtol=1e-6,
    )
    if "time" in roles:
        curve = bp.survival_curves(result, 2)[["risk", "se"]]
        np.testing.assert_allclose(curve, result.summary().loc["MIte"][-2:][["estimate", "se"]])


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({}, {"estimand": "ATE"}, 'Use estimand="ATT"'),
        ({"method": "full"}, {"estimand": "ATO"}, "defined by weights"),
        ({}, {"truncate": 0.99}, "its own weights"),
        ({}, {"sampling_weights": "weight"}, "not a survey"),
        ({"method": "full", "ratio": 2}, {}, "no use for ratio"),
        ({"caliper": 0}, {}, "caliper must be above 0"),
        ({"exact": "x11"}, {}, "no column 'x11'"),
        ({"exact": "y"}, {}, "outcome 'y' cannot be"),
        ({"exact": "x1"}, {}, "Nobody has a match"),
    ],
)
def test_what_cannot_work_is_refused(settings, options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.analyze(
            survey_cohort(),
            **ROLES,
            weighting=bp.Matching(**settings),
            **{"estimand": "ATT"} | options,
        )


@pytest.mark.parametrize("weighting", [bp.Matching(ratio=2), *DESIGNS[1:4], bp.Matching()], ids=str)
def test_equal_rows_are_not_chosen_by_their_outcome(weighting):
    """Half of each arm has the event at each level, so a fair choice among ties finds no effect."""
    rows = np.arange(24_000)
    data = pd.DataFrame({"y": rows % 2, "x3": rows // 2 % 2, "z": 1 * (rows // 4 % 6 == 0)})
    estimate, error = effect(
        bp.analyze(data, "z", "y", ["x3"], weighting=weighting, estimand="ATT")
    )
    assert abs(estimate) < 0.04
    assert 0.007 < error < 0.013
