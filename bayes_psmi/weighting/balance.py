"""How alike two weighted arms are."""

import numpy as np

from bayes_psmi.arrays import Array, chunks


def arm_moments(x: Array, arm_weights: Array) -> tuple[Array, Array]:
    """Weighted means of ``x`` and of its square, for each row of ``arm_weights``."""
    first = np.zeros((len(x), len(arm_weights)))
    second = first.copy()
    for rows in chunks(x.shape[1]):
        first += x[:, rows] @ arm_weights[:, rows].T
        second += np.square(x[:, rows]) @ arm_weights[:, rows].T
    totals = arm_weights.sum(axis=1)
    return first / totals, second / totals


def effective_sizes(z: Array, weights: Array) -> Array:
    """Kish's ``(sum w)^2 / sum w^2`` among the treated and among controls."""
    arms = np.array([z, 1 - z])
    return (arms @ weights) ** 2 / (arms @ weights**2)


def standardised_differences(x: Array, z: Array, weights: Array, binary: Array) -> Array:
    """``100 (m1 - m0) / sqrt((s1^2 + s0^2) / 2)`` for each row of ``x``, signed.

    Means and variances are weighted. A binary column has the variance ``p (1 - p)``; others
    have the unbiased one, which is the usual sample variance when the weights are equal.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, square = arm_moments(x, np.array([z * weights, (1 - z) * weights]))
        sizes = effective_sizes(z, weights)
        correction = np.where(np.asarray(binary)[:, None], 1.0, sizes / (sizes - 1))
        spread = np.sqrt((np.maximum(square - mean**2, 0) * correction).mean(axis=1))
        difference = mean[:, 0] - mean[:, 1]
        alike = np.abs(difference) <= 1e-12 * np.abs(mean).max(axis=1)
        return np.where(alike, 0.0, 100 * difference / spread)
