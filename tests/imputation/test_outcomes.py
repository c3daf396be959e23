"""Several outcomes in one imputation model."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.checks.predictive import _trend
from bayes_psmi.imputation.run.identity import digest
from bayes_psmi.imputation.sampler.moves.rows import AncestralRows
from bayes_psmi.results.result import analysis_of
from tests.cohorts import survey_cohort, with_gaps
from tests.imputation.cases import move_of, tuned

RELAPSE = bp.Outcome("relapse", time="rtime")
DEATH = {"outcome": "death", "time": "dtime"}


def histories(n=600):
    """Death comes sooner after a relapse, and ends its follow-up. Some deaths are ``cardiac``."""
    rng = np.random.default_rng(0)
    data = survey_cohort(n, clusters=20)
    relapses, dies, later, lost = rng.exponential([[4], [10], [1], [8]], (4, n))
    dies = np.where(dies < relapses, dies, relapses + later)
    dtime = np.minimum(dies, lost)
    data = data.assign(dtime=dtime, death=1 * (dies < lost), relapse=1 * (relapses < dtime))
    data = data.assign(rtime=np.minimum(relapses, dtime), either=data.death | data.relapse)
    return with_gaps(data.assign(cardiac=data.death * (rng.random(n) < 0.4)), "x1", share=0.3)


def model_of(secondary, data=None, roles=DEATH, **options):
    data = histories() if data is None else data
    study = bp.Study(data, "z", confounders=["x1", "x2"], secondary=secondary, **roles)
    return bp.ImputationModel(study, **options)


def submodels(model):
    return {each.label: each for each in model._specification.structure.submodels}


def ends(model):
    hazards = {n: x for n, x in submodels(model).items() if "hazard" in x.part.description}
    return {name: each.target > 0 for name, each in hazards.items()}


def exposure(submodel):
    """Each row's time at risk, on the hazard's own clock."""
    likelihood = submodel.likelihood
    eta = np.zeros((2, submodel.target.size))
    return likelihood.expected(submodel.target, eta, np.zeros(2 * likelihood.widths.size - 2))


def codes(model):
    return {note.code for note in model._notes}


def test_relapse_and_death_are_an_illness_death_model():
    data, model = histories(), model_of({"Relapse": RELAPSE})
    died, relapsed = data.death == 1, data.relapse == 1
    found = ends(model)
    assert set(found) == {"death", "death after relapse", "relapse", "dtime"}
    assert (found["death"] == (died & ~relapsed)).all()
    assert (found["death after relapse"] == (died & relapsed)).all()
    assert (found["relapse"] == relapsed).all()
    assert not (found["dtime"] & died).any()
    for label, start, stop in (
        ("death", 0 * data.rtime, data.rtime),
        ("death after relapse", data.rtime, data.dtime),
    ):
        times = stop[found[label]].to_numpy()[:, None]
        at_risk = (start.to_numpy() < times) & (times <= stop.to_numpy())
        nelson_aalen = (at_risk / at_risk.sum(axis=1, keepdims=True)).sum(axis=0)
        np.testing.assert_allclose(exposure(submodels(model)[label]), nelson_aalen, atol=1e-9)
    assert repr(model).count("time of relapse") == 1


def test_the_hazards_do_not_depend_on_which_outcome_is_primary():
    one = ends(model_of({"Relapse": RELAPSE}))
    roles = {"outcome": "relapse", "time": "rtime"}
    other = ends(model_of({"Death": bp.Outcome("death", time="dtime")}, roles=roles))
    assert {n: x.tolist() for n, x in one.items()} == {n: x.tolist() for n, x in other.items()}


@pytest.mark.parametrize("decimals", [None, 0])
def test_what_happens_at_one_moment_is_counted_once(decimals):
    data = histories()
    if decimals is not None:
        data[["rtime", "dtime"]] = data[["rtime", "dtime"]].round(decimals)
    secondary = {
        "Relapse": RELAPSE,
        "Either": bp.Outcome("either", time="rtime"),
        "Cardiac": bp.Outcome("cardiac", time="dtime"),
    }
    model = model_of(secondary, data)
    events = sum(1 * x for name, x in ends(model).items() if "time" not in name)
    at_once = (data.rtime == data.dtime) & (data.relapse == 1) & (data.death == 1)
    assert (events == data.death + data.relapse - at_once).all()
    assert "outcome_within_others" in codes(model)
    specification, found = model._specification, list(submodels(model).values())
    for kind in specification.study.outcomes.values() if decimals is None else ():
        own = sum(1 * (found[i].target > 0) for i in specification.submodels_of(kind))
        assert (own == data[kind.column.name]).all()


def test_times_that_differ_by_rounding_are_one_moment():
    data = histories().assign(ctime=lambda d: d.dtime / 365.25 * 365.25 * (1 + 1e-14))
    model = model_of({"Cardiac": bp.Outcome("cardiac", time="ctime")}, data)
    assert (sum(1 * x for x in ends(model).values()) <= 1).all()


def test_another_event_of_the_same_status_adds_no_submodel():
    roles = {"outcome": "cause", "time": "time", "event": 1}
    both = model_of({"Other": bp.Outcome("cause", time="time", event=2)}, roles=roles)
    assert list(submodels(both)) == list(submodels(model_of(None, roles=roles)))


def test_later_outcomes_have_the_earlier_ones_and_the_treatments_products():
    secondary = {"Visits": bp.Outcome("visits", person_time="rtime"), "Relapse": RELAPSE}
    model = model_of(secondary | {"Urban": "urban"}, roles={"outcome": "level"})
    found = submodels(model)
    assert list(found) == ["x1", "z", "relapse", "rtime", "level", "visits", "urban"]
    earlier = {"event of relapse", "cumulative hazard of relapse"}
    for name, added in (("level", "level"), ("visits", "log1p(visits)"), ("urban", None)):
        dims = {k: set(x) for group in found[name].groups for k, x in group.dims.items()}
        assert dims[f"{name}_coef_dim"] - {"person-time of visits"} == {"x1", "x2", *earlier}
        assert dims[f"{name}_interaction_dim"] == {f"z:{x}" for x in dims[f"{name}_coef_dim"]}
        earlier.add(added)


def test_an_outcome_cut_from_another_follows_it_and_their_gaps_move_together():
    data = with_gaps(histories(), "level", share=0.2)
    data["high"] = (1.0 * (data.level > 1)).mask(data.level.isna())
    model = model_of({"Level": "level"}, data, {"outcome": "high"})
    assert list(model.families) == ["x1", "z", "level", "high"]
    assert "~ z * (level)\n" in repr(model)
    assert move_of(tuned(model, 1).blocks[-1], AncestralRows).is_on


def test_options_apply_to_a_secondary_outcome():
    prior = bp.Priors(terms={("level", "z:x1"): bp.Prior("Normal", sigma=0.1)})
    with pytest.warns(bp.AnalysisWarning, match="conditional on other outcomes"):
        model = model_of({"Level": "level"}, priors=prior, families={"level": "empirical"})
    assert model.families["level"] == "empirical"
    assert "level_term1" in submodels(model)["level"].variables
    assert model_of({"Level": "level"}, flexible=False).families["level"] == "normal"
    with pytest.raises(bp.InputError, match="can have no other"):
        model_of({"Relapse": RELAPSE}, families={"relapse": "bernoulli"})
    with pytest.warns(bp.AnalysisWarning, match="Every outcome is left out"):
        assert list(model_of({"Relapse": RELAPSE}, include_outcome=False).families) == ["x1", "z"]
    with pytest.raises(bp.InputError, match="'level' has missing values"):
        model_of({"Level": "level"}, with_gaps(histories(), "level"), include_outcome=False)


def test_events_have_random_intercepts_and_censoring_has_none():
    roles = DEATH | {"cluster": "site", "sampling_weights": "weight"}
    found = submodels(model_of({"Relapse": RELAPSE, "Beds": "beds"}, roles=roles))
    assert [name for name, each in found.items() if not each.intercepts] == ["dtime", "beds"]


def test_times_in_different_units_are_doubted():
    assert "times_in_other_units" not in codes(model_of({"Relapse": RELAPSE}))
    with pytest.warns(bp.AnalysisWarning, match="about 12 times 'rtime'"):
        model_of({"Relapse": RELAPSE}, histories().assign(dtime=lambda d: 12 * d.dtime))


def test_a_checkpoint_can_tell_one_secondary_event_from_another():
    outcomes = (bp.Outcome("cause", time="time", event=k) for k in (1, 2))
    one, other = (digest(model_of({"A": x})._specification.structure) for x in outcomes)
    assert one != other


def test_a_criterion_with_gaps_is_imputed_as_a_confounder():
    roles = DEATH | {"eligible": {"Low": "level < 2"}}
    model = model_of(None, with_gaps(histories(), "level", share=0.1), roles)
    assert list(model.families)[:3] == ["level", "x1", "z"]


def test_a_trend_does_not_depend_on_the_order_of_tied_rows():
    assert _trend(np.array([1.0, 1, -1, -1]), [np.zeros(4)]) == 0
    assert _trend(np.array([1.0, -1, 1, -1]), [np.array([0, 1, 0, 1])]) == 0.5


@pytest.fixture(scope="module")
def result():
    data = with_gaps(histories(300), "level", "urban", share=0.2)
    secondary = {"Relapse": RELAPSE, "Level": "level", "Urban": "urban"}
    run = {"draws": 25, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    run |= {"max_time": 0, "flexible": False}
    return bp.analyze(data, "z", confounders=["x1", "x2"], secondary=secondary, **DEATH, **run)


def test_the_checks_and_a_saved_file_have_every_outcome(result, tmp_path):
    own = result.reestimate(outcome="Level")
    table = bp.check_imputations(own)
    assert set(table.index) == {"x1", "z", "death", "relapse", "level", "urban"}
    bp.save(own, tmp_path / "result.nc")
    pd.testing.assert_frame_equal(bp.check_imputations(bp.load(tmp_path / "result.nc")), table)


def test_delta_moves_a_secondary_outcomes_own_gaps(result):
    own = result.reestimate(outcome="Level")
    found = bp.delta_sensitivity(own, "level", [0, 1, 2], arm="treated")
    moved = found.summary().xs("MD", level="measure")["estimate"].to_numpy()
    assert moved[0] == pytest.approx(own.summary().loc[("MIte", "MD"), "estimate"])
    assert moved[2] - moved[1] == pytest.approx(moved[1] - moved[0])
    assert moved[1] > moved[0]
    assert "'Level'" in found.title
    risks = bp.delta_sensitivity(result.reestimate(outcome="Urban"), "urban", [-3, 3]).summary()
    assert risks.loc[(3, "mu1"), "estimate"] > risks.loc[(-3, "mu1"), "estimate"]
    with pytest.raises(bp.InputError, match="is another outcome"):
        bp.delta_sensitivity(result, "level", [1])


def test_refits_are_of_the_results_outcome_and_horizon(result):
    own = result.reestimate(outcome="Relapse", horizon=0.5)
    same = {"same": analysis_of(own).imputations.model.specification.priors}
    risk = own.summary().loc[("MIte", "mu0")]
    for found in (
        bp.prior_sensitivity(own, same, cores=1, progressbar=False),
        bp.power_scaling(own.reestimate(), [0.99], cores=1, progressbar=False),
    ):
        again = found.summary().xs("mu0", level="measure")["estimate"].iloc[0]
        assert again == pytest.approx(risk["estimate"], abs=risk["se"] / 2)
    level = bp.prior_sensitivity(result.reestimate(outcome="Level"), same, cores=1)
    assert "MD" in level.summary().index.get_level_values("measure")


def test_sensitivity_analyses_leave_out_the_ineligible():
    data = with_gaps(histories(300), "beds", share=0.1)
    data["level"] = data.level.mask(data.beds > 0.5, 50 * data.level)
    roles = {"confounders": ["x2"], "eligible": {"Small": "beds <= 0.5"}}
    study = bp.Study(data, "z", "level", **roles)
    frames = [data.assign(beds=data.beds.fillna(x)) for x in (1.0, 2.0)]
    result = bp.estimate(bp.Imputations.from_frames(study, frames))
    plain = bp.analyze(data[data.beds <= 0.5], "z", "level", ["x2"])
    assert bp.e_value(result).estimate == pytest.approx(bp.e_value(plain).estimate)
    moved = bp.delta_sensitivity(result, "beds", [-5]).summary()["estimate"].iloc[0]
    everyone = bp.analyze(data[~(data.beds > 0.5)], "z", "level", ["x2"])
    assert moved == pytest.approx(everyone.summary()["estimate"].iloc[0])
