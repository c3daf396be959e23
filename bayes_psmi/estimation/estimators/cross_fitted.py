"""The augmented estimate and TMLE, from outcomes that the adjustment has predicted.

With cross-fitting, the errors of the score and of those predictions enter only as their product. So
the influence values are the efficient ones, and have no term for either fit.
"""

from collections.abc import Iterator

import numpy as np

from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.effects.estimates import Estimates, under
from bayes_psmi.estimation.estimators.augmented import Augmented
from bayes_psmi.estimation.estimators.targeted import Targeted, targeted, targeting_words
from bayes_psmi.messages.prose import Prose
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.base import Outcome, Sample


class CrossFitted(Augmented):
    """The weights are normalised in each arm, as with DoubleML's ``normalize_ipw``."""

    approach, fitted = " augmented by cross-fitted outcome models", " and the outcome models"
    own_variance = "the efficient influence function"

    def estimate(self, kind: Outcome, sample: Sample, x: Array, weights: Weights) -> Estimates:
        assert weights.predicted is not None
        w = sample.followers * weights.values
        w /= w.sum(axis=1, keepdims=True)
        return _efficient(kind, sample, weights.predicted.outcomes, w, weights.tilt)

    def methods(self, kind: Outcome, prose: Prose) -> Iterator[str]:
        yield (
            f"For an augmented (doubly robust) estimate, each arm's {kind.noun} was the mean of "
            f"its predicted outcomes in {prose.population}, plus the weighted mean of its "
            "residuals."
        )

    def brief(self, kind: Outcome) -> str:
        return f"The weighted {kind.noun}s were augmented by those predictions (doubly robust)."

    def relies_on(self, model: str, estimand: str) -> str:
        return f"either {model} or the outcome models (and of both, for the intervals)"


class CrossFittedTargeted(CrossFitted):
    """As in R's tmle, the weight is the covariate of the update, and is not normalised."""

    adjective, approach, undefined = Targeted.adjective, Targeted.approach, Targeted.undefined

    def estimate(self, kind: Outcome, sample: Sample, x: Array, weights: Weights) -> Estimates:
        assert weights.predicted is not None
        y, w = sample.column(kind.column.name), sample.followers * weights.values
        updated = [
            targeted(y, predicted, own, sample.base > 0, kind.event is not None, h).values
            for predicted, h, own in zip(*weights.predicted, w, strict=True)
        ]
        return _efficient(kind, sample, np.array(updated), w / weights.tilt.sum(), weights.tilt)

    def methods(self, kind: Outcome, prose: Prose) -> Iterator[str]:
        return targeting_words(kind, prose, ", in proportion to the weight for that arm,")

    def brief(self, kind: Outcome) -> str:
        return Targeted().brief(kind)


def _efficient(kind: Outcome, sample: Sample, m: Array, w: Array, tilt: Array) -> Estimates:
    """``mu = sum s m + sum w (y - m)``, with the influence ``s (m - mu) + w (y - m)``.

    ``s`` is each row's share of the population. ``m`` and ``w`` have a row for each arm.
    """
    shares, residuals = tilt / tilt.sum(), w * (sample.column(kind.column.name) - m)
    # Offsetting keeps the mean of constant predictions exact.
    offsets = m[:, shares.argmax()]
    means = offsets + (m - offsets[:, None]) @ shares + residuals.sum(axis=1)
    return Estimates(under(sample.regimes), means, residuals, shares * (m - means[:, None]))
