"""The covariate balancing propensity score (Imai and Ratkovic 2014), just identified."""

from collections.abc import Iterator
from dataclasses import replace

from bayes_psmi.adjustment.base import Adjustment, Task, score_sentence
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.adjustment.weights import Stratum, Weights, score_weights
from bayes_psmi.messages.prose import Prose
from bayes_psmi.messages.references import cite
from bayes_psmi.numerics.arrays import EVERY_ROW
from bayes_psmi.numerics.calibration import calibrate, require_within_range
from bayes_psmi.numerics.logistic import LogisticFit, SeparationError


class BalancingScore(Adjustment):
    """The usual weights, from the logistic score that gives both arms the same weighted means.

    The weight is ``t1 + t0 exp(-a'x)`` for the treated and ``t0 + t1 exp(a'x)`` for controls, where
    ``t1`` and ``t0`` are 1 if the target population holds the treated and the controls.
    """

    label = name = "CBPS weighting"
    estimands = ("ATE", "ATT", "ATC")
    balances = True

    def fit(self, task: Task) -> Weights:
        x, z, base = task.x, task.z, task.base
        if not (base @ z > 0 and base @ (1 - z) > 0):
            raise SeparationError
        members, sign = ESTIMANDS[task.estimand].members, 2 * z - 1
        target, reweighted = base * members(z), base * members(1 - z)
        if not (target * reweighted).any():
            require_within_range(x, reweighted > 0, target)
        coefficients, covariance = calibrate(x, reweighted, -sign, sign * target)
        log_odds, strata = coefficients @ x, [Stratum(EVERY_ROW, x, covariance)]
        weights = score_weights(log_odds, z, task.estimand, strata, base)
        model = replace(weights.models[0], residuals=sign * weights.values)
        score = LogisticFit(coefficients, covariance, log_odds, model.residuals)
        return Weights(weights.values, target, (model,), score=score)

    def brief(self, prose: Prose) -> str:
        terms = prose.terms or "an intercept"
        return f"weighted by a covariate-balancing propensity score {cite('cbps')} on {terms}"

    def methods(self, prose: Prose) -> Iterator[str]:
        yield score_sentence(prose, "covariate-balancing logistic regression")
        yield (
            "Its coefficients were those that gave the arms the same weighted mean of every term, "
            f"which is the just-identified covariate balancing propensity score {cite('cbps')}."
        )
