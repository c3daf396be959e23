"""Balance and the baseline table for several arms and for a dose, recomputed from the weights."""

import numpy as np
import pytest
from scipy.stats import ks_2samp

import bayes_psmi as bp
from tests.treatments.cohorts import TERMS, arms_cohort

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = arms_cohort(600)


def _analysis(treatment, data=DATA):
    result = bp.analyze(data, treatment, "y", TERMS, progressbar=False)
    return result, result.weights().values[0, 0]


def _difference(x, weights, first, second):
    means = [np.average(x[rows], weights=weights[rows]) for rows in (first, second)]
    variances = [np.cov(x[rows], aweights=weights[rows]) for rows in (first, second)]
    return 100 * abs(means[0] - means[1]) / np.sqrt(np.mean(variances))


def test_every_pair_has_its_own_balance_and_the_summary_has_the_worst():
    result, weights = _analysis(bp.Arms("arm", reference="B"))
    balance, x = bp.balance(result), DATA.x1.to_numpy()
    pairs = balance.by_pair().xs("x1", level="term")
    assert pairs.index.tolist() == ["A vs B", "C vs B", "C vs A"]
    for name, row in pairs.iterrows():
        first, second = ((DATA.arm == arm).to_numpy() for arm in name.split(" vs "))
        assert row["after"] == pytest.approx(_difference(x, weights, first, second))
        assert row["ks_before"] == pytest.approx(ks_2samp(x[first], x[second]).statistic)
    np.testing.assert_allclose(balance.summary().loc["x1"], pairs.max())
    table = bp.table_one(result).loc["x1"].iloc[0]
    assert table["smd_after"] == pytest.approx(pairs["after"].max())
    for arm, own in DATA.groupby("arm").x1:
        found = table[[arm, f"{arm}_sd", f"{arm}_n"]].tolist()
        assert found == pytest.approx([own.mean(), own.std(), own.size])


def test_a_dose_has_correlations_and_is_described_by_its_thirds():
    result, weights = _analysis(bp.Dose("dose"))
    covariance = np.cov(DATA.x1, DATA.dose, aweights=weights)
    expected = 100 * abs(covariance[0, 1]) / np.sqrt(np.diag(covariance).prod())
    balance, table = bp.balance(result), bp.table_one(result)
    assert balance.summary().loc["x1", "after"] == pytest.approx(expected)
    assert not any(name.startswith("ks") for name in balance.summary())
    assert table.loc[("x1", ""), "correlation_after"] == pytest.approx(expected)
    lowest = DATA.nsmallest(200, "dose")
    assert table.loc[("x1", ""), "low-dose"] == pytest.approx(lowest.x1.mean())
    assert table.loc[("dose", "highest"), "low-dose"] == lowest.dose.max()
    journal = bp.table_one(result, style="journal")["Before weighting"]
    assert journal.iloc[0][f"Dose ≤ {lowest.dose.max():.4g}"] == "200"
    with pytest.raises(ValueError, match="no pairs"):
        balance.by_pair()


@pytest.mark.parametrize("names", [["missing", "B", "Missing"], ["A", "A_n", "Overall"]])
def test_an_arm_is_never_taken_for_another_column(names):
    data = arms_cohort(300, arms=names)
    result, _ = _analysis(bp.Arms("arm"), data)
    assert bp.table_one(result, style="journal").columns.is_unique
    for name, size in data.arm.value_counts().items():
        assert bp.table_one(result).loc[("x1", ""), f"arm[{name}]_n"] == size
