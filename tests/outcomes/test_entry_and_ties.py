"""Delayed entry, and times that are tied or rounded, against dense arrays and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import root
from statsmodels.duration.hazard_regression import PHReg

import bayes_psmi as bp
from bayes_psmi.numerics.hazards.cox import fit_cox, maximised
from bayes_psmi.numerics.hazards.grouped import GroupedCox
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from tests import oracles
from tests.cohorts import entered_late, follow_up_cohort
from tests.reporting.reading import Content

pytestmark = pytest.mark.usefixtures("no_sampling")
ROLES = {"treatment": "z", "outcome": "status", "confounders": ["x1", "x2"], "time": "time"}
YEARLY = follow_up_cohort(step=1.0).assign(time=lambda data: data.time + 1)


def analyse(data, **options):
    return bp.analyze(data, **ROLES | {"horizon": 4} | options)


def mite(data, **options):
    return analyse(data, **options).summary().loc["MIte"]


def staying(data, s, times):
    """Rows x times: the inverse chance of no censoring since entry, by one dense likelihood."""
    time, entry, x = (data[name].to_numpy()[:, None] for name in ("time", "entry", "x2"))
    lost = (data.cause.to_numpy()[:, None] == 0) & (time < data.last_event.iloc[0])
    grid = np.unique(time[lost])
    ends, lasts = lost & (time == grid), (entry < grid) & (time > grid)
    tied = ends.sum(0) > 1

    def score(theta):
        u = np.exp(theta[1:] + theta[0] * x)
        each = s[:, None] * (ends * np.where(tied, u / np.expm1(u), 1 - u) - lasts * u)
        return np.append((each * x).sum(), each.sum(0))

    theta = root(score, np.append(0, np.log(ends.sum(0) / (ends | lasts).sum(0))), tol=1e-13).x
    return np.exp((np.exp(theta[1:] + theta[0] * x) * (entry < grid)) @ (grid[:, None] < times))


def dense(data, s, start, ties, censoring):
    """Each arm's risk and time lost from ``start`` to 4, and the log hazard ratio."""
    z, cause = data.z.to_numpy(), data.cause.to_numpy()
    time, entry = data.time.to_numpy()[:, None], data.entry.to_numpy()[:, None]
    w = oracles.fitted_weights(oracles.with_intercept(data, ["x1", "x2"]), z, s)[0]
    times, arms = np.unique(time[cause > 0]), []
    data = data.assign(last_event=time[cause == 1].max())
    for own in (z == 1, z == 0):
        plain = (w[:, None] * ((entry < times) & (time >= times)))[own]
        full = plain * staying(data[own], s[own], times) if censoring else plain
        ending = full * (time[own] == times) / np.maximum(full.sum(0), 1e-300)
        one, every = ending[cause[own] == 1].sum(0), ending[cause[own] > 0].sum(0)
        since = times > start
        steps = one * since * np.append(1, np.cumprod(1 - every * since)[:-1])
        arms.append((steps @ (times <= 4), steps @ np.maximum(4 - times, 0), plain.sum(0), one))
    (risk1, lost1, n1, h1), (risk0, lost0, n0, h0) = arms

    def score(b):
        total = 0
        for j, count in enumerate(((time == times) & (cause == 1)[:, None]).sum(0)):
            gone = np.arange(count) / max(count, 1) * (ties == "efron")
            treated, control = n1[j] * (1 - gone * h1[j]) * np.exp(b), n0[j] * (1 - gone * h0[j])
            if count:
                share = np.mean(treated / (treated + control))
                total += n1[j] * h1[j] - (n1[j] * h1[j] + n0[j] * h0[j]) * share
        return total

    return np.array([risk1, risk0, lost1 - lost0, root(score, 0, tol=1e-13).x[0]])


@pytest.mark.parametrize(
    ("step", "start", "ties", "censoring"),
    [
        (None, None, "breslow", None),
        (None, 1.0, "efron", "x2"),
        (0.5, 1.0, "efron", None),
        (0.5, None, "breslow", "x2"),
        (0.1, 0.5, "efron", "x2"),
    ],
)
def test_estimates_and_stacked_errors_match_dense_arrays(step, start, ties, censoring):
    data = entered_late(follow_up_cohort(130), step)
    options = {"outcome": "cause", "event": 1, "entry": "entry", "censoring": censoring}
    result = analyse(data, start=start, ties=ties, **options)
    table = result.summary().loc["MIte"].loc[["mu1", "mu0", "RMTL", "HR"]]

    def naive(s):
        return dense(data, s, start or -1, ties, censoring)

    ones = np.ones(len(data))
    np.testing.assert_allclose(oracles.on_pooling_scale(table), naive(ones), rtol=1e-7)
    influence = [(naive(ones + 1e-4 * e) - naive(ones - 1e-4 * e)) / 2e-4 for e in np.diag(ones)]
    np.testing.assert_allclose(table.se, np.linalg.norm(influence, axis=0), rtol=1e-5)
    curves = bp.survival_curves(result, [2, 4])
    np.testing.assert_allclose(curves.xs(4, level="time")[["risk", "se"]], table.iloc[:2, :2])
    at_risk = data[(data.entry < 2) & (data.time >= 2)].z.value_counts()[[1, 0]]
    assert curves.xs(2, level="time").at_risk.tolist() == at_risk.tolist()


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_regression_with_entry_matches_statsmodels_and_its_own_derivatives(ties):
    data = entered_late(follow_up_cohort(), 0.5)
    x, time, entry = data[["z", "x1"]].to_numpy(), data.time.to_numpy(), data.entry.to_numpy()
    sets = RiskSets.of(time, data.status.to_numpy() == 1, entry=entry)
    model = fit_cox(sets, x.T, np.ones(len(x)), ties)
    # statsmodels counts a row as at risk at the very time of its entry.
    theirs = PHReg(time, x, data.status, entry=entry + 1e-6, ties=ties).fit()
    np.testing.assert_allclose(model.coefficients, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(model.covariance, theirs.cov_params(), rtol=1e-6)
    w, step = data.years.to_numpy(), 1e-5 * data.x2.to_numpy()
    up, middle, down = (fit_cox(sets, x.T, w * np.exp(k * step), ties) for k in (1, 0, -1))
    change = 2 * middle.covariance @ middle.score_residuals() @ step
    np.testing.assert_allclose(up.coefficients - down.coefficients, change, rtol=1e-5)


def test_tied_censoring_is_the_complementary_log_log_regression_of_person_periods():
    data = YEARLY.assign(lost=(YEARLY.cause == 0) & (YEARLY.time < 7))
    sets = RiskSets.of(data.time.to_numpy(), data.lost.to_numpy())
    ours = maximised(GroupedCox(sets, data[["x1"]].to_numpy().T, np.ones(len(data)), np.zeros(1)))
    long = pd.concat(data[data.time >= t].assign(year=t) for t in sets.times)
    x = np.column_stack([long.x1, pd.get_dummies(long.year, dtype=float)])
    family = sm.families.Binomial(sm.families.links.CLogLog())
    theirs = sm.GLM(1.0 * (long.lost & (long.time == long.year)), x, family).fit(tol=1e-13).params
    hazards = np.exp(theirs.iloc[1:] + theirs.iloc[0] * data.x1.iloc[0])
    np.testing.assert_allclose(ours.baseline * ours.rates[0], hazards, rtol=1e-6)


def test_censoring_weights_at_yearly_visits_give_back_the_risks_without_dropout():
    """The rows are the whole population in its exact shares, so nothing is left to chance."""
    rows = []
    for frail, z, year in np.ndindex(2, 2, 4):
        event, loss = (0.25 if frail else 0.04) * (1 - 0.4 * z), 0.4 if frail else 0.05
        there = (0.3 + 0.4 * (frail == z)) * ((1 - event) * (1 - loss)) ** year
        leaving = (1 - event) * (1 if year == 3 else loss)
        rows += [(frail, z, year + 1, 1, there * event), (frail, z, year + 1, 0, there * leaving)]
    data = pd.DataFrame(rows, columns=["frail", "z", "time", "status", "w"])
    table = mite(data, confounders="frail", censoring="frail", sampling_weights="w")
    truth = [1 - np.mean((1 - np.array([0.25, 0.04]) * k) ** 4) for k in (0.6, 1)]
    np.testing.assert_allclose(table.estimate[["mu1", "mu0"]], truth, rtol=1e-8)


def test_censoring_that_takes_a_whole_level_at_once_gives_finite_results():
    late = (YEARLY.x3 == 1) & (YEARLY.time > 2)
    data = YEARLY.assign(time=YEARLY.time.mask(late, 2), status=YEARLY.status.mask(late, 0))
    result = analyse(data, censoring="x3")
    assert np.isfinite(result.summary().loc["MIte", "se"]).all()
    assert any("almost no chance of being followed" in text for text in result.warnings)


@pytest.mark.parametrize("kind", ["ages", "single ages", "single", "tenths", "written out"])
def test_rounding_error_changes_nothing(kind):
    age = (60 + 10 * YEARLY.x2).round(1)
    single = (age + YEARLY.time).astype("float32") - age.astype("float32")
    time, unit = {
        "ages": ((age + YEARLY.time).round(1) - age, 1),
        "single ages": (single, 1),
        "single": ((YEARLY.time / 10).astype("float32"), 10),
        "tenths": (YEARLY.time * 0.1, 10),
        "written out": (single.astype(str).astype(float), 1),
    }[kind]
    for horizon in (3, 9):
        result = analyse(YEARLY.assign(time=time), horizon=horizon / unit, censoring="x1")
        exact = analyse(YEARLY, horizon=horizon, censoring="x1")
        one, other = (r.summary().loc["MIte"].drop("RMST").iloc[:, :2] for r in (result, exact))
        np.testing.assert_allclose(one, other, rtol=1e-9)
        curves = bp.survival_curves(result, 3 / unit), bp.survival_curves(exact, 3)
        np.testing.assert_allclose(*curves, rtol=1e-9)
    assert any("only by rounding" in note for note in result.notes) == (unit == 1)


@pytest.mark.parametrize(
    "time",
    [
        YEARLY.time + 0.0001 * (YEARLY.index % 2),
        1e9 * YEARLY.time + YEARLY.index % 7,
        follow_up_cohort().time.astype("float32"),
    ],
)
def test_times_that_really_differ_are_not_merged(time):
    notes = analyse(YEARLY.assign(time=time), horizon=None).notes
    assert not any("only by rounding" in note for note in notes)


def test_heavy_ties_are_warned_of_until_efrons_method_is_used():
    data = follow_up_cohort(3000, step=4.0).assign(time=lambda data: data.time + 4)
    data["z"] = 1 * (data.z + data.x3 > 0)
    options = {"confounders": ["years"]}
    efron = analyse(data, ties="efron", **options)
    (text,) = (text for text in analyse(data, **options).warnings if "Breslow" in text)
    assert f"about {efron.summary().loc[('MIte', 'HR'), 'estimate']:.3g} by Efron's" in text
    assert not any("Breslow" in text for text in efron.warnings)
    assert not any("Breslow" in text for text in analyse(follow_up_cohort(step=0.05)).warnings)
    assert "Efron's method for ties" in Content(efron).sentences


def test_a_horizon_may_follow_the_last_event_of_an_arm_but_not_its_last_censoring():
    data = follow_up_cohort().query("z == 1 or (time < 3 and status == 1)")
    result = analyse(data)
    assert result.summary().loc[("MIte", "mu0"), ["estimate", "se"]].tolist() == [1, 0]
    assert bp.survival_curves(result, 5).loc["control", "risk"].item() == pytest.approx(1)
    assert any("The last of the control arm had an event" in text for text in result.warnings)
    last = data[data.z == 0].time.idxmax()
    with pytest.raises(bp.InputError, match="past the follow-up of the control arm"):
        analyse(data.assign(status=data.status.mask(data.index == last, 0)))


def test_several_levels_may_mean_censored(tmp_path):
    data = YEARLY.assign(why=YEARLY.cause.map({0: "lost", 1: "died", 2: "study end"}))
    result = analyse(data, outcome="why", censored=["lost", "study end"])
    pd.testing.assert_frame_equal(result.summary().loc["MIte"], mite(data))
    assert "Censored (why = study end)" in Content(result).table("Observed outcomes")
    assert bp.load(bp.save(result, tmp_path / "r.nc")).study.censored == ["lost", "study end"]
    with pytest.raises(bp.InputError, match="censored='gone' is not one of them"):
        analyse(data, outcome="why", censored=["lost", "gone"])


@pytest.mark.parametrize("option", ["time", "person_time"])
def test_day_numbers_over_a_long_study_are_doubted(option):
    days = (365 * follow_up_cohort().time).round() + 1
    for time, doubted in ((days, False), (days + 7000 + 20 * days.index, True)):
        roles = ROLES | {"time": None, option: "time"}
        notes = bp.analyze(YEARLY.assign(time=time), **roles).warnings
        assert any("like dates" in text for text in notes) == doubted


@pytest.mark.parametrize(
    ("roles", "blank"),
    [
        ({}, ["time", "status"]),
        ({"entry": "entry"}, ["entry"]),
        ({"outcome": "label", "event": "dead"}, ["label"]),
        ({"outcome": "visits", "time": None, "horizon": None, "person_time": "years"}, ["years"]),
    ],
)
def test_rows_without_weight_need_no_follow_up(roles, blank):
    data = entered_late(follow_up_cohort(), 0.1)
    data = data.assign(
        w=data.years * (data.index % 3 > 0), label=np.where(data.status, "dead", "-a")
    )
    blanked = data.assign(**{name: data[name].where(data.w > 0) for name in blank})
    options = roles | {"sampling_weights": "w"}
    pd.testing.assert_frame_equal(mite(blanked, **options), mite(data, **options), rtol=1e-9)
    with pytest.raises(bp.InputError, match="is missing in"):
        mite(blanked, **roles)


def test_a_small_early_risk_set_is_warned_of_until_risks_start_later():
    data = entered_late(follow_up_cohort(), None)
    data = data.assign(time=data.time + 5, entry=data.entry + 5)
    data.loc[data.z.idxmax(), ["entry", "time", "status"]] = 1, 2, 1
    early = analyse(data, entry="entry", horizon=9)
    assert early.summary().loc[("MIte", "mu1"), "estimate"] == pytest.approx(1)
    assert any("before others enter" in text for text in early.warnings)
    assert "from time = 1 to 9" in " ".join(repr(early).split())
    for start, doubted in ((3, True), (6, False)):
        later = bp.estimate(early.imputations, start=start, horizon=9)
        assert any("before others enter" in text for text in later.warnings) == doubted
    total = (data.time - data.entry).sum()
    shown = Content(later).table("Observed outcomes")["Total follow-up (time)"][0]
    assert float(shown.replace(",", "")) == pytest.approx(total, abs=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": "years"}, "time='time' is not after entry='years' in"),
        ({"entry": "time"}, "given as the follow-up time and the time of entry"),
        ({"entry": "x2"}, "entry='x2' is negative"),
        ({"entry": "entry", "time": None, "horizon": None}, "entry= is for a time to an event"),
        ({"start": 4}, "start=4.0 is not before the horizon"),
        ({"start": 50}, "start=50 is past the follow-up"),
        ({"start": -1}, "start must be one number of 0 or more"),
        ({"ties": "exact"}, "ties='exact' is not known"),
        ({"entry": "old", "time": "older"}, "horizon=4 is before anyone in the"),
    ],
)
def test_bad_entries_and_starts_are_refused(options, message):
    data = entered_late(follow_up_cohort(), None)
    with pytest.raises(bp.InputError, match=message):
        analyse(data.assign(old=data.entry + 50, older=data.time + 50), **options)


@pytest.mark.parametrize(("closing", "doubted"), [(3, True), (5, True), (None, False)])
def test_a_study_that_closes_early_for_one_group_is_doubted(closing, doubted):
    rng, n = np.random.default_rng(0), 4000
    x, z = rng.integers(2, size=(2, n))
    event, lost = rng.geometric(0.06 + 0.2 * x), rng.geometric(0.1 + 0.2 * x * (closing is None))
    lost = np.minimum(lost if closing is None else np.where(x, closing, lost), 8)
    data = pd.DataFrame({"x": x, "z": z, "time": np.minimum(event, lost), "status": event <= lost})
    warnings = analyse(data, confounders="x", censoring="x", horizon=5).warnings
    assert any("model for censoring" in text for text in warnings) == doubted


def test_events_before_the_start_do_not_hide_how_few_follow_it():
    data = follow_up_cohort()
    result = analyse(data, start=3.9)
    few = data[data.time.between(3.9, 4)].groupby("z").status.sum()
    assert 0 < few.max() < 5
    assert any(f"between the start and the horizon ({few.max()})" in x for x in result.warnings)
    shown = Content(result, min_count=5).table("Estimated effect")
    assert shown["Risk if treated"] == shown["Risk if not treated"] == ["*"] * 3
