"""Inverse-probability weights from a maximum-likelihood logistic score."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayes_psmi.adjustment.base import Adjustment, Task, score_sentence
from bayes_psmi.adjustment.weights import Stratum, Weights, score_weights
from bayes_psmi.messages.prose import Prose
from bayes_psmi.numerics.arrays import EVERY_ROW, Array
from bayes_psmi.numerics.logistic import Score, fit_logistic


class Logistic(Adjustment):
    label, name = "IPTW", "propensity-score weighting"
    is_likelihood = True

    def score(self, task: Task) -> Score:
        return fit_logistic(task.x, task.z, task.base, task.start)

    def log_odds(self, probabilities: Array) -> Array:
        """The linear predictor that gives the arms these probabilities."""
        return np.log(probabilities[0]) - np.log(probabilities[1])

    def weights(self, task: Task, log_odds: Array, strata: Sequence[Stratum]) -> Weights:
        """From a score that may have been pooled, or pieced together."""
        return score_weights(log_odds.ravel(), task.z, task.estimand, strata, task.base)

    def fit(self, task: Task) -> Weights:
        score = self.score(task)
        weights = self.weights(task, score.linear, [Stratum(EVERY_ROW, task.x, score.covariance)])
        return replace(weights, score=score)

    def methods(self, prose: Prose) -> Iterator[str]:
        yield score_sentence(prose, "maximum-likelihood logistic regression")
