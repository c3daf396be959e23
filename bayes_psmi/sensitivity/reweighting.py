"""Rubin's rules for imputations with importance weights."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.checks.convergence import arviz_statistic
from bayes_psmi.effects.matched import anchored
from bayes_psmi.effects.measures import LOG
from bayes_psmi.effects.rubin import degrees_of_freedom
from bayes_psmi.effects.scaled import arm_values, from_scale, to_scale
from bayes_psmi.estimation.options import Options
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.mixing import by_quantity
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.matched_pooling import anchored_measures
from bayes_psmi.sensitivity.effects import effect_table

LEAST_ESS = 50
"""With fewer effective draws, a shift tends to be too small, and so does its Monte Carlo error."""


def pareto_limit(draws: int) -> float:
    """The largest Pareto k at which so many draws give a usable estimate, as in ArviZ."""
    return min(1 - 1 / math.log10(draws), 0.7)


def importance_weights(log_ratios: Array) -> tuple[Array, float]:
    """ArviZ's smoothed, normalised weights, and the Pareto k of their upper tail."""
    from arviz_stats.base import array_stats

    raw = log_ratios - log_ratios.mean()
    if np.ptp(raw) < 1e-9:
        return np.full(raw.size, 1 / raw.size), -math.inf
    ratios = np.exp(raw - raw.max())
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            weights = np.exp(array_stats.power_scale_lw(raw, alpha=2))
            k = float(array_stats.pareto_khat(ratios[None], r_eff=1, tail="right"))
        except ValueError:  # stuck chains leave no tail to fit
            weights, k = ratios, math.inf
    return weights / weights.sum(), math.inf if math.isnan(k) else k


def reweighted(
    imputations: ImputedData, draws: xr.Dataset, weights: Array, options: Options, *, paired: bool
) -> pd.DataFrame:
    """Pooled as the result is."""
    pooled = _rubin(imputations, draws, weights, paired=paired)
    if "weighted_estimate" in draws:
        others = draws.assign({x: draws[f"weighted_{x}"] for x in ("estimate", "variance")})
        smooth = _rubin(imputations, others, weights, paired=paired)
        pooled = anchored(pooled, smooth, anchored_measures(options, draws))
    return effect_table(imputations.study, pooled, pooled["mcse"].values, options.ci_prob)


def _rubin(
    imputations: ImputedData, draws: xr.Dataset, weights: Array, *, paired: bool
) -> xr.Dataset:
    """Rubin's rules with weighted means, and ``1 / sum(w^2)`` for the number of imputations.

    ``mcse`` is the error of the mean of ``M w (q - weighted mean)``. If ``paired``, it is that of
    the change from equal weights on the same draws, and so ``q - mean`` is subtracted first.
    """
    m: Any = 1 / (weights @ weights)
    q, u = (by_quantity(draws[name]).reshape(-1, weights.size) for name in ("estimate", "variance"))
    study = imputations.study
    scale, scaled = (
        study.arm_scale or LOG,
        arm_values(study.targets) & (study.arm_scale is not None),
    )
    scaled &= scale.covers(q).all(axis=1)
    q, u = to_scale(scale, scaled[:, None], q, u)
    mean = q @ weights
    deviations = q - mean[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        added = (m + 1) / (m - 1) * (deviations**2 @ weights)
        variance = u @ weights + added
        df = degrees_of_freedom(added / variance, m, study.complete_df)
    errors = weights.size * weights * deviations - paired * (q - q.mean(axis=1, keepdims=True))
    mcse = arviz_statistic("mcse", errors.reshape(len(q), *imputations.shape))
    mcse = np.where(np.isnan(mcse), errors.std(axis=1) / math.sqrt(weights.size), mcse)
    mean, factor = from_scale(scale, scaled, mean)
    pooled = {"estimate": mean, "variance": variance * factor, "df": df}
    pooled["mcse"] = mcse * np.sqrt(factor)
    return xr.Dataset({name: ("measure", x) for name, x in pooled.items()})
