"""The terms whose balance is judged: the score's own, and some that it does not fit."""

from itertools import combinations

from bayes_psmi.adjustment.base import Adjustment
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.terms import Centred, Indicators, Term
from bayes_psmi.study.data import StudyData

MOST_FACTORS = 12
"""Products are shown among so many terms of one column each. More would be too many to read."""


def balance_design(study: StudyData, adjustment: Adjustment) -> Design:
    """The score's design, followed by the reference level of each column with over two levels.

    A reference level needs no coefficient, but it can be out of balance like any other. Where the
    weighting balances the terms by construction, their squares and products follow.
    """
    design, others = study.design, []
    for term in design.terms:
        factor = term.factors[0]
        if term.is_plain and isinstance(factor, Indicators) and len(factor.codes) > 1:
            first = Indicators.of(study.columns[factor.variable], factor.label).only(slice(1))
            others.append(Term((first,)))
    if adjustment.balances:
        others += _second_order(design)
    return design.followed_by(others, study.columns)


def _second_order(design: Design) -> list[Term]:
    """Of deviations from the mean. A raw square would mostly repeat the balanced term itself."""
    factors, squares = [], []
    for term, span in zip(design.terms, design.spans, strict=True):
        if len(term.factors) == 1 and len(term.names) == 1 and not term.dropped:
            factors.append(Centred(term.factors[0], float(design.centre[span.start])))
            squares += [Term((factors[-1],) * 2)] * bool(not design.binary[span.start])
    pairs = combinations(factors[:MOST_FACTORS], 2)
    products = [Term((a, b)) for a, b in pairs if not a.variables & b.variables]
    return [term for term in (*squares, *products) if term.names[0] not in design.names]
