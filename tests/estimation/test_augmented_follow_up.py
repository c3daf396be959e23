"""The doubly robust risk and rate."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import bayes_psmi as bp
from bayes_psmi.estimation.variances import VARIANCES
from bayes_psmi.results.result import analysis_of
from tests.cohorts import follow_up_cohort
from tests.reporting.reading import Content

pytestmark = pytest.mark.filterwarnings("ignore")
TIMED = {"time": "time", "event": 1, "horizon": 4}
EARLY = TIMED | {"horizon": 1.5}


def main(result):
    return result.summary().loc["MIte"]


def test_the_risks_and_time_lost_equal_those_from_each_rows_own_cox_curves():
    data = follow_up_cohort(300)
    plain, robust = (
        bp.analyze(data, "z", "cause", ["x1", "x2"], augment=a, **TIMED) for a in (False, True)
    )
    x, weights, gaps = data[["x1", "x2"]].to_numpy(), plain.weights().to_numpy().ravel(), []
    for arm in (data.z == 1, data.z == 0):
        time, cause = data.time[arm].to_numpy(), (data.cause * (data.time <= 4))[arm].to_numpy()
        free, risk, lost = np.ones(300), np.zeros(300), np.zeros(300)
        rates = {c: np.exp(x @ sm.PHReg(time, x[arm], cause == c).fit().params) for c in (1, 2)}
        for t, c in sorted(zip(time[cause > 0], cause[cause > 0], strict=True)):
            step = -free * np.expm1(-rates[c] / rates[c][arm][time >= t].sum())
            free, risk, lost = free - step, risk + step * (c == 1), lost + step * (c == 1) * (4 - t)
        gaps.append(np.array([risk, lost]) @ (1 / 300 - arm * weights / weights[arm].sum()))
    added = main(robust).estimate - main(plain).estimate
    expected = [gaps[0][0], gaps[1][0], gaps[0][1] - gaps[1][1]]
    # The estimator groups the times into intervals.
    np.testing.assert_allclose(added[["mu1", "mu0", "RMTL"]], expected, rtol=0.03, atol=3e-5)
    pd.testing.assert_series_equal(main(robust).loc["HR"], main(plain).loc["HR"])
    assert "only weighted" in " ".join(repr(robust).split())
    assert "weighted, but not augmented" in Content(robust).sentences


def test_the_rate_equals_that_from_two_poisson_regressions():
    data = follow_up_cohort()
    result = bp.analyze(data, "z", "visits", ["x1", "x2"], person_time="years", augment=True)
    x, weights = sm.add_constant(data[["x1", "x2"]]), result.weights().to_numpy().ravel()
    for name, arm in {"mu1": data.z == 1, "mu0": data.z == 0}.items():
        own, poisson = data[arm], sm.families.Poisson()
        time = sm.GLM(own.years, x[arm], poisson).fit().predict(x)
        count = sm.GLM(own.visits, x[arm], poisson, exposure=own.years).fit().predict(x) * time
        events, years = (
            m.mean() + np.average((y - m)[arm], weights=weights[arm])
            for y, m in [(data.visits, count), (data.years, time)]
        )
        assert main(result).estimate[name] == pytest.approx(events / years, rel=1e-7)
    assert "Poisson regression of the rate" in Content(result).sentences


@pytest.mark.parametrize("step", [None, 1])
@pytest.mark.parametrize("options", [{"censoring": "x1"}, {"start": 1, "estimand": "ATO"}])
@pytest.mark.parametrize("entry", [None, "entry"])
def test_influence_values_are_derivatives_with_entry_start_and_censoring(entry, options, step):
    data, rng = follow_up_cohort(1200, step=step), np.random.default_rng(0)
    data = data.assign(entry=np.minimum(np.arange(1200) % 3, data.time), time=data.time + 0.5)
    base, change = rng.gamma(8, 1 / 8, 1200) * (np.arange(1200) % 7 > 0), rng.normal(size=1200)

    def estimated(size):
        moved, roles = data.assign(w=base * np.exp(size * change)), ("z", "cause", ["x1", "x3"])
        given = TIMED | options | {"entry": entry, "sampling_weights": "w", "augment": True}
        analysis = analysis_of(bp.analyze(moved, *roles, **given))
        one = next(analysis.each_weighted())
        found = analysis.estimator.estimates(one.values, one.x, one.weights)
        return found.parameters, VARIANCES["sandwich"].influence(found, one.weights)

    up, middle, down = map(estimated, (1e-4, 0, -1e-4))
    np.testing.assert_allclose((up[0] - down[0]) / 2e-4, middle[1] @ change, rtol=1e-5, atol=1e-8)


def confounded(wrong, n, seed=0):
    """The treatment does nothing. A square is left out of the score, or of the hazards."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, n)
    z = rng.random(n) < expit(0.8 * x + (wrong == "score") * (1.2 * x**2 - 2.2))
    rate = 0.15 * np.exp(0.9 * x + (wrong == "outcome") * (0.6 - 0.6 * x**2))
    waits = rng.standard_exponential((3, n)) / [np.full(n, 0.1), rate, 0.1 * np.exp(-0.4 * x)]
    entry, years = rng.uniform(-2, 3, n).clip(0), rng.uniform(1, 3, n) * np.exp(0.2 * x)
    data = pd.DataFrame({"x": x, "z": z, "time": waits.min(axis=0), "cause": waits.argmin(axis=0)})
    visits = rng.poisson(5 * rate * years)
    data = data.assign(first=1 * (waits[1] < 3), until=waits[1].clip(max=3))
    return data.assign(entry=entry, exit=entry + data.time, years=years, visits=visits)


@pytest.mark.parametrize("wrong", ["score", "outcome"])
@pytest.mark.parametrize(
    ("outcome", "options", "measures"),
    [
        ("cause", EARLY, ["RD", "RMTL"]),
        ("cause", EARLY | {"start": 0.3}, ["RD"]),
        ("cause", EARLY | {"time": "exit", "entry": "entry"}, ["RD"]),
        ("visits", {"person_time": "years"}, ["IRD"]),
        ("first", {"person_time": "until"}, ["IRD"]),
    ],
)
def test_one_right_model_is_enough(wrong, outcome, options, measures):
    data = confounded(wrong, 60_000)
    plain, robust = (
        main(bp.analyze(data, "z", outcome, ["x"], augment=a, **options)).loc[measures]
        for a in (False, True)
    )
    assert (robust.estimate.abs() < 3 * robust.se).all()
    if outcome != "first":  # There the wrong score happens to do little harm.
        assert (plain.estimate.abs() > 4 * plain.se).all() == (wrong == "score")


def test_too_few_events_for_the_terms_are_refused():
    data = follow_up_cohort()
    data.loc[data.index[(data.z == 1) & (data.cause == 1) & (data.time < 4)][2:], "cause"] = 0
    with pytest.raises(bp.InputError, match="too few events"):
        bp.analyze(data, "z", "cause", ["x1", "x2", "x3"], augment=True, **TIMED)
