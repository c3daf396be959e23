"""Times to an event: reference values, invariants, codings and bad input."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayes_psmi as bp
from tests import oracles
from tests.cohorts import estimate_on, fixed_frames, follow_up_cohort, with_gaps

pytestmark = pytest.mark.usefixtures("no_sampling")
DATA = follow_up_cohort()
ROLES = {"treatment": "z", "outcome": "status", "confounders": ["x1", "x2"], "time": "time"}


def analyse(data=DATA, **options):
    return bp.analyze(data, **ROLES | {"horizon": 4} | options)


def mite(data=DATA, **options):
    return analyse(data, **options).summary().loc["MIte"]


@pytest.mark.parametrize(
    ("variance", "errors"),
    [
        ("fixed", [0.1334788751, 0.023346584, 1.5426644]),
        ("sandwich", [0.1132283800, 0.019904058, 1.3088963]),
    ],
)
def test_nhefs_matches_the_values_from_r(variance, errors):
    # From coxph and survfit in the package survival, and from ipwCoxCSV.
    data, options = bp.datasets.nhefs(follow_up=True), {"time": "months", "horizon": 120}
    result = bp.analyze(data, "qsmk", "death", oracles.BOOK, variance=variance, **options)
    table = result.summary().loc["MIte"].loc[["HR", "RD", "RMST"]]
    expected = [0.0009809742, -0.001880082, -1.0556624]
    np.testing.assert_allclose(oracles.on_pooling_scale(table), expected, atol=1e-6, rtol=0)
    np.testing.assert_allclose(table.se, errors, atol=1e-6, rtol=0)


@pytest.mark.parametrize("estimand", oracles.TILTS)
def test_without_censoring_the_risks_are_those_of_the_binary_analysis(estimand):
    data = DATA.assign(cause=DATA.cause.replace(0, 2), y=1 * (DATA.cause.eq(1) & DATA.time.le(4)))
    timed = mite(data, outcome="cause", event=1, censored=0, estimand=estimand)
    binary = mite(data, outcome="y", time=None, horizon=None, estimand=estimand)
    shared = (["RD", "RR", "mu1", "mu0"], ["estimate", "se"])
    np.testing.assert_allclose(timed.loc[shared], binary.loc[shared], rtol=1e-9)


@pytest.mark.parametrize("factor", [1e-6, 365.25])
@pytest.mark.parametrize("censoring", [None, "x1"])
def test_the_unit_of_time_changes_only_the_restricted_mean(factor, censoring):
    options = {"horizon": None, "censoring": censoring}
    first, second = analyse(**options), analyse(DATA.assign(time=DATA.time * factor), **options)
    one, other = (r.summary().loc["MIte", ["estimate", "se", "lower"]] for r in (first, second))
    other.loc["RMST"] /= factor
    np.testing.assert_allclose(one, other, rtol=1e-9)
    assert second.horizon == pytest.approx(first.horizon * factor)
    assert len(first.notes) == len(second.notes)


@pytest.mark.parametrize(
    ("status", "options"),
    [
        (DATA.status + 1, {"event": 2}),
        (DATA.status + 1, {"censored": 1}),
        (1 - DATA.status, {"event": 0}),
        (1 - DATA.status, {"censored": 1}),
        (DATA.status == 1, {}),
        (DATA.status.astype("boolean"), {}),
        (DATA.status.astype("Int8"), {}),
        (DATA.status.map({0: "no", 1: "yes"}), {}),
        (DATA.status.map({0: "well", 1: "dead"}), {"event": "dead"}),
        (pd.Categorical(DATA.status, categories=[1, 2, 0]), {}),
    ],
)
def test_every_coding_of_the_status_gives_the_same_result(status, options):
    pd.testing.assert_frame_equal(mite(DATA.assign(status=status), **options), mite())


def test_named_causes_in_polars_give_the_same_result():
    data = pl.from_pandas(DATA.assign(cause=DATA.cause.map({0: "lost", 1: "cancer", 2: "heart"})))
    named = analyse(data, outcome="cause", event="cancer", censored="lost")
    pd.testing.assert_frame_equal(named.summary().loc["MIte"], mite(outcome="cause", event=1))
    assert any("'heart' is a competing event" in note for note in named.notes)


@pytest.mark.parametrize("step", [None, 2.0])
@pytest.mark.parametrize("everyone_fails", [False, True])
def test_zeros_ties_and_no_censoring_match_the_naive_estimator(step, everyone_fails):
    data = follow_up_cohort(200, step=step)
    data = data.assign(status=1) if everyone_fails else data
    table, options = mite(data), {"time": "time", "horizon": 4}
    naive = oracles.pipeline(data, "status", ["x1", "x2"], table.index, **options)
    np.testing.assert_allclose(oracles.on_pooling_scale(table), naive(np.ones(200)), rtol=1e-7)


def test_an_arm_without_events_has_a_difference_and_no_ratios():
    result = analyse(DATA.assign(status=DATA.status * (1 - DATA.z)))
    found = result.summary().loc["MIte"].estimate
    assert list(found.index[found.isna()]) == ["RR", "HR"]
    assert (found.mu1, found.RD) == (0, -found.mu0)
    assert any("'RR' and 'HR' cannot be computed" in text for text in result.warnings)


def test_few_events_by_the_horizon_are_doubted_although_more_follow():
    assert any("too few events by the horizon" in text for text in analyse(horizon=0.1).warnings)
    assert not any("too few events" in text for text in analyse().warnings)


def test_the_default_horizon_leaves_a_tenth_of_each_arm_at_risk():
    result = analyse(horizon=None)
    assert (DATA.time >= result.horizon).groupby(DATA.z).mean().min() >= 0.1
    assert (DATA.time > result.horizon).groupby(DATA.z).mean().min() < 0.1
    assert any(note.startswith("No horizon was given") for note in result.notes)


def test_dates_written_as_numbers_are_doubted():
    result = analyse(DATA.assign(time=21_915 + 100 * DATA.time), horizon=None)
    assert any("like dates or ages" in text for text in result.warnings)


@pytest.mark.parametrize("gaps", ["x1", "z"])
def test_imputations_are_pooled_on_each_measures_own_scale(gaps):
    data = with_gaps(DATA, gaps, share=0.2)
    frames = fixed_frames(data)
    pooled = estimate_on(data, frames, ROLES, horizon=4).summary().loc["MIte"]
    each = [mite(frame) for frame in frames]
    q, se = np.array([oracles.on_pooling_scale(t) for t in each]), np.array([t.se for t in each])
    se[:, 4:] /= -(1 - q[:, 4:]) * np.log(1 - q[:, 4:])
    q[:, 4:] = np.log(-np.log(1 - q[:, 4:]))
    mean, total = q.mean(0), np.sqrt((se**2).mean(0) + 1.25 * q.var(0, ddof=1))
    np.testing.assert_allclose(oracles.on_pooling_scale(pooled)[:4], mean[:4], rtol=1e-6)
    np.testing.assert_allclose(pooled.se[:4], total[:4], rtol=1e-6)
    upper = mean[4:] + oracles.t_quantile(pooled.df[4:]) * total[4:]
    np.testing.assert_allclose(pooled.estimate[4:], 1 - np.exp(-np.exp(mean[4:])), rtol=1e-6)
    np.testing.assert_allclose(pooled.upper[4:], 1 - np.exp(-np.exp(upper)), rtol=1e-6)


def test_complete_cases_and_the_crude_analysis_are_what_they_say():
    data = with_gaps(DATA, "x1")
    result = estimate_on(data, fixed_frames(data), ROLES, horizon=4)
    table = result.summary()[["estimate", "se"]]
    np.testing.assert_allclose(table.loc["CC"], mite(data.dropna())[["estimate", "se"]], rtol=1e-6)
    columns = (DATA[name].to_numpy() for name in ("time", "status", "z"))
    risks, _, log_ratio = oracles.survival(*columns, np.ones(len(DATA)), 4)
    crude = table.loc["crude"].estimate
    assert [crude.mu1, crude.mu0, np.log(crude.HR)] == pytest.approx([*risks, log_ratio])
    assert table.loc["MIps"].se.isna().all()
    assert any(
        note.startswith("MIps and MIpar have a variance formula for") for note in result.notes
    )


DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta(100 * DATA.time, unit="D")
FIFTH = DATA.index == 5


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"time": DATA.time.mask(FIFTH, -1)}, {}, "is negative in 1 row.*row 5"),
        ({"time": DATA.time.mask(FIFTH)}, {}, "is missing in 1 row.*not imputed"),
        ({"time": DATA.time.mask(FIFTH, np.inf)}, {}, "infinite"),
        ({"time": 0}, {}, "0 in every row"),
        ({"time": DATA.time * DATA.z}, {}, "0 in every control row"),
        ({"time": DATES}, {}, "holds dates.*dt.days"),
        ({"time": DATES.dt.date}, {}, "holds dates"),
        ({"time": DATES.dt.strftime("%Y-%m-%d")}, {}, "dates as text"),
        ({"time": DATES.dt.strftime("%d/%m/%Y")}, {}, "dates as text"),
        ({"time": DATES.dt.strftime("%d%b%Y")}, {}, "dates as text"),
        ({"time": DATA.time.astype(str)}, {}, "numbers stored as text"),
        ({"time": DATES - DATES.min()}, {}, "holds durations"),
        ({"status": DATA.status.mask(FIFTH)}, {}, "status 'status' is missing"),
        ({"status": DATA.cause}, {}, "event=1"),
        ({"status": DATA.cause}, {"event": 3}, "event=3 is not one of them"),
        ({"status": DATA.cause}, {"event": 0}, "Say which means censored"),
        ({"status": DATA.status + 1}, {}, "Say which means censored"),
        ({"status": 0}, {}, "no events"),
        ({"status": "alive"}, {}, "If everyone had the event"),
        ({}, {"event": 1, "censored": 1}, "must differ"),
        ({}, {"outcome": "time", "time": "status"}, "changed places"),
        ({}, {"horizon": 9}, "past the follow-up"),
        ({}, {"horizon": 0}, "one number above 0"),
        ({}, {"horizon": pd.Timedelta(days=3)}, "in the units of time="),
        ({}, {"time": None}, "only a time to an event has a horizon"),
        ({}, {"person_time": "years"}, "Give one of them"),
        ({}, {"censoring": "time"}, "cannot be in the model for censoring"),
        ({}, {"censoring": "x11"}, "Did you mean 'x1'"),
        ({"x3": DATA.x3.mask(FIFTH)}, {"censoring": "x3"}, "missing values that were not imputed"),
    ],
)
def test_bad_input_is_refused_before_sampling(columns, options, message):
    with pytest.raises(bp.InputError, match=message):
        analyse(with_gaps(DATA, "x1").assign(**columns), **options)
