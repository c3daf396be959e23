"""Weighted moments of the rows of a matrix, and the measures of imbalance that follow from them."""

from collections.abc import Sequence

import numpy as np

from bayes_psmi.numerics.arrays import Array, chunks
from bayes_psmi.numerics.thin_products import thin_product


def arm_moments(x: Array, arm_weights: Array) -> tuple[Array, Array]:
    """Weighted means of ``x`` and of its square, for each row of ``arm_weights``."""
    first, second = np.zeros((2, len(arm_weights), len(x)))
    for rows in chunks(x.shape[1]):
        some, weights = x[:, rows].T, arm_weights[:, rows]
        first += thin_product(weights, some)
        second += thin_product(weights, np.square(some))
    totals = arm_weights.sum(axis=1)
    return first.T / totals, second.T / totals


def kish_sizes(arm_weights: Array) -> Array:
    """``(sum w)^2 / sum w^2`` for each row of ``arm_weights``."""
    return arm_weights.sum(axis=1) ** 2 / np.vecdot(arm_weights, arm_weights)


def standardised_differences(
    x: Array, arm_weights: Array, binary: Array, pairs: Sequence[tuple[int, int]]
) -> Array:
    """``100 (m1 - m0) / sqrt((s1^2 + s0^2) / 2)``, for each pair of arms and each row of ``x``.

    A binary column has the variance ``p (1 - p)``. Others have the unbiased one, which is the
    usual sample variance when the weights are equal.
    """
    first, second = map(list, zip(*pairs, strict=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        (mean, square), sizes = arm_moments(x, arm_weights), kish_sizes(arm_weights)
        correction = np.where(np.asarray(binary)[:, None], 1.0, sizes / (sizes - 1))
        mean, variance = mean.T, (np.maximum(square - mean**2, 0) * correction).T
        difference = mean[first] - mean[second]
        alike = np.abs(difference) <= 1e-12 * np.maximum(abs(mean[first]), abs(mean[second]))
        spread = np.sqrt((variance[first] + variance[second]) / 2)
        return np.where(alike, 0.0, 100 * difference / spread)


def correlations(x: Array, z: Array, weights: Array) -> Array:
    """Pearson's, with weights, between ``z`` and each row of ``x``. A constant row has 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = weights / weights.sum()
        z = z - shares @ z
        mean, square = (each[:, 0] for each in arm_moments(x, shares[None]))
        variance = square - mean**2
        found = x @ (shares * z) / np.sqrt(variance * (shares @ z**2))
        return np.where(variance <= 1e-12 * square, 0.0, found)
