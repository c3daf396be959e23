"""Weighted arm means and their covariance. Every measure follows from these by the delta method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.weighting.estimands import Weights

VARIANCES = {
    "sandwich": "the stacked sandwich, which allows for estimating the score",
    "paper": "Williamson's formula, which allows for estimating the score",
    "fixed": "the sandwich that treats the weights as known",
}


@dataclass(frozen=True)
class Stratum:
    """Rows that share one score model, with their design and its coefficients' covariance."""

    rows: Array | slice
    x: Array
    covariance: Array


@dataclass(frozen=True)
class ArmMeans:
    """``(mu1, mu0)`` and their 2 x 2 covariance."""

    means: Array
    covariance: Array


def arm_means(
    y: Array, z: Array, weights: Weights, strata: Sequence[Stratum], variance: str
) -> ArmMeans:
    """Means with weights normalised within each arm.

    With ``p`` each row's share of the error in the means, ``g`` their derivative in the score's
    coefficients and ``C`` the covariance of those, the covariance is ``sum p p'`` (fixed),
    that less ``g'Cg`` (paper), or ``sum q q'`` with ``q = p + g'C x (z - e)`` (sandwich).
    """
    arms = np.array([z, 1 - z])
    totals = arms @ weights.values
    # Offsetting by an outcome of each arm keeps the mean of a constant arm exact.
    offsets = y[arms.argmax(axis=1)]
    centred = arms * (y - offsets[:, None])
    shifts = centred @ weights.values / totals
    errors = (centred - arms * shifts[:, None]) / totals[:, None]
    influence = errors * weights.values
    explained = np.zeros((2, 2))
    for stratum in strata if variance != "fixed" else ():
        rows = stratum.rows
        slope = (errors[:, rows] * weights.slopes[rows]) @ stratum.x.T
        response = slope @ stratum.covariance
        if variance == "sandwich":
            influence[:, rows] += (response @ stratum.x) * weights.residuals[rows]
        else:
            explained += response @ slope.T
    return ArmMeans(offsets + shifts, influence @ influence.T - explained)


def unit_weights(rows: int) -> Weights:
    """The weights of an unadjusted comparison."""
    zeros = np.zeros(rows)
    return Weights(zeros + 1, zeros, zeros, (zeros + 0.5, zeros + 0.5))
