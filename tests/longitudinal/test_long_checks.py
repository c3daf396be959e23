"""Each note over time is given when it should be, and no warning is on a sound cohort."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import bayes_psmi as bp
from bayes_psmi.checks.longitudinal import disagreement_notes
from bayes_psmi.results.result import analysis_of
from tests.longitudinal.by_hand import cohort

RIGHT = "age + x + lag(a) + I(t == 0)"
EVENTS, FINAL = cohort(4000), cohort(4000, final=True)
EVENTS["y"] = EVENTS.y.clip(upper=1)
MODEL = {"model": "cumsum(a) + t", "numerator": "lag(a) + I(t == 0)"}
NOISE = np.random.default_rng(1).random(len(EVENTS))
IS_LAST = ~EVENTS.id.duplicated(keep="last")


def analysis(data=EVENTS, confounders=RIGHT, censoring="x", time="t", truncate=None, **settings):
    treatment, options = bp.TimeVarying("a", "id", "t", **settings), {"truncate": truncate}
    result = bp.analyze(
        data, treatment, "y", confounders, time=time, censoring=censoring, **options
    )
    return analysis_of(result)


def warnings(*given, **options):
    return {note.code for note in analysis(*given, **options).notes if note.warning}


@pytest.mark.parametrize("options", [{}, {"pooled": False}, MODEL, {"data": FINAL, "time": None}])
def test_a_sound_cohort_gives_no_warning(options):
    assert warnings(**options) == set()


def test_few_initiations_in_each_period_give_no_false_alarm():
    rng, people, periods = np.random.default_rng(0), 600, 40
    data = pd.MultiIndex.from_product([range(people), range(periods)]).to_frame(False, ["id", "t"])
    data = data.assign(x=rng.normal(size=len(data)), rare=rng.binomial(1, 0.05, len(data)))
    data["a"] = pd.Series(rng.binomial(1, expit(0.7 * data.x - 5.5))).groupby(data.id).cummax()
    data["y"] = np.where(data.t == periods - 1, data.x, np.nan)
    found = warnings(data, "x + rare", None, None, model="cumsum(a)", numerator="1")
    assert not found & {"imbalance_over_time", "treatment_depends_on_period"}


def test_a_period_in_which_nobody_is_treated_matters_only_to_a_strategy_that_treats_then():
    data = EVENTS.assign(a=EVENTS.a * (EVENTS.t > 0))
    assert warnings(data, pooled=False, strategies={"never": 0, "late": [0, 1, 1]}) == set()
    found = warnings(data, pooled=False, strategies={"never": 0, "rule": "x > 0"})
    assert "treatment_determined" in found


def treated_with(chance):
    return {"data": EVENTS.assign(a=1 * (chance > NOISE))}


EARLY = ~FINAL.id.duplicated(keep="last") & (FINAL.t < 2)
ALWAYS = np.flatnonzero(EVENTS.groupby("id").a.sum() == 3)
STEEP = treated_with(expit(3 * EVENTS.x))
STEEP["data"].loc[EVENTS.x.nsmallest(2).index, "a"] = 1
NOTES = [
    ("treatment_depends_on_period", {"confounders": "age + x + lag(a)"}),
    ("imbalance_over_time", {"confounders": "age + x + C(t)"}),
    ("imbalance_over_time", treated_with(expit(EVENTS.x * (1 - EVENTS.t)))),
    (
        "treatment_determined",
        treated_with(np.where(EVENTS.age > 1, 1, 0.5)) | {"confounders": "I(age > 1)"},
    ),
    (
        "dropout_determined",
        {"data": EVENTS.assign(ends=IS_LAST & (NOISE < 0.5)), "censoring": "ends"},
    ),
    ("followers_run_out", treated_with(np.where(EVENTS.t == 0, EVENTS.id < 8, 0.1)) | MODEL),
    ("few_effective_followers", {"data": EVENTS[~EVENTS.id.isin(ALWAYS[15:])]}),
    ("few_follower_events", {"data": EVENTS.assign(y=EVENTS.y * (1 - EVENTS.a))}),
    ("uneven_weights", STEEP | {"model": "a + t"}),
    (
        "mean_weight",
        treated_with(np.where(EVENTS.x > 0, 1, 0.5)) | MODEL | {"confounders": "I(x > 0)"},
    ),
    ("model_without_period", {"model": "cumsum(a)"}),
    ("unstabilised_weights", {"model": "a + t"}),
    ("numerator_cancels", {"numerator": "lag(a)"}),
    ("redundant_over_time", {"model": "a + t + cumsum(a) + lag(cumsum(a))"}),
    ("truncated_by_period", {"truncate": 0.99}),
    ("strategy_rule", {"strategies": {"never": 0, "rule": "lag(x) < 0"}}),
    ("dropout_unmodelled", {"censoring": None}),
    ("no_dropout", {"data": EVENTS.assign(d=0), "dropout": "d"}),
    ("lost_during_period", {"data": EVENTS.assign(y=EVENTS.y.mask(IS_LAST & (NOISE < 0.1)))}),
    ("early_outcome", {"time": None}),
    (
        "outcome_of_dropouts",
        {"data": FINAL.assign(y=FINAL.x + FINAL.age, d=EARLY), "time": None, "dropout": "d"},
    ),
]


@pytest.mark.parametrize(("code", "options"), NOTES, ids=[code for code, _ in NOTES])
def test_a_note_is_given_when_it_should_be(code, options):
    assert code in {note.code for note in analysis(**options).notes}
    assert code not in {note.code for note in analysis().notes}


def test_a_final_outcome_in_an_earlier_row_is_pointed_out():
    data = FINAL.assign(y=FINAL.y.mask(FINAL.id < 50, FINAL.x.where(FINAL.t == 0)))
    with pytest.warns(bp.AnalysisWarning) as caught:
        bp.Study(data, bp.TimeVarying("a", "id", "t"), "y", RIGHT)
    assert "outcome_not_in_last_row" in {each.message.code for each in caught}


@pytest.mark.parametrize(("apart", "count"), [(2.4, 0), (2.6, 1)])
def test_the_g_formula_disagrees_by_the_larger_standard_error(apart, count):
    study, dims = analysis().study, ("method", "measure")
    table = xr.Dataset(
        {"estimate": (dims, [[0], [apart]]), "variance": (dims, [[1], [0.2]])},
        {"method": ["MIte", "g-formula"], "measure": ["RD: always vs never"]},
    )
    assert len(list(disagreement_notes(study, table))) == count
