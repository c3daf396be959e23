"""Criteria give the analysis of the rows that meet them, which here are picked out with pandas."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from tests.cohorts import QUICK, ROLES, fixed_frames, paper_cohort, survey_cohort, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
SURVEY = {"cluster": "site", "strata": "region", "sampling_weights": "weight"}


def analysed(data, frames, roles, **options):
    return bp.estimate(bp.Imputations.from_frames(bp.Study(data, **roles), frames), **options)


def test_settled_criteria_give_the_analysis_of_the_rows_that_meet_them(tmp_path):
    data = paper_cohort(300).assign(arm=lambda x: x.z.where(x.index % 7 > 0, 2))
    roles = ROLES | {"treatment": "arm"}
    eligible = {"Two arms": "arm in [0, 1]", "Middling": "-1 < x2 <= 1.5"}
    found = bp.analyze(data, **roles, eligible=eligible, **QUICK)
    first = data[data.arm < 2]
    kept = first[(first.x2 > -1) & (first.x2 <= 1.5)]
    pd.testing.assert_frame_equal(found.summary(), bp.analyze(kept, **roles, **QUICK).summary())
    pd.testing.assert_frame_equal(found.study.data, kept)
    counts = {"excluded": [300 - len(first), len(first) - len(kept)]}
    assert found.flow().to_dict("list") == counts | {"remaining": [len(first), len(kept)]}
    assert found.flow().index.tolist() == list(eligible)
    found.study.data["added"] = kept.index
    loaded = bp.load(bp.save(found, tmp_path / "r.nc"))
    pd.testing.assert_frame_equal(loaded.flow(), found.flow())
    assert loaded.study.data["added"].tolist() == kept.index.tolist()


@pytest.mark.parametrize("design", [SURVEY, {"strata": "region"}])
def test_in_a_survey_the_excluded_stay_in_the_design(design):
    data = survey_cohort().assign(weight=lambda x: x.weight if "cluster" in design else 1.0)
    inside = (data.x2 > -0.5) & (data.site != 3)
    data.loc[~inside, "time"] = -1
    roles = ROLES | {"outcome": "status", "time": "time", "horizon": 3}
    found = bp.analyze(data, **roles, **design, eligible={"In": "x2 > -0.5 and site != 3"})
    domain = data.assign(weight=data.weight * inside, time=data.time.abs())
    expected = bp.analyze(domain, **roles, **design | {"sampling_weights": "weight"})
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    assert found.flow().values.tolist() == [[(~inside).sum(), inside.sum()]]


CASES = {
    "binary": ({}, {}),
    "truncated": ({}, {"truncate": 0.9, "estimand": "ATT"}),
    "entropy": ({"outcome": "level"}, {"weighting": "entropy", "augment": True}),
    "rate": ({"outcome": "visits", "person_time": "years"}, {"estimand": "ATO"}),
    "competing": (
        {"outcome": "cause", "event": 1, "time": "time"},
        {"horizon": 3, "censoring": "x2", "augment": True},
    ),
}


@pytest.mark.parametrize(("roles", "options"), CASES.values(), ids=CASES)
def test_a_criterion_with_gaps_is_applied_in_each_completed_data_set(roles, options):
    data = survey_cohort(500).assign(town=lambda x: np.where(x.urban > 0, "big", "small"))
    data, roles = with_gaps(data, "x1", "beds", "town"), ROLES | roles
    frames = fixed_frames(data, 3)
    eligible = {"A": "x2 < 1.5", "B": "x1 > -1", "C": "town == 'big' or not beds < -0.5"}
    found = analysed(data, frames, roles | {"eligible": eligible}, **options)
    steps = [[f.x2 < 1.5, f.x1 > -1, (f.town == "big") | (f.beds >= -0.5)] for f in frames]
    left = np.logical_and.accumulate(steps, axis=1)
    each = [bp.analyze(f[x[-1]], **roles, **options) for f, x in zip(frames, left, strict=True)]
    for name in ("estimate", "variance", "size", "effective_size", "coefficient"):
        expected = [result.draws[name].values[0, 0] for result in each]
        np.testing.assert_allclose(found.draws[name].values[0], expected, rtol=1e-6)
    np.testing.assert_allclose(found.flow()["remaining"], left.sum(axis=2).mean(axis=0))
    assert found.flow()["excluded"].sum() + found.flow()["remaining"].iloc[-1] == pytest.approx(500)
    tables = {
        "estimate": lambda x: (
            bp.subgroups(x, "x3")
            .summary()
            .query("measure not in ['RR','OR','HR','IRR','mu1','mu0']")
        ),
        "before": lambda x: bp.balance(x).summary().loc[["x1", "x2"]],
        "treated": bp.table_one,
    }
    for name, table in tables.items():
        expected = np.mean([table(result)[name] for result in each], axis=0)
        np.testing.assert_allclose(table(found)[name], expected, rtol=1e-6)
    known = data[(data.x2 < 1.5) & (data.x1 > -1) & ((data.town == "big") | (data.beds >= -0.5))]
    complete = bp.analyze(known, **roles, **options).summary()
    for method in ("CC", "crude"):
        np.testing.assert_allclose(found.summary().loc[method, "se"], complete.loc[method, "se"])


def test_a_column_without_a_role_is_imputed_on_both_sides_of_its_criterion(tmp_path):
    data = with_gaps(survey_cohort(), "beds")
    found = bp.analyze(data, **ROLES, eligible={"Large": "beds > 0"}, **QUICK)
    above = np.array([found.imputations.completed(k).beds > 0 for k in range(20)])
    assert 0.2 < above[:, data.beds.isna()].mean() < 0.8
    np.testing.assert_array_equal(found.weights().values.reshape(20, -1) > 0, above)
    assert found.flow().loc["Large", "remaining"] == pytest.approx(above.sum(axis=1).mean())
    loaded = bp.load(bp.save(found, tmp_path / "r.nc"))
    pd.testing.assert_frame_equal(loaded.reestimate().summary(), found.summary())


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("observed(x1) and x1 > 0", lambda x: x.x1 > 0),
        ("missing(x1) | x1 > 0", lambda x: ~(x.x1 <= 0)),
        ("`seen on` >= '2020-03-01'", lambda x: x.index >= 60),
        ("name not in ['p1', 'p2']", lambda x: ~x.index.isin([1, 2])),
        ("flag == True", lambda x: x.index % 3 > 0),
    ],
)
def test_any_column_can_be_compared(condition, kept):
    data = paper_cohort(300).assign(name=lambda x: "p" + x.index.astype(str))
    data["seen on"], data["flag"] = pd.date_range("2020-01-01", periods=300), data.index % 3 > 0
    assert bp.Study(data, **ROLES, eligible={"A": condition}).data.index.equals(data[kept].index)


def test_a_row_is_counted_at_the_first_criterion_that_it_is_known_to_fail():
    data = paper_cohort(gaps=False).assign(score=lambda x: x.x1.where(x.x2 > -1))
    found = bp.analyze(data, **ROLES, eligible={"A": "score < 1", "B": "x2 > -1"})
    assert found.flow()["excluded"].tolist() == [(data.score >= 1).sum(), (data.x2 <= -1).sum()]
    assert any("unknown in" in note for note in found.notes)


def test_selection_on_the_outcome_is_doubted():
    data = with_gaps(paper_cohort(gaps=False), "y")
    with pytest.warns(bp.AnalysisWarning, match="selects rows by the outcome 'y'"):
        bp.Study(data, **ROLES, eligible={"Followed": "observed(y)"})


@pytest.mark.parametrize(
    ("eligible", "message"),
    [
        ("x2 > 0", "must give each condition a label"),
        ({"A": "x22 > 0"}, "criterion 'A'.*no column 'x22'"),
        ({"A": "x2"}, "must compare columns"),
        ({"A": "x2 > 0", "B": "x2 < 0"}, "Nobody is left after the criterion 'B'"),
        ({"A": "z < 2"}, r"as the treatment it is not imputed.*'observed\(z\)'"),
        ({"A": "observed(x1) == 1"}, "must compare columns"),
    ],
)
def test_bad_criteria_are_refused(eligible, message):
    with pytest.raises(bp.InputError, match=message):
        bp.Study(with_gaps(paper_cohort(), "z"), **ROLES, eligible=eligible)


@pytest.mark.parametrize(("least", "is_doubted"), [(0, False), (1, True)])
def test_selection_on_follow_up_is_doubted_unless_it_only_needs_some(least, is_doubted):
    data = survey_cohort().assign(time=lambda x: x.time.round())
    roles = ROLES | {"outcome": "status", "time": "time"}
    result = bp.analyze(data, **roles, eligible={"Followed": f"time > {least}"})
    assert any("by their follow-up time" in text for text in result.warnings) == is_doubted


def test_no_level_gets_a_coefficient_against_one_that_nobody_eligible_has():
    data = with_gaps(survey_cohort().assign(stage=lambda x: x.site % 3), "stage")
    roles = ROLES | {"confounders": "x1 + C(stage)", "eligible": {"Late": "stage >= 1"}}
    result = analysed(data, fixed_frames(data), roles)
    assert result.score_coefficients()["estimate"].notna().tolist() == [False, True, False, False]
    assert any("those terms have no coefficients" in text for text in result.notes)


def test_the_baseline_tables_total_is_of_the_eligible_as_its_arms_are():
    data = with_gaps(survey_cohort(), "x1")
    result = analysed(data, frames := fixed_frames(data), ROLES | {"eligible": {"High": "x1 > 0"}})
    sizes = bp.table_one(result, style="journal").iloc[0]["Before weighting"]
    assert sizes["Overall"] == f"{np.mean([(frame.x1 > 0).sum() for frame in frames]):.0f}"
