"""The column that defines the subgroups, and its levels."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from bayes_psmi.columns.column import Column
from bayes_psmi.estimation.extra_columns import named_columns
from bayes_psmi.formula.domain_column import in_domain
from bayes_psmi.imputation.model.family_choice import used_as_categories
from bayes_psmi.messages import InputError, Note, refusal, remark, say, voiced
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.reading import series_of

_MOST_NUMBERS, _MOST_LEVELS = 12, 30


def subgroup_column(
    study: StudyData, by: str, filled: Collection[str]
) -> tuple[Column, list[Note]]:
    """The column that defines the subgroups, if it can. ``filled`` are the imputed columns."""
    if not isinstance(by, str):
        raise InputError(f"by must be the name of one column, not {by!r}.")
    if by == study.treatment:
        raise InputError(f"{by!r} is the treatment, so each of its levels has one arm only.")
    if by not in study.columns:
        _refuse_many_labels(by, series_of(study.table.frame(), by)[study.counted])
    columns, notes = named_columns(study, [by], filled, "what defines the subgroups")
    column = columns[by]
    count = np.unique(in_domain(column, study.counted).observed).size
    if count == 1:
        raise InputError(f"{by!r} has only one level, so there are no subgroups to compare.")
    is_categorical = used_as_categories(column, study.design)
    if count > (_MOST_LEVELS if is_categorical else _MOST_NUMBERS):
        raise _too_many(by, count, is_categorical=is_categorical)
    return column, notes


def _too_many(by: str, count: int, *, is_categorical: bool) -> InputError:
    remedy = say("Merge some of them.")
    if not is_categorical:
        remedy = voiced(
            "For a continuous column, make groups with pandas.cut, or fit its product with the "
            "treatment by bp.regress.",
            "For a continuous column, add a column of groups to the file, or fit its product with "
            "the treatment by {regressions=}.",
        )
    return refusal(
        "{by:column} has {count:count} different values, too many for subgroups. {remedy} The "
        "limit is {levels:number} categories, or {numbers:number} numbers.",
        by=by,
        count=count,
        remedy=remedy,
        levels=_MOST_LEVELS,
        numbers=_MOST_NUMBERS,
    )


def _refuse_many_labels(by: str, cells: pd.Series) -> None:
    """Before the column is read, since that has a limit of its own, which is far higher."""
    is_text = isinstance(cells.dtype, pd.CategoricalDtype) or infer_dtype(cells) == "string"
    if is_text and (count := cells.nunique()) > _MOST_LEVELS:
        raise _too_many(by, count, is_categorical=True)


def level_codes(analysis: Analysis, column: Column) -> Array:
    """The participants' values. Any that are imputed must be among the observed ones.

    Where eligibility is imputed, a value counts if an eligible row has it in some imputation.
    """
    counted, observed = analysis.study.counted, np.unique(column.observed)
    codes, gaps = np.unique(in_domain(column, counted).observed), column.gaps[counted[column.gaps]]
    for values in analysis.imputations.each_values() if gaps.size else ():
        codes = np.union1d(codes, values[column.name][gaps])
        if not np.isin(codes, observed).all():
            raise InputError(
                f"Some imputed values of {column.name!r} are none of its levels. Make it "
                "categorical, and impute again."
            )
    study = analysis.study
    if study.eligibility is not None and study.eligibility.is_imputed:
        is_seen = np.zeros(codes.size, bool)
        for values in analysis.imputations.each_values():
            is_seen |= np.isin(
                codes, values.get(column.name, column.values)[study.base(values) > 0]
            )
            if is_seen.all():
                break
        if (codes := codes[is_seen]).size == 1:
            raise refusal(
                "{by:column} has only one level among the eligible, so there are no subgroups to "
                "compare.",
                by=column.name,
            )
    return codes


def empty_level_notes(analysis: Analysis, column: Column, codes: Array) -> Iterator[Note]:
    for code in np.setdiff1d(in_domain(column, analysis.study.counted).observed, codes):
        yield remark(
            "subgroup_empty",
            "The level where {by:column} is {x:level|by} is left out, because no row in it is "
            "eligible in any imputation.",
            by=column.name,
            x=column.label(code),
        )
