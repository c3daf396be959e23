"""Intervals and p-values that hold for several contrasts together (Hothorn, Bretz and Westfall
2008).
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, ndtr, ndtri

from bayes_psmi.numerics.arrays import Array

_LOG_DIRECTIONS = 14


class LargestOf:
    """The largest absolute value of standard normal variables that have a covariance's
    correlations.

    They are a random length times a random direction. The length is integrated exactly, and the
    direction over Sobol's points, which are fixed, so the figures are the same in every run.
    """

    def __init__(self, covariance: Array) -> None:
        from scipy.stats import qmc

        sd = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
        root = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-9]
        self._rank = root.shape[1]
        points = qmc.Sobol(self._rank, scramble=False).random_base2(_LOG_DIRECTIONS)
        normal = ndtri(points + 0.5 ** (_LOG_DIRECTIONS + 1))
        self._reach = np.abs(normal @ root.T).max(axis=1) / np.linalg.norm(normal, axis=1)

    def adjusted(self, p_value: float) -> float:
        """The chance that any of them has a two-sided p-value as small as this."""
        return float(chdtrc(self._rank, (ndtri(p_value / 2) / self._reach) ** 2).mean())

    def level(self, ci_prob: float) -> float:
        """The level of each interval at which all hold with the probability ``ci_prob``."""
        limit = brentq(lambda z: self.adjusted(2 * ndtr(-z)) - (1 - ci_prob), 0, 30, xtol=1e-10)
        return float(1 - 2 * ndtr(-limit))
