"""The sensitivity analyses and the export keep a result's outcome, design and options."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from tests import oracles
from tests.cohorts import QUICK, estimate_on, survey_cohort, with_gaps

DATA = with_gaps(survey_cohort(300, clusters=30), "x1")
CASES = {
    "survival": ({"outcome": "cause", "event": 1, "time": "time"}, {"censoring": "x1"}, "RR"),
    "rate": ({"outcome": "visits", "person_time": "years"}, {"weighting": "cbps"}, "IRR"),
    "survey": (
        {"outcome": "y", "cluster": "site", "strata": "region", "sampling_weights": "weight"},
        {"augment": True},
        "RR",
    ),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    own, options, ratio = CASES[request.param]
    roles = {"treatment": "z", "confounders": ["x1", "x2"]} | own
    sampling = QUICK | {"draws": 100, "chains": 1, "tune": 30, "thin": 1}
    return bp.analyze(DATA, **roles, **options, **sampling), roles, options, ratio


def test_a_delta_gives_the_analysis_of_the_shifted_imputations(case):
    result, roles, options, _ = case
    frames = [result.imputations.completed(k) for k in range(100)]
    shifted = [frame.assign(x1=frame.x1 + 0.3 * DATA.x1.isna()) for frame in frames]
    expected = estimate_on(DATA, shifted, roles, **options).summary().loc["MIte"]
    found = bp.delta_sensitivity(result, "x1", [0.3]).summary().loc[0.3]
    shown = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(found[shown], expected[shown], rtol=1e-6)


def test_a_power_of_1_gives_the_result_itself(case):
    found, own = bp.power_scaling(case[0], [1 + 1e-9]).summary(), case[0].summary().loc["MIte"]
    np.testing.assert_allclose(found.estimate, own.estimate, rtol=1e-6)
    np.testing.assert_allclose(found.se, own.se, rtol=1e-4)


@pytest.mark.slow
def test_imputing_again_under_the_same_priors_agrees(case):
    again = bp.prior_sensitivity(
        case[0], {"same": bp.Priors()}, cores=1, random_seed=2, progressbar=False
    )
    table = again.summary().loc["same"]
    assert list(table.index) == list(case[0].summary().loc["MIte"].index)
    assert (table["shift"].abs() < 5 * table.shift_mcse).all()


def test_the_e_value_is_that_of_the_risk_or_rate_ratio(case):
    ratio = case[0].summary().estimate["MIte", case[3]]
    ratio = max(ratio, 1 / ratio)
    expected = ratio + np.sqrt(ratio * (ratio - 1))
    assert bp.e_value(case[0]).summary().e_value.iloc[0] == pytest.approx(expected)


def test_the_export_has_the_weights_of_each_imputation(case, tmp_path):
    result, roles, options, _ = case
    with pytest.warns(bp.AnalysisWarning) as caught:
        table = pd.read_csv(bp.export(result, tmp_path / "long.csv"))
    last = table[table[".imp"] == 100]
    s = last.weight / last.weight.mean() if "sampling_weights" in roles else np.ones(len(last))
    x, weighting = oracles.with_intercept(last, ["x1", "x2"]), options.get("weighting", "logistic")
    expected = oracles.fitted_weights(x, last.z.to_numpy(), np.asarray(s), weighting=weighting)[0]
    np.testing.assert_allclose(last.iptw, expected, rtol=1e-6)
    said = " ".join(str(warning.message) for warning in caught)
    assert ("Censoring weights" in said) == ("censoring" in options)
    assert ("already include the sampling weights" in said) == ("sampling_weights" in roles)
    assert ("not the augmented" in said) == ("augment" in options)
