"""The interval for matching after imputation, against its formula on separate analyses."""

import numpy as np
import pytest
from scipy import stats

import bayes_psmi as bp
from bayes_psmi.checks.convergence import effect_draws
from bayes_psmi.results.matched_pooling import pooling_sentence
from bayes_psmi.results.result import analysis_of
from bayes_psmi.sensitivity.effects import pool
from tests.cohorts import QUICK, ROLES, estimate_on, fixed_frames, paper_cohort

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
DATA = paper_cohort()
FRAMES = fixed_frames(DATA, 6)


def matched(data=DATA, frames=FRAMES, estimand="ATT", **settings):
    return estimate_on(data, frames, weighting=bp.Matching(**settings), estimand=estimand)


def codes(result):
    return {note.code for note in analysis_of(result).notes}


def sentence(result):
    return pooling_sentence(analysis_of(result).options, result.draws)


def rubin(result, measure):
    own = result.draws.sel(measure=measure)
    q, u = own["estimate"].values.ravel(), own["variance"].values.ravel()
    return q.mean(), u.mean() + (1 + 1 / q.size) * q.var(ddof=1)


@pytest.mark.parametrize(
    ("settings", "population"),
    [
        ({}, "ATM"),
        ({"estimand": "ATC", "method": "optimal"}, "ATM"),
        ({"caliper": None}, "ATT"),
        ({"replace": True}, "ATT"),
        ({"estimand": "ATE", "method": "full"}, "ATE"),
        ({"method": "subclass"}, "ATT"),
    ],
)
def test_the_variance_is_that_of_weighting_plus_the_squared_difference(settings, population):
    result, weighted = matched(**settings), estimate_on(DATA, FRAMES, estimand=population)
    table, other = result.summary().loc["MIte"], weighted.summary().loc["MIte"]
    for measure, back in {"RD": np.positive, "RR": np.exp, "OR": np.exp}.items():
        q, (q_w, t_w) = rubin(result, measure)[0], rubin(weighted, measure)
        se, row = np.sqrt(t_w + (q - q_w) ** 2), table.loc[measure]
        ends = stats.t.interval(0.95, other.loc[measure, "df"], q, se)
        found = row[["estimate", "lower", "upper", "se"]].tolist()
        assert found == pytest.approx([*back([q, *ends]), se], rel=1e-6)
        spread = result.draws["estimate"].sel(measure=measure).values.std(ddof=1)
        assert row["mcse"] == pytest.approx(spread / np.sqrt(6))
        assert result.joint_test().loc[measure, "p_value"] == pytest.approx(row["p_value"])
    np.testing.assert_allclose(table[["df", "fmi"]], other[["df", "fmi"]], rtol=1e-5)
    assert table.loc["mu0", "se"] == pytest.approx(np.sqrt(rubin(result, "mu0")[1]))
    assert codes(result) & {"matched_interval", "conservative_interval"} == {"matched_interval"}
    assert "square of their difference" in sentence(result)
    assert ("matching weights" in sentence(result)) == (population == "ATM")


def test_exact_matching_keeps_rubins_variance_and_says_so():
    result = matched(exact="x3")
    assert result.summary().loc[("MIte", "RD"), "se"] ** 2 == pytest.approx(rubin(result, "RD")[1])
    assert codes(result) & {"matched_interval", "conservative_interval"} == {
        "conservative_interval"
    }
    assert "Variances came from Rubin's rules" in sentence(result)


def test_imputations_that_change_nothing_leave_the_designs_own_variance():
    result = matched(frames=FRAMES[:1] * 3, replace=True)
    single = bp.analyze(FRAMES[0], **ROLES, weighting=bp.Matching(replace=True), estimand="ATT")
    np.testing.assert_allclose(*(x.summary().loc["MIte", "se"] for x in (result, single)))
    for each in (result, single):
        assert not codes(each) & {"matched_interval", "conservative_interval", "matching_noise"}
    assert sentence(single) == ""


def test_the_chance_in_matching_is_not_missing_information():
    data = paper_cohort(3000, gaps=False, binary=False).assign(x3=lambda d: np.sin(d.index))
    data.loc[::30, "x3"] = np.nan
    result = matched(data, fixed_frames(data, 10), replace=True)
    assert result.summary().loc[("MIte", "MD"), "fmi"] < 0.01
    assert "too_few_draws" not in codes(result)
    weighted = result.draws["weighted_estimate"].values
    np.testing.assert_array_equal(effect_draws(result.draws)[1], np.moveaxis(weighted, -1, 0))


def test_distant_matches_widen_the_interval_with_a_warning():
    data = paper_cohort(4000, binary=False).assign(y=lambda d: d.y + 3 * d.x2)
    data["z"] = 1 - data["z"]
    assert "matching_differs" in codes(matched(data, fixed_frames(data), caliper=None))


def test_a_sampled_run_and_its_sensitivity_analysis_pool_alike(tmp_path):
    result = bp.analyze(DATA, **ROLES, **QUICK, weighting=bp.Matching(), estimand="ATT")
    own = result.summary().loc[("MIte", "RD"), "se"]
    pooled = pool(analysis_of(result).imputations, analysis_of(result).options)
    assert pooled.effects.loc["RD", "se"] == pytest.approx(own)
    bp.save(result, tmp_path / "result.nc")
    assert sentence(bp.load(tmp_path / "result.nc")) == sentence(result)


def test_a_power_of_nearly_one_gives_the_results_own_interval():
    run = QUICK | {"draws": 30}
    result = bp.analyze(DATA, **ROLES, **run, weighting=bp.Matching(), estimand="ATT")
    scaled = bp.power_scaling(result, [1.000001], cores=1, progressbar=False).summary().iloc[0]
    own, columns = result.summary().loc[("MIte", "RD")], ["se", "lower", "upper"]
    assert scaled[columns].tolist() == pytest.approx(own[columns].tolist(), rel=1e-3)
