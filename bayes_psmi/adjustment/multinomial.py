"""Weights for any number of arms, from a multinomial logistic score (Li and Li 2019)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayes_psmi.adjustment.base import Task, score_sentence
from bayes_psmi.adjustment.cbps import BalancingScore
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.adjustment.logistic import Logistic
from bayes_psmi.adjustment.weights import Stratum, WeightModel, Weights
from bayes_psmi.messages.prose import Prose
from bayes_psmi.messages.references import cite
from bayes_psmi.numerics.arrays import EVERY_ROW, Array
from bayes_psmi.numerics.calibration import calibrate, require_within_range
from bayes_psmi.numerics.logistic import Score
from bayes_psmi.numerics.multinomial import (
    MultinomialFit,
    balance_multinomial,
    fit_multinomial,
    softmax,
)


class Multinomial(Logistic):
    """A row of arm ``k`` has the weight ``h / e_k``, for the population's tilt ``h``."""

    def score(self, task: Task) -> Score:
        return fit_multinomial(task.x, task.arms, task.base, task.start)

    def log_odds(self, probabilities: Array) -> Array:
        return np.log(probabilities[1:]) - np.log(probabilities[0])

    def weights(self, task: Task, log_odds: Array, strata: Sequence[Stratum]) -> Weights:
        arms, target = task.arms, ESTIMANDS[task.estimand]
        e = softmax(log_odds.reshape(len(arms) - 1, -1))
        tilt, shares = target.over_arms(e, task.exposure.sides)
        values = task.base * tilt / (arms * e).sum(axis=0)
        residuals, log_slopes = task.base * (arms - e)[1:], (shares - arms)[1:]
        tilt, tilt_slopes = task.base * tilt, (shares - e)[1:]
        if target.needs_overlap:
            # These populations are known rows. Taken from a wrong score, they would be other ones.
            tilt, tilt_slopes = task.members, np.zeros_like(tilt_slopes)
        models = (
            WeightModel(r, x, covariance, residuals[:, r], log_slopes[:, r], tilt_slopes[:, r])
            for r, x, covariance in strata
        )
        return Weights(values, tilt, tuple(models))

    def brief(self, prose: Prose) -> str:
        return (
            "estimated each arm's propensity score by multinomial logistic regression on "
            f"{prose.terms or 'an intercept'}, and weighted every arm to {prose.population} "
            f"{cite('several arms')}"
        )

    def methods(self, prose: Prose) -> Iterator[str]:
        yield score_sentence(prose, "maximum-likelihood multinomial logistic regression")

    def weight_words(self, prose: Prose) -> Iterator[str]:
        yield (
            f"Each participant's weight was {ESTIMANDS[prose.estimand].general_formula}, where e "
            f"is the probability of their own arm {cite('several arms')}"
            f"{', multiplied by the sampling weight' * prose.is_weighted}."
        )


class BalancingMultinomial(BalancingScore):
    """Its weights, from the score that gives all the arms the same weighted means."""

    def fit(self, task: Task) -> Weights:
        usual = Multinomial()
        if len(arms := ESTIMANDS[task.estimand].arms(task.exposure)) > 1:
            score = balance_multinomial(
                task.x, task.arms, task.base, usual.score(replace(task, start=None))
            )
        else:
            score = _towards(arms[0], task)
        weights = usual.weights(task, score.linear, [Stratum(EVERY_ROW, task.x, score.covariance)])
        model = replace(weights.models[0], residuals=score.residuals)
        return replace(weights, models=(model,), score=score)

    def methods(self, prose: Prose) -> Iterator[str]:
        yield score_sentence(prose, "covariate-balancing multinomial logistic regression")
        yield from list(super().methods(prose))[1:]

    def weight_words(self, prose: Prose) -> Iterator[str]:
        return Multinomial().weight_words(prose)


def _towards(focal: int, task: Task) -> MultinomialFit:
    """For one arm's population, each other arm's log-odds against it are a problem of their own."""
    x, target, count = task.x, task.members, len(task.arms)
    others = [k for k in range(count) if k != focal]
    against, residuals = np.zeros((count, len(x))), []
    response = np.zeros((count, len(x), count - 1, len(x)))
    for j, k in enumerate(others):
        own = task.base * task.arms[k]
        require_within_range(x, own > 0, target)
        against[k], response[k, :, j] = calibrate(x, own, -1.0, -target)
        residuals.append(own * np.exp(np.where(own > 0, -against[k] @ x, 0)) - target)
    coefficients, covariance = against[1:] - against[0], response[1:] - response[0]
    size = coefficients.size
    return MultinomialFit(
        coefficients.ravel(), covariance.reshape(size, size), coefficients @ x, np.array(residuals)
    )
