"""Maximum-likelihood logistic regression, as of a propensity score, by Newton's method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from bayes_psmi.numerics.arrays import Array, clipped, inverse, logistic, weighted_gram

_TOLERANCE = 1e-11
"""Squared length, in standard errors, of a Newton step that counts as the last."""
_NARROW = 8
"""Columns up to which it is quicker to renew an old information matrix once than to update it."""
_HOPELESS = -13.8
"""Log-odds of a row's own arm that show another fit to be a poor start."""
CERTAIN = 18.0
"""Log-odds past which a row's arm is taken to be predicted perfectly."""


class SeparationError(Exception):
    """The terms tell the arms apart so well that no comparable rows are left."""


@dataclass(frozen=True)
class Score:
    """A regression's coefficients, their covariance (the inverse information), and each row's
    ``linear`` predictor. A row has the influence ``covariance x residuals`` on the coefficients.
    """

    coefficients: Array
    covariance: Array
    linear: Array
    residuals: Array

    def equations(self, x: Array) -> Array:
        """Each row's term in each coefficient's estimating equation."""
        return np.vstack([x * each for each in np.atleast_2d(self.residuals)])

    @cached_property
    def probabilities(self) -> Array:
        """Of each arm in each row, if it has arms."""
        return np.zeros((0, self.linear.size))

    @cached_property
    def certain(self) -> Array:
        """Rows in which some arm has a probability of 0 for all practical purposes."""
        return np.zeros(self.linear.size, bool)


class LogisticFit(Score):
    @property
    def log_odds(self) -> Array:
        return self.linear

    @cached_property
    def probabilities(self) -> Array:
        return np.array(scores(self.linear))

    @cached_property
    def certain(self) -> Array:
        return np.abs(self.linear) > CERTAIN


def scores(log_odds: Array) -> tuple[Array, Array]:
    """The score and 1 minus it, each accurate when it is tiny."""
    odds = np.exp(clipped(log_odds, 700.0, -700.0))
    complement = 1 / (1 + odds)
    return odds * complement, complement


def fit_logistic(x: Array, z: Array, base: Array, start: Score | None = None) -> LogisticFit:
    """Fit ``logit P(z = 1) = a'x``, for ``x`` of shape (columns, rows) with an intercept first.

    Where some rows are separated, their scores run to 0 or 1 and the others converge, so the
    weights have a limit, which is what is returned. ``base`` holds the sampling weights.
    ``start``, a fit to similar data, only saves time.
    """
    sign, counted = 2 * z - 1, base > 0
    if not (sign * base).min(initial=0) < 0 < z.dot(base):
        raise SeparationError
    fit = None
    with np.errstate(over="ignore"):
        if start is not None:
            fit = _newton(x, sign, base, start.coefficients, start.covariance)
        if fit is None:
            fit = _newton(x, sign, base, np.zeros(len(x)), None)
    if fit is None or not np.count_nonzero(counted & (sign * fit.log_odds <= 0)):
        raise SeparationError
    if np.count_nonzero(fit.certain) and np.unique(z[counted & ~fit.certain]).size < 2:
        raise SeparationError
    return fit


def _newton(
    x: Array, sign: Array, base: Array, coefficients: Array, covariance: Array | None
) -> LogisticFit | None:
    """Iterate, renewing the costly information matrix only when an old one has stopped helping."""
    warm = covariance is not None
    margin = sign * coefficients.dot(x)
    if warm and margin.min() < _HOPELESS:
        return None
    previous, signed, last = np.inf, sign * base, None
    for count in range(200):
        normaliser = np.exp(margin)
        normaliser += 1
        residuals = signed / normaliser
        gradient = x.dot(residuals)
        if covariance is not None:
            if last is not None and len(x) > _NARROW:
                covariance = _secant_update(covariance, last[0], last[1] - gradient)
            step = covariance.dot(gradient)
            length = gradient.dot(step)
        is_due = count == 1 and len(x) <= _NARROW
        if covariance is None or is_due or length < _TOLERANCE / 10 or length > 0.25 * previous:
            covariance = inverse(weighted_gram(x, np.abs(residuals) * (1 - 1 / normaliser)))
            step = covariance.dot(gradient)
            length = gradient.dot(step)
            if length < _TOLERANCE:
                coefficients = coefficients + step
                return LogisticFit(coefficients, covariance, coefficients.dot(x), residuals)
        previous, change = length, sign * step.dot(x)
        if (size := _safe_step(margin, change, base)) < 1:
            if warm and size < 0.01:
                return None
            step, change = size * step, size * change
        margin += change
        coefficients, last = coefficients + step, (step, gradient)
    return None


def _secant_update(covariance: Array, step: Array, fall: Array) -> Array:
    """The BFGS update of an inverse information, from a step and the fall in the gradient."""
    if not (curvature := step.dot(fall)) > 0:
        return covariance
    response = covariance.dot(fall)
    other = (1 + fall.dot(response) / curvature) / 2 * step - response
    return covariance + (np.array([step, other]).T / curvature).dot(np.array([other, step]))


def _safe_step(margin: Array, change: Array, base: Array) -> float:
    """Halve a long step until the likelihood does not fall."""
    size, longest = 1.0, np.abs(change).max()
    if longest < 0.5:
        return size
    floor = xlogy(base, logistic(margin)).sum() - 1e-9
    while size * longest >= 0.5 and xlogy(base, logistic(margin + size * change)).sum() < floor:
        size /= 2
    return size
