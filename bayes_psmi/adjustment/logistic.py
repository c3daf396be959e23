"""Inverse-probability weights from a maximum-likelihood logistic score."""

from collections.abc import Iterator
from dataclasses import replace

from bayes_psmi.adjustment.base import Adjustment, Task, score_sentence
from bayes_psmi.adjustment.weights import Stratum, Weights, score_weights
from bayes_psmi.messages.prose import Prose
from bayes_psmi.numerics.arrays import EVERY_ROW
from bayes_psmi.numerics.logistic import fit_logistic


class Logistic(Adjustment):
    label, name = "IPTW", "propensity-score weighting"
    is_likelihood = True

    def fit(self, task: Task) -> Weights:
        score = fit_logistic(task.x, task.z, task.base, task.start)
        strata = [Stratum(EVERY_ROW, task.x, score.covariance)]
        weights = score_weights(score.log_odds, task.z, task.estimand, strata, task.base)
        return replace(weights, score=score)

    def methods(self, prose: Prose) -> Iterator[str]:
        yield score_sentence(prose, "maximum-likelihood logistic regression")
