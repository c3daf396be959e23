import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import bayes_psmi as bp
from bayes_psmi.checks.predictive import _distance
from benchmarks.cohorts import outcomes
from tests.cohorts import QUICK, ROLES, estimate_on, fixed_frames, paper_cohort, with_gaps


def test_distance_is_kolmogorovs():
    a, b = np.random.default_rng(0).poisson([[3], [4]], (2, 200))
    assert _distance(a, b) == pytest.approx(stats.ks_2samp(a, b).statistic)


def test_a_right_model_passes_though_gaps_depend_on_the_outcome(paper_result):
    table = bp.check_imputations(paper_result)
    assert set(table.index) == {"x1", "x3", "z", "y"}
    assert (table.suggestion == "").all()
    assert table.p_value[["x1", "x3"]].min() > 0.05


def skewed_confounder(strength):
    rng = np.random.default_rng(0)
    x = np.exp(rng.normal(size=2000))
    z = rng.binomial(1, expit(strength * (np.minimum(x, 4) - 1.5)))
    data = pd.DataFrame({"x": x, "z": z, "y": strength * np.minimum(x, 4) + rng.normal(size=2000)})
    return with_gaps(data, "x")


@pytest.mark.parametrize("strength", [0, 0.8])
def test_a_wrong_family_is_a_warning_only_if_the_effect_depends_on_it(strength):
    result = bp.analyze(
        skewed_confounder(strength), "z", "y", ["x"], families={"x": "normal"}, **QUICK
    )
    advice = "Try families={'x': 'empirical'}."
    assert bp.check_imputations(result).suggestion["x"] == advice
    for texts in (result.warnings, result.notes):
        assert any("fits 'x' badly" in text and text.endswith(advice) for text in texts) == bool(
            strength
        )
    assert any("lie outside that range: they run from -" in text for text in result.warnings)


def test_a_skewed_outcome_taken_as_normal_is_named():
    result = bp.analyze(
        outcomes.cohort("skewed", 0)[1], "z", "y", ["x", "w"], flexible=False, **QUICK
    )
    assert any("normal family fits the outcome 'y' badly" in text for text in result.warnings)
    assert "No check failed" not in str(result)


def test_a_treatment_model_that_lacks_a_strong_curve_is_named():
    data = paper_cohort(4000, gaps=False)
    data["z"] = np.random.default_rng(0).binomial(1, expit(1.5 * data.x1**2 + data.x1 - 2))
    rigid, flexible = (
        bp.analyze(with_gaps(data, "x1"), **ROLES, flexible=f, **QUICK) for f in (False, True)
    )
    assert any("fits the treatment 'z' badly" in text for text in rigid.warnings)
    assert not bp.check_imputations(flexible).suggestion["z"]


def test_imputations_that_carry_extreme_weights_are_flagged():
    full = paper_cohort(5000, gaps=False)
    data, frames = with_gaps(full, "x1"), [full.copy() for _ in range(10)]
    row = data.index[data.x1.isna() & (data.z == 1)][0]
    assert not any("extreme weights" in text for text in estimate_on(data, frames).warnings)
    for frame in frames[:3]:
        frame.loc[row, "x1"] = -20
    assert any("extreme weights: in 3 of 10" in text for text in estimate_on(data, frames).warnings)


def test_imputations_made_elsewhere_have_no_model_to_check():
    data = paper_cohort()
    with pytest.raises(bp.InputError, match="no imputation model"):
        bp.check_imputations(estimate_on(data, fixed_frames(data), ROLES))
