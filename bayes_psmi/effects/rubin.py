"""Rubin's rules, as reductions over ``chain`` and ``draw``."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit

from bayes_psmi.numerics.arrays import Array

SAMPLE = ("chain", "draw")


def mean_over_draws(draws: xr.Dataset, name: str) -> Array:
    return draws.variables[name].values.mean(axis=(0, 1))


def degrees_of_freedom(share: Array, m: int, df_complete: Array | float) -> Array:
    """Barnard and Rubin's, from the ``share`` of the total variance that is due to imputation."""
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = (df_complete + 3) / ((df_complete + 1) * df_complete * (1 - share))
        return 1 / (share**2 / (m - 1) + np.where(np.isfinite(df_complete), observed, 0))


def rubin(estimate: xr.DataArray, variance: xr.DataArray, df_complete: Array | float) -> xr.Dataset:
    """Pool: the mean, ``T = W + (1 + 1/m) B``, its df, and the fraction of missing information.

    ``between`` is ``B``. A single draw is an analysis of complete data, and keeps its df.
    """
    m = estimate.sizes["chain"] * estimate.sizes["draw"]
    mean = estimate.variable.mean(SAMPLE, skipna=False)
    within = variance.variable.mean(SAMPLE, skipna=False).values
    if m == 1:
        between, df, fmi = 0 * within, np.full_like(within, df_complete), 0 * within
    else:
        between = estimate.variable.var(SAMPLE, ddof=1, skipna=False).values
        added = (1 + 1 / m) * between
        share = added / np.where(within + added == 0, 1, within + added)
        df = degrees_of_freedom(share, m, df_complete)
        fmi = share + (1 - share) * 2 / (df + 3)
    total = within + (1 + 1 / m) * between
    pooled = {"estimate": mean.values, "variance": total, "df": df, "fmi": fmi, "between": between}
    return xr.Dataset(
        {name: (mean.dims, value) for name, value in pooled.items()},
        {dim: estimate.coords[dim].variable for dim in mean.dims if dim in estimate.coords},
    )


def inference(estimate: Array, variance: Array, df: Array, ci_prob: float) -> dict[str, Array]:
    """Wald intervals and two-sided p-values against zero, on the scale of ``estimate``."""
    se = np.sqrt(variance)
    margin = stdtrit(df, (1 + ci_prob) / 2) * se
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * stdtr(df, -np.abs(estimate / se))
    return {
        "estimate": estimate,
        "se": se,
        "lower": estimate - margin,
        "upper": estimate + margin,
        "p_value": p_value,
        "df": df,
    }


def pooled_table(
    estimate: xr.DataArray, variance: xr.DataArray, df_complete: float, ci_prob: float
) -> pd.DataFrame:
    """Rubin's rules as a table, with a row for each label of the one remaining dimension."""
    pooled = rubin(estimate, variance, df_complete)
    mean, total, df = (pooled[name].values for name in ("estimate", "variance", "df"))
    columns = inference(mean, total, df, ci_prob)
    index = pooled["estimate"].get_index(pooled["estimate"].dims[0])
    return pd.DataFrame(columns | {"fmi": pooled["fmi"].values}, index=index)


def joint_test(estimate: Array, covariance: Array, df_complete: float) -> dict[str, float]:
    """The Wald test that all of ``k`` quantities are 0, from their draws and covariances.

    Of the shapes (m, k) and (m, k, k). With many imputations the whole total covariance is known,
    and is used. With fewer than 10 for each quantity, the missing information is taken to be equal,
    as in the test D1 of Li, Raghunathan and Rubin (1991). The denominator's df are Barnard and
    Rubin's at the mean missing information, so that for one quantity this is its t test.
    """
    (m, k), mean, total = estimate.shape, estimate.mean(axis=0), covariance.mean(axis=0)
    statistic, df = math.nan, df_complete
    scale = np.sqrt(np.diag(total))
    if (scale > 0).all() and np.linalg.eigvalsh(total / np.outer(scale, scale))[0] > 1e-10:
        if m > 1:
            added = (1 + 1 / m) * np.atleast_2d(np.cov(estimate.T))
            increase = np.trace(np.linalg.solve(total, added)) / k
            total = total + added if m >= 10 * k else (1 + increase) * total
            share = np.array(increase / (1 + increase))
            df = float(degrees_of_freedom(share, k * (m - 1) + 1, df_complete))
        statistic = float(mean @ np.linalg.solve(total, mean)) / k
    p_value = chdtrc(k, k * statistic) if math.isinf(df) else fdtrc(k, df, statistic)
    return {"statistic": statistic, "df1": k, "df2": df, "p_value": float(p_value)}
