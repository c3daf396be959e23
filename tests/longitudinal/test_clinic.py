"""The simulated cohort, and what is said of values that were carried forward."""

import numpy as np
import pytest

import bayes_psmi as bp

MEASURED = ["marker", "pressure", "symptoms"]
TREATMENT = bp.TimeVarying("treated", "id", "visit")


def codes(data):
    study = bp.Study(data, TREATMENT, "event", MEASURED, time="visit")
    return [note.code for note in study._internal.notes]


@pytest.mark.parametrize("outcome", ["event", "score"])
def test_the_gaps_hide_a_third_of_the_same_cohort(outcome):
    full, observed = (bp.datasets.clinic(outcome=outcome, missing=x) for x in (False, True))
    assert observed[MEASURED].isna().mean().between(0.3, 0.4).all()
    assert observed.fillna(full).equals(full)
    assert not full.equals(bp.datasets.clinic(outcome=outcome, missing=False, random_seed=1))


def test_values_that_were_carried_forward_are_noted():
    data = bp.datasets.clinic()
    assert "repeated_values" not in codes(data)
    carried = data.assign(pressure=data.groupby("id")["pressure"].ffill())
    assert codes(carried).count("repeated_values") == 1


def test_those_lost_during_a_period_do_not_set_the_cap_on_its_weights():
    data = bp.datasets.clinic(missing=False)
    is_lost = ~data["id"].duplicated(keep="last") & (data["event"] == 0) & (data["visit"] < 4)
    data["event"] = data["event"].mask(is_lost)
    terms = "marker + lag(treated) + C(visit)"
    result = bp.analyze(data, TREATMENT, "event", terms, time="visit", censoring="marker")
    weights = result.weights().values.ravel()
    assert np.array_equal(weights == 0, is_lost)
    first = (data["visit"] == 0) & (data["treated"] == 1) & ~is_lost
    capped = result.reestimate(truncate=0.9).weights().values.ravel()
    assert capped[first].max() == pytest.approx(np.quantile(weights[first], 0.9))


def test_added_rows_leave_the_users_labels_as_they_were():
    data = bp.datasets.clinic(200, missing=False).rename(index="r{}".format)
    skipped = data.index[(data["visit"] == 1) & (data["visit"].shift(-1) == 2)][:5]
    study = bp.Study(data.drop(skipped), TREATMENT, "event", MEASURED, time="visit")
    assert (
        study.data.index.fillna("").tolist()
        == data.index.where(~data.index.isin(skipped), "").tolist()
    )


def test_a_confounder_that_is_only_lagged_is_doubted():
    data = bp.datasets.clinic(300, missing=False)
    with pytest.warns(bp.AnalysisWarning, match="'marker' only as a lag"):
        bp.Study(data, TREATMENT, "event", "lag(marker) + lag(pressure) + pressure", time="visit")
    study = bp.Study(data, TREATMENT, "event", "lag(marker) + first(marker)", time="visit")
    assert not [note for note in study._internal.notes if note.warning]


@pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
def test_gaps_after_the_horizon_cost_no_complete_case_and_the_crude_estimate_loses_nobody():
    full = bp.datasets.clinic(600, missing=False).rename(columns={"marker": "the.marker"})
    data = full.assign(**{"the.marker": full["the.marker"].mask(full["visit"] > 2)})
    treatment = bp.TimeVarying(
        "treated", "id", "visit", {"never": 0, "high": "the.marker > 0"}, False
    )
    roles = treatment, "event", "the.marker + lag(treated)"
    imputations = bp.Imputations.from_frames(bp.Study(data, *roles, time="visit"), [full, full])
    for method, horizon in (("CC", 2), ("crude", 4)):
        found = bp.estimate(imputations, horizon=horizon).summary().loc[method]
        expected = bp.analyze(full, *roles, time="visit", horizon=horizon).summary().loc[method]
        np.testing.assert_allclose(
            found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-6
        )


@pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
@pytest.mark.parametrize("kept", [1, 2])
def test_complete_cases_need_two_followers_of_each_strategy(kept):
    full = bp.datasets.clinic(600, visits=2, outcome="score", missing=False)
    always = full.groupby("id")["treated"].sum().loc[lambda x: x == 2].index
    data = full.assign(marker=full["marker"].mask(full["id"].isin(always[kept:])))
    study = bp.Study(data, bp.TimeVarying("treated", "id", "visit"), "score", "marker")
    result = bp.estimate(bp.Imputations.from_frames(study, [full, full]))
    assert any("only one follower" in note for note in result.notes) == (kept == 1)
    assert ("CC" in result.summary().dropna(subset="se").index) == (kept == 2)
