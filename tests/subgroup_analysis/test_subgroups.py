"""Effects within the levels of a column, and the test of their differences."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_psmi as bp
from tests import oracles
from tests.cohorts import estimate_on, fixed_frames, survey_cohort, with_gaps

pytestmark = pytest.mark.usefixtures("no_sampling")
DATA = survey_cohort(600, clusters=12).assign(
    time=lambda d: np.floor(2 * d.time) / 2, group=lambda d: d.index % 3
)
ROLES = {"treatment": "z", "outcome": "level", "confounders": ["x1", "x2"]}
FOLLOWED = {"outcome": "cause", "event": 1, "time": "time", "horizon": 3}


def analyse(data=DATA, **options):
    return bp.analyze(data, **ROLES | options)


def says(found, words):
    return any(words in text for text in found.warnings)


@pytest.mark.parametrize(
    ("score", "estimates", "errors"),
    [
        (
            "within",
            [3.365125835, 3.866823412, 0.5016975768],
            [0.6096678851, 0.7549793452, 0.9704064833],
        ),
        (
            "pooled",
            [3.521977634, 3.362499109, -0.1594785246],
            [0.6324481898, 0.7676732705, 1.018944088],
        ),
    ],
)
def test_weight_gain_by_sex_matches_weightit(score, estimates, errors):
    data = bp.datasets.nhefs().dropna(subset="wt82_71")
    found = bp.subgroups(bp.analyze(data, "qsmk", "wt82_71", oracles.BOOK), "sex", score)
    rows = [found.summary().loc[0, "MD"], found.summary().loc[1, "MD"], found.differences().iloc[0]]
    assert [row.estimate for row in rows] == pytest.approx(estimates, abs=1e-6)
    assert [row.se for row in rows] == pytest.approx(errors, abs=1e-6)
    assert found.interaction().p_value["MD"] == pytest.approx(rows[2].p_value)


@pytest.mark.parametrize("score", ["within", "pooled"])
@pytest.mark.parametrize(
    "options",
    [
        {"estimand": "ATM"},
        {"outcome": "y", "augment": True, "estimand": "ATO"},
        {"outcome": "y", "augment": True, "estimand": "ATT"},
        {"augment": True, "weighting": "entropy"},
        {"outcome": "visits", "person_time": "years", "weighting": "cbps"},
        FOLLOWED | {"censoring": "x1"},
    ],
)
def test_levels_differences_and_the_test_follow_from_the_clusters_derivatives(options, score):
    result = analyse(cluster="site", sampling_weights="weight", **options)
    found, names = bp.subgroups(result, "group", score), result.summary().loc["MIte"].index
    data = {name: DATA[name].to_numpy(float) for name in DATA}
    x, own = oracles.with_intercept(DATA, ["x1", "x2"]), {"outcome": "level"} | options
    kind = {name: options[name] for name in ("estimand", "weighting") if name in options}
    own["until"] = DATA.time[DATA.cause == 1].max()

    def level(s, rows):
        if score == "within":
            fitted = oracles.fitted_weights(x[rows], data["z"][rows], s[rows], **kind)
        else:
            fitted = [each[rows] for each in oracles.fitted_weights(x, data["z"], s, **kind)]
        part = {name: column[rows] for name, column in data.items()}
        values = oracles.measures(part, s=s[rows], w=fitted[0], tilt=fitted[1], x=x[rows], **own)
        return [values[name] for name in names]

    def analysis(s):
        return np.array([level(s, data["group"] == k) for k in range(3)])

    expected = analysis(data["weight"])
    totals = oracles.influences(analysis, data["weight"], data["site"])
    table, differences = found.summary(), found.differences()
    np.testing.assert_allclose(oracles.on_pooling_scale(table), expected.ravel(), rtol=1e-6)
    np.testing.assert_allclose(table.se**2, 12 * totals.var(0, ddof=1).ravel(), rtol=1e-6)
    gaps, spread = (expected[1:] - expected[:1])[:, :-2], (totals[:, 1:] - totals[:, :1])[..., :-2]
    np.testing.assert_allclose(oracles.on_pooling_scale(differences), gaps.ravel(), atol=1e-7)
    np.testing.assert_allclose(differences.se**2, 12 * spread.var(0, ddof=1).ravel(), rtol=1e-6)
    for j, p_value in enumerate(found.interaction().p_value):
        statistic = gaps[:, j] @ np.linalg.solve(12 * np.cov(spread[..., j].T), gaps[:, j]) / 2
        assert p_value == pytest.approx(stats.f.sf(statistic, 2, 11), rel=1e-5)


def test_each_imputation_has_its_own_levels():
    data, roles = with_gaps(DATA, "x3"), ROLES | {"confounders": ["x1", "x2", "x3"]}
    frames = fixed_frames(data)
    found = bp.subgroups(estimate_on(data, frames, roles), "x3")
    q, se = np.array([analyse(f[f.x3 == 1]).summary().iloc[0, :2] for f in frames]).T
    row = found.summary().loc[1, "MD"]
    assert row.estimate == pytest.approx(q.mean())
    assert row.se**2 == pytest.approx(np.mean(se**2) + 1.25 * q.var(ddof=1))
    assert found.interaction().p_value["MD"] == pytest.approx(found.differences().p_value.iloc[0])
    assert found.sample_size().rows.sum() == len(data)


@pytest.mark.parametrize("m", [5, 25])
def test_the_joint_test_pools_the_covariances_of_the_imputations(m):
    data = with_gaps(DATA, "x1")
    frames = fixed_frames(data, m)
    test = bp.subgroups(estimate_on(data, frames, ROLES), "group").interaction().loc["MD"]
    each = [bp.subgroups(analyse(f), "group").summary().xs("MD", level="measure") for f in frames]
    against_first = np.array([[-1, 1, 0], [-1, 0, 1]])
    q = np.array([against_first @ table.estimate for table in each])
    within = against_first @ np.diag(np.mean([t.se**2 for t in each], 0)) @ against_first.T
    added = (1 + 1 / m) * np.cov(q.T)
    equal_information = within * (1 + np.trace(added @ np.linalg.inv(within)) / 2)
    total = within + added if m >= 20 else equal_information
    assert test.statistic == pytest.approx(q.mean(0) @ np.linalg.solve(total, q.mean(0)) / 2)


@pytest.mark.parametrize("score", ["within", "pooled"])
@pytest.mark.parametrize(
    ("lost", "options", "cause"),
    [
        (DATA.site.eq(0) & DATA.z.eq(0), {}, "it has no treated rows."),
        (DATA.site.eq(0), {"cluster": "site"}, "its treated rows are all in one cluster"),
        (
            DATA.region.eq(0) | DATA.site.eq(1) & DATA.z.eq(0),
            {"sampling_weights": "region"},
            "with a sampling weight above 0",
        ),
    ],
)
def test_a_level_that_cannot_be_estimated_is_left_out_with_its_cause(lost, options, cause, score):
    found = bp.subgroups(analyse(DATA.assign(x3=DATA.x3.mask(lost, -1)), **options), "x3", score)
    assert found.summary().xs("MD", level="measure").se.isna().tolist() == [True, False, False]
    assert says(found, cause)
    assert found.interaction().df1["MD"] == 1
    assert "Level 1 minus level 0" in found.verdict


def test_a_level_whose_follow_up_ends_early_keeps_only_its_hazard_ratio():
    cut = DATA.group.eq(2) & DATA.time.ge(2)
    data = DATA.assign(time=DATA.time.mask(cut, 2), cause=DATA.cause.mask(cut, 0))
    found = bp.subgroups(analyse(data, **FOLLOWED), "group")
    assert list(found.summary().loc[2].estimate.dropna().index) == ["HR"]
    assert says(found, "follow-up ends before the horizon")
    assert found.interaction().df1[["RD", "HR"]].tolist() == [1, 2]


def test_groups_cut_from_a_number_are_named_by_their_ranges():
    found = bp.subgroups(analyse(DATA.assign(band=pd.cut(DATA.x2, [-9, 0, 9]))), "band")
    assert "Level (0, 9] minus level (-9, 0]" in found.verdict


def test_a_level_with_few_rows_left_at_the_horizon_is_doubted():
    result = analyse(**FOLLOWED | {"horizon": 7.5})
    assert says(bp.subgroups(result, "group"), "still at risk at the horizon")


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("x1", "too many for subgroups.*pandas.cut"),
        ("z", "is the treatment"),
        ("level", "The outcome 'level' cannot be"),
        ("same", "only one level"),
        ("x3", "missing values that were not imputed"),
        ("grop", "Did you mean 'group'"),
        (["group"], "name of one column"),
    ],
)
def test_a_column_that_cannot_define_subgroups_is_refused(by, message):
    with pytest.raises(bp.InputError, match=message):
        bp.subgroups(analyse(with_gaps(DATA, "x3").assign(same=1)), by)
