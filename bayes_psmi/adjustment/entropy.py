"""Entropy balancing (Hainmueller 2012): each arm is matched to the target population's means."""

from collections.abc import Iterator

import numpy as np

from bayes_psmi.adjustment.base import Adjustment, Task
from bayes_psmi.adjustment.weights import WeightModel, Weights
from bayes_psmi.messages import Note, remark
from bayes_psmi.messages.prose import Prose
from bayes_psmi.messages.references import cite
from bayes_psmi.numerics.arrays import EVERY_ROW
from bayes_psmi.numerics.calibration import calibrate, require_within_range

_REWEIGHTED = {"ATE": "each arm", "ATT": "the controls", "ATC": "the treated"}


class Entropy(Adjustment):
    """``exp(a'x)`` in each arm: of all weights with the target's means, the closest to equal."""

    label = name = approach = "entropy balancing"
    estimands = tuple(_REWEIGHTED)
    has_score, balances = False, True
    fitted, model = "the weights", "the terms that were balanced"
    score_legend = (
        " The weights are not derived from a propensity score. The score shown here is from a "
        "logistic regression on the same terms, and serves only to describe the arms."
    )

    def fit(self, task: Task) -> Weights:
        x, target = task.x, task.members
        values, models = np.zeros(target.size), []
        for arm in task.arms:
            own = task.base * arm
            if not np.array_equal(own, target):
                require_within_range(x, own > 0, target)
                own = own * (target.sum() / own.sum())
                coefficients, covariance = calibrate(x, own, 1.0, target)
                own = own * np.exp(np.where(own > 0, coefficients @ x, 0))
                models.append(WeightModel(EVERY_ROW, x, covariance, target - own, arm))
            values += own
        return Weights(values, target, tuple(models))

    def notes(self) -> Iterator[Note]:
        yield remark(
            "no_score",
            "These weights are not derived from a propensity score. The propensity score's "
            "coefficients and the check of overlap are therefore those of a logistic regression on "
            "the same terms.",
        )

    def brief(self, prose: Prose) -> str:
        return (
            f"weighted {self.reweighted(prose.estimand)} by entropy balancing {cite('entropy')} on "
            f"the means of {prose.terms or 'no term'}"
        )

    def methods(self, prose: Prose) -> Iterator[str]:
        start = "the sampling weights" if prose.is_weighted else "equal weights"
        yield (
            f"{prose.we} weighted {self.reweighted(prose.estimand)} by entropy balancing "
            f"{cite('entropy')}. Of all weights that reproduce the means of "
            f"{prose.terms or 'no term'} in {prose.population}, these are the closest to {start}."
        )

    def reweighted(self, estimand: str) -> str:
        return _REWEIGHTED[estimand]

    def weight_words(self, prose: Prose) -> Iterator[str]:
        yield from ()


class EntropyOfArms(Entropy):
    def reweighted(self, estimand: str) -> str:
        return "each arm" if estimand == "ATE" else "each of the other arms"
