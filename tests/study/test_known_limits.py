"""``bounds=`` and ``detection_limits=``."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_psmi as bp
from bayes_psmi.imputation.families.truncated import TruncatedNormal
from tests.cohorts import QUICK, below_limit, smoking_cohort, with_gaps

FULL = smoking_cohort(2000).drop(columns="brand")
CENSORED = FULL.assign(crp=below_limit(FULL.crp, 5))
CENSORED.loc[FULL.crp > 30, "crp"] = ">30"
CENSORED.loc[(FULL.crp < 2) & (FULL.age > 0), "crp"] = "<2"
CENSORED.loc[(FULL.crp >= 2) & (FULL.crp < 5) & (FULL.age > 0), "crp"] = FULL.crp
CENSORED.loc[:99, "crp"] = np.nan
ROLES = {"treatment": "z", "outcome": "y", "confounders": "age + cigs + log(crp)"}


def imputed(result, name):
    return np.array([result.imputations.completed(k)[name] for k in range(len(result.imputations))])


@pytest.fixture(scope="module")
def censored():
    return bp.analyze(CENSORED, **ROLES, detection_limits=["crp"], **QUICK)


def test_each_cell_is_imputed_within_its_own_limit_and_like_the_true_values(censored):
    crp = imputed(censored, "crp")
    assert crp.dtype == float
    for text, low, high in [("<5", 0, 5), ("<2", 0, 2), (">30", 30, np.inf)]:
        rows = (CENSORED.crp == text).to_numpy()
        assert ((crp[:, rows] > low) & (crp[:, rows] < high)).all()
        assert stats.ks_2samp(crp[-1, rows], FULL.crp[rows]).pvalue > 1e-5
    assert (crp[:, :100] > 5).mean() > 0.3
    full = bp.analyze(FULL, **ROLES).summary().loc["MIte", "RD"]
    assert abs(censored.summary().estimate["MIte", "RD"] - full.estimate) < full.se


def test_a_file_and_a_saved_result_give_the_same(censored, tmp_path):
    CENSORED.to_csv(tmp_path / "lab.csv", index=False)
    from_file = bp.analyze(
        bp.read_table(tmp_path / "lab.csv", detection_limits=["crp"]), **ROLES, **QUICK
    )
    np.testing.assert_allclose(imputed(from_file, "crp"), imputed(censored, "crp"), rtol=1e-5)
    loaded = bp.load(bp.save(censored, tmp_path / "result.nc"))
    np.testing.assert_array_equal(imputed(loaded, "crp"), imputed(censored, "crp"))


def test_exports_and_delta_leave_the_censored_cells_as_they_should(censored, tmp_path):
    with pytest.warns(bp.AnalysisWarning, match="exported as missing"):
        long = pd.read_csv(bp.export(censored, tmp_path / "long.csv"))
    assert long.crp.isna().sum() == censored.study.missing["crp"]
    assert "are not moved" in " ".join(bp.delta_sensitivity(censored, "crp", [1]).notes)


def test_a_censored_column_gets_the_family_that_made_it():
    normal = FULL.assign(crp=below_limit(20 + 4 * FULL.age, 18))
    for data, family in [(normal, "normal"), (CENSORED, "lognormal")]:
        study = bp.Study(data, "z", "y", ["cigs", "crp"], detection_limits="crp")
        assert bp.ImputationModel(study).families["crp"] == family
    with pytest.raises(bp.InputError, match="outside the range of that family"):
        bp.ImputationModel(study, families={"crp": "empirical"})


@pytest.mark.slow
@pytest.mark.parametrize("family", [None, "normal", "lognormal"])
def test_bounds_hold_and_leave_the_mean_of_the_imputations_right(family):
    data = with_gaps(FULL[:400].assign(spo2=100 - np.floor(FULL.crp[:400].clip(upper=40))), "spo2")
    families = {"spo2": family} if family else None
    result = bp.analyze(
        data, "z", "y", ["age", "spo2"], bounds={"spo2": (60, 100)}, families=families, **QUICK
    )
    spo2 = imputed(result, "spo2")[:, data.spo2.isna()]
    assert spo2.min() >= 60
    assert 98 <= spo2.max() <= 100
    assert spo2.mean() == pytest.approx(data.spo2.mean(), abs=1.2)


@pytest.mark.parametrize("ends", [(-0.5, 1e3), (-1e3, -4), (-1, 2)])
def test_the_truncated_normal_is_scipys(ends):
    likelihood, eta, scales = TruncatedNormal(*ends), np.array([[0.3, -2.0, 6.0]]), np.array([0.8])
    oracle = stats.truncnorm(*((end - eta[0]) / 0.8 for end in ends), eta[0], 0.8)
    deviates = np.array([-2.0, 0.4, 1.5])
    y = likelihood.from_deviate(deviates, eta, scales)
    np.testing.assert_allclose(y, oracle.ppf(stats.norm.cdf(deviates)))
    np.testing.assert_allclose(likelihood.to_deviate(y, eta, scales), deviates)
    assert np.ptp(likelihood.log_density(y, eta, scales) - oracle.logpdf(y)) < 1e-9


@pytest.mark.parametrize("family", ["sinh_arcsinh", "negative_binomial"])
def test_a_family_that_cannot_be_truncated_is_refused_where_bounds_bind(family):
    study = bp.Study(
        with_gaps(FULL.assign(n=FULL.cigs.clip(upper=20)), "n"),
        "z",
        "y",
        ["n"],
        bounds={"n": (0, 20)},
    )
    with pytest.raises(bp.InputError, match="outside the column's bounds"):
        bp.ImputationModel(study, families={"n": family})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (CENSORED, {}, r"use detection_limits=\['crp'\]"),
        (
            CENSORED.replace(">30", "high"),
            {"detection_limits": ["crp"]},
            "'high', which is neither",
        ),
        (CENSORED, {"detection_limits": ["cpr"]}, "Did you mean 'crp'"),
        (CENSORED, {"detection_limits": ["crp"], "bounds": {"crp": (2, None)}}, "no room"),
        (FULL, {"bounds": {"crp": (0, 10)}}, r"outside its bounds, the first [\d.]+ in row"),
        (FULL, {"bounds": {"crp": (10, 0)}}, "lower limit first"),
        (FULL, {"bounds": {"crp": 0}}, "two numbers"),
        (FULL, {"bounds": {"y": (0, 1)}}, "categorical and not a quantity"),
    ],
)
def test_limits_that_cannot_hold_are_refused(data, options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.Study(data, **ROLES, **options)
