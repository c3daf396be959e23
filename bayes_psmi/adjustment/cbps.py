"""The covariate balancing propensity score (Imai and Ratkovic 2014), just identified."""

from dataclasses import replace

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.adjustment.logistic import ScoreFit, SeparationError
from bayes_psmi.adjustment.weights import Stratum, Weights, score_weights
from bayes_psmi.numerics.arrays import EVERY_ROW, Array
from bayes_psmi.numerics.calibration import calibrate, require_within_range


def cbps_weights(
    x: Array, z: Array, base: Array, estimand: str, start: ScoreFit | None = None
) -> tuple[Weights, ScoreFit]:
    """The usual weights, from the logistic score that gives both arms the same weighted means.

    The weight is ``t1 + t0 exp(-a'x)`` for the treated and ``t0 + t1 exp(a'x)`` for controls, where
    ``t1`` and ``t0`` are 1 if the target population holds the treated and the controls.
    """
    if not (base @ z > 0 and base @ (1 - z) > 0):
        raise SeparationError
    members, sign = ESTIMANDS[estimand].members, 2 * z - 1
    target, reweighted = base * members(z), base * members(1 - z)
    if not (target * reweighted).any():
        require_within_range(x, reweighted > 0, target)
    coefficients, covariance = calibrate(x, reweighted, -sign, sign * target)
    log_odds = coefficients @ x
    weights = score_weights(log_odds, z, estimand, [Stratum(EVERY_ROW, x, covariance)], base)
    model = replace(weights.models[0], residuals=sign * weights.values)
    fit = ScoreFit(coefficients, covariance, log_odds, model.residuals)
    return Weights(weights.values, target, (model,)), fit
