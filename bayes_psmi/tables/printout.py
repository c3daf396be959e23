"""What of a result's printout ``min_count`` withholds."""

import numpy as np

from bayes_psmi.checks.outcome import pooled_checks
from bayes_psmi.tables.long_view import LongView
from bayes_psmi.tables.term_balance import hidden_coefficients
from bayes_psmi.tables.view import View


def hidden_lines(view: View) -> list[str]:
    """The measures, the methods and the headings of the checks, as ``compose`` takes them."""
    checks = view.hidden_checks if isinstance(view, LongView) else _hidden_checks(view)
    if view.small and (eligibility := view.study.eligibility) is not None:
        left_out = eligibility.assessed - np.array([view.study.size, view.sizes.sum()])
        checks += ["Eligibility"] * view.small.any(left_out)
    return [*view.hidden_measures, *view.hidden_methods, *checks]


def _hidden_checks(view: View) -> list[str]:
    own = view.study.kind.check_lines(pooled_checks(view.study, view.analysis.draws), view.labels)
    checks = ["Balance"] * bool(hidden_coefficients(view)) + list(own) * view.few_outcomes
    study = view.study
    if view.hides_missing(study.treatment) or view.small.any([arm.sum() for arm in view.arms]):
        checks.append("Arms")
    return checks + ["Matched"] * view.hides_matched_range + ["Weights"] * view.hides_matched
