"""Comparisons, joint tests and simulations of long data, and what is refused for them."""

import numpy as np
import pytest
from scipy import stats

import bayes_psmi as bp
from tests.cohorts import fixed_frames

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")

TREATMENT = bp.TimeVarying("treated", "id", "visit")
TERMS = "marker + lag(treated)"
THREE = {"never": 0, "late: {1}": [0, 1, 1], "always": 1}
EVENTS = bp.datasets.clinic(900, visits=3, missing=False)
SCORES = bp.datasets.clinic(900, visits=3, outcome="score", missing=False)


@pytest.fixture(scope="module")
def risks():
    return bp.analyze(EVENTS, TREATMENT, "event", TERMS, time="visit")


@pytest.fixture(scope="module")
def means():
    return bp.analyze(SCORES, TREATMENT, "score", TERMS)


def differences(a, b):
    comparison = bp.compare({"A": a, "B": b})
    assert repr(comparison)
    assert comparison._repr_html_()
    return comparison.notes[len(comparison.warnings) :]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"pooled": False}, "one for all periods in 'A'; one for each period in 'B'"),
        ({"numerator": "lag(treated)"}, "numerators differ: none in 'A'; 'lag(treated)' in 'B'"),
        ({"model": "treated + visit"}, "followers) in 'A'; 'treated' and 'visit' in 'B'"),
        ({"censoring": "marker"}, "dropout differ: none in 'A'; 'marker' in 'B'"),
        ({"horizon": 1}, "the end of 'visit' 2 in 'A'; the end of 'visit' 1 in 'B'"),
        ({"strategies": {"always": 1, "never": 0}}, "against 'always' (treated throughout) in 'B'"),
        ({"strategies": {"never": 0, "always": "marker > 0"}}, "'always' (treated if marker > 0)"),
        ({"strategies": THREE}, "'late: {1}' (0, 1, 1 by period) against 'never'"),
    ],
)
def test_compare_names_the_one_thing_that_differs(risks, change, said):
    (note,) = differences(risks, risks.reestimate(**change))
    assert said in note


def test_compare_sees_through_spelling(risks):
    a = risks.reestimate(model="treated + visit")
    b = risks.reestimate(model="visit+treated", strategies={"never": [0, 0, 0], "always": True})
    assert differences(a, b) == []
    assert "have the same treatment" in repr(bp.compare({"A": a, "B": risks}))


def test_compare_counts_people_in_long_data_and_rows_in_others(risks):
    point = bp.analyze(EVENTS[EVENTS["visit"] == 0], "treated", "event", ["marker"])
    notes = " ".join(differences(risks, point))
    assert "decided in each period) in 'A'" in notes
    assert "in each period of 'visit' in 'A'" in notes
    assert "the rows of 900 people in 'A'; 900 rows in 'B'" in notes
    table = bp.compare({"A": risks, "B": point}).summary()
    assert table.xs("RD", level="measure").index.tolist() == [
        ("A", "always vs never"),
        ("B", "1 vs 0"),
    ]


def test_risks_from_the_first_period_and_from_time_zero_have_the_same_start(risks):
    lasts = EVENTS.groupby("id").tail(1).assign(years=lambda x: x["visit"] + 1)
    point = bp.analyze(lasts, "treated", "event", ["age"], time="years", horizon=2)
    assert not any("counted from" in note for note in differences(risks, point))


def test_the_joint_test_of_followers_is_wald_s(means):
    result = means.reestimate(strategies=THREE)
    contrasts = np.array([[-1, 1, 0], [-1, 0, 1]])
    d = contrasts @ result.draws["parameter"].values[0, 0]
    covariance = contrasts @ result.draws["parameter_covariance"].values[0, 0] @ contrasts.T
    expected = stats.chi2.sf(d @ np.linalg.solve(covariance, d), 2)
    assert result.joint_test().loc["MD", "p_value"] == pytest.approx(expected, rel=1e-8, abs=0)


def test_one_coefficient_for_the_treatment_leaves_one_thing_to_test(means, risks):
    linear = means.reestimate(strategies=THREE, model="cumsum(treated) + age")
    slope = linear.model_coefficients().loc["cumsum(treated)"]
    test = linear.joint_test().loc["MD"]
    assert test["df1"] == 1
    assert test["statistic"] == pytest.approx((slope["estimate"] / slope["se"]) ** 2)
    limits = linear.summary(simultaneous=True)[["lower", "upper"]]
    np.testing.assert_allclose(
        limits, linear.summary().loc[limits.index, limits.columns], rtol=1e-6
    )
    hazards = risks.reestimate(strategies=THREE, model="treated + visit")
    own = hazards.summary().loc["MIte"].loc["always vs never", "p_value"]
    np.testing.assert_allclose(hazards.joint_test()["p_value"], own)
    assert (hazards.reestimate(model="treated * visit").joint_test()["df1"] == 2).all()


def test_strategies_that_part_after_the_horizon_count_as_one(risks):
    result = risks.reestimate(strategies=THREE, horizon=0)
    own = result.summary().loc["MIte"].loc["always vs never", "p_value"]
    np.testing.assert_allclose(result.joint_test()["p_value"], own)


def test_simultaneous_limits_hold_both_contrasts_together(means):
    result = means.reestimate(strategies=THREE)
    table, contrasts = result.summary(simultaneous=True), np.array([[-1, 1, 0], [-1, 0, 1]])
    covariance = contrasts @ result.draws["parameter_covariance"].values[0, 0] @ contrasts.T
    reach = (table["upper"] - table["estimate"]).to_numpy()
    covered = stats.multivariate_normal(cov=covariance).cdf(reach, lower_limit=-reach)
    assert covered == pytest.approx(0.95, abs=1e-3)


def test_fewer_draws_are_those_evenly_spaced():
    data = SCORES.assign(marker=SCORES["marker"].mask(SCORES.index % 4 == 0))
    frames = [x.assign(score=SCORES["score"]) for x in fixed_frames(data, 6)]
    study = bp.Study(data, TREATMENT, "score", TERMS)
    whole, some = (
        bp.estimate(bp.Imputations.from_frames(study, x)) for x in (frames, frames[1::2])
    )
    np.testing.assert_allclose(whole.reestimate(draws=3).summary(), some.summary(), rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda x: bp.subgroups(x, "female"), "eligible="),
        (lambda x: bp.regress(x, "event ~ treated"), "model="),
        (bp.dose_curve, "strategies="),
    ],
)
def test_what_needs_a_row_for_each_person_says_what_to_do_instead(risks, call, remedy):
    with pytest.raises(bp.InputError, match=f"needs one row for each person.*{remedy}"):
        call(risks)


def scenario(generate):
    roles = {"treatment": TREATMENT, "outcome": "score", "confounders": TERMS}
    truth = {"MD: always vs never": -5}
    return bp.simulation.CustomScenario(
        "long", generate=generate, truth=truth, analysis=roles, draws=2
    )


def cohort(rng):
    seed = int(rng.integers(10**6))
    full = bp.datasets.clinic(200, visits=2, outcome="score", missing=False, random_seed=seed)
    return full, full.assign(marker=full["marker"].mask((full["id"] <= 30) & (full["visit"] == 0)))


def test_a_simulation_refuses_gaps_in_the_full_data_and_tables_of_one_decision():
    with pytest.raises(bp.InputError, match="first table has missing values"):
        bp.simulation.run(scenario(lambda rng: cohort(rng)[::-1]), replicates=1, cores=1)
    for option in ("balance", "variances"):
        with pytest.raises(bp.InputError, match=f"{option}=True needs one row for each person"):
            bp.simulation.run(scenario(cohort), replicates=1, cores=1, **{option: True})


def test_a_simulation_keeps_the_methods_of_long_data_and_counts_people(tmp_path):
    options = {"replicates": 1, "random_seed": 1, "cores": 1, "progressbar": False}
    results = bp.simulation.run(scenario(cohort), folder=tmp_path, **options)
    assert results["complete_cases"].item() == 170
    table = bp.simulation.performance(bp.simulation.load(tmp_path))
    methods = table.index.unique("method").tolist()
    assert methods == ["full", "crude", "CC", "LOCF", "MIte", "g-formula"]
    assert (table["used"] == 1).all()
