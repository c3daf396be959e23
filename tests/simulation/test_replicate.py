"""Replicates through the real sampler: a small version of the paper's study."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayes_psmi as bp
from bayes_psmi.simulation.plan import Plan
from benchmarks.validation.summary import published, summarise

pytestmark = pytest.mark.slow
OPTIONS = {"random_seed": 1, "cores": 1, "progressbar": False}
PAPER = published()


@pytest.fixture(scope="module")
def seven():
    return bp.simulation.run("7", replicates=12, variances=True, balance=True, **OPTIONS)


@pytest.fixture(scope="module")
def plan():
    return Plan(bp.simulation.SCENARIOS["7"], 1, variances=False, balance=False)


def weights_of(data, formula="z ~ x1 + x2 + x3"):
    score = smf.logit(formula, data).fit(disp=0).predict()
    return pd.Series(np.where(data.z == 1, 1 / score, 1 / (1 - score)), data.index)


def arm_means(data, column, weights):
    arms = data[data.z == 1], data[data.z == 0]
    return np.array([np.average(arm[column], weights=weights[arm.index]) for arm in arms])


def difference_in_x3(data, weights):
    shares = arm_means(data, "x3", weights)
    return 100 * abs(shares[0] - shares[1]) / np.sqrt(np.mean(shares * (1 - shares)))


def test_a_replicate_holds_what_analyze_gives_a_user(seven, plan):
    observed = plan.cohort(3)[1]
    stored = seven.sel(scenario="7", replicate=3)
    result = bp.analyze(observed, **plan.scenario.analysis, **plan.sampling(3))
    for (method, measure), row in result.summary().drop(["mu1", "mu0"], level=1).iterrows():
        cell, scale = (
            stored.sel(approach=method, measure=measure),
            float if measure == "RD" else np.log,
        )
        expected = [scale(row.estimate), scale(row.lower), scale(row.upper), row.se**2]
        assert [cell[name].item() for name in ("estimate", "lower", "upper", "variance")] == (
            pytest.approx(expected)
        )
    for estimator in ("fixed", "paper"):
        se = bp.estimate(result.imputations, variance=estimator).summary().se["MIte", "RR"]
        cell = stored.sel(approach="MIte", measure="RR", estimator=estimator)
        assert cell["estimator_variance"].item() == pytest.approx(se**2)
    assert stored["complete_cases"] == len(observed.dropna())


def test_the_full_data_estimate_is_iptw_before_values_went_missing(seven, plan):
    full = plan.cohort(0)[0]
    mu1, mu0 = arm_means(full, "y", weights_of(full))
    stored = seven.sel(scenario="7", replicate=0, approach="full", measure="RR")
    assert stored["estimate"].item() == pytest.approx(np.log(mu1 / mu0))
    assert stored["truth"].item() == pytest.approx(np.log(2), abs=0.002)


def test_balance_on_the_true_values_matches_a_calculation_by_hand(seven, plan):
    full, observed = plan.cohort(0)
    patterns = observed.groupby([observed.x1.isna(), observed.x3.isna()])
    by_pattern = pd.concat(
        weights_of(rows, "z ~ " + " + ".join(rows[["x1", "x2", "x3"]].dropna(axis=1)))
        for _, rows in patterns
    )
    expected = {
        ("crude", "full"): difference_in_x3(full, pd.Series(1, full.index)),
        ("full", "full"): difference_in_x3(full, weights_of(full)),
        ("CC", "analysed"): difference_in_x3(observed.dropna(), weights_of(observed.dropna())),
        ("MP", "full"): difference_in_x3(full, by_pattern),
        ("MP", "observed"): difference_in_x3(full[observed.x3.notna()], by_pattern),
        ("MP", "missing"): difference_in_x3(full[observed.x3.isna()], by_pattern),
    }
    stored = seven["imbalance"].sel(scenario="7", replicate=0, term="x3").to_series()
    assert stored[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)


def test_scenario_7_has_the_published_biases(seven):
    ours = bp.simulation.performance(seven).loc["7", "RR"]
    paper = PAPER["performance"].xs(("7", "RR")).loc[ours.index, "bias"]
    gap = (ours["bias_vs_full"] - (paper - paper["full"])).abs()
    assert (gap < 0.01 + 3 * ours["bias_vs_full_mcse"]).all()
    bias = ours["bias_vs_full"]
    assert bias["MIte"] < bias["MIpar"] < bias["MIps"] < bias["MP"]
    assert (ours["used"] == 12).all()


def test_scenario_7_has_the_published_variances(seven):
    ours = bp.simulation.variance_table(seven).loc["7", "RR"].loc[["full", "MIte", "MIps", "MIpar"]]
    paper = PAPER["variances"].xs(("7", "RR")).loc[ours.index]
    for estimator in ("fixed", "paper"):
        rounding = 0.0005
        gap = (ours[estimator] - paper[estimator]).abs()
        assert (gap < rounding + 4 * ours[f"{estimator}_mcse"]).all()
    assert (ours["paper"] < ours["fixed"]).all()


def test_only_mite_balances_the_imputed_part(seven):
    table = bp.simulation.balance_table(seven)["imbalance"]
    assert set(PAPER["balance"].index) <= set(table.index)
    imputed = table.xs(("7", "imputed", "x1"), level=["scenario", "view", "term"])
    assert imputed["MIte"] < 25 < imputed[["MIps", "MIpar"]].min()


def test_leaving_the_outcome_out_biases_all_three():
    results = bp.simulation.run("9", replicates=6, **OPTIONS)
    rows = bp.simulation.performance(results).loc["9", "RR"].loc[["MIte", "MIps", "MIpar"]]
    assert (rows["bias_vs_full"] > 0.01 + 2 * rows["bias_vs_full_mcse"]).all()


@pytest.mark.parametrize(("name", "linear_bias"), [("modification", 0.14), ("curvature", 0.31)])
def test_mite_follows_the_full_data_where_linear_imputation_does_not(name, linear_bias):
    results = bp.simulation.run(name, replicates=8, **OPTIONS)
    row = bp.simulation.performance(results).loc[name, "MD", "MIte"]
    bias, mcse = abs(row["bias_vs_full"]), row["bias_vs_full_mcse"]
    assert bias < 0.03 + 2 * mcse
    assert bias + 2 * mcse < linear_bias


def test_with_gaps_in_outcome_and_treatment_three_methods_are_undefined():
    results = bp.simulation.run("missing_yz", replicates=1, balance=True, variances=True, **OPTIONS)
    rows = bp.simulation.performance(results).loc["missing_yz", "RR"]
    assert rows.index[rows["used"] == 1].tolist() == ["full", "crude", "CC", "MIte"]
    assert rows.index[rows["undefined"] == 1].tolist() == ["MP", "MIps", "MIpar"]


def test_the_summary_of_a_run_holds_its_tables_and_checks(seven, tmp_path):
    checks = summarise(seven, tmp_path, tmp_path)
    written = pd.read_csv(tmp_path / "performance.csv")
    expected = bp.simulation.performance(seven)["bias"]
    assert written["bias"].tolist() == pytest.approx(expected.tolist(), rel=1e-4)
    assert len(pd.read_csv(tmp_path / "checks.csv")) == len(checks) == 7 * 2 + 4
    text = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert "| 7 | 12 | 0 |" in text
    assert "(81.3)" in text
