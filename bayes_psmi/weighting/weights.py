"""Weights, and how they move with the coefficients that they were fitted by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.weighting.estimands import ESTIMANDS


@dataclass(frozen=True)
class Stratum:
    """Rows that share one fitted model, with their design and its coefficients' covariance."""

    rows: Array | slice
    x: Array
    covariance: Array


@dataclass(frozen=True)
class Weights:
    """``values``, of which ``capped`` were truncated, and what it takes to allow for fitting them.

    Within each of ``strata``, a row's log weight has the derivative ``D = log_slopes x`` in the
    coefficients, and the row has the influence ``B = covariance x residuals`` on them.
    """

    values: Array
    log_slopes: Array
    residuals: Array
    strata: tuple[Stratum, ...] = ()
    capped: int = 0

    @classmethod
    def equal(cls, rows: int) -> "Weights":
        """The weights of an unadjusted comparison."""
        return cls(np.ones(rows), np.zeros(rows), np.zeros(rows))

    def _gradient(self, influence: Array, stratum: Stratum) -> Array:
        """``U D'``: the derivative of the estimates in the stratum's coefficients."""
        return (influence[:, stratum.rows] * self.log_slopes[stratum.rows]) @ stratum.x.T

    def stacked(self, influence: Array) -> Array:
        """``U + (U D') B``: the influence values ``U`` of any estimator, allowing for the fit."""
        stacked = influence.copy()
        for stratum in self.strata:
            response = self._gradient(influence, stratum) @ stratum.covariance
            stacked[:, stratum.rows] += (response @ stratum.x) * self.residuals[stratum.rows]
        return stacked

    def explained(self, influence: Array) -> Array:
        """``g C g'`` with ``g = U D'``: the covariance that fitting a correct score removes."""
        explained = np.zeros((len(influence), len(influence)))
        for stratum in self.strata:
            gradient = self._gradient(influence, stratum)
            explained += gradient @ stratum.covariance @ gradient.T
        return explained

    def truncated(self, quantile: float | None) -> "Weights":
        """Capped at that quantile of all the weights. The cap then counts as fixed."""
        if quantile is None:
            return self
        cap = np.quantile(self.values, quantile)
        # Weights that equal the cap but for rounding, as all of one stratum may, are not capped.
        over = self.values > cap * (1 + 1e-9)
        values, log_slopes = np.where(over, cap, self.values), self.log_slopes * ~over
        return replace(self, values=values, log_slopes=log_slopes, capped=int(over.sum()))


def scores(log_odds: Array) -> tuple[Array, Array]:
    """The score and 1 minus it, each accurate when it is tiny."""
    odds = np.exp(np.clip(log_odds, -700, 700))
    complement = 1 / (1 + odds)
    return odds * complement, complement


def score_weights(log_odds: Array, z: Array, estimand: str, strata: Sequence[Stratum]) -> Weights:
    """``h(e)/e`` for the treated and ``h(e)/(1-e)`` for controls, from a logistic score ``e``."""
    target, (e, f), control = ESTIMANDS[estimand], scores(log_odds), 1 - z
    residuals = z * f - control * e
    values = target.tilt(e, f) / (z * e + control * f)
    return Weights(values, target.log_slope(e, f) - residuals, residuals, tuple(strata))
