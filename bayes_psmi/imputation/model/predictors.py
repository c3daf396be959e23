"""The order of the submodels, and the one design matrix whose leading columns they each use."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.columns.column import Column
from bayes_psmi.formula.conditions import Condition
from bayes_psmi.formula.design import Design, observed_rows, placeholder_values
from bayes_psmi.formula.terms import Term, main_effect
from bayes_psmi.imputation.model.curves import is_curve
from bayes_psmi.study.data import StudyData


def modelled_columns(study: StudyData, include_outcome: bool) -> list[str]:
    """Incomplete confounders (fewest gaps first), treatment, outcome, then auxiliary columns."""

    def by_gaps(name: str) -> tuple[int, int, str]:
        """A column follows those that decide where it applies."""
        gates = (
            [by_gaps(gate) for gate in study.conditions[name].variables]
            if name in study.conditions
            else []
        )
        gaps = max([study.columns[name].gaps.size, *(gate[0] for gate in gates)])
        return gaps, max((gate[1] + 1 for gate in gates), default=0), name

    incomplete = [name for name in study.score_variables if study.columns[name].gaps.size]
    auxiliary = [name for name in study.auxiliary if np.ptp(study.columns[name].observed) > 0]
    outcome = [study.outcome] if include_outcome else []
    return [
        *sorted(incomplete, key=by_gaps),
        study.treatment,
        *outcome,
        *sorted(auxiliary, key=by_gaps),
    ]


def predictor_design(
    study: StudyData, order: Sequence[str], curves: Sequence[Term]
) -> tuple[Design, dict[str, int]]:
    """The design, and for each modelled column the number of leading columns that predict it.

    The outcome's columns stop short of the treatment, which multiplies them instead.
    """
    stage = {name: position + 1 for position, name in enumerate(order)}

    def stage_of(term: Term) -> int:
        return max(stage.get(name, 0) for name in term.variables)

    terms = list(study.design.terms)
    alone = {name for term in terms if len(term.variables) == 1 for name in term.variables}
    extra = [name for name in study.score_variables if name not in alone]
    if len(order) > order.index(study.treatment) + 1 + (study.outcome in order):
        extra += order[order.index(study.treatment) : -1]
    terms += [main_effect(study.columns[name]) for name in extra]
    terms = [_with_conditions(term, study) for term in (*terms, *curves)]
    terms.sort(key=lambda term: (stage_of(term), is_curve(term), len(term.variables), term.label))
    widths = {
        name: 1 + sum(len(term.names) for term in terms if stage_of(term) < stage[name])
        for name in order
    }
    if study.outcome in widths:
        widths[study.outcome] = widths[study.treatment]
    return _rescaled(Design.of(terms, study.columns), study.columns), widths


def uncertain_conditions(study: StudyData) -> dict[str, Condition]:
    """Those that depend on imputed cells. The others were settled when the study was made."""
    return {
        name: each for name, each in study.conditions.items() if each.variables & set(study.missing)
    }


def _with_conditions(term: Term, study: StudyData) -> Term:
    """The model imputes what a cell would be if it applied, and the term blanks it if not."""
    needed, conditions = set(term.variables), list[Condition]()
    for condition in reversed(uncertain_conditions(study).values()):
        if condition.column in needed:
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
            scale[design.spans[index].start + 1] *= 2
            continue
        relatives = [
            other
            for other in design.terms
            if other is not term
            and _own_variables(other) & _own_variables(term)
            and not is_curve(other)
        ]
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
