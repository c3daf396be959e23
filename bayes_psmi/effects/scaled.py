"""Rubin's rules and intervals for risks and rates, which are nearer normal on another scale.

What goes in and comes out is on the quantity's own scale, with variances by the delta method. At
the end of a scale's range, such as a risk of 0, the quantity is used as it stands.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from bayes_psmi.effects.measures import Scale, measure_of
from bayes_psmi.effects.rubin import SAMPLE, inference, rubin
from bayes_psmi.numerics.arrays import Array


def arm_values(measures: Iterable[str]) -> Array:
    """Which measures are one arm's own value, and so have the outcome's ``arm_scale``."""
    return np.array([not measure_of(name).is_effect for name in measures])


def to_scale(scale: Scale, used: Array, estimate: Array, variance: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        slope = np.where(used, scale.slope(estimate), 1)
        return np.where(used, scale.link(estimate), estimate), variance * slope**2


def from_scale(scale: Scale, used: Array, estimate: Array) -> tuple[Array, Array]:
    """The estimate, and the factor that takes a variance back with it."""
    with np.errstate(all="ignore"):
        own = np.where(used, scale.inverse(estimate), estimate)
        return own, np.where(used, scale.slope(own), 1) ** -2.0


def scaled_rubin(
    estimate: xr.DataArray,
    variance: xr.DataArray,
    df: Array | float,
    scale: Scale | None,
    which: Array,
) -> xr.Dataset:
    """``rubin``, with the quantities that ``which`` marks along the last axis pooled on a scale."""
    if scale is None:
        return rubin(estimate, variance, df)
    assert estimate.dims[:2] == SAMPLE
    used = which & scale.covers(estimate.values).all(axis=(0, 1))
    q, u = to_scale(scale, used, estimate.values, variance.values)
    pooled = rubin(estimate.copy(data=q), variance.copy(data=u), df)
    pooled["estimate"].values[...], factor = from_scale(scale, used, pooled["estimate"].values)
    for name in ("variance", "between"):
        pooled[name].values[...] *= factor
    return pooled


def scaled_inference(
    estimate: Array, variance: Array, df: Array, ci_prob: float, scale: Scale | None, which: Array
) -> dict[str, Array]:
    """``inference``, with the intervals of the quantities that ``which`` marks made on a scale."""
    columns = inference(estimate, variance, df, ci_prob)
    if scale is not None:
        used = which & scale.covers(estimate)
        scaled = inference(*to_scale(scale, used, estimate, variance), df, ci_prob)
        columns |= {end: from_scale(scale, used, scaled[end])[0] for end in ("lower", "upper")}
    return columns
