"""The checks that every entry of the tables of outcomes, adjustments and estimators must pass."""

from dataclasses import replace

import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.adjustment import ADJUSTMENTS as BY_TREATMENT
from bayes_psmi.adjustment import WEIGHTINGS
from bayes_psmi.adjustment.base import Costly, Task
from bayes_psmi.adjustment.logistic import Logistic
from bayes_psmi.effects.measures import MEASURES
from bayes_psmi.estimation.estimators import ESTIMATORS
from bayes_psmi.estimation.variances import VARIANCES
from bayes_psmi.messages import remark
from bayes_psmi.outcomes import OUTCOME_KINDS
from bayes_psmi.outcomes.base import Sample
from bayes_psmi.study.study import data_of
from bayes_psmi.treatments import TREATMENTS
from tests.cohorts import estimate_on, fixed_frames, follow_up_cohort, paper_cohort
from tests.reporting.reading import Content

OUTCOMES = {
    "y": {},
    "years": {},
    "visits": {"person_time": "years"},
    "first": {"person_time": "years"},
    "status": {"time": "time"},
    "cause": {"time": "time", "event": 1},
}
COHORT = follow_up_cohort(step=0.25).assign(first=lambda data: data.status)
STUDIES = {
    name: data_of(bp.Study(COHORT, "z", name, ["x1", "x3"], **options))
    for name, options in OUTCOMES.items()
}
ADJUSTMENTS = [(name, each) for name, entry in WEIGHTINGS.items() for each in entry.estimands]


def sample_of(study, base):
    values, arms = {name: c.values for name, c in study.columns.items()}, study.exposure
    return Sample(values, arms.regimes, arms.followers(values["z"]), base, horizon=4)


def task_of(study, base, estimand):
    values = sample_of(study, base).values
    return Task(
        study.design.matrix(values, study.rows), values["z"], base, estimand, study.exposure
    )


def uneven(study):
    return np.random.default_rng(0).gamma(8, 1 / 8, study.rows)


def test_every_kind_of_outcome_has_a_study_here():
    assert {type(study.kind) for study in STUDIES.values()} == set(OUTCOME_KINDS)


@pytest.mark.parametrize("kind", [kind for kind in TREATMENTS if kind != "time_varying"])
def test_every_adjustment_of_every_treatment_has_the_derivatives_that_it_claims(kind):
    """Weights over time have theirs checked by person, in ``tests/longitudinal``."""
    column = {"two_arms": "z", "arms": "cause", "dose": "x2"}[kind]
    study = data_of(bp.Study(COHORT, TREATMENTS[kind](column), "y", ["x1", "x3"]))
    values = {name: c.values for name, c in study.columns.items()}
    x, step = study.design.matrix(values, study.rows), np.sin(np.arange(study.rows)) / 1e5
    for adjustment in BY_TREATMENT[kind].values():
        up, middle, down = (
            adjustment.fit(
                Task(x, values[column], uneven(study) * np.exp(s * step), "ATE", study.exposure)
            )
            for s in (1, 0, -1)
        )
        shares = [each.values / each.values.sum() for each in (up, middle, down)]
        influence = shares[1] * (values["y"] - shares[1] @ values["y"])
        slope = middle.stacked(influence[None])[0] @ step
        assert (shares[0] - shares[2]) @ values["y"] == pytest.approx(2 * slope, rel=1e-4)


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_an_outcome_names_each_parameter_that_its_measures_and_checks_use(outcome):
    study = STUDIES[outcome]
    found = study.kind.estimate(sample_of(study, np.ones(study.rows)), uneven(study))
    assert len(set(found.names)) == len(found.parameters) == len(found.influence)
    for measure in [*(MEASURES[name] for name in study.kind.measures), *study.kind.checks.values()]:
        assert set(measure.signs(study.exposure.regimes)) <= set(found.names)


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_an_outcome_under_a_regime_does_not_depend_on_the_order_of_the_regimes(outcome):
    study, means = STUDIES[outcome], []
    sample = sample_of(study, np.ones(study.rows))
    turned = replace(sample, regimes=sample.regimes[::-1], followers=sample.followers[::-1])
    for each in (sample, turned):
        found = study.kind.estimate(each, uneven(study))
        named = zip(found.names, found.parameters, strict=True)
        means.append({name.regime: x for name, x in named if name.quantity == "mean"})
    assert set(means[0]) == set(sample.regimes)
    assert means[1] == pytest.approx(means[0], rel=1e-12)


@pytest.mark.parametrize(("weighting", "estimand"), ADJUSTMENTS)
def test_weights_follow_the_rows_and_balance_what_they_claim_to(weighting, estimand):
    study, adjustment = STUDIES["y"], WEIGHTINGS[weighting]
    task = task_of(study, uneven(study), estimand)
    weights, order = adjustment.fit(task), np.random.default_rng(1).permutation(study.rows)
    assert (weights.values > 0).all()
    assert (weights.score is not None) == adjustment.has_score
    shuffled = Task(task.x[:, order], task.z[order], task.base[order], estimand, task.exposure)
    np.testing.assert_allclose(adjustment.fit(shuffled).values, weights.values[order], rtol=1e-6)
    arms = study.exposure.followers(task.z) * weights.values
    gap = np.ptp(arms @ task.x.T / arms.sum(axis=1, keepdims=True), axis=0).max()
    assert (gap < 1e-7) == (adjustment.balances or estimand == "ATO")


@pytest.mark.parametrize(("weighting", "estimand"), ADJUSTMENTS)
@pytest.mark.parametrize(
    ("augment", "outcome"),
    [(x, y) for x in ESTIMATORS for y in OUTCOMES if x != "tmle" or not STUDIES[y].kind.follow_up],
)
def test_stacked_influence_values_are_the_derivatives_in_the_log_sampling_weights(
    outcome, augment, weighting, estimand
):
    study = STUDIES[outcome]

    def estimated(base):
        task = task_of(study, base, estimand)
        weights = WEIGHTINGS[weighting].fit(task)
        found = ESTIMATORS[augment].estimate(study.kind, sample_of(study, base), task.x, weights)
        return found.parameters, VARIANCES["sandwich"].influence(found, weights)

    step = 1e-5 * np.random.default_rng(2).normal(size=study.rows)
    up, middle, down = (estimated(uneven(study) * np.exp(s * step)) for s in (1, 0, -1))
    np.testing.assert_allclose(up[0] - down[0], 2 * middle[1] @ step, rtol=1e-5, atol=1e-11)


class Lottery(Costly, Logistic):
    """A costly adjustment that draws at random, as matching and learned scores do."""

    label = name = approach = "weighting by lottery"
    is_likelihood, has_score = False, False

    def __init__(self):
        self.seeds = []

    def learn(self, task):
        self.seeds.append(task.seed)
        return {"luck": np.random.default_rng(task.seed).uniform(0.5, 1, task.z.size)}

    def apply(self, task, kept):
        weights = Logistic().fit(task)
        return replace(weights, values=weights.values * kept["luck"])

    def notes(self):
        yield remark("lottery", "Lots were drawn.")

    def methods(self, prose):
        yield f"{prose.we} drew lots on {prose.terms}."


def test_a_new_adjustment_needs_one_class_and_one_entry_and_is_fitted_once(monkeypatch):
    monkeypatch.setitem(WEIGHTINGS, "lottery", lottery := Lottery())
    data = paper_cohort()
    result = estimate_on(data, fixed_frames(data), weighting="lottery")
    assert lottery.seeds[:4] == [0, 1, 2, 3]
    lottery.seeds.clear()
    content = Content(result)
    assert lottery.seeds == []
    assert "weighting by lottery" in " ".join(repr(result).split())
    assert "Lots were drawn." in result.notes
    assert "In each completed data set, we drew lots on x1, x2 and x3." in content.sentences
    assert "entropy" not in content.sentences
