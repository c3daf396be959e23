"""Sensitivity analyses of long data, against weights that are made by hand."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayes_psmi as bp
from bayes_psmi.sensitivity.prior_values import even_quantiles

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")

STRATEGIES = {"never": 0, "when high": "marker > 0", "always": 1}
TREATMENT = bp.TimeVarying("treated", "id", "visit", STRATEGIES)
TERMS = "age + marker + lag(marker) + cumsum(pressure) + lag(treated)"
FULL = bp.datasets.clinic(500, visits=3, outcome="score", missing=False).astype({"age": float})
LAST = FULL["visit"] == 2
GAPS = {
    "age": FULL["id"] % 5 == 0,
    "marker": FULL.index % 4 == 1,
    "pressure": FULL.index % 7 == 2,
    "score": LAST & (FULL["id"] % 6 == 1),
}
DATA = FULL.assign(**{name: FULL[name].mask(rows) for name, rows in GAPS.items()})
FRAMES = [
    FULL.assign(**{name: FULL[name] + k * rows for name, rows in GAPS.items()})
    for k in (-0.3, 0.1, 0.4)
]


def from_frames(data=DATA, frames=FRAMES, treatment=TREATMENT, terms=TERMS):
    study = bp.Study(data, treatment, "score", terms)
    return bp.estimate(bp.Imputations.from_frames(study, frames))


@pytest.fixture(scope="module")
def result():
    return from_frames()


def means_by_hand(frame):
    people, z = frame.groupby("id"), frame["treated"]
    lags = people[["marker", "treated"]].shift(fill_value=0)
    x = np.c_[np.ones(len(z)), frame[["age", "marker"]], lags, people["pressure"].cumsum()]
    p = sm.Logit(z, x).fit(disp=0, tol=1e-12).predict()
    weights = (1 / (z * p + (1 - z) * (1 - p))).groupby(frame["id"]).cumprod()
    means = {}
    for name, given in {"never": 0, "when high": frame["marker"] > 0, "always": 1}.items():
        rows = (z == given).groupby(frame["id"]).cummin() & LAST
        means[name] = np.average(frame["score"][rows], weights=weights[rows])
    return pd.Series(means)


@pytest.mark.parametrize("arm", [None, "treated", 0])
@pytest.mark.parametrize("column", GAPS)
def test_a_delta_in_units_is_followed_by_lags_sums_and_rules(result, column, arm):
    z = FULL.groupby("id")["treated"].transform("first") if column == "age" else FULL["treated"]
    moved = GAPS[column] & (z.notna() if arm is None else z == int(arm == "treated"))
    frames = [frame.assign(**{column: frame[column] + 1.5 * moved}) for frame in FRAMES]
    table = bp.delta_sensitivity(result, column, [0, 1.5], arm).summary()
    expected = sum(map(means_by_hand, frames)) / len(frames)
    means = table.loc[1.5].xs("mu", level="measure")["estimate"]
    np.testing.assert_allclose(means[expected.index], expected, rtol=1e-8)
    np.testing.assert_allclose(table.loc[1.5, "mean_change"], 1.5)
    limits = ["estimate", "se", "lower", "upper"]
    for delta, other in ((0, result), (1.5, from_frames(frames=frames))):
        np.testing.assert_allclose(table.loc[delta][limits], other.summary().loc["MIte"][limits])


def test_the_verdict_says_which_period_s_treatment_is_the_arm(result):
    for column, period in {"age": "first", "marker": "same", "score": "last"}.items():
        finding = bp.delta_sensitivity(result, column, 1, arm=1)
        assert f"where 'treated' is 1 in the {period} period" in finding.verdict
    lost = (FULL.groupby("id").size() < 3).sum()
    assert any(f"the {lost} of the people who dropped out" in note for note in finding.notes)
    with pytest.raises(bp.InputError, match="not by a strategy"):
        bp.delta_sensitivity(result, "marker", 1, arm="always")


def test_a_prior_gives_each_imputation_its_own_delta(result):
    prior = bp.Prior("Uniform", lower=0, upper=6)
    table = bp.delta_sensitivity(result, "marker", prior).summary().droplevel("delta")
    found = table.xs("mu", level="measure")["estimate"][list(STRATEGIES)]

    def pooled(deltas):
        pairs = zip(FRAMES, deltas, strict=True)
        moved = (x.assign(marker=x["marker"] + delta * GAPS["marker"]) for x, delta in pairs)
        return sum(map(means_by_hand, moved)) / len(FRAMES)

    orders = permutations(even_quantiles(prior, len(FRAMES)))
    assert sum(np.allclose(found, pooled(x), rtol=1e-8) for x in orders) == 1


def test_the_mean_change_of_a_baseline_column_counts_each_person_once():
    top = FULL["age"].max() + 1
    study = bp.Study(DATA, TREATMENT, "score", TERMS, bounds={"age": (None, top)})
    result = bp.estimate(bp.Imputations.from_frames(study, FRAMES))
    ages = np.array([frame["age"][GAPS["age"] & (FULL["visit"] == 0)] for frame in FRAMES])
    change = bp.delta_sensitivity(result, "age", 25).summary()["mean_change"]
    np.testing.assert_allclose(change, np.minimum(25, top - ages).mean())


@pytest.mark.parametrize("term", ["lag(log(pressure))", "log(pressure):lag(treated)"])
def test_a_value_is_held_where_its_history_stays_defined(term):
    result = from_frames(terms=f"marker + lag(treated) + {term}")
    cells = np.array([frame["pressure"][GAPS["pressure"]] for frame in FRAMES])
    change = bp.delta_sensitivity(result, "pressure", -500).summary()["mean_change"]
    np.testing.assert_allclose(change, np.minimum(DATA["pressure"].min() - cells, 0).mean())


@pytest.mark.parametrize(
    ("roles", "column"),
    [({"auxiliary": ["pressure"]}, "pressure"), ({"eligible": {"Older": "age > 50"}}, "age")],
)
def test_dropout_and_eligibility_follow_the_shifted_values(roles, column):
    study = bp.Study(DATA, TREATMENT, "score", "age + marker + lag(treated)", **roles)
    censoring = "pressure" if column == "pressure" else None
    moved = [x.assign(**{column: x[column] + 9 * GAPS[column]}) for x in FRAMES]
    own, other = (
        bp.estimate(bp.Imputations.from_frames(study, x), censoring=censoring)
        for x in (FRAMES, moved)
    )
    found = bp.delta_sensitivity(own, column, 9).summary()["estimate"]
    np.testing.assert_allclose(found, other.summary().loc["MIte", "estimate"], rtol=1e-7)
    assert not np.allclose(found, own.summary().loc["MIte", "estimate"])


def test_a_treatment_that_nobody_stops_is_refused():
    full = FULL.assign(treated=FULL.groupby("id")["treated"].cummax())
    data = full.assign(treated=full["treated"].mask(FULL["id"] % 9 == 0))
    result = from_frames(data, [full, full], terms="marker")
    with pytest.raises(bp.InputError, match="Nobody is seen to stop 'treated'"):
        bp.delta_sensitivity(result, "treated", 1)


def test_the_outcome_of_those_who_dropped_out_is_not_said_to_be_complete():
    result = from_frames(
        DATA.assign(score=FULL["score"]), [x.assign(score=FULL["score"]) for x in FRAMES]
    )
    with pytest.raises(bp.InputError, match="Those who dropped out"):
        bp.delta_sensitivity(result, "score", 1)


def e_value_of(ratio):
    ratio = max(ratio, 1 / ratio)
    return ratio + np.sqrt(ratio * (ratio - 1))


def test_the_e_value_of_a_mean_takes_the_sd_of_the_people_s_outcomes(result):
    finding = bp.e_value(result, contrast="always vs never")
    difference = result.summary().loc[("MIte", "always vs never", "MD"), "estimate"]
    expected = e_value_of(np.exp(0.91 * difference / DATA["score"].std()))
    assert finding.estimate == pytest.approx(expected)
    assert "approximate" in finding.verdict


def test_the_e_value_of_an_event_is_that_of_the_risk_ratio():
    data = bp.datasets.clinic(500, missing=False)
    result = bp.analyze(data, TREATMENT, "event", TERMS, time="visit", horizon=2)
    finding, ratios = bp.e_value(result), result.summary().loc["MIte"].xs("RR", level="measure")
    found = finding.summary().xs("estimate", level="quantity")["e_value"]
    np.testing.assert_allclose(found, ratios["estimate"].map(e_value_of))
    assert "approximate" not in finding.verdict
    assert any("decided once" in note for note in finding.notes)
    with pytest.raises(bp.InputError, match="measure"):
        bp.e_value(result, measure="HR")
