"""The column that defines the subgroups, and its levels."""

from collections.abc import Collection

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.estimation.extra_columns import named_columns
from bayes_psmi.imputation.model.family_choice import used_as_categories
from bayes_psmi.messages import InputError, Note, refusal, say, voiced
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.study.data import StudyData

_MOST_NUMBERS, _MOST_LEVELS = 12, 30


def subgroup_column(
    study: StudyData, by: str, filled: Collection[str]
) -> tuple[Column, list[Note]]:
    """The column that defines the subgroups, if it can. ``filled`` are the imputed columns."""
    if not isinstance(by, str):
        raise InputError(f"by must be the name of one column, not {by!r}.")
    if by == study.treatment:
        raise InputError(f"{by!r} is the treatment, so each of its levels has one arm only.")
    columns, notes = named_columns(study, [by], filled, "what defines the subgroups")
    column = columns[by]
    count = np.unique(column.observed).size
    if count == 1:
        raise InputError(f"{by!r} has only one level, so there are no subgroups to compare.")
    is_categorical = used_as_categories(column, study.design)
    if count > (_MOST_LEVELS if is_categorical else _MOST_NUMBERS):
        remedy = say("Merge some of them.")
        if not is_categorical:
            remedy = voiced(
                "For a continuous column, make groups with pandas.cut, or fit its product with "
                "the treatment by bp.regress.",
                "For a continuous column, add a column of groups to the file, or fit its product "
                "with the treatment by {regressions=}.",
            )
        raise refusal(
            "{by:column} has {count:count} different values, too many for subgroups. {remedy}",
            by=by,
            count=count,
            remedy=remedy,
        )
    return column, notes


def level_codes(analysis: Analysis, column: Column) -> Array:
    """The column's observed values, among which all its imputed ones must be."""
    codes = np.unique(column.observed)
    for values in analysis.imputations.each_values() if column.gaps.size else ():
        if not np.isin(values[column.name][column.gaps], codes).all():
            raise InputError(
                f"Some imputed values of {column.name!r} are none of its levels. Make it "
                "categorical, and impute again."
            )
    return codes
