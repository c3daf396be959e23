"""The table of variance estimators within one completed data set."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from bayes_psmi.arrays import Array, Values
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.sampling_design import SamplingDesign
from bayes_psmi.weighting.weights import Weights


@dataclass(frozen=True)
class Variance:
    """``covariance`` takes an estimator's influence values, its weights and the sampling design."""

    covariance: Callable[[Array, Weights, SamplingDesign], Array]
    description: str


VARIANCES = {
    "sandwich": Variance(
        lambda influence, weights, design: design.covariance(weights.stacked(influence)),
        "the stacked sandwich, which allows for estimating the score",
    ),
    "paper": Variance(
        lambda influence, weights, design: (
            design.covariance(influence) - weights.explained(influence)
        ),
        "Williamson's formula, which allows for estimating the score",
    ),
    "fixed": Variance(
        lambda influence, weights, design: design.covariance(influence),
        "the sandwich that treats the weights as known",
    ),
}


class Effect(NamedTuple):
    """The outcome's parameters, such as the two arm means, and their covariance."""

    parameters: Array
    covariance: Array


def weighted_effect(study: StudyData, values: Values, weights: Weights, variance: str) -> Effect:
    """The outcome kind's estimator, the weighting's correction and the design, put together."""
    parameters, influence = study.kind.estimate(values, values[study.treatment], weights.values)
    return Effect(parameters, VARIANCES[variance].covariance(influence, weights, study.sampling))
