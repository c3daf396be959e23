"""Plain IPTW, against published figures, statsmodels and estimating equations."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.treatment.treatment_effects import TreatmentEffect

import bayes_psmi as bp
from tests import oracles
from tests.cohorts import ROLES, paper_cohort
from tests.oracles import BOOK

pytestmark = pytest.mark.usefixtures("no_sampling")


@pytest.fixture(scope="module")
def book():
    return bp.datasets.nhefs().dropna(subset="wt82_71")


@pytest.fixture(scope="module")
def cohort():
    data = paper_cohort(gaps=False)
    return data, oracles.with_intercept(data, ROLES["confounders"]), data.z.values, data.y.values


def mite(data, roles=ROLES, **options):
    return bp.analyze(data, **roles, **options).summary().loc["MIte"]


def test_weight_gain_matches_hernan_and_robins(book):
    # What If, chapter 12, as computed in cibookex-r and in delicatessen's examples.
    roles = {"treatment": "qsmk", "outcome": "wt82_71", "confounders": BOOK}
    stacked, fixed = mite(book, roles).loc["MD"], mite(book, roles, variance="fixed").loc["MD"]
    assert stacked.estimate == pytest.approx(3.440535, abs=1e-6)
    assert stacked.se == pytest.approx(0.48707, abs=1e-5)
    assert fixed.se == pytest.approx(0.5255, abs=1e-4)


def test_odds_ratio_of_death_matches_delicatessen(book):
    row = mite(book, {"treatment": "qsmk", "outcome": "death", "confounders": BOOK}).loc["OR"]
    found = [row.estimate, row.lower, row.upper]
    assert found == pytest.approx([1.030578, 0.789385, 1.345467], abs=2e-6)


def test_score_matches_statsmodels(book):
    ours = bp.analyze(book, "qsmk", "death", BOOK).score_coefficients()
    theirs = sm.Logit.from_formula(f"qsmk ~ {BOOK}", book).fit(disp=0, tol=1e-12)
    names = [
        name.replace("[T.", "[").replace("Intercept", "(Intercept)") for name in theirs.params.index
    ]
    np.testing.assert_allclose(ours.estimate[names], theirs.params, rtol=1e-7)
    np.testing.assert_allclose(ours.se[names], theirs.bse, rtol=1e-5)
    np.testing.assert_allclose(ours.p_value[names], theirs.pvalues, rtol=1e-4)


@pytest.mark.parametrize(("estimand", "group"), [("ATE", "all"), ("ATT", 1), ("ATC", 0)])
def test_stacked_variance_matches_statsmodels(estimand, group):
    data = pd.read_csv(files("statsmodels") / "treatment/tests/results/cataneo2.csv")
    names = ["mmarried_", "mage", "mage2", "fbaby_", "medu"]
    x, z = oracles.with_intercept(data, names), data.mbsmoke_.values
    effect = TreatmentEffect(
        sm.OLS(data.bweight.values, x), z, results_select=oracles.logit_fit(x, z)
    )
    theirs = effect.ipw(effect_group=group)
    roles = {"treatment": "mbsmoke_", "outcome": "bweight", "confounders": names}
    ours = mite(data, roles, estimand=estimand).loc[["MD", "mu0", "mu1"]]
    np.testing.assert_allclose(ours.estimate, theirs.effect, rtol=1e-6)
    np.testing.assert_allclose(ours.se, theirs.sd, rtol=1e-4)


@pytest.mark.parametrize("estimand", oracles.TILTS)
def test_every_measure_matches_the_estimating_equations(cohort, estimand):
    data, x, z, y = cohort
    (m1, m0), covariance = oracles.stacked(x, z, y, estimand)
    expected = {
        "RD": (m1 - m0, [1, -1]),
        "RR": (m1 / m0, [1 / m1, -1 / m0]),
        "OR": (m1 * (1 - m0) / m0 / (1 - m1), [1 / m1 / (1 - m1), -1 / m0 / (1 - m0)]),
        "mu1": (m1, [1, 0]),
        "mu0": (m0, [0, 1]),
    }
    ours = mite(data, estimand=estimand)
    for measure, (value, gradient) in expected.items():
        assert ours.estimate[measure] == pytest.approx(value, rel=1e-9)
        assert ours.se[measure] ** 2 == pytest.approx(gradient @ covariance @ gradient, rel=1e-5)


def test_paper_and_fixed_variances_match_their_formulas(cohort):
    data, x, z, y = cohort
    fit = oracles.logit_fit(x, z)
    _, unadjusted, v = oracles.paper_terms(x, z, y, fit.predict())
    assert mite(data, variance="fixed").se["RD"] ** 2 == pytest.approx(unadjusted)
    corrected = unadjusted - v @ fit.cov_params() @ v
    assert mite(data, variance="paper").se["RD"] ** 2 == pytest.approx(corrected)


def test_truncation_caps_at_the_quantile_and_says_how_many(cohort):
    data, x, z, y = cohort
    raw = oracles.weights(oracles.logit_fit(x, z).predict(), z)
    cap = np.quantile(raw, 0.95)
    result = bp.analyze(data, **ROLES, truncate=0.95)
    np.testing.assert_allclose(result.weights().squeeze(), np.minimum(raw, cap))
    _, covariance = oracles.stacked(x, z, y, cap=cap)
    assert result.summary().se["MIte", "mu1"] ** 2 == pytest.approx(covariance[0, 0], rel=1e-5)
    assert any("affected 30 of 600 rows" in note for note in result.notes)


def test_without_gaps_all_adjusted_methods_are_the_same(cohort):
    summary = bp.analyze(cohort[0], **ROLES).summary()
    for method in ("MIps", "MIpar", "CC", "MP"):
        pd.testing.assert_frame_equal(summary.loc[method], summary.loc["MIte"])
    assert summary.loc[("MIte", "RD"), ["df", "fmi", "mcse"]].tolist() == [np.inf, 0, 0]
