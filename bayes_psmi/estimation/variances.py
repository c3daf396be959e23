"""The table of variance estimators within one completed data set."""

from collections.abc import Callable
from dataclasses import dataclass

from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.effects.estimates import Estimates
from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True)
class Variance:
    """The sampling design makes a covariance of ``influence``, from which ``removed`` is taken.

    ``description`` has a place for what the adjustment fitted. ``source`` derives the variance of a
    weighted mean for the ATE, under a maximum-likelihood score and simple random sampling.
    ``general`` covers any smooth estimating equations of independent rows.
    """

    influence: Callable[[Estimates, Weights], Array]
    description: str
    source: str | None = None
    removed: Callable[[Estimates, Weights], Array | float] = lambda estimates, weights: 0.0
    general: str | None = None


def _stacked(estimates: Estimates, weights: Weights) -> Array:
    stacked = weights.stacked(estimates.influence, estimates.through_tilt)
    return stacked if estimates.through_fits is None else stacked + estimates.through_fits


VARIANCES = {
    "sandwich": Variance(
        _stacked,
        "the stacked sandwich, which allows for estimating {}",
        "sandwich",
        general="M-estimation",
    ),
    "paper": Variance(
        lambda estimates, weights: estimates.influence,
        "Williamson's formula, which allows for estimating {}",
        "Williamson",
        lambda estimates, weights: weights.explained(estimates.influence),
    ),
    "fixed": Variance(
        lambda estimates, weights: estimates.influence,
        "the sandwich that treats the weights as known",
    ),
}
