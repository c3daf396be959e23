"""The table of weightings. Each fits weights to one completed data set, in plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass

from bayes_psmi.adjustment.cbps import cbps_weights
from bayes_psmi.adjustment.entropy import entropy_weights
from bayes_psmi.adjustment.logistic import ScoreFit, logistic_weights
from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True)
class Weighting:
    """``fit`` takes the design, the treatment, the sampling weights, the estimand, and a fit to
    similar data or None.

    ``method`` completes "We estimated the weights by ..." in the methods text. A weighting that
    ``balances`` makes the means of the score's terms equal by construction.
    """

    fit: Callable[[Array, Array, Array, str, ScoreFit | None], tuple[Weights, ScoreFit]]
    name: str
    method: str
    balances: bool = False
    uses_score: bool = True


WEIGHTINGS = {
    "logistic": Weighting(logistic_weights, "IPTW", "maximum-likelihood logistic regression"),
    "entropy": Weighting(
        entropy_weights,
        "entropy balancing",
        "entropy balancing",
        balances=True,
        uses_score=False,
    ),
    "cbps": Weighting(
        cbps_weights, "CBPS weighting", "covariate-balancing logistic regression", balances=True
    ),
}
