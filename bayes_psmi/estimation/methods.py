"""The table of methods: MIte, which is reported, and those that it is compared with."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bayes_psmi.estimation import comparisons
from bayes_psmi.estimation.comparisons import Comparison
from bayes_psmi.estimation.longitudinal import comparisons as over_time
from bayes_psmi.estimation.longitudinal.g_formula import g_formula


@dataclass(frozen=True)
class Method:
    """``description`` labels a plot, and ``remark`` follows the printed estimate."""

    description: str
    remark: str = ""
    compare: Callable[[Any], Comparison] | None = None
    adjusts: bool = True
    """Whether it is MIte's own analysis once there are no gaps."""
    pooled_score: bool = False
    """Whether it weights by one score for all imputations, which limits its variance."""


METHODS = {
    "MIte": Method("effects pooled over the imputations"),
    "MIps": Method(
        "scores averaged over the imputations",
        "averages the propensity scores; biased",
        comparisons.mean_score,
        pooled_score=True,
    ),
    "MIpar": Method(
        "score coefficients averaged",
        "averages the score's coefficients; biased",
        comparisons.mean_parameters,
        pooled_score=True,
    ),
    "CC": Method(
        "complete cases only", "complete cases only ({complete})", comparisons.complete_cases
    ),
    "MP": Method(
        "a score for each missingness pattern",
        "a score for each missingness pattern",
        comparisons.missingness_patterns,
    ),
    "crude": Method("no adjustment", "unadjusted", comparisons.crude, adjusts=False),
}
LONG_METHODS = {
    "MIte": METHODS["MIte"],
    "g-formula": Method(
        "simulated from the imputation model",
        "simulated from the imputation model",
        g_formula,
        adjusts=False,
    ),
    "LOCF": Method(
        "last values carried forward",
        "last values carried forward",
        over_time.last_value_carried_forward,
    ),
    "CC": Method(
        "complete cases only", "complete cases only ({complete})", over_time.complete_cases
    ),
    "crude": Method("no adjustment", "unadjusted", over_time.crude, adjusts=False),
}
"""For a treatment that varies over time."""
