"""The table of adjustments. Each removes confounding in one completed data set, in plain arrays."""

from bayes_psmi.adjustment.base import Adjustment
from bayes_psmi.adjustment.cbps import BalancingScore
from bayes_psmi.adjustment.entropy import Entropy
from bayes_psmi.adjustment.logistic import Logistic

WEIGHTINGS: dict[str, Adjustment] = {
    "logistic": Logistic(),
    "entropy": Entropy(),
    "cbps": BalancingScore(),
}
"""By the value of ``weighting=``."""
