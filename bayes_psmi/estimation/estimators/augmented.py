"""The doubly robust (augmented) estimate of each arm's mean."""

from collections.abc import Iterator
from types import ModuleType

import numpy as np

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.effects.estimates import Estimates, under
from bayes_psmi.estimation.estimators import rates, risks
from bayes_psmi.estimation.estimators.weighted import UnfittableError, Weighted
from bayes_psmi.messages import Note, remark, say
from bayes_psmi.messages.prose import Prose
from bayes_psmi.numerics.arrays import Array, independent_columns, inverse, logistic, weighted_gram
from bayes_psmi.numerics.logistic import SeparationError, fit_logistic
from bayes_psmi.outcomes.arm_means import arm_means
from bayes_psmi.outcomes.base import Outcome, Sample
from bayes_psmi.outcomes.rate import Rate
from bayes_psmi.outcomes.time_to_event import TimeToEvent

_FOLLOWED: dict[type[Outcome], ModuleType] = {TimeToEvent: risks, Rate: rates}
"""Outcomes that are not plain means. Each module has ``estimate``, ``notes`` and ``methods``."""


class Augmented(Weighted):
    """``mu = sum h m / sum h + sum w (y - m) / sum w``, with the second sums over the arm's rows.

    ``m`` is that arm's regression on ``x``, linear or logistic, and ``h`` each row's share in the
    target population. The estimate is consistent if either the score or the regression is right,
    unless the score defines that population.
    """

    has_outcome_model = True
    adjective, approach = "doubly robust ", " augmented by outcome regression"
    fitted = " and the outcome regressions"
    undefined = say(", or an augmented risk lies outside 0 to 1, or a rate below 0")

    def estimate(self, kind: Outcome, sample: Sample, x: Array, weights: Weights) -> Estimates:
        if module := _FOLLOWED.get(type(kind)):
            return module.estimate(kind, sample, x, weights)
        y, base, binary = sample.column(kind.column.name), sample.base, kind.event is not None
        shares, residuals, fits = weights.tilt / weights.tilt.sum(), y.copy(), []
        for arm in sample.followers:
            own = x[independent_columns(x, base * arm)]
            fits.append((arm, own, *regression(own, y, base * arm, binary)))
            residuals -= arm * fits[-1][2]
        means, influence = arm_means(residuals, sample.followers, weights.values)
        through_tilt, through_fits = np.empty((2, *influence.shape))
        for k, (arm, own, predicted, slopes, covariance) in enumerate(fits):
            # Offsetting keeps the mean of constant predictions exact.
            standardised = predicted[0] + shares @ (predicted - predicted[0])
            means[k] += standardised
            through_tilt[k] = shares * (predicted - standardised)
            gradient = own @ (slopes * (shares - arm * weights.values / (arm @ weights.values)))
            through_fits[k] = through_tilt[k] + gradient @ covariance @ own * base * arm * residuals
        return Estimates(under(sample.regimes), means, influence, through_fits, through_tilt)

    def notes(self, estimand: str) -> Iterator[Note]:
        if not ESTIMANDS[estimand].needs_overlap:
            yield remark(
                "score_defines_population",
                "The propensity score defines the target population of the {estimand}. If its "
                "model is wrong, the augmented (doubly robust) estimate is still protected against "
                "confounding, but refers to another population.",
                estimand=estimand,
            )

    def outcome_notes(self, kind: Outcome) -> Iterator[Note]:
        if module := _FOLLOWED.get(type(kind)):
            yield from module.notes(kind)

    def methods(self, kind: Outcome, prose: Prose) -> Iterator[str]:
        if module := _FOLLOWED.get(type(kind)):
            yield from module.methods(kind, prose)
            return
        yield (
            f"For an augmented (doubly robust) estimate, we fitted "
            f"{regression_words(kind, prose)}. Each arm's {kind.noun} was the mean of its "
            f"regression's predictions in {prose.population}, plus the weighted mean of its "
            "residuals."
        )

    def brief(self, kind: Outcome) -> str:
        return f"The {kind.noun}s were augmented by outcome regression (doubly robust)."

    def relies_on(self, model: str, estimand: str) -> str:
        is_robust = ESTIMANDS[estimand].needs_overlap
        return f"either {model} or the outcome regressions" if is_robust else model


def regression_words(kind: Outcome, prose: Prose) -> str:
    model = "linear" if kind.event is None else "logistic"
    fitted = "with the sampling weights alone" if prose.is_weighted else "without weights"
    return f"a {model} regression of the outcome on the same terms in each arm, {fitted}"


def regression(x: Array, y: Array, base: Array, binary: bool) -> tuple[Array, Array, Array]:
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
        fit = fit_logistic(x[:, used], y[used], base[used])
    except SeparationError:
        raise UnfittableError(
            say("the propensity score's terms predict the outcome perfectly in one arm"),
            say(
                "The outcome model that {augment=} needs cannot be fitted. Use fewer terms, or "
                "leave that option out."
            ),
        ) from None
    predicted = logistic(fit.coefficients @ x)
    return predicted, predicted * (1 - predicted), fit.covariance
