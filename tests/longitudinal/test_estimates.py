"""Every estimator over time against the same done by hand, and its variance against differences."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.results.result import analysis_of
from tests.longitudinal.by_hand import LAST, Case, with_histories

LISTS = {"never": 0, "late": [0, 1, 1], "always": 1}
RULES = LISTS | {"rule": "x > 0.3 or lag(a) == 1"}
CASES = {
    "product-limit": Case(strategies=RULES),
    "weighted mean": Case(pooled=False, strategies=RULES),
    "dropout unmodelled": Case(pooled=False, censoring=False),
    "truncated": Case(truncate=0.9037, strategies=RULES),
    "final": Case(final=True, strategies=RULES),
    "binary": Case(final=True, binary=True, pooled=False),
    "event model": Case(model=True, strategies=LISTS),
    "truncated model": Case(model=True, truncate=0.9513, pooled=False),
    "linear model": Case(final=True, model=True, strategies=LISTS),
    "logistic model": Case(final=True, binary=True, model=True),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def means(result):
    return result.summary().loc["MIte"].xs("mu", level="measure")["estimate"].to_numpy()


@every_case
def test_the_weights_means_curves_and_coefficients_are_those_found_by_hand(case):
    data = case.data()
    result, (curves, coefficients) = case.result(data), case.by_hand(data)
    np.testing.assert_allclose(means(result), curves[:, -1], rtol=1e-6)
    if not case.final:
        np.testing.assert_allclose(bp.survival_curves(result)["risk"], curves.ravel(), rtol=1e-6)
    if case.model:
        np.testing.assert_allclose(result.model_coefficients()["estimate"], coefficients, 1e-6)
    rows = with_histories(data).assign(f=1.0)
    weights = case.weights(rows)
    weights = case.truncated(rows, weights).fillna(weights)
    np.testing.assert_allclose(result.weights().squeeze(), weights, rtol=1e-6)


@every_case
@pytest.mark.parametrize("variance", ["sandwich", "fixed"])
def test_the_variance_is_made_of_the_derivatives_in_each_persons_frequency(case, variance):
    data = case.data()
    result = case.result(data).reestimate(variance=variance)
    estimator, study = analysis_of(result).estimator, analysis_of(result).study
    values = {name: column.values for name, column in study.columns.items()}
    found = estimator.estimated(estimator.weighed(values, study.base(values)))
    slopes = np.array([curve.slopes for curve in found.curves])
    held = case.weights(with_histories(data).assign(f=1.0)) if variance == "fixed" else None
    # One step that moves everyone differently tests every person's derivative at once.
    step = np.sin(1 + np.arange(study.size)) / 1e4
    up, down = (case.by_hand(data, np.exp(s * step[data.id]), held) for s in (1, -1))
    np.testing.assert_allclose(slopes @ step, (up[0] - down[0]) / 2, rtol=1e-3, atol=1e-10)
    difference = result.summary().loc["MIte"]["se"].iloc[0]
    assert difference == pytest.approx(np.linalg.norm(slopes[1, -1] - slopes[0, -1]))
    if not case.final:
        errors = np.linalg.norm(slopes, axis=-1).ravel()
        np.testing.assert_allclose(bp.survival_curves(result)["se"], errors)
    if case.model:
        influence = found.regressions[0].influence
        to_units = estimator.model.terms.design.to_units()
        expected = (up[1] - down[1]) / 2
        np.testing.assert_allclose(to_units @ influence @ step, expected, rtol=1e-3, atol=1e-10)
        errors = np.linalg.norm(to_units @ influence, axis=1)
        np.testing.assert_allclose(result.model_coefficients()["se"], errors)


def test_the_methods_of_comparison_are_those_found_by_hand():
    case = Case()
    full = case.data()
    data = full.assign(x=full.x.mask(full.index % 9 == 0))
    frames = [data.fillna({"x": full.x + shift}) for shift in (0, 0.5)]
    result, carried = case.result(data, frames), data.assign(x=data.groupby("id").x.ffill())

    def complete(table):
        return table[table.x.notna().groupby(table.id).transform("all")]

    expected = {
        "MIte": np.mean([case.by_hand(frame)[0] for frame in frames], axis=0),
        "CC": case.by_hand(complete(data))[0],
        "LOCF": case.by_hand(complete(carried))[0],
        "crude": case.by_hand(full, weights=pd.Series(1.0, full.index))[0],
    }
    for method, curves in expected.items():
        difference = result.summary().loc[(method, "always vs never", "RD"), "estimate"]
        assert difference == pytest.approx(curves[1, -1] - curves[0, -1]), method
    left_out = data.x[data.t == 0].isna().sum()
    assert any(f"LOCF leaves out {left_out} of the people" in note for note in result.notes)


def test_the_figures_by_period_are_those_found_by_hand():
    case = Case(strategies=RULES)
    data = with_histories(case.data()).assign(f=1.0)
    draws, w = case.result(case.data()).draws.squeeze(), case.weights(data)
    np.testing.assert_array_equal(draws["at_risk"], data.groupby("t").size())
    for name, plan in RULES.items():
        rows = case.following(data, plan)
        by, own = w[rows].groupby(data.t), draws.sel(strategy=name)
        expected = {
            "followers": by.size(),
            "follower_events": (data.y[rows] == 1).groupby(data.t).sum(),
            "effective_size": by.apply(lambda x: x.sum() ** 2 / (x**2).sum()),
            "largest_weight_share": by.max() / by.sum(),
        }
        for figure, values in expected.items():
            np.testing.assert_allclose(own[figure], values, rtol=1e-6, err_msg=figure)
    chances = case.chances(data, data.a, case.confounders, data.one > 0)

    def imbalance(rows):
        arms = [(x.x, 1 / chances[x.index]) for _, x in rows.groupby("a")]
        low, high = (np.average(x, weights=w) for x, w in arms)
        return 100 * (high - low) / np.sqrt(np.mean([np.cov(x, aweights=w) for x, w in arms]))

    own = draws.sel(balance_term="x")
    by_period = [imbalance(data[data.t == t]) for t in range(LAST + 1)]
    np.testing.assert_allclose(own["imbalance"], by_period, atol=1e-4)
    np.testing.assert_allclose(own["overall_imbalance"], imbalance(data), atol=1e-4)
    excess = ((2 * data.a - 1) * (1 - chances)).groupby(data.t).sum()
    np.testing.assert_allclose(draws["excess_treated"], excess, atol=1e-5)


@pytest.mark.parametrize("change", ["cummax", "cummin", "first"])
def test_a_treatment_that_cannot_change_back_is_modelled_only_where_it_can(change):
    case = Case(censoring=False)
    data = case.data()
    data["a"] = data.groupby("id").a.transform(change)
    rows = with_histories(data).assign(f=1.0)
    is_open = (rows.t == 0) | (rows.lag_a == {"cummax": 0, "cummin": 1, "first": 2}[change])
    weights = 1 / case.chances(rows, rows.a, case.confounders, is_open).groupby(rows.id).cumprod()
    expected = case.by_hand(data, weights=weights)[0][:, -1]
    np.testing.assert_allclose(means(case.result(data)), expected, rtol=1e-6)


def test_a_last_row_without_a_status_is_lost_before_its_own_outcome():
    case = Case()
    data = case.data()
    unseen = ~data.id.duplicated(keep="last") & (data.id % 6 == 0)
    data["y"] = data.y.mask(unseen)
    rows = with_histories(data).assign(f=1.0)
    staying = case.chances(rows, unseen, ["x", "a"], rows.one > 0).groupby(rows.id).cumprod()
    expected = case.by_hand(data, weights=case.weights(rows) / staying * ~unseen)[0][:, -1]
    np.testing.assert_allclose(means(case.result(data)), expected, rtol=1e-6)
