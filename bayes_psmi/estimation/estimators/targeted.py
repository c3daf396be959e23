"""The targeted maximum likelihood estimate (TMLE) of each arm's mean."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.effects.estimates import Estimates, under
from bayes_psmi.estimation.estimators.augmented import Augmented, regression, regression_words
from bayes_psmi.messages import Message
from bayes_psmi.messages.prose import Prose
from bayes_psmi.messages.references import cite
from bayes_psmi.numerics.arrays import Array, independent_columns
from bayes_psmi.outcomes.base import Outcome, Sample

_MARGIN, _RISK_MARGIN = 5e-4, 1e-9
"""How far inside its range a predicted quantity is kept, as in R's tmle, and a predicted risk."""


class Update(NamedTuple):
    """The targeted ``values``, and their derivatives in the shift and in the first predictions."""

    values: Array
    in_shift: Array
    in_predicted: Array


def targeted(
    y: Array,
    predicted: Array,
    weights: Array,
    counted: Array,
    is_binary: bool,
    covariate: Array | float = 1.0,
) -> Update:
    """``m* = expit(logit(m) + shift covariate)``, with the shift at which ``sum w (y - m*) = 0``.

    The ``weights`` are 0 outside one arm. All is scaled to the range of ``y`` in the ``counted``
    rows.
    """
    own = weights > 0
    if np.ptp(y[own]) == 0:
        return Update(np.full(y.size, y[own][0]), *np.zeros((2, y.size)))
    low, span, margin = y[counted].min(), np.ptp(y[counted]), _RISK_MARGIN if is_binary else _MARGIN
    scaled = (predicted - low) / span
    first = scaled.clip(margin, 1 - margin)
    offsets, goal = logit(first), weights[own] @ (y[own] - low) / span

    def excess(shift: float) -> float:
        return weights @ expit(offsets + shift * covariate) - goal

    reach = next((x for x in 2.0 ** np.arange(60) if excess(-x) <= 0 <= excess(x)), 2.0**60)
    moved = expit(offsets + brentq(excess, -reach, reach, xtol=1e-15, maxiter=500) * covariate)
    slopes = moved * (1 - moved)
    in_predicted = (first == scaled) * slopes / (first - first**2)
    return Update(low + span * moved, span * slopes * covariate, in_predicted)


class Targeted(Augmented):
    """``mu = sum h m* / sum h``, where ``m*`` is the arm's regression after it has been
    ``targeted``.

    It is as robust as the augmented estimate, and stays within the outcome's range.
    """

    adjective, approach = "TMLE with ", " and targeted maximum likelihood estimation"
    undefined = Message()

    def estimate(self, kind: Outcome, sample: Sample, x: Array, weights: Weights) -> Estimates:
        y, base, is_binary = sample.column(kind.column.name), sample.base, kind.event is not None
        shares, means = weights.tilt / weights.tilt.sum(), np.empty(len(sample.regimes))
        influence, through_tilt, through_fits = np.empty((3, *sample.followers.shape))
        for k, arm in enumerate(sample.followers):
            own, w = x[independent_columns(x, base * arm)], arm * weights.values
            predicted, slopes, covariance = regression(own, y, base * arm, is_binary)
            m, in_shift, in_predicted = targeted(y, predicted, w, base > 0, is_binary)
            means[k] = m[0] + shares @ (m - m[0])
            reach = w * (shares @ in_shift) / (w @ in_shift or 1)
            influence[k], through_tilt[k] = reach * (y - m), shares * (m - means[k])
            response = own @ (slopes * in_predicted * (shares - reach)) @ covariance
            through_fits[k] = through_tilt[k] + response @ own * base * arm * (y - predicted)
        return Estimates(under(sample.regimes), means, influence, through_fits, through_tilt)

    def methods(self, kind: Outcome, prose: Prose) -> Iterator[str]:
        yield f"For a doubly robust estimate, we fitted {regression_words(kind, prose)}."
        yield from targeting_words(kind, prose)

    def brief(self, kind: Outcome) -> str:
        return (
            f"The {kind.noun}s were targeted maximum likelihood estimates (doubly robust) "
            f"{cite('TMLE')}."
        )


def targeting_words(kind: Outcome, prose: Prose, how: str = "") -> Iterator[str]:
    yield (
        f"By targeted maximum likelihood estimation (TMLE) {cite('TMLE')}, each arm's predictions "
        f"were shifted on the logit scale{how} until the weighted mean of its residuals was 0. Its "
        f"{kind.noun} was their mean in {prose.population}."
    )
    if kind.event is None:
        yield (
            f"For that, the outcome was scaled to its range {cite('bounded TMLE')}, and the "
            f"predictions were kept {_MARGIN:.2%} of the range inside it."
        )
