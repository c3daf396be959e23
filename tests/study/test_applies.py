"""``applies=``: a column that has a meaning in some rows only."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from tests.cohorts import QUICK, fixed_frames, smoking_cohort, with_gaps

FULL = smoking_cohort(1500)
SKIPPED = FULL.assign(cigs=FULL.cigs.where(FULL.smoker == 1))
ROLES = {"treatment": "z", "outcome": "y", "confounders": ["age", "smoker", "cigs"]}
RULE = {"applies": {"cigs": "smoker == 1"}}


def completed(result):
    return pd.concat(result.imputations.completed(k) for k in range(len(result.imputations)))


def test_a_skipped_question_gives_the_analysis_of_the_zero_filled_table():
    result = bp.analyze(SKIPPED, **ROLES, **RULE)
    pd.testing.assert_frame_equal(result.summary(), bp.analyze(FULL, **ROLES).summary())
    assert result.imputations.completed(0).cigs.equals(FULL.cigs)
    assert result.warnings == []
    assert f"in the {(FULL.smoker == 0).sum():,} other rows" in " ".join(result.notes)
    assert SKIPPED.cigs.isna().any()


@pytest.mark.parametrize(
    "condition",
    [
        "smoker > 0",
        "not smoker == 0",
        "`smokes now` == 'yes'",
        "flag == True",
        "smoker in [1, 2] & (age < 99 | age > 0)",
        "0 < smoker <= 1",
    ],
)
def test_a_condition_may_be_spelled_in_many_ways_and_use_columns_without_a_role(condition):
    data = SKIPPED.assign(
        flag=FULL.smoker == 1, **{"smokes now": FULL.smoker.map({0: "no", 1: "yes"})}
    )
    assert bp.Study(data, **ROLES, applies={"cigs": condition}).data.cigs.equals(FULL.cigs)


def test_gaps_among_smokers_are_imputed_from_smokers_alone():
    cigs = completed(bp.analyze(with_gaps(SKIPPED, "cigs"), **ROLES, **RULE, **QUICK))
    assert ((cigs.cigs > 0) == (cigs.smoker == 1)).all()
    assert cigs.cigs[cigs.smoker == 1].mean() == pytest.approx(
        FULL.cigs[FULL.smoker == 1].mean(), abs=1.2
    )


@pytest.fixture(scope="module")
def together():
    data = with_gaps(SKIPPED, "smoker cigs brand")
    data.loc[:60, "smoker"] = np.nan
    rules = {"cigs": "smoker == 1", "brand": "smoker == 1"}
    return bp.analyze(
        data, "z", "y", ["age", "brand", "cigs", "smoker"], applies=rules, **QUICK | {"draws": 50}
    )


def test_a_gate_and_its_follow_ups_converge_and_agree_in_every_imputation(together):
    every, gaps = completed(together), together.study.data.smoker.isna()
    assert ((every.cigs > 0) == (every.smoker == 1)).all()
    assert ((every.brand == "not applicable") == (every.smoker == 0)).all()
    assert not any("applies=" in text for text in together.warnings)
    assert together.diagnostics().r_hat.max() < 1.35
    assert together.imputations.idata["posterior"]["smoker_unobserved"].std("draw").mean() > 0.3
    assert every.smoker[gaps].mean() == pytest.approx(FULL.smoker[gaps].mean(), abs=0.1)
    full = bp.analyze(FULL, **ROLES).summary().loc["MIte", "RD"]
    assert abs(together.summary().estimate["MIte", "RD"] - full.estimate) < 1.2 * full.se


def test_the_result_is_saved_reported_and_varied_with_its_rule(together, tmp_path):
    loaded = bp.load(bp.save(together, tmp_path / "result.nc"))
    pd.testing.assert_frame_equal(
        loaded.imputations.completed(3), together.imputations.completed(3)
    )
    assert loaded.study.applies == together.study.applies
    assert "apply only where smoker = 1" in bp.report(loaded, tmp_path / "r.html").read_text()
    moved = bp.delta_sensitivity(loaded, "cigs", [5])
    assert moved.summary().mean_change.iloc[0] == pytest.approx(5)
    with pytest.raises(bp.InputError, match="impossible combinations"):
        bp.delta_sensitivity(loaded, "smoker", [1])


def test_imputations_made_elsewhere_are_held_to_the_rule():
    data = with_gaps(FULL.drop(columns="brand"), "smoker cigs")
    with pytest.warns(
        bp.AnalysisWarning, match="imputations of 'cigs' are where it does not apply"
    ):
        bp.Imputations.from_frames(bp.Study(data, **ROLES, **RULE), fixed_frames(data))


@pytest.mark.parametrize(
    ("data", "applies", "message"),
    [
        (FULL.assign(cigs=FULL.cigs + 1), "smoker == 1", r"has a value in \d+ other row"),
        (SKIPPED, "smoker == 0", "never observed where smoker == 0"),
        (SKIPPED, "smokr == 1", "Did you mean 'smoker'"),
        (SKIPPED, "smoker = 1", "cannot be read"),
        (SKIPPED, "smoker", "must compare"),
        (SKIPPED, "cigs > 0", "depends on itself"),
        (SKIPPED, "z == 1", "the treatment or the outcome"),
        (with_gaps(SKIPPED, "age"), "age > 0", "a measurement with missing values"),
        (with_gaps(SKIPPED, "crp"), "crp > 0", "Add 'crp' to the confounders"),
    ],
)
def test_a_rule_that_cannot_hold_is_refused(data, applies, message):
    with pytest.raises(bp.InputError, match=message):
        bp.Study(data, **ROLES, applies={"cigs": applies})


def test_a_stray_answer_is_refused_and_a_level_for_none_is_kept():
    rule, roles = {"applies": {"brand": "smoker == 1"}}, ("z", "y", ["smoker", "brand"])
    stray = FULL.assign(brand=FULL.brand.mask(FULL.index == FULL.smoker.idxmin(), "light"))
    with pytest.raises(bp.InputError, match="has a value in 1 other row"):
        bp.Study(stray, *roles, **rule)
    coded = with_gaps(FULL.fillna({"brand": "never"}), "brand")
    assert (bp.Study(coded, *roles, **rule).data.brand[FULL.smoker == 0] == "never").all()


@pytest.mark.slow
def test_a_value_beyond_a_detection_limit_says_that_the_column_applies():
    data, high = with_gaps(SKIPPED[:400], "smoker"), SKIPPED.cigs[:400] > 25
    data["cigs"] = data.cigs.astype(object).mask(high, ">25")
    every = completed(bp.analyze(data, **ROLES, **RULE, detection_limits=["cigs"], **QUICK))
    assert (every.cigs[high] > 25).all()
    assert (every.smoker[high] == 1).all()


def test_one_false_comparison_settles_a_condition_although_the_other_is_unknown():
    data = with_gaps(SKIPPED.assign(cigs=SKIPPED.cigs.where(FULL.age > 0)), "smoker cigs")
    study = bp.Study(data, **ROLES, applies={"cigs": "age > 0 and smoker == 1"})
    assert study.missing["cigs"] == (data.smoker.isna() & (data.age > 0)).sum()


def test_delta_moves_a_yes_or_no_follow_up_by_at_most_one_level():
    data = SKIPPED[:400].assign(
        heavy=SKIPPED.cigs.map(lambda n: "yes" if n > 15 else "no", "ignore")
    )
    data = with_gaps(data, "smoker heavy", "heavy")
    result = bp.analyze(
        data, "z", "y", ["smoker", "heavy"], applies={"heavy": "smoker == 1"}, **QUICK
    )
    changes = bp.delta_sensitivity(result, "heavy", [-30, 30]).summary().mean_change
    assert changes.max() - changes.min() == pytest.approx(1)


def test_a_gate_that_the_score_lacks_is_a_warning():
    with pytest.warns(bp.AnalysisWarning, match="Add 'smoker' to the confounders"):
        bp.Study(SKIPPED, "z", "y", ["age", "cigs"], **RULE)
