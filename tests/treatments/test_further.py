"""Subgroups, regressions, comparisons and exports of several arms and of a dose."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.stats import chi2

import bayes_psmi as bp
from bayes_psmi.messages import Voice
from tests.treatments.cohorts import OUTCOMES, TERMS, arms_cohort

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
TREATMENTS = {
    "arms": bp.Arms("arm", reference="B", contrasts="all"),
    "dose": bp.Dose("dose", at=[8, 10, 12]),
}


@pytest.fixture(scope="module")
def data():
    return arms_cohort(900).drop(columns="weight").assign(group=np.arange(900) % 3)


def analysed(data, treatment, **options):
    return bp.analyze(data, treatment, confounders=TERMS, **({"outcome": "level"} | options))


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("kind", TREATMENTS)
def test_a_level_has_the_estimates_of_its_rows_alone(data, kind, outcome):
    groups = bp.subgroups(analysed(data, TREATMENTS[kind], **OUTCOMES[outcome]), "group")
    alone = analysed(data[data.group == 1], TREATMENTS[kind], **OUTCOMES[outcome]).summary()
    found = groups.summary()
    assert found.index.names == groups.differences().index.names == ["level", "contrast", "measure"]
    assert found.loc[1].index.tolist() == alone.loc["MIte"].index.tolist()
    assert_allclose(found.loc[1, ["estimate", "se"]], alone.loc["MIte", ["estimate", "se"]], 1e-5)
    assert groups.interaction()["p_value"].between(0, 1).all()
    assert "for all contrasts together" in groups.verdict


@pytest.mark.parametrize(
    ("treatment", "term"),
    [
        (bp.Arms("arm"), "C(arm)"),
        (bp.Arms("arm", "B", "all"), "C(arm)"),
        (bp.Arms("arm", "C", "adjacent"), "C(arm)"),
        (bp.Dose("dose", at=[8, 9, 12]), "dose"),
        (bp.Dose("dose", "dose + I(dose**2)", at=[8, 9, 10, 12]), "(dose + I(dose**2))"),
    ],
)
def test_all_contrasts_together_are_the_wald_test_of_the_products(data, treatment, term):
    result = analysed(data, treatment, variance="fixed")
    test = bp.subgroups(result, "group", score="pooled").interaction().loc[("all", "MD")]
    weights = result.weights().values.ravel()
    fit = smf.wls(f"level ~ {term} * C(group)", data, weights=weights).fit(cov_type="HC0")
    products = fit.params.index[fit.params.index.str.contains(":")]
    b, v = fit.params[products], fit.cov_params().loc[products, products]
    assert test["df1"] == len(b)
    assert_allclose(test["p_value"], chi2.sf(b @ np.linalg.solve(v, b), len(b)), 1e-6)


def test_two_named_arms_have_the_subgroups_of_two_plain_ones(data):
    two = data[data.arm != "C"]
    plain, named = (
        bp.subgroups(analysed(two, given, outcome="y", treated="B", cluster="site"), "group")
        for given in ("arm", bp.Arms("arm"))
    )
    assert_allclose(named.differences(), plain.differences(), 1e-6)
    for contrast in ("all", "B vs A"):
        assert_allclose(named.interaction().loc[contrast], plain.interaction(), 1e-6)


def test_a_level_that_lacks_an_arm_is_left_out_and_said_to_be(data):
    lacking = data[(data.group != 0) | (data.arm != "C")]
    groups = bp.subgroups(analysed(lacking, bp.Arms("arm")), "group")
    assert groups.summary().loc[0, "estimate"].isna().all()
    assert groups.interaction()["df1"].tolist() == [2, 1, 1]
    assert groups.differences().index.unique("level").tolist() == [2]
    assert any("it has no 'C' rows" in text for text in groups.warnings)


def test_a_level_needs_doses_that_vary_but_not_all_thirds(data):
    data = data[(data.group != 1) | (data.dose < 10)]
    data = data.assign(dose=data.dose.mask(data.group == 2, 10.1))
    groups = bp.subgroups(analysed(data, TREATMENTS["dose"]), "group")
    assert groups.sample_size().loc[(1, "high-dose")].tolist() == [0, 0]
    assert groups.summary().loc[1, "se"].notna().all()
    said = " ".join(groups.warnings)
    assert "is 1, the observed doses do not reach 10 and 12" in said
    assert "is 2 has no estimate, because the dose does not vary" in said
    assert "too narrow" not in said


def test_a_withheld_level_is_withheld_in_every_contrast(data):
    groups = bp.subgroups(analysed(data, bp.Arms("arm")), "group")
    lines = groups._text(Voice(), [False, True, False]).split("\n\n")[1].split("\n")[1:]
    assert ["(" in line for line in lines] == [True, False, True] * 2
    assert not any("vs" in line for line in lines[1::3])


@pytest.mark.parametrize(("kind", "term"), [("arms", "arm"), ("dose", "dose")])
def test_a_regression_on_the_treatment_gives_the_effects(data, kind, term):
    result = analysed(data, TREATMENTS[kind], variance="fixed")
    fit = bp.regress(result, f"level ~ {term}").summary()[["estimate", "se"]].iloc[1:]
    effects = result.summary().loc["MIte"].xs("MD", level="measure")[["estimate", "se"]]
    assert_allclose(fit * (2 if kind == "dose" else 1), effects.iloc[: len(fit)], 1e-6)


def test_a_plain_result_beside_named_arms_gets_their_labels(data):
    two = data[data.arm != "C"]
    results = {
        name: analysed(two, given, treated="B", estimand="ATT")
        for name, given in {"Plain": "arm", "Named": bp.Arms("arm")}.items()
    }
    comparison = bp.compare(results)
    table = comparison.summary()
    assert table.index.names == ["analysis", "contrast", "measure"]
    assert_allclose(table.loc["Plain"], table.loc["Named"].loc[table.loc["Plain"].index], 1e-6)
    assert comparison.notes == comparison.warnings
    results["Three"] = analysed(data, bp.Arms("arm"), treated="C", estimand="ATT")
    results["Dose"] = analysed(data, TREATMENTS["dose"])
    text = " ".join(repr(bp.compare(results)).split())
    assert "(the arms 'A', 'B' and 'C') in 'Three'; 'dose' (as a dose) in 'Dose'" in text
    assert "those who had 'C' (ATT) in 'Three'" in text
    assert text.count("mean difference") == 1


def test_exported_weights_give_each_arms_risk(data, tmp_path):
    options = OUTCOMES["survival"] | {"censoring": "x1", "estimand": "ATT", "treated": "C"}
    result = analysed(data, TREATMENTS["arms"], **options)
    path = bp.export(result, tmp_path / "arms.dta")
    table = pd.read_stata(path).query("mi_m == 1")
    assert table.arm.tolist() == data.arm.tolist()
    with pd.read_stata(path, iterator=True) as reader:
        assert reader.variable_labels()["weight"].endswith("ATT, in those who had 'C'")
    for arm, own in table.groupby("arm", observed=True):
        event = (own.status == 1) & (own.time <= 2.5)
        risk = np.average(event, weights=own.weight * own.censoring_weight)
        assert_allclose(risk, result.summary().loc[("MIte", arm, "mu"), "estimate"])


def test_exported_weights_give_a_doses_curve(data, tmp_path):
    result = analysed(data, TREATMENTS["dose"])
    table = pd.read_csv(bp.export(result, tmp_path / "dose.csv")).dropna(subset="weight")
    slope = smf.wls("level ~ dose", table, weights=table.weight).fit().params["dose"]
    assert_allclose(2 * slope, result.summary().loc[("MIte", "10 vs 8", "MD"), "estimate"])
