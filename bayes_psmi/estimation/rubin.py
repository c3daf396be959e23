"""Rubin's rules, as reductions over ``chain`` and ``draw``."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr, stdtrit

from bayes_psmi.arrays import Array

SAMPLE = ("chain", "draw")


def degrees_of_freedom(share: Array, m: int, df_complete: float) -> Array:
    """Barnard and Rubin's, from the ``share`` of the total variance that is due to imputation."""
    observed = np.zeros_like(share)
    with np.errstate(divide="ignore"):
        if np.isfinite(df_complete):
            observed = (df_complete + 3) / ((df_complete + 1) * df_complete * (1 - share))
        return 1 / (share**2 / (m - 1) + observed)


def rubin(estimate: xr.DataArray, variance: xr.DataArray, df_complete: float) -> xr.Dataset:
    """Pool: the mean, ``T = W + (1 + 1/m) B``, its df, and the fraction of missing information.

    ``between`` is ``B``. A single draw is an analysis of complete data, and has a normal interval.
    """
    m = estimate.sizes["chain"] * estimate.sizes["draw"]
    mean = estimate.variable.mean(SAMPLE, skipna=False)
    within = variance.variable.mean(SAMPLE, skipna=False).values
    if m == 1:
        between, df, fmi = 0 * within, np.full_like(within, np.inf), 0 * within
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
