"""Entropy balancing and the covariate balancing propensity score."""

import numpy as np
import pytest

import bayes_psmi as bp
from tests.cohorts import ROLES, estimate_on, fixed_frames, paper_cohort, survey_cohort
from tests.oracles import BOOK

pytestmark = pytest.mark.usefixtures("no_sampling")
BOTH = pytest.mark.parametrize("weighting", ["entropy", "cbps"])
TERMS = ROLES["confounders"]


@pytest.mark.parametrize(
    ("weighting", "estimand", "expected"),
    [
        ("entropy", "ATE", [3.381047441, 0.4734644128]),
        ("cbps", "ATE", [3.394765496, 0.4717278674]),
        ("entropy", "ATT", [3.377694892, 0.486268837]),
        ("cbps", "ATT", [3.377694892, 0.486268837]),
    ],
)
def test_weight_gain_matches_weightit(weighting, estimand, expected):
    data = bp.datasets.nhefs().dropna(subset="wt82_71")
    result = bp.analyze(data, "qsmk", "wt82_71", BOOK, weighting=weighting, estimand=estimand)
    row = result.summary().loc["MIte", "MD"]
    assert [row.estimate, row.se] == pytest.approx(expected, abs=1e-6)


@BOTH
@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATC"])
def test_the_arms_means_agree_exactly(weighting, estimand):
    data = survey_cohort()
    options = {"weighting": weighting, "estimand": estimand, "sampling_weights": "weight"}
    w = bp.analyze(data, **ROLES, **options).weights().values.ravel()
    one, zero = (np.average(data[TERMS], axis=0, weights=w * (data.z == arm)) for arm in (1, 0))
    np.testing.assert_allclose(one, zero, atol=1e-8)


def with_rare_level(data):
    return data.assign(rare=1.0 * data.index.isin(data.index[data.z == 0][:6]))


@BOTH
def test_a_level_that_one_arm_lacks_is_refused_before_sampling(weighting):
    with pytest.raises(bp.InputError, match=r"exact balance is impossible.*'rare'"):
        bp.analyze(with_rare_level(paper_cohort()), "z", "y", [*TERMS, "rare"], weighting=weighting)


@BOTH
def test_the_att_gives_no_weight_to_a_level_that_only_controls_have(weighting):
    data, options = with_rare_level(paper_cohort(gaps=False)), {"weighting": weighting}
    whole = bp.analyze(data, "z", "y", [*TERMS, "rare"], estimand="ATT", **options)
    rest = bp.analyze(data[data.rare == 0], **ROLES, estimand="ATT", **options)
    np.testing.assert_allclose(*(r.summary().loc["MIte"].iloc[:, :2] for r in (whole, rest)), 1e-6)


@BOTH
def test_imputations_that_cannot_be_balanced_are_counted_and_not_left_out(weighting):
    data = with_rare_level(paper_cohort(gaps=False))
    gaps = data.index[data.z == 1][:3]
    data.loc[gaps, "rare"] = np.nan
    frames = [data.fillna({"rare": value}) for value in (1, 0, 1, 0, 1)]
    roles = ROLES | {"confounders": [*TERMS, "rare"]}
    with pytest.raises(bp.InputError, match=r"in 2 of the 5 imputations.*'rare'.*would bias"):
        estimate_on(data, frames, roles, weighting=weighting)


@BOTH
def test_methods_that_need_a_likelihood_score_are_left_out_with_a_note(weighting):
    data = paper_cohort()
    result = estimate_on(data, fixed_frames(data), weighting=weighting)
    found = result.summary().xs("RD", level="measure").estimate
    assert list(found.index[found.isna()]) == ["MIps", "MIpar", "MP"]
    assert any(note.startswith("MIps, MIpar, MP cannot be computed") for note in result.notes)
    alone = bp.analyze(data.dropna(), **ROLES, weighting=weighting).summary().estimate
    assert found["CC"] == pytest.approx(alone["MIte", "RD"])


def test_imbalance_after_logistic_weights_suggests_them():
    data = paper_cohort(gaps=False).assign(x1=lambda d: np.exp(2 * d.x1) * (1 + 3 * d.z))
    assert any('weighting="entropy"' in text for text in bp.analyze(data, **ROLES).warnings)
