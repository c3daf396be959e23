"""What of a result's printout ``min_count`` withholds."""

import numpy as np

from bayes_psmi.checks.outcome import pooled_checks
from bayes_psmi.tables.term_balance import hidden_coefficients
from bayes_psmi.tables.view import View


def hidden_lines(view: View) -> list[str]:
    """The measures, the methods and the headings of the checks, as ``compose`` takes them."""
    own = view.study.kind.check_lines(pooled_checks(view.study, view.analysis.draws), view.labels)
    checks = ["Balance"] * bool(hidden_coefficients(view)) + list(own) * view.few_outcomes
    study = view.study
    if view.hides_missing(study.treatment) or view.small.any([arm.sum() for arm in view.arms]):
        checks.append("Arms")
    if view.small and (eligibility := study.eligibility) is not None:
        left_out = eligibility.assessed - np.array([study.size, view.sizes.sum()])
        checks += ["Eligibility"] * view.small.any(left_out)
    if "matched" in (draws := view.analysis.draws):
        # With pairs, the effective sample sizes are the numbers matched.
        matched, size = (draws[name].values.reshape(-1, 2) for name in ("matched", "size"))
        shown = [f(x, axis=0) for x in (matched, size - matched) for f in (np.min, np.mean, np.max)]
        checks += ["Matched", "Weights"] * view.small.any(*shown)
    return [*view.hidden_measures, *view.hidden_methods, *checks]
