"""Subgroup analyses and regressions: the columns that they use, and what of them is withheld."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.estimation.extra_columns import named_columns
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.regression import Regression
from bayes_psmi.results.result import analysis_of
from bayes_psmi.subgroup_analysis.levels import level_codes, subgroup_column
from bayes_psmi.subgroup_analysis.subgroups import Subgroups
from bayes_psmi.tables.describe import category_codes
from bayes_psmi.tables.labels import names_in
from bayes_psmi.tables.view import View


def by_column(groups: Subgroups) -> Column:
    """The column that defines the levels."""
    analysis = analysis_of(groups._result)
    return subgroup_column(analysis.study, groups.by, analysis.imputations.filled)[0]


def regression_columns(fit: Regression) -> list[Column]:
    """The columns that a regression's terms use."""
    analysis = analysis_of(fit._result)
    study, terms = analysis.study, fit.draws.indexes["term"]
    names = dict.fromkeys(n for term in terms for n in names_in(term) if n in study.table.shared)
    return list(named_columns(study, list(names), analysis.imputations.filled, "used")[0].values())


def hidden_levels(view: View, groups: Subgroups) -> Array:
    """The levels with few people or few events in an arm, and those that would give them away."""
    table = groups.sample_size()
    sizes = table.to_numpy().reshape(len(groups.levels), -1, table.shape[1])
    column = view.labels.known[groups.by]
    few = np.array(
        [
            view.small.any(size[:, 1])
            or view.few_outcomes_in(*(arm & (column.values == code) for arm in view.arms))
            for code, size in zip(level_codes(view.analysis, column), sizes, strict=True)
        ]
    )
    counted = None
    if view.hides_levels(groups.by):
        lines = view.hidden_lines(view.baseline[groups.by])
        counted = lines if lines.size == few.size else np.array(True)
    if "matched" in table:
        rows, _, matched = sizes.transpose(2, 0, 1)
        kept = groups._draws.times_matched / len(view.analysis.imputations)
        few |= [
            view.few_matched_in(*view.arms, shares=np.array([kept, 1 - kept]) * members)
            for members in groups._pooled.members
        ]
        # With the cohort's matches, one level's are the total less those of the others.
        few |= view.hides_matched and groups.score == "pooled"
        hidden = few if counted is None else few | counted
        return view.small.hidden_rows(np.hstack([matched, rows - matched]), hidden)
    return few | view.small.hidden_rows(sizes[..., 0], counted)


def hides_regression(view: View, fit: Regression) -> bool:
    """Whether few people, or few events, share an arm and the levels of some term."""
    if not view.small:
        return False
    known = view.labels.known
    for term in fit.draws.indexes["term"]:
        columns = [known[name] for name in dict.fromkeys(names_in(term)) if name in known]
        levelled = [
            column
            for column in columns
            if category_codes(view.study, column) is not None or f"C({column.name})" in term
        ]
        cells = list(_cells(view, levelled))
        if view.few_outcomes_in(*cells) or view.few_matched_in(*cells):
            return True
    return view.few_outcomes


def _cells(view: View, columns: Sequence[Column]) -> Iterator[Array]:
    values = np.array([np.argmax(view.arms, axis=0), *(c.values for c in columns)]).T
    counted = np.any(view.arms, axis=0)
    for levels in np.unique(values[counted & ~np.isnan(values).any(axis=1)], axis=0):
        yield counted & (values == levels).all(axis=1)
