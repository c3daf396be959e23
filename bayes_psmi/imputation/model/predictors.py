"""The one design matrix whose leading columns each submodel uses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.conditions import Condition
from bayes_psmi.formula.design import Design, observed_rows, placeholder_values
from bayes_psmi.formula.expressions import Function, Variable
from bayes_psmi.formula.terms import Numeric, Term, main_effect
from bayes_psmi.imputation.model.context import Context
from bayes_psmi.imputation.model.curves import is_curve
from bayes_psmi.imputation.model.layout import Layout
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.data import StudyData


def predictor_design(
    layout: Layout, context: Context, curves: Sequence[Term]
) -> tuple[Design, dict[str, int]]:
    """The design, and for each modelled column the number of leading columns that predict it.

    An outcome has no coefficient for the columns of the arms, which its ``basis`` stands for.
    """
    study, order, responses = layout.study, layout.order, layout.responses
    stage = {name: position + 1 for position, name in enumerate(order)}
    last = order[len(order) - len(responses) - len(layout.auxiliary) - 1]
    for name, stand_ins in (
        *context.outcome.items(),
        *((last, x) for x in context.onsets.values()),
    ):
        stage |= {column.name: stage[name] for column in stand_ins}

    def stage_of(term: Term) -> int:
        return max(stage.get(name, 0) for name in term.variables)

    terms = list(study.design.terms)
    alone = {name for term in terms if len(term.variables) == 1 for name in term.variables}
    extra = [name for name in study.score_variables if name not in alone]
    is_dose = study.exposure.is_quantity
    terms += layout.basis.terms * bool(is_dose or layout.auxiliary or last != study.treatment)
    terms += [main_effect(study.columns[name]) for name in (*extra, *layout.auxiliary[:-1])]
    terms += [_outcome_term(layout, name) for name in layout.values_predicting]
    terms = [_with_conditions(term, study) for term in (*terms, *curves)] + context.terms
    terms.sort(key=lambda term: (stage_of(term), is_curve(term), len(term.variables), term.label))
    widths = {
        name: 1 + sum(len(term.names) for term in terms if stage_of(term) < stage[name])
        for name in order
    }
    if responses and last == study.treatment and not (is_dose or context.onsets):
        widths[responses[0]] = widths[study.treatment]
    for names, _ in layout.steps:
        widths |= dict.fromkeys(names, widths[names[0]])
    columns = {**study.columns, **context.columns}
    return _rescaled(Design.of(terms, columns), columns), widths


def _outcome_term(layout: Layout, name: str) -> Term:
    """Among several outcomes a count predicts by its logarithm, as it is itself predicted."""
    if layout.study.secondary and name in layout.follow_up.families:
        logged = Function("log1p", Variable(name))
        return Term((Numeric(f"log1p({name})", frozenset([name]), logged),))
    return main_effect(layout.study.columns[name])


def _with_conditions(term: Term, study: StudyData) -> Term:
    """The model imputes what a cell would be if it applied, and the term blanks it if not."""
    needed, conditions = set(term.variables), list[Condition]()
    for condition in reversed(list(study.conditions.values())):
        # A condition that depends on no imputed cell was settled when the study was made.
        if condition.column in needed and condition.variables & set(study.missing):
            needed |= condition.variables
            conditions.insert(0, condition)
    return replace(term, conditions=tuple(conditions)) if conditions else term


def _rescaled(design: Design, columns: Mapping[str, Column]) -> Design:
    """Choose the step in each column for which the default priors are weakly informative.

    It is one SD, but the whole step for a 0/1 column (one SD of a rare level is a tiny step), and
    the SD given its relatives for a column such as ``age`` beside ``age**2``, where the
    coefficients of plainly standardised columns can be huge.
    """
    scale = design.scale.copy()
    for index, term in enumerate(design.terms):
        if is_curve(term):
            # An S is expected to be half the size of a bend.
            scale[design.spans[index]][1:2] *= 2
            continue
        others = (other for other in design.terms if other is not term and not is_curve(other))
        relatives = [other for other in others if _own_variables(other) & _own_variables(term)]
        span = design.spans[index]
        if relatives or (not term.is_plain and len(term.names) > 1):
            scale[span] *= _partial_sds([term, *relatives], columns)[: len(term.names)]
        if design.binary[span].any():
            seen = observed_rows(term.variables, columns)
            values = _values(term.variables, columns, seen)
            steps = [np.ptp(x) for x in term.columns(values)]
            scale[span] = np.where(design.binary[span], steps, scale[span])
    return replace(design, scale=scale)


def _own_variables(term: Term) -> frozenset[str]:
    return frozenset().union(*(factor.variables for factor in term.factors))


def _values(
    variables: frozenset[str], columns: Mapping[str, Column], seen: Array, least: int = 2
) -> dict[str, Array]:
    if seen.sum() >= least:
        return {name: columns[name].values[seen] for name in variables}
    return placeholder_values({name: columns[name] for name in variables})


def _partial_sds(terms: Sequence[Term], columns: Mapping[str, Column]) -> Array:
    """Each column's SD given the others, as a share of its own SD."""
    variables = frozenset().union(*(term.variables for term in terms))
    least = 5 * sum(len(term.names) for term in terms)
    values = _values(variables, columns, observed_rows(variables, columns), least)
    x = np.stack([column for term in terms for column in term.columns(values)])
    x -= x.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(x, axis=1)
    x /= np.where(lengths > 0, lengths, 1)[:, None]
    # Directions without variance belong to redundant columns and call for no wider prior.
    inflation = np.diag(np.linalg.pinv(x @ x.T, 1e-10, hermitian=True))
    return 1 / np.sqrt(np.maximum(inflation, 1))
