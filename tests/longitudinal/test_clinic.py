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
