"""The table of adjustments. Each removes confounding in one completed data set, in plain arrays."""

from typing import Any

from bayes_psmi.adjustment.base import Adjustment
from bayes_psmi.adjustment.cbps import BalancingScore
from bayes_psmi.adjustment.density import DensityRatio, DoseEntropy
from bayes_psmi.adjustment.entropy import Entropy, EntropyOfArms
from bayes_psmi.adjustment.learned import CrossFitter, Learned
from bayes_psmi.adjustment.logistic import Logistic
from bayes_psmi.adjustment.matching import Matcher, Matching
from bayes_psmi.adjustment.multinomial import BalancingMultinomial, Multinomial

WEIGHTINGS: dict[str, Adjustment] = {
    "logistic": Logistic(),
    "entropy": Entropy(),
    "cbps": BalancingScore(),
}
"""By the value of ``weighting=``."""
ADJUSTMENTS: dict[str, dict[str, Any]] = {
    "two_arms": WEIGHTINGS,
    "arms": {"logistic": Multinomial(), "entropy": EntropyOfArms(), "cbps": BalancingMultinomial()},
    "dose": {"logistic": DensityRatio(), "entropy": DoseEntropy()},
    "time_varying": {"logistic": Logistic()},
}
"""What those names mean for each kind of treatment. The first has the usual ``score``."""
COSTLY: dict[type, Any] = {Matching: Matcher, Learned: CrossFitter}
"""By the type of the settings that ``weighting=`` also takes."""
