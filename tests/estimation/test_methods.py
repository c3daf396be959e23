"""The six methods on fixed imputations, against independent calculations."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import expit

import bayes_psmi as bp
from bayes_psmi.effects.rubin import rubin
from tests import oracles
from tests.cohorts import ROLES, estimate_on, fixed_frames, mixed_cohort, paper_cohort

NAMES = ROLES["confounders"]
DIFFERENCE = np.array([1, -1])
DATA = paper_cohort(1200)
FRAMES = fixed_frames(DATA)
Z, Y = DATA.z.values, DATA.y.values


@pytest.fixture(scope="module")
def summary():
    return estimate_on(DATA, FRAMES, ci_prob=0.9).summary()


def pool(estimates, variances, df):
    arrays = (xr.DataArray([values], dims=("chain", "draw")) for values in (estimates, variances))
    return {name: float(value) for name, value in rubin(*arrays, df).items()}


def test_rubins_rules_give_the_textbook_figures():
    pooled = pool([13.0, 14, 15, 16, 17], [3.0, 4, 5, 6, 7], np.inf)
    assert (pooled["estimate"], pooled["variance"]) == (15, 8)
    assert pooled["df"] == pytest.approx(28.4444, abs=1e-4)
    assert pooled["fmi"] == pytest.approx((0.6 + 2 / 31.4444) / 1.6, abs=1e-6)


def test_identical_estimates_pool_to_finite_results():
    pooled = pool([2.0] * 3, [0.5] * 3, 97)
    assert (pooled["variance"], pooled["df"]) == pytest.approx((0.5, 97 * 98 / 100))


def test_mite_pools_each_imputations_estimate(summary):
    fits = [oracles.stacked(oracles.with_intercept(frame, NAMES), Z, Y) for frame in FRAMES]
    logs = [np.log(mu[0] / mu[1]) for mu, _ in fits]
    within = np.mean([(DIFFERENCE / mu) @ cov @ (DIFFERENCE / mu) for mu, cov in fits])
    between, n = np.var(logs, ddof=1), len(DATA) - 6
    total = within + 1.25 * between
    share = 1.25 * between / total
    old, observed = 3 / share**2, (n + 1) / (n + 3) * n * (1 - share)
    t = stats.t(old * observed / (old + observed), np.mean(logs), np.sqrt(total))
    row = summary.loc["MIte", "RR"]
    assert [row.lower, row.estimate, row.upper] == pytest.approx(np.exp(t.ppf([0.05, 0.5, 0.95])))
    assert [row.df, row.mcse] == pytest.approx([t.args[0], np.sqrt(between / 4)], rel=1e-5)
    assert row.p_value == pytest.approx(2 * t.cdf(0), rel=1e-3, abs=0)


@pytest.mark.parametrize("method", ["MIps", "MIpar"])
def test_pooled_scores_follow_appendix_1(method):
    # The square shows that design columns, not data columns, are averaged.
    designs = [oracles.with_intercept(f.assign(square=f.x1**2), [*NAMES, "square"]) for f in FRAMES]
    fits = [oracles.logit_fit(x, Z) for x in designs]
    x, a = np.mean(designs, axis=0), np.array([fit.params for fit in fits])
    e = (
        np.mean([fit.predict() for fit in fits], axis=0)
        if method == "MIps"
        else expit(x @ a.mean(0))
    )
    difference, unadjusted, v = oracles.paper_terms(x, Z, Y, e)
    middle = np.mean([fit.cov_params() for fit in fits], axis=0) - 1.25 * np.cov(a.T)
    result = estimate_on(DATA, FRAMES, ROLES | {"confounders": "x1 + x2 + x3 + I(x1**2)"})
    row = result.summary().loc[method, "RD"]
    assert [row.estimate, row.se**2] == pytest.approx([difference, unadjusted - v @ middle @ v])
    np.testing.assert_allclose(result.weights(method), oracles.weights(e, Z))


def test_pooled_scores_have_no_se_beyond_the_ate():
    result = estimate_on(DATA, FRAMES, estimand="ATT")
    row = result.summary().loc["MIps", "RD"]
    assert np.isfinite(row.estimate)
    assert np.isnan([row.se, row.lower, row.p_value]).all()
    assert any("ATE only" in note for note in result.notes)


def test_complete_cases_are_plain_iptw_on_those_rows(summary):
    kept = DATA.dropna()
    mu, cov = oracles.stacked(oracles.with_intercept(kept, NAMES), kept.z.values, kept.y.values)
    row = summary.loc["CC", "RD"]
    assert [row.estimate, row.se**2] == pytest.approx(
        [mu @ DIFFERENCE, DIFFERENCE @ cov @ DIFFERENCE]
    )


def test_patterns_equal_one_score_with_a_block_for_each(summary):
    groups = [group for _, group in DATA.groupby([DATA.x1.isna(), DATA.x3.isna()])]
    x = block_diag(
        *(oracles.with_intercept(g, [n for n in NAMES if g[n].notna().all()]) for g in groups)
    )
    z, y = (np.concatenate([group[name] for group in groups]) for name in "zy")
    mu, cov = oracles.stacked(x, z, y)
    row = summary.loc["MP", "RD"]
    assert [row.estimate, row.se**2] == pytest.approx(
        [mu @ DIFFERENCE, DIFFERENCE @ cov @ DIFFERENCE]
    )


def test_rare_patterns_merge_on_the_terms_that_they_share():
    data = paper_cohort(600, gaps=False)
    data.loc[:99, "x1"], data.loc[97:99, "x3"] = np.nan, np.nan
    result = estimate_on(data, fixed_frames(data))
    z = data.z.values
    scores = [
        oracles.logit_fit(oracles.with_intercept(data[:100], ["x2"]), z[:100]).predict(),
        oracles.logit_fit(oracles.with_intercept(data[100:], NAMES), z[100:]).predict(),
    ]
    np.testing.assert_allclose(result.weights("MP"), oracles.weights(np.concatenate(scores), z))
    assert any("3 missingness patterns were merged into 2" in note for note in result.notes)


def test_crude_is_the_difference_of_two_proportions(summary):
    p, n = DATA.groupby("z").y.mean(), DATA.groupby("z").size()
    row = summary.loc["crude", "RD"]
    assert [row.estimate, row.se**2] == pytest.approx([p[1] - p[0], (p * (1 - p) / n).sum()])


def test_an_incomplete_outcome_leaves_mite_cc_and_crude():
    data = mixed_cohort(missing=["normal", "y"])
    result = estimate_on(data, fixed_frames(data), ROLES | {"confounders": ["age", "normal"]})
    estimates = result.summary().estimate.xs("RD", level="measure")
    assert estimates.dropna().index.tolist() == ["MIte", "CC", "crude"]
    assert estimates["crude"] == pytest.approx(data.groupby("z").y.mean().diff()[1])
    assert any(note.startswith("MIps, MIpar, MP cannot be computed") for note in result.notes)
    with pytest.raises(bp.InputError, match="complete treatment and outcome"):
        result.weights("MP")


def test_an_arm_without_events_loses_only_the_ratios():
    data = DATA.assign(y=DATA.y * (1 - DATA.z))
    with pytest.warns(bp.AnalysisWarning, match="'RR' and 'OR' cannot be computed"):
        table = estimate_on(data, fixed_frames(data)).summary().loc["MIte"]
    assert table.estimate.isna().tolist() == [False, True, True, False, False]
    assert table.estimate["mu1"] == 0
    assert table.se["RD"] == pytest.approx(table.se["mu0"])


def test_no_complete_case_loses_only_cc():
    data = paper_cohort(gaps=False)
    data.loc[::2, "x1"], data.loc[1::2, "x3"] = np.nan, np.nan
    result = estimate_on(data, fixed_frames(data))
    lost = result.summary().estimate.isna().groupby("method").any()
    assert lost[lost].index.tolist() == ["CC"]
    assert "CC cannot be computed: there are no complete cases." in result.notes
