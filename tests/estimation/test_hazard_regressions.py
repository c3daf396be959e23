"""Cox and Fine-Gray regressions against R, and coefficients that the data do not determine."""

import numpy as np
import pytest
import statsmodels.api as sm

import bayes_psmi as bp
from tests.cohorts import ROLES, estimate_on, fixed_frames, follow_up_cohort
from tests.reporting.reading import Content

pytestmark = pytest.mark.filterwarnings("ignore")
TIMED = {"time": "time", "event": 1, "horizon": 4}
# R's survival: coxph(..., weights = w, cluster = id), and after finegray() with w * fgwt.
# The coefficient of z and its standard error, without and with strata(g, h).
FROM_R = {
    (None, "breslow", "cox"): (-0.450651147, 0.182175443, -0.473726135, 0.185434511),
    (None, "breslow", "fine-gray"): (-0.455942060, 0.178580715, -0.447210606, 0.180379389),
    (None, "efron", "cox"): (-0.461895239, 0.185236138, -0.485811341, 0.189511604),
    (None, "efron", "fine-gray"): (-0.466032114, 0.181367255, -0.457373676, 0.184482961),
    ("entry", "breslow", "cox"): (-0.428287456, 0.189482662, -0.461009112, 0.187785908),
    ("entry", "breslow", "fine-gray"): (-0.406898956, 0.189493362, -0.406151273, 0.186435107),
    ("entry", "efron", "cox"): (-0.439782149, 0.193961823, -0.474070993, 0.193332674),
    ("entry", "efron", "fine-gray"): (-0.416466060, 0.193556232, -0.416956135, 0.191783314),
}


def cohort():
    data, row = follow_up_cohort(step=0.25), np.arange(400)
    entry = np.minimum(row % 5 * 0.5 * (row % 3 > 0), data.time)
    return data.assign(time=data.time + 0.25, entry=entry, g=row % 2, h=1 * (data.x2 > 0))


def analysed(data, outcome="cause", **options):
    return bp.analyze(data, "z", outcome, ["x1", "x3"], **options)


@pytest.mark.parametrize(("entry", "ties", "family"), FROM_R)
def test_the_regressions_equal_r_even_if_rounding_has_split_the_ties(entry, ties, family):
    data = cohort()
    data["time"] = (data.time + 50 + data.x1) - (50 + data.x1)
    result = analysed(data, entry=entry, ties=ties, **TIMED)
    fits = [bp.regress(result, f"z + x1{s}", family=family) for s in ("", " + strata(g, h)")]
    found = np.ravel([fit.summary().loc["z", ["estimate", "se"]] for fit in fits])
    np.testing.assert_allclose(found, FROM_R[entry, ties, family], atol=2e-9)


def test_a_product_with_strata_gives_each_stratum_its_own_coefficient():
    result = analysed(cohort(), **TIMED)
    crossed = bp.regress(result, "z * strata(g)").summary()
    plain = bp.regress(result, "z * g + strata(g)")
    np.testing.assert_allclose(crossed, plain.summary().drop("g"), rtol=1e-6)
    assert np.isnan(plain.summary().loc["g", "estimate"])
    assert "no finite estimate for 'g'" in plain.notes[-1]


def test_an_imputed_column_gives_each_imputation_its_own_strata():
    data = cohort()
    data.loc[::7, "x3"] = np.nan
    frames, roles = fixed_frames(data), ROLES | {"outcome": "cause", "time": "time", "event": 1}
    pooled = bp.regress(estimate_on(data, frames, roles), "z + strata(x3)")
    each = [bp.regress(bp.analyze(frame, **roles), "z + strata(x3)") for frame in frames]
    expected = [fit.summary().loc["z", "estimate"] for fit in each]
    np.testing.assert_allclose(pooled.draws["estimate"].values.ravel(), expected, rtol=1e-6)


def test_fine_gray_from_a_start_is_that_of_those_who_were_left_and_the_report_says_so():
    data = cohort()
    late = bp.analyze(data, "z", "cause", ["x3"], start=1, **TIMED)
    fit = bp.regress(late, "x1 + strata(z)", family="fine-gray")
    moved = data.assign(cause=data.cause.where(data.time > 1, 0))
    left = bp.analyze(moved, "z", "cause", ["x3"], **TIMED)
    expected = bp.regress(left, "x1 + strata(z)", family="fine-gray")
    np.testing.assert_allclose(fit.summary(), expected.summary(), rtol=1e-8)
    text = Content(late, [fit]).sentences
    assert "Fine-Gray regression of the event (cause recorded as 1), stratified by z, on" in text
    assert "used all follow-up after time 1," in text
    assert "Cox regression used" not in text


@pytest.mark.parametrize(
    ("outcome", "options", "family"),
    [
        ("cause", TIMED, None),
        ("cause", TIMED | {"entry": "entry", "ties": "efron"}, None),
        ("cause", TIMED | {"entry": "entry"}, "fine-gray"),
        ("y", {}, None),
        ("y", {}, "poisson"),
        ("y", {}, sm.families.Binomial(sm.families.links.Probit())),
        ("visits", {"person_time": "years"}, None),
    ],
)
def test_an_arm_without_events_has_no_coefficient_and_the_others_hold(outcome, options, family):
    data = cohort()
    data.loc[(data.z == 1) & ((outcome != "cause") | (data.cause == 1)), outcome] = 0
    result = analysed(data, outcome, estimand="ATC", **options)
    fit = bp.regress(result, "z * g", family=family)
    table = fit.summary()
    assert table.loc[["z", "z:g"], ["estimate", "se", "lower", "p_value"]].isna().all(axis=None)
    assert 0.1 < table.loc["g", "se"] < 1
    assert "no finite estimate for 'z'" in fit.notes[-1]
    assert "no finite estimate" in str(vars(Content(result, [fit])))
    if outcome == "y" and family == "poisson":
        risks = data[data.z == 0].groupby("g").y.mean()
        assert table.loc["g", "estimate"] == pytest.approx(np.log(risks[1] / risks[0]))


def test_a_linear_model_gives_no_standard_error_of_zero():
    data = cohort().assign(y=lambda d: d.y * d.z)
    fit = bp.regress(analysed(data, "y"), "z", family="gaussian")
    assert fit.summary()["se"].isna().tolist() == [True, False]
    assert "would be 0" in fit.notes[-1]


def test_a_far_outlier_is_not_taken_for_an_infinite_coefficient():
    data = cohort().assign(far=lambda d: d.x1)
    data.loc[data.y.idxmax(), "far"] = 1e6
    assert bp.regress(analysed(data, "y"), "z + far").summary()["se"].notna().all()


def test_what_cannot_be_fitted_is_refused():
    timed, binary = analysed(cohort(), "status", **TIMED), analysed(cohort(), "y")
    for result, formula, family, words in [
        (timed, "z", "fine-gray", "competing events"),
        (binary, "z + strata(g)", None, "needs a time to an event"),
        (timed, "z + strata(x1 > 0)", None, "only the names"),
        (timed, "strata(g)", None, "needs a term"),
    ]:
        with pytest.raises(bp.InputError, match=words):
            bp.regress(result, formula, family=family)


@pytest.mark.parametrize("entry", [None, "entry"])
def test_an_arm_whose_events_all_follow_the_others_last_exit_has_no_coefficient(entry):
    data = cohort().assign(time=lambda d: d.time + 10 * d.z)
    result = analysed(data, entry=entry, **TIMED)
    table = bp.regress(result, "z + x1 + strata(g)").summary()
    assert table.loc["z", ["estimate", "se"]].isna().all()
    limit = bp.regress(result, "x1 + strata(g, z)").summary()
    np.testing.assert_allclose(table.loc["x1"], limit.loc["x1"], rtol=1e-6)
