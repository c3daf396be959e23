"""The survival likelihood, against a Poisson likelihood on split rows and against Cox's model."""

import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg

import bayes_psmi as bp
from bayes_psmi.imputation.families.hazard import hazard_part
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.treatments.basis import ArmBasis, against_first
from tests.cohorts import QUICK, entered_late, follow_up_cohort, with_gaps


@pytest.mark.parametrize("is_delayed", [False, True])
@pytest.mark.parametrize("step", [None, 0.5])
def test_it_is_the_likelihood_of_a_hazard_at_each_event_time(step, is_delayed):
    data, rng = follow_up_cohort(300, step=step), np.random.default_rng(0)
    time, event, z = data.time.values, data.status.values == 1, data.z.values
    entry = time - rng.exponential(2, 300) if is_delayed else None
    part = hazard_part(
        RiskSets.of(time, event, entry=entry), "", ArmBasis("z", ("z",), (), against_first(2))
    )
    pieces = part.likelihood.times.size
    eta, (common, by_arm) = rng.normal(size=300), rng.normal(size=(2, pieces))
    expected = np.zeros(300)
    for t in np.unique(time[event]):
        piece, at_risk, ending = (t > part.likelihood.times).sum(), time >= t, event & (time == t)
        at_risk &= entry is None or entry < t
        log_hazard = eta + (common[piece - 1] + (z - 0.5) * by_arm[piece - 1] if piece else 0)
        expected += (
            ending * log_hazard - at_risk * np.exp(log_hazard) * ending.sum() / at_risk.sum()
        )
    found = part.likelihood.log_density(
        part.response, np.array([eta, z]), np.append(common, by_arm)
    )
    assert pieces > 1
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.slow
def test_each_hazard_recovers_the_coefficient_of_coxs_model():
    full = follow_up_cohort(3000)
    study = bp.Study(with_gaps(full, "x1", share=0.1), "z", "cause", ["x1"], time="time", event=1)
    posterior = bp.ImputationModel(study).sample(**QUICK | {"draws": 40}).idata["posterior"]
    for name, cause in [("cause_coef", 1), ("cause_cause_2_coef", 2), ("time_coef", 0)]:
        ended = (full.cause == cause) & (full.time < 8)
        cox = PHReg(full.time, full[["x1"]], ended, strata=full.z).fit()
        slope = float(posterior[name].mean()) / study.data.x1.std()
        assert slope == pytest.approx(cox.params[0], abs=1.5 * cox.bse[0])


def test_the_units_of_time_do_not_change_the_imputations():
    data = with_gaps(follow_up_cohort(), "x1")
    found = [
        bp.ImputationModel(
            bp.Study(data.assign(time=data.time * unit), "z", "status", ["x1"], time="time")
        )
        .sample(**QUICK)
        .completed(3)
        .x1
        for unit in (1, 365.25)
    ]
    np.testing.assert_array_equal(*found)


def test_a_missing_count_follows_its_person_time():
    full = follow_up_cohort(1500)
    full.loc[:49, ["years", "visits"]] = 0
    data = with_gaps(full, "visits")
    study = bp.Study(data, "z", "visits", ["x1"], person_time="years")
    cells = bp.ImputationModel(study).sample(**QUICK).idata["posterior"]["visits_unobserved"]
    gaps = full[data.visits.isna()].assign(imputed=cells.mean(["chain", "draw"]))
    assert not gaps.imputed[gaps.years == 0].any()
    totals = gaps.groupby(gaps.years > 1.75)[["imputed", "visits"]].sum()
    np.testing.assert_allclose(totals.imputed, totals.visits, rtol=0.3)


def test_no_other_family_is_taken_for_a_status():
    study = bp.Study(with_gaps(follow_up_cohort(), "x1"), "z", "status", ["x1"], time="time")
    with pytest.raises(bp.InputError, match="'status' has the family 'hazard'"):
        bp.ImputationModel(study, families={"status": "bernoulli"})


def test_a_missing_yes_or_no_over_person_time_is_refused():
    data = with_gaps(
        follow_up_cohort().assign(died=lambda d: d.status.map({0: "no", 1: "yes"})), "died"
    )
    with pytest.raises(bp.InputError, match="only a count can be imputed"):
        bp.Study(data, "z", "died", ["x1"], person_time="time")


def test_first_events_over_their_own_person_time_are_not_taken_for_a_bad_fit():
    data = with_gaps(follow_up_cohort(2000), "x1")
    result = bp.analyze(data, "z", "status", ["x1", "x2"], person_time="time", **QUICK)
    assert bp.check_imputations(result).loc["status", "suggestion"] == ""


@pytest.mark.parametrize(("confounders", "is_added"), [("x1", True), ("x1 + I(2 * entry)", False)])
def test_the_time_of_entry_predicts_the_gaps_unless_a_confounder_stands_for_it(
    confounders, is_added
):
    data = with_gaps(entered_late(follow_up_cohort(), None), "x1")
    study = bp.Study(data, "z", "status", confounders, time="time", entry="entry")
    structure = bp.ImputationModel(study)._specification.structure
    assert ("time of entry" in structure.design.names[: structure.submodels[0].width]) == is_added


def test_a_rate_without_events_in_one_arm_has_a_report(tmp_path):
    data = with_gaps(follow_up_cohort(), "x1").assign(visits=lambda x: x.visits * (1 - x.z))
    result = bp.analyze(data, "z", "visits", ["x1"], person_time="years", **QUICK)
    assert "not computed" in bp.report(result, tmp_path / "report.html").read_text("utf-8")
    assert "rate difference" in bp.plot_trace(result).axes[0].get_ylabel().lower()


def test_rows_outside_a_domain_that_were_never_followed_add_nothing_to_the_hazards():
    data = entered_late(follow_up_cohort(), None).assign(w=lambda x: 1.0 * (x.index % 3 > 0))
    data = with_gaps(data, "x1").assign(entry=data.entry.where(data.w > 0))
    study = bp.Study(data, "z", "status", ["x1"], time="time", entry="entry", sampling_weights="w")
    for submodel in bp.ImputationModel(study)._specification.structure.submodels[-2:]:
        scales = np.zeros(2 * submodel.likelihood.times.size)
        each = submodel.likelihood.log_density(submodel.target, np.zeros((2, len(data))), scales)
        assert np.isfinite(each).all()
        assert not each[data.w == 0].any()
