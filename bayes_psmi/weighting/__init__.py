"""The table of weightings. Each fits weights to one completed data set, in plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass

from bayes_psmi.arrays import Array
from bayes_psmi.weighting.logistic import ScoreFit, logistic_weights
from bayes_psmi.weighting.weights import Weights


@dataclass(frozen=True)
class Weighting:
    """``fit`` takes the design, the treatment, the estimand, and a fit to similar data or None.

    ``method`` completes "We estimated the propensity score by ..." in the methods text.
    """

    fit: Callable[[Array, Array, str, ScoreFit | None], tuple[Weights, ScoreFit]]
    method: str


WEIGHTINGS = {"logistic": Weighting(logistic_weights, "maximum-likelihood logistic regression")}
