"""One fitted regression, and which of its coefficients the data do not determine."""

from typing import NamedTuple

import numpy as np

from bayes_psmi.numerics.arrays import Array, inverse, weighted_gram

_FLAT, _FLAT_SO_FAR = 1e-9, 1e-5
"""Shares of the sample's information: for a unit of the linear predictor, and for all the way that
the fit went. The second tells a likelihood without a maximum from a term with a far outlier."""
_NOISE = 1e-6


class RegressionFit(NamedTuple):
    """``flat`` has a column for each direction in which the likelihood has no maximum.

    ``usual`` is about the covariance that so many rows would give, with no term that predicts.
    """

    coefficients: Array
    influence: Array
    is_doubtful: bool
    flat: Array
    usual: Array

    def in_units(self, units: Array, variances: Array) -> tuple[Array, Array]:
        """The coefficients, and their ``variances`` in those units, with NaN where unsound."""
        moved = np.abs(units @ self.flat).max(axis=1, initial=0) > _NOISE * np.diag(units)
        is_zero = variances <= _NOISE**2 * np.diag(units @ self.usual @ units.T)
        return (
            np.where(moved, np.nan, units @ self.coefficients),
            np.where(moved | is_zero, np.nan, variances),
        )


def flat_directions(x: Array, coefficients: Array, information: Array, whole: float) -> Array:
    """Those in which the fit has no ``information`` left, of the ``whole`` that the rows hold.

    That happens when a level has no events, so that its coefficient runs to infinity.
    """
    sizes, axes = np.linalg.eigh(gram := weighted_gram(x, np.ones(x.shape[1])))
    varies = sizes > 1e-13 * max(sizes.max(), 1)
    root = axes[:, varies] / np.sqrt(sizes[varies])
    amounts, turned = np.linalg.eigh(root.T @ information @ root)
    directions, amounts = root @ turned, np.abs(amounts) / whole
    reach = np.array([np.abs(each @ x).max() for each in directions.T])
    gone = directions.T @ gram @ coefficients
    is_flat = (amounts < _FLAT * reach**2) & (amounts * gone**2 < _FLAT_SO_FAR)
    return np.hstack([(directions / reach)[:, is_flat], axes[:, ~varies]])


def usual_covariance(x: Array, spread: float) -> Array:
    """Of least squares, for an outcome with the variance ``spread``."""
    return spread * inverse(weighted_gram(x, np.ones(x.shape[1])))
