"""Several arms and a dose, against published values and against independent analyses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_psmi as bp
from bayes_psmi.effects.simultaneous import LargestOf
from tests.cohorts import estimate_on, fixed_frames, with_gaps
from tests.oracles import influences, survey_variance
from tests.treatments.cohorts import OUTCOMES, TERMS, arms_cohort
from tests.treatments.oracles import of_arms, of_dose

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
BOOK = (
    "sex + race + age + I(age**2) + C(education) + smokeintensity + I(smokeintensity**2) + smokeyrs"
    " + I(smokeyrs**2) + C(exercise) + C(active) + wt71 + I(wt71**2)"
)
SURVEY = {"cluster": "site", "strata": "region", "sampling_weights": "weight"}
AT = [8, 10.5, 12]


@pytest.fixture(scope="module")
def nhefs():
    dose = pd.read_csv(Path(__file__).with_name("nhefs_dose.csv"))
    return bp.datasets.nhefs().join(dose).dropna(subset="wt82_71")


@pytest.mark.parametrize(
    ("estimand", "estimates", "errors"),
    [
        ("ATE", [2.7341301, -0.1209962, 0.1735348], [0.4420137, 0.5308779, 0.5509982]),
        ("ATO", [2.8048711, 0.1212236, 0.5058795], [0.4010577, 0.4932509, 0.5221690]),
        ("ATT", [3.1159640, 0.02787548, 0.7179810], [0.3675086, 0.4695617, 0.5336018]),
    ],
)
def test_three_arms_give_the_values_of_weightit_2_and_psweight_2(
    nhefs, estimand, estimates, errors
):
    terms = "sex + race + age + C(education) + smokeintensity + smokeyrs + I(wt71 * 1e6)"
    result = bp.analyze(nhefs, bp.Arms("exercise"), "wt82_71", terms, estimand=estimand, treated=0)
    found = result.summary().loc["MIte"].loc[[("0", "mu"), ("1 vs 0", "MD"), ("2 vs 0", "MD")]]
    np.testing.assert_allclose(found[["estimate", "se"]].T, [estimates, errors], atol=1e-6)


def test_a_dose_gives_the_values_of_weightit(nhefs):
    dose = bp.Dose("smkintensity82_71", "dose + I(dose**2)", at=[0, 1, -1])
    result = bp.analyze(nhefs[nhefs.smokeintensity <= 25], dose, "wt82_71", BOOK)
    to_coefficients = np.array([[1, 0, 0], [0, 0.5, -0.5], [-1, 0.5, 0.5]])
    means, covariance = (
        result.draws[x].values[0, 0] for x in ("parameter", "parameter_covariance")
    )
    errors = np.sqrt(np.diag(to_coefficients @ covariance[:3, :3] @ to_coefficients.T))
    expected = [2.024382623, -0.1106523820, 0.002503998]
    np.testing.assert_allclose(to_coefficients @ means[:3], expected, rtol=1e-6)
    np.testing.assert_allclose(errors, [0.2894673, 0.02974622, 0.002283777], rtol=1e-5)
    means = result.reestimate(weighting="entropy").draws["parameter"].values[0, 0, :3]
    np.testing.assert_allclose(to_coefficients @ means, [1.9028, -0.10327, 0.003944], rtol=2e-3)


def check(result, data, oracle):
    """The means and log hazard ratios, their errors, and the test that all the means are alike."""
    s, table = data["weight"].to_numpy(), result.summary().loc["MIte"]
    expected, totals = oracle(s), influences(oracle, s, data["site"])
    strata = np.unique(data["site"]) % 4
    found = pd.concat([table.query(f"measure == '{name}'") for name in ("mu", "HR")])
    logged = np.where(
        found.index.get_level_values(1) == "HR", np.log(found.estimate.abs()), found.estimate
    )
    np.testing.assert_allclose(logged, expected, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(found["se"] ** 2, survey_variance(totals, strata), rtol=1e-5)
    return expected, totals, strata


CASES = [
    *((kind, {}) for kind in OUTCOMES),
    *(("continuous", {"estimand": x}) for x in ("ATT", "ATO", "ATM")),
    *(("binary", {"estimand": x, "augment": True}) for x in ("ATE", "ATT", "ATO")),
    *(
        ("continuous", {"weighting": w, "estimand": x})
        for w in ("entropy", "cbps")
        for x in ("ATE", "ATT")
    ),
]


@pytest.mark.parametrize(("kind", "options"), CASES, ids=str)
def test_arms_match_the_oracle_in_a_survey(kind, options):
    data, roles = arms_cohort(240, clusters=16), OUTCOMES[kind]
    given = {"confounders": TERMS, "treated": "C", **roles, **SURVEY, **options}
    result = bp.analyze(data, bp.Arms("arm"), **given)
    means, totals, strata = check(result, data, lambda s: of_arms(data, roles, s, **options))
    apart = totals[:, 1:3] - totals[:, :1]
    covariance = sum((strata == h).sum() * np.cov(apart[strata == h].T) for h in range(4))
    statistic = (d := means[1:3] - means[0]) @ np.linalg.solve(covariance, d) / 2
    test = result.joint_test().loc[
        "IRD" if kind == "rate" else "MD" if kind == "continuous" else "RD"
    ]
    np.testing.assert_allclose(test, [statistic, 2, 12, stats.f.sf(statistic, 2, 12)], rtol=1e-5)


@pytest.mark.parametrize("weighting", ["logistic", "entropy"])
@pytest.mark.parametrize("kind", OUTCOMES)
def test_a_dose_matches_the_oracle_in_a_survey(kind, weighting):
    data, roles = arms_cohort(240, clusters=16), OUTCOMES[kind]
    dose = bp.Dose("dose", "dose + I(dose**2)", AT)
    result = bp.analyze(data, dose, confounders=TERMS, weighting=weighting, **roles, **SURVEY)
    check(result, data, lambda s: of_dose(data, roles, s, AT, weighting))
    means = result.summary().loc["MIte"].xs("mu", level="measure")
    np.testing.assert_allclose(
        bp.dose_curve(result, AT), means[["estimate", "se", "lower", "upper"]]
    )
    assert result.joint_test()["df1"].eq(2).all()


@pytest.mark.parametrize(
    "treatment", [bp.Arms("arm", contrasts="all"), bp.Dose("dose", at=AT)], ids=["arms", "dose"]
)
def test_errors_are_derivatives_with_entry_ties_and_a_start(treatment):
    data = arms_cohort(200, clusters=8).assign(time=lambda x: np.ceil(4 * x.time) / 4)
    data["entry"] = np.floor(data.time * (data.index % 3) / 3)
    options = OUTCOMES["competing"] | {"entry": "entry", "start": 0.5, "ties": "efron"}
    options |= {"cluster": "site", "sampling_weights": "weight", "confounders": TERMS}
    options |= {"censoring": "x1"} if isinstance(treatment, bp.Arms) else {}

    def draws(site=0, step=0):
        changed = data.assign(weight=data.weight * np.exp(step * (data.site == site)))
        return bp.analyze(changed, treatment, **options).draws.isel(chain=0, draw=0)

    slopes = [(draws(g, 1e-5).estimate - draws(g, -1e-5).estimate) / 2e-5 for g in range(8)]
    np.testing.assert_allclose(draws().variance, 8 * np.var(slopes, axis=0, ddof=1), rtol=1e-4)


TWO = [
    {},
    {"estimand": "ATT"},
    {"estimand": "ATC", "weighting": "cbps"},
    {"estimand": "ATM"},
    {"weighting": "cbps", "augment": True},
    {"variance": "paper", "truncate": 0.95},
]


@pytest.mark.parametrize("options", TWO, ids=str)
def test_arms_on_two_levels_give_the_plain_numbers_by_every_method(options):
    data = with_gaps(arms_cohort(), "x1")
    roles, frames = {"outcome": "y", "confounders": TERMS}, fixed_frames(data)
    plain, found = (
        estimate_on(data, frames, roles | {"treatment": z}, **options).summary()
        for z in ("z", bp.Arms("z"))
    )
    assert found.loc["MIte"].index.tolist()[2:] == [("1 vs 0", "OR"), ("0", "mu"), ("1", "mu")]
    swapped = found.values.reshape(6, 5, -1)[:, [0, 1, 2, 4, 3]].reshape(30, -1)
    np.testing.assert_allclose(swapped, plain, rtol=1e-5, atol=1e-9)


def test_pooled_contrasts_add_up_whatever_the_reference(tmp_path):
    data = with_gaps(arms_cohort(arms="ABCD"), "x1", "arm")
    roles, frames = (
        {"outcome": "status", "time": "time", "confounders": TERMS},
        fixed_frames(data, 40),
    )
    every, steps = (
        estimate_on(data, frames, roles | {"treatment": bp.Arms("arm", *x)}, horizon=2)
        for x in ((None, "all"), ("C", "adjacent"))
    )
    whole, parts = (x.draws.estimate.mean(["chain", "draw"]).to_series() for x in (every, steps))
    for name in ("RD", "RR", "HR", "RMST"):
        total = sum(parts[f"{name}: {pair}"] for pair in ("B vs A", "C vs B", "D vs C"))
        assert total == pytest.approx(whole[f"{name}: D vs A"], abs=1e-7)
    pd.testing.assert_frame_equal(every.joint_test(), steps.joint_test(), rtol=1e-5)
    loaded = bp.load(bp.save(steps, tmp_path / "r.nc"))
    pd.testing.assert_frame_equal(loaded.reestimate().summary(), steps.summary())
    plain, together = every.summary(), every.summary(simultaneous=True)
    plain = plain.loc[together.index]
    assert (together.upper > plain.upper).all()
    assert together.p_value.between(plain.p_value, 6 * plain.p_value).all()


def test_simultaneous_limits_are_tukeys_and_sidaks():
    pairs = np.array([np.eye(4)[j] - np.eye(4)[k] for j in range(4) for k in range(j)])
    limit = stats.norm.isf((1 - LargestOf(pairs @ pairs.T).level(0.95)) / 2)
    assert limit == pytest.approx(stats.studentized_range.ppf(0.95, 4, np.inf) / 2**0.5, abs=2e-3)
    assert LargestOf(np.eye(3)).adjusted(1e-4) == pytest.approx(1 - (1 - 1e-4) ** 3, rel=0.01)


def test_a_saved_dose_keeps_its_curve_and_default_doses(tmp_path):
    data = with_gaps(arms_cohort(), "x1", "dose")
    roles = {"treatment": bp.Dose("dose", "ns(dose, df=3)"), "outcome": "y", "confounders": TERMS}
    result = estimate_on(data, fixed_frames(data), roles)
    loaded = bp.load(bp.save(result, tmp_path / "r.nc"))
    pd.testing.assert_frame_equal(bp.dose_curve(loaded), bp.dose_curve(result))
    pd.testing.assert_frame_equal(loaded.reestimate().summary(), result.summary())


@pytest.mark.parametrize(
    ("dose", "at", "message"),
    [
        (lambda x: x.dose, AT, None),
        (lambda x: np.exp(x.dose / 2), None, "residuals are not normal"),
        (lambda x: x.dose.clip(9), None, "of the rows have one dose"),
        (lambda x: x.dose + 3 * x.x1, None, "weights are unstable"),
        (lambda x: x.dose, [10, 15.5], "could hardly have had.*15.5 for"),
        (lambda x: x.dose, [10, 30], "estimates at 30 rest on the shape"),
    ],
)
def test_doubts_about_a_dose(dose, at, message):
    result = bp.analyze(arms_cohort(2000).assign(dose=dose), bp.Dose("dose", at=at), "level", TERMS)
    assert pd.Series(result.warnings, dtype=str).str.contains(message or ".").any() == bool(message)


@pytest.mark.parametrize(
    ("treatment", "options", "message"),
    [
        ("arm", {}, r"has 3 levels.*bp.Arms\('arm'\)"),
        (bp.Arms("arm", "E"), {}, "reference='E' is not one of them"),
        (bp.Arms("arm"), {"estimand": "ATT"}, "name that arm with treated="),
        (bp.Arms("arm"), {"estimand": "ATC"}, "name that arm with treated="),
        (bp.Arms("slip"), {}, "'?' has fewer than 5 rows"),
        (bp.Arms("arm"), {"confounders": ["x1", "in_a"]}, "predicted perfectly by 'in_a"),
        (bp.Dose("arm"), {}, "must be a number"),
        (bp.Dose("dose", "dose * x1"), {}, "in 'dose' alone"),
        (bp.Dose("dose", "log(dose)", [0, 5]), {}, "undefined at the dose 0"),
        (bp.Dose("dose"), {"estimand": "ATO"}, "defined by arms"),
        (bp.Dose("dose"), {"augment": True}, "fitted in each arm"),
        (bp.Dose("dose"), {"treated": 1}, "a dose has none"),
    ],
)
def test_what_cannot_work_is_refused(treatment, options, message):
    data = arms_cohort().assign(
        slip=lambda x: x.arm.where(x.index > 2, "?"), in_a=lambda x: x.arm == "A"
    )
    with pytest.raises(bp.InputError, match=message):
        bp.analyze(data, treatment, **{"outcome": "y", "confounders": TERMS} | options)


def test_arms_that_lack_the_same_level_share_one_warning():
    data = arms_cohort().assign(rare=lambda x: 1 * ((x.arm == "A") & (x.index < 20)))
    warnings = bp.analyze(data, bp.Arms("arm"), "y", [*TERMS, "rare"]).warnings
    (lacking,) = [text for text in warnings if "never seen" in text]
    assert "where 'arm' is 'B' or 'arm' is 'C'" in lacking
    assert any("zero in some arm" in text for text in warnings)


@pytest.mark.parametrize(
    ("first", "changes", "second", "treated"),
    [
        (
            bp.Arms("arm", "B"),
            {"treated": "C", "contrasts": "adjacent"},
            bp.Arms("arm", "B", "adjacent"),
            "C",
        ),
        (bp.Dose("dose"), {"at": [9, 40]}, bp.Dose("dose", at=[9, 40]), None),
    ],
)
def test_what_is_compared_can_change_without_imputing_again(
    first, changes, second, treated, tmp_path
):
    data, options = with_gaps(arms_cohort(), "x1"), {"estimand": "ATT" if treated else "ATE"}
    roles, frames = {"outcome": "y", "confounders": TERMS}, fixed_frames(data)
    found = estimate_on(data, frames, roles | {"treatment": first}).reestimate(**changes, **options)
    expected = estimate_on(
        data, frames, roles | {"treatment": second, "treated": treated}, **options
    )
    loaded = bp.load(bp.save(found, tmp_path / "r.nc"))
    pd.testing.assert_frame_equal(loaded.reestimate().summary(), expected.summary())
    assert sorted(found.notes) == sorted(expected.notes)


def test_a_curve_beyond_the_doses_is_doubted_and_its_risks_stay_risks():
    result = bp.analyze(arms_cohort(), bp.Dose("dose"), "y", TERMS)
    with pytest.warns(bp.AnalysisWarning, match="estimates at -50 and 90 rest on the shape"):
        curve = bp.dose_curve(result, [-50, 10, 90])
    assert ((curve.lower > 0) & (curve.upper < 1)).all()


def test_arms_named_by_numbers_come_in_their_order():
    data = arms_cohort(arms=["10 mg", "5 mg", "20 mg"])
    table = bp.analyze(data, bp.Arms("arm", contrasts="adjacent"), "level", TERMS).summary()
    assert table.loc["MIte"].index[:2].tolist() == [
        ("10 mg vs 5 mg", "MD"),
        ("20 mg vs 10 mg", "MD"),
    ]
    crude = table.loc["crude"].xs("mu", level="measure")["estimate"]
    np.testing.assert_allclose(crude, data.groupby("arm")["level"].mean()[crude.index])
