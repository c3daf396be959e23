"""Entropy balancing (Hainmueller 2012): each arm is matched to the target population's means."""

import numpy as np

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.adjustment.logistic import ScoreFit, fit_score
from bayes_psmi.adjustment.weights import WeightModel, Weights
from bayes_psmi.numerics.arrays import EVERY_ROW, Array
from bayes_psmi.numerics.calibration import calibrate, require_within_range


def entropy_weights(
    x: Array, z: Array, base: Array, estimand: str, start: ScoreFit | None = None
) -> tuple[Weights, ScoreFit]:
    """``exp(a'x)`` in each arm: of all weights with the target's means, the closest to equal.

    They need no score. The logistic one that is returned only serves to judge the overlap.
    """
    score = fit_score(x, z, base, start)
    target = base * ESTIMANDS[estimand].members(z)
    values, models = np.zeros(z.size), []
    for arm in (z, 1 - z):
        own = base * arm
        if not np.array_equal(own, target):
            require_within_range(x, own > 0, target)
            own = own * (target.sum() / own.sum())
            coefficients, covariance = calibrate(x, own, 1.0, target)
            own = own * np.exp(np.where(own > 0, coefficients @ x, 0))
            models.append(WeightModel(EVERY_ROW, x, covariance, target - own, arm))
        values += own
    return Weights(values, target, tuple(models)), score
