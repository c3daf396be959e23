"""Which of the score's terms have coefficients under a learned SD, and which are exempt."""

import numpy as np

from bayes_psmi.formula.design import Design, observed_rows
from bayes_psmi.imputation.model.curves import is_curve
from bayes_psmi.study.data import StudyData

_MOST_GAPS, _LEAST_GAPS = 0.25, 0.1
_MOST_COLUMNS = 6
"""A strong confounder that shares its SD with many weak ones would be shrunk too much."""


def incomplete_columns(study: StudyData, design: Design) -> list[int]:
    """The columns of the design whose slopes, for the treatment and the outcome, have a learned SD.

    Those slopes decide how the imputed values differ between the arms and with the outcome. So an
    error in them is repeated in every gap, and passes into the effect. With few gaps that hardly
    matters, and the terms with the most come first.
    """
    confounders = frozenset(study.score_variables)
    terms = [
        (np.mean(~observed_rows(term.variables, study.columns)), span)
        for term, span in zip(design.terms, design.spans, strict=True)
        if term.variables <= confounders and not is_curve(term)
    ]
    found: list[int] = []
    for share, span in sorted(terms, key=lambda pair: -pair[0]):
        if share >= _LEAST_GAPS and len(found) + span.stop - span.start <= _MOST_COLUMNS:
            found += range(span.start, span.stop)
    return found


def subgroup_columns(study: StudyData, design: Design) -> list[int]:
    """The columns of the design that are levels of a confounder with few gaps or none.

    Shrinking their products with the treatment would make their subgroups too alike. Where many
    values are missing, the noise of not shrinking them would cost the main effect too much.
    """
    names = {n for n in study.confounders if study.missing.get(n, 0) <= _MOST_GAPS * study.rows}
    terms = (term for term in design.terms for _ in term.names)
    is_main = [len(t.factors) == 1 and t.variables <= names and not is_curve(t) for t in terms]
    return np.flatnonzero(design.binary & np.array([False, *is_main])).tolist()
