"""Sensitivity analyses after matching and learning."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.sensitivity.tipping import tipping_point
from tests.cohorts import QUICK, survey_cohort, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
FIGURES = ["estimate", "se", "lower", "upper"]


@pytest.fixture(scope="module")
def weighted():
    data = with_gaps(survey_cohort(300), "x1", "x3")
    options = QUICK | {"draws": 50, "chains": 1, "tune": 5, "thin": 1, "auxiliary": "x3"}
    return bp.analyze(data, "z", "level", ["x1", "x2"], estimand="ATM", **options)


@pytest.fixture(scope="module")
def matched(weighted):
    return weighted.reestimate(weighting=bp.Matching(), estimand="ATT")


@pytest.mark.parametrize(
    "analysis",
    [
        lambda x: bp.delta_sensitivity(x, "x1", [-0.01, 1], "treated"),
        lambda x: bp.delta_sensitivity(x, "x1", bp.Prior("Normal", mu=1, sigma=1), "treated"),
        lambda x: bp.prior_sensitivity(x, {"same": bp.Priors()}, cores=1, progressbar=False),
        lambda x: bp.power_scaling(x, [1.001], cores=1, progressbar=False),
    ],
)
def test_a_matched_estimate_moves_just_as_the_weighted_one_does(weighted, matched, analysis):
    def shifts(result, finding):
        moved = finding.summary().xs("MD", level="measure")["estimate"]
        return moved - result.summary().loc[("MIte", "MD"), "estimate"]

    found = analysis(matched)
    np.testing.assert_allclose(
        shifts(matched, found), shifts(weighted, analysis(weighted)), atol=1e-9
    )
    assert any("weighting for the ATM" in text for text in found.notes)


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"weighting": bp.Matching("full")}, "weighting for the ATT"),
        ({"weighting": bp.Matching(exact="x3")}, "matched again"),
        ({"weighting": bp.Learned("glm"), "augment": "tmle"}, ""),
    ],
)
def test_no_shift_gives_the_result_back(weighted, options, note):
    result = weighted.reestimate(estimand="ATT", draws=5, **options)
    found = bp.delta_sensitivity(result, "x1", [0, 1])
    main = result.summary().loc["MIte"]
    np.testing.assert_allclose(found.summary().loc[0][FIGURES], main[FIGURES], 1e-7)
    assert note in " ".join(found.notes)


def test_without_a_search_only_the_given_deltas_are_analysed():
    lower = {0.0: 3.0, 1.0: 1.0, 2.0: -3.0}

    def effects(delta):
        return pd.DataFrame({"lower": lower[delta], "upper": 9.0}, ["MD"])

    assert tipping_point(effects, "MD", [1.0, 2.0], search=False) == 1.25
