"""The weighted analysis beside a matched one, to tell its noise from its information."""

from bayes_psmi.adjustment.matching import Matching
from bayes_psmi.estimation.estimator import Estimator


def anchor_estimand(design: Matching, estimand: str) -> str:
    """The population of weights that is nearest to the matched one.

    Matching within a caliper without replacement leaves out the rows for which the other arm runs
    short, as matching weights do (Li and Greene 2013).
    """
    is_paired = design.method in ("nearest", "optimal") and not design.replace
    return "ATM" if is_paired and design.caliper is not None else estimand


def anchor_of(estimator: Estimator) -> Estimator | None:
    """None unless it matches."""
    design, estimand = estimator.options.weighting, estimator.options.estimand
    if not isinstance(design, Matching):
        return None
    return estimator.smooth.without(estimand=anchor_estimand(design, estimand))
