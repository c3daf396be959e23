"""Subgroups after matching and learning, and levels that hold nobody."""

import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.tables.further import by_column, hidden_levels
from bayes_psmi.tables.view import View
from tests.cohorts import survey_cohort

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
DATA, ROLES = survey_cohort(600), ("z", "level", ["x1", "x2"])


def test_the_numbers_matched_are_those_of_each_level_alone():
    options = {"weighting": bp.Matching(), "estimand": "ATT"}
    groups = bp.subgroups(bp.analyze(DATA, *ROLES, **options), "urban")
    for level, rows in DATA.groupby("urban"):
        alone = bp.analyze(rows, *ROLES, **options).draws["matched"].values.ravel()
        assert groups.sample_size().loc[level, "matched"].tolist() == alone.tolist()
    assert "matches made within each level" in repr(groups)
    assert "weighted" not in repr(groups)


@pytest.mark.parametrize(
    ("score", "why"), [("within", "are equal in 'key'"), ("pooled", "no matched treated rows")]
)
def test_a_level_without_a_match_says_why(score, why):
    data = DATA.assign(key=DATA.z * (DATA.urban == DATA.urban[0]))
    design = bp.Matching("full", caliper=None, exact="key")
    groups = bp.subgroups(bp.analyze(data, *ROLES, weighting=design), "urban", score)
    assert any(why in text for text in groups.warnings)


def test_a_level_with_a_few_unmatched_is_withheld():
    data = DATA.assign(key=1 * DATA.index.isin(DATA.index[DATA.z == 1][:2]))
    for exact, is_hidden in [((), False), ("key", True)]:
        design = bp.Matching(replace=True, caliper=None, exact=exact)
        result = bp.analyze(data, *ROLES, weighting=design, estimand="ATT")
        groups = bp.subgroups(result, "urban")
        assert (
            hidden_levels(View.of(result, None, 5, [by_column(groups)]), groups).any() == is_hidden
        )


def test_a_learned_score_is_pooled_by_default():
    result = bp.analyze(DATA, *ROLES, weighting=bp.Learned("glm"), augment=True)
    assert bp.subgroups(result, "urban").score == "pooled"


def test_a_level_in_which_nobody_is_eligible_is_left_out():
    data = DATA.assign(place=np.where(DATA.index < 6, "far", np.where(DATA.index % 2, "a", "b")))
    whole = data.assign(x1=data.x1.where(data.place != "far", -20))
    data["x1"] = data.x1.where(data.place != "far")
    study = bp.Study(data, *ROLES, eligible={"Usual": "x1 > -10"})
    result = bp.estimate(bp.Imputations.from_frames(study, [whole, whole]))
    groups = bp.subgroups(result, "place")
    assert groups.levels == ("a", "b")
    assert any("is 'far' is left out" in text for text in groups.notes)
    assert not any("Merge" in text for text in groups.notes)
    with pytest.raises(bp.InputError, match="No row where 'place' is 'far'"):
        bp.regress(result, "level ~ z + place")
