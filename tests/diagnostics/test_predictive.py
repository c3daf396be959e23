import numpy as np
import pytest
from scipy import stats

import bayes_psmi as bp
from bayes_psmi.checks.predictive import _distance
from tests.cohorts import QUICK, ROLES, estimate_on, fixed_frames, mixed_cohort, paper_cohort


def test_distance_is_kolmogorovs():
    a, b = np.random.default_rng(0).poisson([[3], [4]], (2, 200))
    assert _distance(a, b) == pytest.approx(stats.ks_2samp(a, b).statistic)


def test_a_right_model_passes_though_gaps_depend_on_the_outcome(paper_result):
    table = bp.check_imputations(paper_result)
    assert set(table.index) == {"x1", "x3"}
    assert (table.suggestion == "").all()
    assert table.p_value.min() > 0.05


@pytest.mark.parametrize("column", ["lognormal", "two_part"])
def test_a_wrong_family_gets_a_note_that_names_the_right_one(column):
    data = mixed_cohort(1500, missing=[column])
    result = bp.analyze(data, "z", "y", ["age", column], families={column: "normal"}, **QUICK)
    advice = f"Try families={{'{column}': '{column}'}}."
    assert bp.check_imputations(result).suggestion[column] == advice
    assert any(note.endswith(advice) for note in result.notes)


def test_imputations_made_elsewhere_have_no_model_to_check():
    data = paper_cohort()
    with pytest.raises(bp.InputError, match="no imputation model"):
        bp.check_imputations(estimate_on(data, fixed_frames(data), ROLES))
