"""The pooled Wald test of several quantities, against its formulas written out."""

import numpy as np
import pytest
from scipy import stats

from bayes_psmi.effects.rubin import joint_test


def draws(m, k):
    """Estimates whose missing information differs, and their correlated covariances."""
    rng = np.random.default_rng(0)
    estimates = 1.5 + np.linspace(0.4, 1.2, k) * rng.normal(size=(m, k))
    return estimates, rng.uniform(0.8, 1.2, (m, 1, 1)) * (0.7 * np.eye(k) + 0.3)


@pytest.mark.parametrize("df_complete", [np.inf, 45.0])
@pytest.mark.parametrize(("m", "k"), [(5, 1), (5, 2), (8, 3), (29, 3), (30, 3)])
def test_the_statistic_its_degrees_of_freedom_and_its_p_value(m, k, df_complete):
    estimates, covariances = draws(m, k)
    mean, within = estimates.mean(axis=0), covariances.mean(axis=0)
    between = (estimates - mean).T @ (estimates - mean) / (m - 1)
    r = (1 + 1 / m) * np.trace(between @ np.linalg.inv(within)) / k
    total = within + (1 + 1 / m) * between if m >= 10 * k else (1 + r) * within
    statistic = mean @ np.linalg.inv(total) @ mean / k
    # Each of the k quantities gives m - 1 degrees of freedom to the estimate of r.
    df = k * (m - 1) * (1 + 1 / r) ** 2
    if np.isfinite(df_complete):
        observed = df_complete * (df_complete + 1) / (df_complete + 3) / (1 + r)
        df = df * observed / (df + observed)
    assert joint_test(estimates, covariances, df_complete) == pytest.approx(
        {"statistic": statistic, "df1": k, "df2": df, "p_value": stats.f.sf(statistic, k, df)}
    )


def test_complete_data_give_walds_chi_squared_test():
    (estimate,), (covariance,) = one = draws(1, 3)
    wald = estimate @ np.linalg.inv(covariance) @ estimate
    assert joint_test(*one, np.inf)["p_value"] == pytest.approx(stats.chi2.sf(wald, 3))
