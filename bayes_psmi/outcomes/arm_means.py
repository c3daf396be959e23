"""The weighted mean of each arm, with its influence values."""

import numpy as np

from bayes_psmi.numerics.arrays import Array


def arm_means(y: Array, z: Array, weights: Array) -> tuple[Array, Array]:
    """``(mu1, mu0)`` with weights normalised within each arm: Hajek's estimator.

    A row's influence on its own arm's mean is ``w (y - mu) / sum(w)``, and 0 on the other's.
    """
    arms = np.array([z, 1 - z])
    totals = arms @ weights
    # Offsetting by an outcome of each arm keeps the mean of a constant arm exact.
    offsets = y[arms.argmax(axis=1)]
    centred = arms * (y - offsets[:, None])
    shifts = centred @ weights / totals
    errors = (centred - arms * shifts[:, None]) / totals[:, None]
    return offsets + shifts, errors * weights
