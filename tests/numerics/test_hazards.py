"""The mathematics of times to an event, against statsmodels and dense arrays."""

import tracemalloc

import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight

import bayes_psmi as bp
from bayes_psmi.numerics.hazards.censoring import CensoringWeights
from bayes_psmi.numerics.hazards.cox import Cox, fit_cox
from bayes_psmi.numerics.hazards.incidence import Incidence
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from tests.cohorts import follow_up_cohort

TIES = pytest.mark.parametrize("step", [None, 1.0])


@TIES
def test_cox_regression_matches_statsmodels(step):
    data = follow_up_cohort(step=step)
    x, sets = data[["z", "x1"]].to_numpy(), RiskSets.of(data.time.values, data.status.values == 1)
    model = fit_cox(sets, x.T, np.ones(len(data)))
    theirs = PHReg(data.time.values + 1, x, data.status.values, ties="breslow").fit()
    np.testing.assert_allclose(model.coefficients, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(model.covariance, theirs.cov_params(), rtol=1e-6)


@TIES
def test_cumulative_incidence_matches_statsmodels(step):
    data = follow_up_cohort(step=step)
    time, cause, w = data.time.values, data.cause.values, data.years.values
    theirs = CumIncidenceRight(time, cause, freq_weights=w)
    sets = RiskSets.of(time, cause > 0)
    ours = Incidence(sets, cause == 1, w).integral(1.0 * (sets.times <= theirs.times[:, None]))[0]
    np.testing.assert_allclose(ours, theirs.cinc[0], atol=1e-12)


@pytest.mark.parametrize("slope", [0.0, 0.5, 2.5])
def test_sums_of_censoring_weights_equal_those_of_the_dense_array(slope):
    data = follow_up_cohort()
    time, ends, w = data.time.values, data.cause.values > 0, data.years.values
    sets = RiskSets.of(time, ends)
    model = Cox(RiskSets.of(time, ~ends), data.x2.values[None], w, np.array([slope]))
    rates, grid = np.exp(slope * data.x2.values), np.unique(time[~ends])
    hazard = (w * ~ends) @ (time[:, None] == grid) / ((w * rates) @ (time[:, None] >= grid))
    exponents = np.outer(rates, hazard @ (grid[:, None] < sets.times))
    dense = np.exp(np.where(time[:, None] >= sets.times, exponents, -np.inf))
    weights = CensoringWeights(sets, model)
    np.testing.assert_allclose(weights.total(w), w @ dense, rtol=1e-10)
    np.testing.assert_allclose(weights.accumulate(sets.times[None])[0], dense @ sets.times, 1e-10)


def test_no_array_has_an_entry_for_each_row_and_time():
    data = follow_up_cohort(12_000)
    options = {"time": "time", "event": 1, "censoring": "x1"}
    bp.analyze(data[:300], "z", "cause", ["x1"], **options)
    tracemalloc.start()
    try:
        bp.survival_curves(bp.analyze(data, "z", "cause", ["x1"], **options), [1, 2, 3])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # Even one arm's array of single bytes would be larger.
    assert peak < data.z.sum() * data.time[data.cause > 0].nunique()
