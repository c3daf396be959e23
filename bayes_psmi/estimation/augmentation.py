"""The doubly robust (augmented) estimate of each arm's mean."""

import numpy as np

from bayes_psmi.adjustment.logistic import SeparationError, fit_score
from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.numerics.arrays import Array, independent_columns, inverse, logistic, weighted_gram
from bayes_psmi.outcomes.arm_means import arm_means
from bayes_psmi.outcomes.base import Estimates


class OutcomeSeparationError(Exception):
    """The terms predict a binary outcome perfectly within an arm."""


def _regression(x: Array, y: Array, base: Array, binary: bool) -> tuple[Array, Array, Array]:
    """Predictions in all rows, their slopes in the linear predictor, and the inverse information.

    The regression is fitted to the rows with a ``base`` above 0.
    """
    used = base > 0
    if np.ptp(y[used]) == 0:
        return np.full(y.size, y[used][0]), np.zeros(y.size), np.zeros((len(x), len(x)))
    if not binary:
        covariance = inverse(weighted_gram(x, base))
        return covariance @ (x @ (base * y)) @ x, np.ones(y.size), covariance
    try:
        fit = fit_score(x[:, used], y[used], base[used])
    except SeparationError:
        raise OutcomeSeparationError from None
    predicted = logistic(fit.coefficients @ x)
    return predicted, predicted * (1 - predicted), fit.covariance


def augmented_means(
    x: Array, z: Array, y: Array, base: Array, weights: Weights, *, binary: bool
) -> Estimates:
    """``mu = sum h m / sum h + sum w (y - m) / sum w``, with the second sums over the arm's rows.

    ``m`` is that arm's regression on ``x``, linear or logistic, and ``h`` each row's share in the
    target population. The estimate is consistent if either the score or the regression is right,
    unless the score defines that population.
    """
    shares, fits = weights.tilt / weights.tilt.sum(), []
    for arm in (z, 1 - z):
        own = x[independent_columns(x, base * arm)]
        fits.append((arm, own, *_regression(own, y, base * arm, binary)))
    residuals = y - np.where(z == 1, fits[0][2], fits[1][2])
    means, influence = arm_means(residuals, z, weights.values)
    through_tilt, through_fits = np.empty((2, 2, z.size))
    for k, (arm, own, predicted, slopes, covariance) in enumerate(fits):
        # Offsetting keeps the mean of constant predictions exact.
        standardised = predicted[0] + shares @ (predicted - predicted[0])
        means[k] += standardised
        through_tilt[k] = shares * (predicted - standardised)
        gradient = own @ (slopes * (shares - arm * weights.values / (arm @ weights.values)))
        through_fits[k] = through_tilt[k] + (gradient @ covariance @ own) * base * arm * residuals
    return Estimates(means, influence, through_fits, through_tilt)
